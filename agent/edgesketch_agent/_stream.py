"""Moved to `_node`."""

from ._node import Stream

__all__ = ["Stream"]
