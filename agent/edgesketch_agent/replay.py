"""Send recorded traffic as a node would have, as fast as the link and the host take it."""

import os

from edgesketch_core._frame import FINAL, TIME_REQUEST, control_message, read_time_reply

from ._node import Node

_MAX_QUIET_WINDOWS = 60  # a longer jump in the input is left as a gap
_MAX_TIME = 1 << 40
# Mosquitto silently drops what a subscriber is 1,000 messages behind with, so a replay stops
# this often for the host to catch up.
_FRAMES_AHEAD = 64
_HOST_TIMEOUT_MS = 30_000


class Replay(Node):
    """Like `Agent`, but the time is the input's, and it waits for the link instead of folding.

    Call `advance` with each update's time before counting it, and `finish` at the end.
    """

    def _begin(self) -> None:
        self._ask_at = 0  # the sequence number at which to wait for the host next
        self._latest_end: int | None = None
        self._nonce = b""
        self._host_answers = False

    def advance(self, time: int) -> None:
        """Open the window that holds `time`, in Unix seconds. Blocks while the link is behind.

        Time may go back: that window is then sent again with the further traffic, which the host
        adds up. Each change of window costs a frame, so sorted input is much the fastest.
        """
        if self._start <= time < self._end:
            return
        if not 0 <= time < _MAX_TIME:
            raise ValueError("a time must be Unix seconds from 1970 on, not %d" % time)
        start = time - time % self.window
        self._close_window()
        quiet = self._latest_end
        if quiet is not None and start - quiet <= _MAX_QUIET_WINDOWS * self.window:
            while quiet < start:
                self._start, self._end = quiet, quiet + self.window
                self._close_window()
                quiet += self.window
        self._start, self._end = start, start + self.window

    def finish(self) -> None:
        """Send the open window, and block until every frame is acknowledged."""
        self._close_window()
        if any(stream._sketch.gross for stream in self.streams):
            raise ValueError("traffic was counted with no time: call advance first")
        while self._outbox.sealed:
            self._work()

    def _close_window(self) -> None:
        if self._start == self._end:  # none is open
            return
        if self._outbox.sequence >= self._ask_at:
            self._let_host_catch_up()
        while not self._cut(FINAL):
            self._work()
        self._work(0)
        self._latest_end = max(self._latest_end or 0, self._end)
        self._start = self._end

    def _let_host_catch_up(self) -> None:
        """Ask the time, which a host tells only once it has stored the frames before.

        Wait for the answer only if there was one to the last request: there may be no host yet.
        """
        outbox = self._outbox
        while outbox.sealed or not outbox.link.connected or outbox.link.busy:
            self._work()
        self._ask_at = outbox.sequence + _FRAMES_AHEAD
        waiting, self._host_answers = self._host_answers, False
        self._nonce = os.urandom(8)
        outbox.link.request(control_message(TIME_REQUEST, self.name, self._nonce, 0, outbox.secret))
        deadline = self._timer.uptime() + _HOST_TIMEOUT_MS
        while waiting and not self._host_answers and self._timer.uptime() < deadline:
            self._work()

    def _work(self, pause_ms: int = 1) -> None:
        """Poll the link once, and pause if that freed no buffer."""
        outbox = self._outbox
        free = len(outbox.free)
        outbox.send_next()
        message = outbox.poll(self._timer.uptime())
        if message and read_time_reply(message, self._nonce, outbox.secret) is not None:
            self._host_answers = True
        elif pause_ms and len(outbox.free) == free:
            self._timer.pause(pause_ms if outbox.link.connected else 20 * pause_ms)
