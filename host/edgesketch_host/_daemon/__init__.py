"""The running host: its processes, its state and its metrics."""
