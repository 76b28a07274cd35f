"""A watchdog that outlasts a name look-up."""

import machine

# A look-up with no DNS server in reach blocks for many seconds. A reset then would lose the very
# traffic that the agent is holding for the outage.
_PATIENCE_SECONDS = 60
_RP2_TIMEOUT_MS = 8_000  # an RP2040's hardware allows 8,388 at most


class Watchdog:
    """Resets the board a minute after the last `feed`. It cannot be stopped."""

    def __init__(self) -> None:
        self._seconds_left = _PATIENCE_SECONDS
        try:
            self._hardware = machine.WDT(timeout=1000 * _PATIENCE_SECONDS)
        except ValueError:
            self._hardware = machine.WDT(timeout=_RP2_TIMEOUT_MS)
            self._timer = machine.Timer(-1, period=1000, callback=self._tick)

    def feed(self) -> None:
        """Say that the program is alive."""
        self._seconds_left = _PATIENCE_SECONDS
        self._hardware.feed()

    def _tick(self, _timer: object) -> None:
        if self._seconds_left > _RP2_TIMEOUT_MS // 1000:
            self._seconds_left -= 1
            self._hardware.feed()
