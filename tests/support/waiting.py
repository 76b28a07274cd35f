"""Wait on a condition instead of sleeping."""

import time


def wait_until(condition, timeout=60, interval=0.02):
    """Return the first true result of `condition()`, or fail after `timeout` seconds."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{condition} stayed false for {timeout} s"
        time.sleep(interval)
    return result
