"""Build what goes on a MicroPython board, put it there and test it."""
