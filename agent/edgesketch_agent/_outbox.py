"""Sealed frames, from their numbering to their acknowledgement."""

import gc
import os

from edgesketch_core._frame import frame_size, write_frame

const = int  # MicroPython inlines a const(n) as it compiles, so that it takes no heap
TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from edgesketch_core import Sketch
    from edgesketch_core._frame import FrameHeader

    from ._link import Link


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

    def seal(self, header: "FrameHeader", sketch: "Sketch") -> None:
        """Write a frame into a free buffer, and empty the sketch."""
        if self.saved_in:
            # Resuming from that file would give this frame's number to other traffic.
            try:
                os.remove(self.saved_in)
            except OSError:
                pass
            self.saved_in = None
        if hasattr(gc, "mem_free"):
            gc.collect()
            header.free_heap = min(gc.mem_free(), 0xFFFF_FFFF)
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
            self._problem = link.problem
            self._log(self._problem or "connected again")
        return message
