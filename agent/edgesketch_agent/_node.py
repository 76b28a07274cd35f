"""What live counting and replay have in common: a node's identity, streams and outbox."""

import time as system_time

from edgesketch_core import Sketch
from edgesketch_core._frame import (
    CLOCK_SET,
    DEFAULT_STREAM,
    FINAL,
    FrameHeader,
    check_name,
    frame_size,
)

from ._clock import Timer
from ._outbox import Outbox
from ._stream import Stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from edgesketch_core import Layout
    from edgesketch_core._types import Buffer

    from ._link import Link

_MIN_SECRET = 16
_MAX_WINDOW = 7 * 86_400
_MAX_PART = 0xFFFF


class Node:
    """Streams that share one window and one link. `count`, `merge` and `dropped` use the first.

    `seed` is the fleet's and `secret` this node's. `window` is in seconds. `buffers` is how many
    frames of a stream can wait for the link. `log` is given a line when the link or the clock
    changes state. `time` stands in for the module of that name.
    """

    def __init__(
        self,
        link: "Link",
        node: str,
        seed: int,
        secret: bytes,
        profile: "str | Layout" = "small",
        window: int = 60,
        key_kind: str = "",
        unit: str = "",
        stream: str = DEFAULT_STREAM,
        buffers: int = 1,
        log: "Callable[[str], None]" = print,
        time: "Any" = system_time,
    ) -> None:
        if not isinstance(secret, bytes) or len(secret) < _MIN_SECRET:
            raise ValueError("the secret must be 16 or more bytes")
        if not isinstance(window, int) or not 1 <= window <= _MAX_WINDOW:
            raise ValueError("the window must be 1 to 604800 seconds")
        if buffers < 1:
            raise ValueError("buffers must be 1 or more")
        self.name = check_name(node, "node")
        self.window = window
        self.streams: list[Stream] = []
        self.before_close: Callable[[], None] | None = None
        self._layout = profile
        self._seed = seed
        self._buffers = buffers
        self._log = log
        self._timer = Timer(time)
        self._outbox = Outbox(link, secret, log)
        self._start = self._end = 0  # the open span
        self._flags = 0
        self._clock_state = CLOCK_SET
        first = self.add_stream(stream, key_kind, unit)
        self.count, self.merge, self.dropped = first.count, first.merge, first.dropped
        link.open(node)
        self._begin()

    def add_stream(self, name: str, key_kind: str = "", unit: str = "") -> Stream:
        """Return a further stream, with its own sketch and buffers. The host keeps them apart."""
        for stream in self.streams:
            if stream.name == name:
                raise ValueError("two streams are named " + name)
        sketch = _PartedSketch(self._layout, self._seed, key_kind, unit)
        sketch.node = self
        stream = sketch.stream = Stream(name, sketch)
        for _ in range(self._buffers):
            self._outbox.free.append(bytearray(frame_size(sketch)))
        self.streams.append(stream)
        return stream

    def close(self) -> None:
        """Close the link. What is unsent stays unsent."""
        self._outbox.link.close()

    def _begin(self) -> None:
        """Finish construction, as this kind of node needs."""

    def _can_seal(self, frames: int) -> bool:
        return len(self._outbox.free) >= frames

    def _cut(self, flags: int) -> bool:
        """Seal a frame of every stream, or of none if they cannot all be sealed yet."""
        if self.before_close:
            self.before_close()
        if not self._can_seal(len(self.streams)):
            return False
        for stream in self.streams:
            self._seal(stream, flags)
        return True

    def _header(self, stream: Stream, flags: int) -> FrameHeader:
        """Describe what a stream has counted since its last frame."""
        span = (self._start, self._end, self.window, stream._part, flags | self._flags)
        return FrameHeader(self.name, stream.name, 0, 0, *span, self._clock_state, stream._drops)

    def _seal(self, stream: Stream, flags: int) -> None:
        self._outbox.seal(self._header(stream, flags), stream._sketch)
        stream._drops = 0
        stream._part = 0 if flags & FINAL else min(stream._part + 1, _MAX_PART)


class _PartedSketch(Sketch):
    """A sketch that, once full, is sent as a part of its window. It widens only if it cannot be."""

    _cell_limbs = 3  # room for a total of 2^46, for a long outage
    node: Node
    stream: Stream

    def _try_update(self, key: "Buffer", value: int, may_widen: bool = False) -> bool:
        if Sketch._try_update(self, key, value):
            return True
        if self.gross and self.node._can_seal(1):
            self.node._seal(self.stream, 0)
        return Sketch._try_update(self, key, value, True)
