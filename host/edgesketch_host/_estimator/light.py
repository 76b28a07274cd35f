"""Estimate the F1 of all that the heavy keys leave."""

from typing import NamedTuple

import numpy as np

from .cauchy import Floats, scale_bias, scale_variance
from .fit import Fit

_LEAST_EMPTY_CELLS = 0.55
_SPARSE_VARIANCE_FACTOR = 1.5  # collisions are few, and so have longer tails than a normal law
# The largest draw is about 667,000. With more than a fifth as many equal keys in a bucket, its
# scale starts to read low.
_CROWDED = 130_000


class Light(NamedTuple):
    """An estimate of F1, and its variance."""

    f1: float
    variance: float


def estimate_light(fit: Fit, rows: Floats) -> Light:
    """Read the Cauchy table, and the sketch's `rows` if they are sparse. Weigh the two.

    The rows are read whole: the keys that a search leaves in them are those that collide most.
    """
    table, whole = _from_cauchy_table(fit), _from_sparse_rows(rows)
    if whole is None:
        return table
    rest = whole.f1 - float(np.abs(fit.values).sum())
    if rest <= 0:
        return table
    share = table.variance / (table.variance + whole.variance)
    return Light(table.f1 + share * (rest - table.f1), share * whole.variance)


def may_read_low(fit: Fit, light: Light) -> bool:
    """Say whether the buckets hold more keys than the Cauchy tail reaches."""
    f2 = float((fit.rows**2).sum(axis=1).mean())
    return light.f1**2 > _CROWDED * len(fit.scales) * (f2 + 1)


def _from_cauchy_table(fit: Fit) -> Light:
    samples = fit.hasher.layout.projections
    scales = fit.light_scales() / scale_bias(samples)
    each = scale_variance(samples)
    return Light(float(scales.sum()), each / (1 + each) * float((scales**2).sum()))


def _from_sparse_rows(rows: Floats) -> Light | None:
    """Where most cells are empty, a row's Σ|cell| is F1 less what a few collisions cancel.

    Two keys meet in one row of `width`, and then half the time cancel twice the smaller one.
    """
    sizes = np.sort(np.abs(rows), axis=1)
    if not _LEAST_EMPTY_CELLS < (sizes == 0).mean() < 1:
        return None
    count, width = sizes.shape
    meetings = np.arange(width)[::-1] / width  # with a larger key, for each cell
    seen, cancelled = (float(x.sum()) / count for x in (sizes, sizes * meetings))
    # Keys that cancelled are missing from those pairs: f1 = seen + cancelled · (f1 / seen)².
    f1 = 2 * seen / (1 + max(1 - 4 * cancelled / seen, 0) ** 0.5)
    variance = 2 * float((sizes**2 * meetings).sum()) / count**2 * (f1 / seen) ** 4
    return Light(f1, _SPARSE_VARIANCE_FACTOR * variance)
