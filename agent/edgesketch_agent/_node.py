"""What live counting and replay have in common: a node's identity, streams and outbox."""

import time as system_time

from edgesketch_core._frame import (
    CLOCK_SET,
    DEFAULT_STREAM,
    FINAL,
    FrameHeader,
)

from ._clock import Timer
from ._outbox import Outbox

const = int  # MicroPython inlines a const(n) as it compiles, so that it takes no heap
TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from edgesketch_core import Layout

    from ._link import Link
    from ._stream import Stream

_MAX_PART = const(0xFFFF)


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
        from . import _setup

        _setup.check_settings(node, secret, window, buffers)
        self.name = node
        self.window = window
        self.streams: list[Stream] = []
        self.before_close: Callable[[], None] | None = None
        self._profile = profile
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
        _setup.unload()

    def add_stream(self, name: str, key_kind: str = "", unit: str = "") -> "Stream":
        """Return a further stream, with its own sketch and buffers. The host keeps them apart."""
        from . import _setup

        return _setup.add_stream(self, name, key_kind, unit)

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

    def _header(self, stream: "Stream", flags: int) -> FrameHeader:
        """Describe what a stream has counted since its last frame."""
        span = (self._start, self._end, self.window, stream._part, flags | self._flags)
        return FrameHeader(self.name, stream.name, 0, 0, *span, self._clock_state, stream._drops)

    def _seal(self, stream: "Stream", flags: int) -> None:
        self._outbox.seal(self._header(stream, flags), stream._sketch)
        stream._drops = 0
        stream._part = 0 if flags & FINAL else min(stream._part + 1, _MAX_PART)
