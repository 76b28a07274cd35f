"""The live agent: cuts windows by the clock, and keeps the link fed."""

from edgesketch_core._frame import (
    CLOCK_PLACED,
    CLOCK_SET,
    CLOCK_UNKNOWN,
    FINAL,
    PARTIAL,
    frame_size,
)

from ._backlog import LiveStream
from ._backoff import random_below
from ._clock import Clock
from ._node import Node

_MAX_SPREAD_MS = 30_000
_SMALL_STEP_MS = 5_000  # or a window, if that is more: such a step only stretches the open window
_BUSY_PAUSE_MS = 5
_IDLE_PAUSE_MS = 50


class Agent(Node):
    """Counts traffic in windows of Unix time, and delivers each to the host at least once.

    Call `count` for each update, and either `poll` at least once a second or `run` as a task.
    Use an agent from one thread, and not from interrupt handlers. For recorded input, which
    brings its own time, use `replay.Replay` instead.
    """

    streams: "list[LiveStream]"

    def _make_stream(self, name: str, key_kind: str, unit: str) -> LiveStream:
        return LiveStream(self, name, key_kind, unit)

    def _prepare(self, buffers: int) -> None:
        size = frame_size(self.streams[0]._backlog)
        self._outbox.free = [bytearray(size) for _ in range(buffers)]
        self._clock = clock = Clock(self._timer, self.name, self._outbox.secret)
        self._spread = random_below(min(500 * self.window, _MAX_SPREAD_MS))
        self._send_due = 0
        # Whether backlogs start at the right time, so that a step of the clock only mends drift.
        self._anchored = False
        clock.follow_calendar(0)
        self._open(clock.now(0) // 1000, PARTIAL)

    @property
    def pending(self) -> bool:
        """Whether anything but the open window is still unacknowledged."""
        return bool(self._outbox.sealed) or any(stream._held for stream in self.streams)

    @property
    def problem(self) -> "str | None":
        """One line on why the link is down, or None."""
        return self._outbox.link.problem

    def poll(self) -> None:
        """Close the window if it is over, and do whatever I/O can be done without waiting."""
        uptime = self._timer.uptime()
        self._feed_link(uptime)
        self._keep_time(self._outbox.poll(uptime), uptime)
        now = self._clock.now(uptime) // 1000
        if now >= self._end and self._clock.usable:
            if not self.pending:
                self._send_due = uptime + self._spread
            # After a late poll, the traffic may be from any of the windows since the last one.
            self._end = now - now % self.window
            self._cut(FINAL | self._flags)
            self._open(self._end, 0)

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
        self.poll()
        self._cut(PARTIAL)
        deadline = self._timer.uptime() + 1000 * timeout
        while self.pending and self._timer.uptime() < deadline:
            self._send_due = 0
            self.poll()
            self._timer.pause(_BUSY_PAUSE_MS)
        return not self.pending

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

        return resume(self, path)

    def _can_seal(self) -> bool:
        return self._clock.usable and bool(self._outbox.free)

    def _open(self, since: int, flags: int) -> None:
        """Open the window that holds the second `since`."""
        self._since = since
        self._start = since - since % self.window
        self._end = self._start + self.window
        self._flags = flags
        self._clock_state = CLOCK_SET if self._clock.known else CLOCK_UNKNOWN

    def _cut(self, flags: int) -> None:
        if self.before_close:
            self.before_close()
        for stream in self.streams:
            stream._cut(flags)

    def _feed_link(self, uptime: int) -> None:
        link = self._outbox.link
        if link.connected and not link.busy:
            request = self._clock.request(uptime)
            if request:
                link.request(request)
        # The oldest backlog goes first, so that one stream's parts cannot starve the others.
        oldest = None
        for stream in self.streams:
            if stream._held and (oldest is None or stream._held.start < oldest[0]):
                oldest = (stream._held.start, stream)
        if oldest:
            oldest[1]._release()
        if uptime >= self._send_due:
            self._outbox.send_next()

    def _keep_time(self, message: "bytes | None", uptime: int) -> None:
        clock = self._clock
        before, known = clock.now(uptime), clock.known
        if message:
            clock.hear(message, uptime)
        clock.follow_calendar(uptime)
        now = clock.now(uptime)
        if known != clock.known or abs(now - before) > max(1000 * self.window, _SMALL_STEP_MS):
            step = now // 1000 - before // 1000
            self._log("the clock stepped by %d s" % step if known else "the clock is set")
            self._move(step, now // 1000)
        self._anchored |= clock.confirmed

    def _move(self, step: int, now: int) -> None:
        """Put what is not sealed yet where it belongs, now that the clock has stepped."""
        if step < 0:
            self._outbox.new_boot()  # these windows may have been sent already under the old one
        self._open(min(self._since + step, now), PARTIAL)
        self._end = now - now % self.window + self.window
        self._clock_state = CLOCK_PLACED
        for stream in self.streams:
            stream._move(step - step % self.window, self._anchored)
