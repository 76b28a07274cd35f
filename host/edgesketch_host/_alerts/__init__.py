"""Alert rules: what they measure, when they fire, and who is told.

`config` reads the rules and receivers, and `engine` runs them beside the host. For each window that
closes, `judge` takes a sample of the `traffic`, holds it against the rule's limits (`verdicts`),
and lets the `announcer` fire or resolve an alert when a streak of verdicts calls for it. The
`journal` keeps all of that, with an `outbox` that a `courier` for each receiver empties. `reader`
is the read-only view, and `backtest` runs the same judge over the past.
"""
