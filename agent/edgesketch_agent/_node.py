"""What live counting and replay have in common: a node's identity, streams and outbox."""

import os
import time as system_time

from edgesketch_core import Sketch
from edgesketch_core._frame import (
    CLOCK_SET,
    DEFAULT_STREAM,
    FINAL,
    FrameHeader,
    frame_size,
    write_frame,
)

from . import _collect
from ._clock import Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from edgesketch_core import Layout
    from edgesketch_core._types import Buffer

    from ._link import Link

_MAX_PART = 0xFFFF


class Stream:
    """Where traffic is counted. Nothing here waits for the network."""

    def __init__(self, name: str, sketch: Sketch) -> None:
        self.name = name
        self._sketch = sketch
        self._drops = self._part = 0

    def count(self, key: "Buffer", value: int = 1) -> None:
        """Add a signed integer to a key of 1 to 64 bytes, in the open window."""
        self._sketch.update(key, value)

    def merge(self, sketch: "Sketch | bytes") -> None:
        """Add a sketch of the same layout and seed, or its bytes, to the open window."""
        if isinstance(sketch, bytes):
            sketch = Sketch.from_bytes(sketch, self._sketch._seed)
        self._sketch.merge(sketch)

    def dropped(self, updates: int = 1) -> None:
        """Report updates that were lost before they could be counted."""
        if not isinstance(updates, int) or updates < 0:
            raise ValueError("drops must be 0 or more")
        self._drops += updates


class Outbox:
    """A queue of frames in buffers that are made once. A sealed frame never changes."""

    def __init__(self, link: "Link", secret: bytes, log: "Callable[[str], None]") -> None:
        self.link = link
        self.secret = secret
        self.free: list[bytearray] = []
        self.sealed: list[tuple[bytearray, int]] = []  # buffers and lengths, oldest first
        self.saved_in: str | None = None
        self._log = log
        self._sending = False
        self._problem: str | None = None
        self.new_boot()

    def new_boot(self) -> None:
        """Number frames afresh, under a name that no earlier frame had."""
        self.boot = int.from_bytes(os.urandom(8), "little") >> 1  # 63 bits suit any database
        self.sequence = 0

    def seal(self, header: FrameHeader, sketch: Sketch) -> None:
        """Write a frame into a free buffer, and empty the sketch."""
        if self.saved_in:
            # Resuming from that file would give this frame's number to other traffic.
            try:
                os.remove(self.saved_in)
            except OSError:
                pass
            self.saved_in = None
        header.free_heap = min(_collect(), 0xFFFF_FFFF)
        header.boot, header.sequence = self.boot, self.sequence
        if len(self.free[-1]) < frame_size(sketch):  # the sketch has had to widen
            self.free[-1] = bytearray(frame_size(sketch))
        length = write_frame(self.free[-1], header, sketch, self.secret)
        self.sealed.append((self.free.pop(), length))
        self.sequence += 1
        sketch.clear()

    def send_next(self) -> None:
        """Give the link the oldest frame, if it can take one."""
        link = self.link
        if self.sealed and not self._sending and link.connected and not link.busy:
            buffer, length = self.sealed[0]
            link.send(memoryview(buffer)[:length])
            self._sending = True

    def poll(self, uptime: int) -> "bytes | None":
        """Let the link work, and free an acknowledged frame. Return a message from the host."""
        link = self.link
        message = link.poll(uptime)
        if self._sending and not link.busy:
            self._sending = False
            self.free.append(self.sealed.pop(0)[0])
        if link.problem != self._problem:
            self._log(link.problem or "connected again")
        self._problem = link.problem
        return message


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

    def add_stream(self, name: str, key_kind: str = "", unit: str = "") -> Stream:
        """Return a further stream, with its own sketch and buffers. The host keeps them apart."""
        _collect()
        from ._setup import add_stream

        return add_stream(self, name, key_kind, unit)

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
