"""Alert rules: what they measure, when they fire, and who is told.

`config` reads the rules and receivers. `engine` follows the stored windows: `measures` turns a
window into a reading, `verdicts` holds it against a threshold, and `streaks` turns verdicts into
alerts. `ledger` keeps all of that, with the queue that `delivery` empties. `reader` is the
read-only view of the ledger, and `backtest` runs the same judging over the past.
"""
