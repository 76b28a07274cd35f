"""Send recorded traffic as a node would have, as fast as the link and the host take it."""

import os

from edgesketch_core._frame import FINAL, TIME_REQUEST, control_message, read_time_reply

from ._node import Node

_MAX_QUIET_WINDOWS = 60  # a longer jump in the input is left as a gap
_MAX_TIME = 1 << 40
# Mosquitto silently drops what a subscriber is 1,000 messages behind with, so a replay stops
# this often for the host to catch up.
_FRAMES_AHEAD = 64
_STARTING_HOST_MS = 5_000  # a broker keeps nothing for a host that has never subscribed
_BUSY_HOST_MS = 30_000
_ASK_EVERY_MS = 250  # a request is lost if the host is not connected just then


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

    def flush(self) -> None:
        """Send the open window, and block until the link has acknowledged every frame."""
        self._close_window()
        if any(stream._sketch.gross for stream in self.streams):
            raise ValueError("traffic was counted with no time: call advance first")
        while self._outbox.sealed:
            self._work()

    def finish(self) -> None:
        """Flush, and then block until the host, if one answers, has stored every frame."""
        self.flush()
        if self._host_answers:
            self._let_host_catch_up()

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
        """Wait for the host before the first frame, and later only if it has been answering."""
        if not self._outbox.sequence:
            if not self._ask_host(_STARTING_HOST_MS):
                self._log(
                    "warning: no host answered; a broker keeps frames only for a host that has run"
                    " before, and only as many as its queue holds"
                )
        elif not self._host_answers:
            self._ask_host(0)  # if an answer comes, it is waited for next time
        elif not self._ask_host(_BUSY_HOST_MS):
            self._log(
                "warning: the host has stopped answering; a broker keeps only as many frames as its"
                " queue holds"
            )

    def _ask_host(self, patience_ms: int) -> bool:
        """Ask the time until the host tells it, as it does once it has stored the frames before."""
        outbox, link = self._outbox, self._outbox.link
        while outbox.sealed or not link.connected or link.busy:
            self._work()
        self._ask_at = outbox.sequence + _FRAMES_AHEAD
        self._host_answers = False
        self._nonce = os.urandom(8)
        request = control_message(TIME_REQUEST, self.name, self._nonce, 0, outbox.secret)
        now = due = self._timer.uptime()
        deadline = now + patience_ms
        while now <= deadline and not self._host_answers:
            if now >= due and link.connected:
                link.request(request)
                due = now + _ASK_EVERY_MS
            self._work()
            now = self._timer.uptime()
        return self._host_answers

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
