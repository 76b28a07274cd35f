"""Unix time on a board that may have no date, a wrapping tick counter and a poor oscillator."""

import os

from edgesketch_core._frame import TIME_REQUEST, control_message, read_time_reply

from ._backoff import Backoff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_EPOCH_2000_MS = 946_684_800_000
_EARLIEST_DATE_MS = 1_735_689_600_000  # 2025: an unset calendar starts in 2021 or before
_CALENDAR_SLACK_MS = 1_500  # some calendars tell only whole seconds
_PROMPT_REPLY_MS = 2_000
_CLOSE_ENOUGH_MS = 500
_MILLION = 1_000_000
_MAX_DRIFT_PPM = 50_000  # a faster change is a step, not drift
_PATIENCE = 8  # unanswered requests, some four minutes' worth


def is_date(calendar: int) -> bool:
    """Say whether a calendar that shows these Unix milliseconds has ever been set."""
    return calendar >= _EARLIEST_DATE_MS


class Timer:
    """The time as the `time` module has it. CPython and MicroPython's ports differ here."""

    def __init__(self, time: "Any") -> None:
        self._time = time
        self._wraps = hasattr(time, "ticks_ms")
        self._ticks = time.ticks_ms() if self._wraps else time.monotonic_ns()
        self._uptime = 0

    def uptime(self) -> int:
        """Return the milliseconds since this timer was made. Call it at least every six days."""
        if self._wraps:
            ticks = self._time.ticks_ms()
            self._uptime += self._time.ticks_diff(ticks, self._ticks)
            self._ticks = ticks
        else:
            self._uptime = (self._time.monotonic_ns() - self._ticks) // _MILLION
        return int(self._uptime)

    def calendar(self) -> int:
        """Return Unix milliseconds by the system's calendar, which may never have been set."""
        epoch = _EPOCH_2000_MS if self._time.gmtime(0)[0] == 2000 else 0
        return int(self._time.time_ns()) // _MILLION + epoch

    def pause(self, milliseconds: int) -> None:
        """Block."""
        self._time.sleep(milliseconds / 1000)


class Clock:
    """Turns uptime into Unix time: by the host's word once it has answered, else by the calendar.

    Until either is at hand, the time is the uptime and `known` is False. Times are milliseconds.
    """

    def __init__(self, timer: Timer, node: str, secret: bytes) -> None:
        self.known = False
        self.confirmed = False  # by the host
        self.drift = 0  # parts per million to add to the ticks
        self._timer = timer
        self._node = node
        self._secret = secret
        self._set_to = self._set_at = 0
        self._answered = False  # in this run, so that the ticks since then measure drift
        self._nonce = b""
        self._asked_at = self._ask_due = self._unanswered = 0
        self._retry = Backoff(2_000, 300_000)
        self._refresh = Backoff(60_000, 960_000)

    @property
    def usable(self) -> bool:
        """Whether the time is known, or has been asked for so long that waiting is pointless."""
        return self.known or self._unanswered > _PATIENCE

    def now(self, uptime: int) -> int:
        """Return the time at `uptime`."""
        return self._set_to + (uptime - self._set_at) * (_MILLION + self.drift) // _MILLION

    def set(self, now: int, uptime: int) -> None:
        """Make `now` the time at `uptime`."""
        self._set_to, self._set_at = now, uptime

    def follow_calendar(self, uptime: int) -> None:
        """Take the system's date if it has one, unless the host has spoken."""
        if not self.confirmed:
            date = self._timer.calendar()
            if is_date(date) and abs(date - self.now(uptime)) > _CALENDAR_SLACK_MS:
                self.set(date, uptime)
                self.known = True

    def request(self, uptime: int) -> "bytes | None":
        """Return a time request to send at once, if one is due."""
        if uptime < self._ask_due:
            return None
        self._nonce = os.urandom(8)
        self._asked_at = uptime
        self._ask_due = uptime + self._retry.next()
        self._unanswered += 1
        return control_message(TIME_REQUEST, self._node, self._nonce, 0, self._secret)

    def hear(self, message: bytes, uptime: int) -> None:
        """Take the time from the host's reply to the last request. Ignore anything else."""
        reply = read_time_reply(message, self._nonce, self._secret)
        if reply is None:
            return
        self._nonce = b""
        round_trip = uptime - self._asked_at
        now = reply + round_trip // 2
        error = now - self.now(uptime)
        if round_trip > max(_PROMPT_REPLY_MS, abs(error)):
            return  # so vague that it cannot improve on what we have
        if abs(error) > max(_CLOSE_ENOUGH_MS, round_trip):
            self._refresh.reset()
        if self._answered and abs(error) > round_trip:
            drift = self.drift + error * _MILLION // (uptime - self._set_at)
            if abs(drift) <= _MAX_DRIFT_PPM:
                self.drift = drift
        self.set(now, uptime)
        self.known = self.confirmed = self._answered = True
        self._retry.reset()
        self._ask_due = uptime + self._refresh.next()
