"""The dashboard and the read-only JSON API behind it."""
