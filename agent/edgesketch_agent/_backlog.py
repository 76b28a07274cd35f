"""A live stream: windows that cannot be sealed yet fold into one sketch that spans them."""

from edgesketch_core import Sketch
from edgesketch_core._frame import CLOCK_PLACED, FINAL, PARTIAL

from ._stream import Stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from edgesketch_core._frame import FrameHeader
    from edgesketch_core._types import Buffer

    from ._node import Node


class _FixedSketch(Sketch):
    """A sketch that hands an update to `overflow` where another would allocate wider counters."""

    overflow: "Callable[[Buffer, int], None]"

    def _try_update(self, key: "Buffer", value: int, may_widen: bool = False) -> bool:
        if not Sketch._try_update(self, key, value):
            self.overflow(key, value)
        return True


class LiveStream(Stream):
    """A stream in constant memory, whatever the traffic and however long the link is down."""

    def __init__(self, node: "Node", name: str, key_kind: str, unit: str) -> None:
        # The backlog is first, as the sketch then reuses the memory that widening lets go.
        self._backlog = Sketch(node._layout, node._seed, key_kind, unit)
        self._backlog._reserve()
        self._held: FrameHeader | None = None  # describes the backlog, unless that is empty
        sketch = _FixedSketch(node._layout, node._seed, key_kind, unit)
        sketch.overflow = self._overflow
        super().__init__(node, name, sketch)

    def _overflow(self, key: "Buffer", value: int) -> None:
        """End a part of the window with this update, which only the backlog is sure to hold."""
        self._fold(0)
        self._backlog.update(key, value)

    def _cut(self, flags: int) -> None:
        if self._held is None and self._node._can_seal():
            super()._cut(flags)
        else:
            self._fold(flags)

    def _fold(self, flags: int) -> None:
        header, held = self._header(flags), self._held
        if held:
            header.start = held.start
            header.flags |= held.flags & PARTIAL
            header.clock = max(header.clock, held.clock)
            header.drops += held.drops
        self._backlog._fold(self._sketch)
        self._sketch.clear()
        self._drops = 0
        self._held = header

    def _release(self) -> None:
        """Seal the backlog, if there is one and it can be."""
        if self._held and self._node._can_seal():
            self._seal(self._held, self._backlog)
            self._held = None

    def _move(self, shift: int, keep_start: bool) -> None:
        """Follow a step of the clock by `shift` seconds, a whole number of windows."""
        self._part = 0
        held = self._held
        if held:
            held.end = held.end + shift if held.flags & FINAL else self._node._end
            held.start = min(held.start + (0 if keep_start else shift), held.end - held.window)
            held.clock = CLOCK_PLACED
