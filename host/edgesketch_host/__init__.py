"""Estimate F1 from sketches. The `edgesketch` command is built on this."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._estimator import Estimate, HeavyKey, estimate

__all__ = ["Estimate", "HeavyKey", "estimate"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that commands which need no NumPy start without it.
    if name in __all__:
        from . import _estimator

        return getattr(_estimator, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
