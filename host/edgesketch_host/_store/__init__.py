"""The host's history, in SQLite.

`intake` stores frames as they come. `summing` adds them to each group's sums and closes windows,
`retention` rolls both up, and `outbox` holds what goes upstream. `history` reads it all, and
allows for the frames that are not summed yet, so its answers never depend on the others' progress.
"""
