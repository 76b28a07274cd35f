"""Count what app.py counts, for as long as the board has power.

Whatever stops this program, be it a hang, an exception or Ctrl-C, the watchdog resets the board
within a minute. The link rejoins Wi-Fi and reconnects by itself.
"""

import os
import time

from edgesketch_board.watchdog import Watchdog

STATE_FILE = "edgesketch.state"
PAUSE_SECONDS = 0.005


def run(watchdog: Watchdog) -> None:
    # Imported only now, so that the watchdog covers a failure in them too.
    import app
    from edgesketch_node import make_agent

    agent = make_agent(app.KEY_KIND, app.UNIT, getattr(app, "STREAM", "main"))
    try:
        try:
            agent.resume(STATE_FILE)
        except MemoryError:
            os.remove(STATE_FILE)  # or every boot would end here
            raise
        while True:
            try:
                app.count(agent)
            except Exception:
                agent.save(STATE_FILE)  # the agent is sound, so its traffic can outlive the reset
                raise
            agent.poll()
            watchdog.feed()
            time.sleep(PAUSE_SECONDS)
    finally:
        agent.close()


watchdog = Watchdog()  # `edgesketch device` feeds it by this name while it works on the board
run(watchdog)
