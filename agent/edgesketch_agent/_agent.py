"""The live agent: cuts windows by the clock, and keeps the link fed.

A window that ends while no buffer is free is not cut: its sketch stays open and its span grows,
until a later window's end finds a buffer. That is all there is to folding. It takes no memory and
no work, and it cannot touch a frame that may have been delivered, as such a frame is sealed.
"""

from edgesketch_core._frame import CLOCK_PLACED, CLOCK_SET, CLOCK_UNKNOWN, FINAL, PARTIAL

from . import _unload
from ._backoff import random_below
from ._clock import Clock
from ._node import Node

_MAX_SPREAD_MS = 30_000
_SMALL_STEP_MS = 5_000  # or a window, if that is more: such a step only stretches the open window
_DRIFT_SHARE = 16  # a clock drifts by less than 1/16 of the time that passes
# A sketch holds a total of 2^46 as a rule and of 2^38 whatever its keys. From there on it is sent
# as a part of its window, before it would have to widen.
_PART_BITS = 38
_BUSY_PAUSE_MS = 5
_IDLE_PAUSE_MS = 50


class Agent(Node):
    """Counts traffic in windows of Unix time, and delivers each to the host at least once.

    Call `count` for each update, and either `poll` at least once a second or `run` as a task.
    Use an agent from one thread, and not from interrupt handlers. For recorded input, which
    brings its own time, use `replay.Replay` instead.
    """

    _send_due = 0  # the uptime before which no frame goes out

    @property
    def pending(self) -> bool:
        """Whether a frame is still unacknowledged."""
        return bool(self._outbox.sealed)

    @property
    def problem(self) -> "str | None":
        """One line on why the link is down, or None."""
        return self._outbox.link.problem

    def poll(self) -> None:
        """Close the window if it is over, and do whatever I/O can be done without waiting."""
        uptime = self._timer.uptime()
        outbox = self._outbox
        if outbox.link.connected and not outbox.link.busy:
            request = self._clock.request(uptime)
            if request:
                outbox.link.request(request)
        if uptime >= self._send_due:
            outbox.send_next()
        now = self._keep_time(outbox.poll(uptime), uptime)
        if now >= self._end:
            if not outbox.sealed:
                self._send_due = uptime + self._spread
            # After a late poll, the traffic may be from any of the windows since the last one.
            self._end = now - now % self.window
            if self._cut(FINAL):
                self._open(self._end, 0)
            else:
                self._end += self.window
        for stream in self.streams:
            if stream._sketch.gross >> _PART_BITS and self._can_seal(1):
                self._seal(stream, 0)

    async def run(self) -> None:
        """Poll for ever. Start it with `asyncio.create_task(agent.run())`."""
        import asyncio

        while True:
            self.poll()
            await asyncio.sleep((_BUSY_PAUSE_MS if self.pending else _IDLE_PAUSE_MS) / 1000)

    def flush(self, timeout: int = 10) -> bool:
        """Before stopping: send the open window as it is, and block until all is acknowledged.

        Return False if `timeout` seconds were not enough. Nothing is lost by trying.
        """
        deadline = self._timer.uptime() + 1000 * timeout
        cut = False
        while True:
            self._send_due = 0
            self.poll()
            cut = cut or self._cut(PARTIAL)
            done = cut and not self.pending
            if done or self._timer.uptime() >= deadline:
                return done
            self._timer.pause(_BUSY_PAUSE_MS)

    def save(self, path: str, sleep_ms: int = 0) -> None:
        """Write all that is unacknowledged to a file, atomically, for `resume` after deep sleep.

        `sleep_ms` is how long the sleep will be, for boards whose calendar does not outlast it.
        """
        from ._state import save  # boards that never sleep do not load this

        self.poll()
        save(self, path, sleep_ms)

    def resume(self, path: str) -> bool:
        """Take up what `save` wrote, and delete it. Call this before counting or polling.

        Return False, and start afresh, if the file is missing, torn or another agent's.
        """
        from ._state import resume

        resumed = resume(self, path)
        _unload("_state")
        return resumed

    def _begin(self) -> None:
        self._clock = clock = Clock(self._timer, self.name, self._outbox.secret)
        self._spread = random_below(min(500 * self.window, _MAX_SPREAD_MS))
        clock.follow_calendar(0)
        self._open(clock.now(0) // 1000, PARTIAL)

    def _can_seal(self, frames: int) -> bool:
        return self._clock.usable and Node._can_seal(self, frames)

    def _open(self, since: int, flags: int) -> None:
        """Open the window that holds the second `since`."""
        self._since = since
        self._start = since - since % self.window
        self._end = self._start + self.window
        self._flags = flags
        self._clock_state = CLOCK_SET if self._clock.known else CLOCK_UNKNOWN

    def _keep_time(self, message: "bytes | None", uptime: int) -> int:
        """Correct the clock by a message from the host or by the calendar. Return the second."""
        clock = self._clock
        before, known = clock.now(uptime), clock.known
        if message:
            clock.hear(message, uptime)
        clock.follow_calendar(uptime)
        now = clock.now(uptime)
        if known != clock.known or abs(now - before) > max(1000 * self.window, _SMALL_STEP_MS):
            self._place(before // 1000, now // 1000, known)
        return now // 1000

    def _place(self, before: int, now: int, known: bool) -> None:
        """Put the open span where it belongs, as the clock has stepped from `before` to `now`."""
        step = now - before
        self._log("the clock stepped by %d s" % step if known else "the clock is set")
        # Drift came about since the span began, so that it began when we thought. Any other step
        # shows that the clock was wrong all along.
        drifted = known and abs(step) * _DRIFT_SHARE < before - self._since
        start = self._start
        self._open(min(self._since + (0 if drifted else step), now), PARTIAL)
        self._end = now - now % self.window + self.window
        self._clock_state = CLOCK_PLACED
        if self._start < start:  # this boot may have sent these windows already
            self._outbox.new_boot()
            for stream in self.streams:
                stream._part = 0
