"""One named stream's open window."""

from edgesketch_core import Sketch
from edgesketch_core._frame import FINAL, FrameHeader, check_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edgesketch_core._types import Buffer

    from ._node import Node

_MAX_PART = 0xFFFF


class Stream:
    """Where traffic is counted. Nothing here waits for the network."""

    def __init__(self, node: "Node", name: str, sketch: Sketch) -> None:
        self.name = check_name(name, "stream")
        self._node = node
        self._sketch = sketch
        self._drops = self._part = 0

    def count(self, key: "Buffer", value: int = 1) -> None:
        """Add a signed integer to a key of 1 to 64 bytes, in the open window."""
        self._sketch.update(key, value)

    def merge(self, sketch: "Sketch | bytes") -> None:
        """Add a sketch of the same layout and seed, or its bytes, to the open window."""
        if isinstance(sketch, bytes):
            sketch = Sketch.from_bytes(sketch, self._node._seed)
        self._sketch.merge(sketch)

    def dropped(self, updates: int = 1) -> None:
        """Report updates that were lost before they could be counted."""
        if not isinstance(updates, int) or updates < 0:
            raise ValueError("drops must be a whole number, 0 or more")
        self._drops += updates

    def _cut(self, flags: int) -> None:
        """Pass on what has been counted: the rest of the window if FINAL, or else a part of it."""
        self._seal(self._header(flags), self._sketch)
        self._drops = 0

    def _header(self, flags: int) -> FrameHeader:
        """Describe what has been counted since the last cut."""
        node = self._node
        header = FrameHeader(node.name, self.name, 0, 0, node._start, node._end, node.window)
        header.flags = flags
        header.clock = node._clock_state
        header.drops = self._drops
        return header

    def _seal(self, header: FrameHeader, sketch: Sketch) -> None:
        header.part = self._part
        self._node._outbox.seal(header, sketch)
        self._part = 0 if header.flags & FINAL else min(self._part + 1, _MAX_PART)
