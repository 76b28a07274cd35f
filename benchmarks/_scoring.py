"""Judge an estimator on a shape, over many seeds."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgesketch_core import Layout
from edgesketch_host import estimate

from ._shapes import Shape

# The estimator is tuned on seeds below 1,000, and never on these.
JUDGING_SEEDS = range(5000, 6000)


class Score(NamedTuple):
    """All but the last three are fractions of the true F1, or of the seeds."""

    error: float  # the 90th percentile of |estimate / F1 - 1|
    bias: float
    coverage: float
    half_width: float  # the median
    named: int
    phantoms: int  # named keys whose true value is 0
    milliseconds: float  # the median CPU time of an estimate


def score(shape: Shape, profile: str, seeds: Iterable[int], method: str = "default") -> Score:
    """Estimate the shape under each seed."""
    errors, covered, widths, times = [], [], [], []
    named = phantoms = 0
    for seed in seeds:
        case = shape(Layout.parse(profile), seed)
        start = time.process_time()
        result = estimate(case.sketch, method=method)
        times.append(1000 * (time.process_time() - start))
        f1 = max(case.f1, 1)
        errors.append((result.f1 - case.f1) / f1)
        covered.append(result.low <= case.f1 <= result.high)
        widths.append((result.high - result.low) / 2 / f1)
        keys = [heavy.key for heavy in result.heavy if heavy.key]
        named += len(keys)
        phantoms += sum(not case.value_of(key) for key in keys)
    return Score(
        float(np.quantile(np.abs(errors), 0.9)),
        float(np.mean(errors)),
        float(np.mean(covered)),
        float(np.median(widths)),
        named,
        phantoms,
        float(np.median(times)),
    )
