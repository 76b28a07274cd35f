"""The default estimator: the confirmed heavy keys, plus the Cauchy scale of what they leave."""

import math
from collections.abc import Mapping

import numpy as np

from edgesketch_agent._cpython.arrays import ArraySketch, magnitude
from edgesketch_agent._cpython.batch import add_ids
from edgesketch_agent._cpython.hasher import Int64s

from .cauchy import scale_bias, scale_variance
from .fit import Fit
from .recovery import recover
from .result import Estimate, exactly, name_keys, within_bounds

_Z = 2.2  # above 1.96, since the variance comes from the same few buckets as the estimate
# Reweighting takes its weights for certain and its keys for independent. Measured against true
# values, the variances that it gives are too small by about this.
_VALUE_VARIANCE = 6
_FLOAT_PRECISION = 1e-12
# The largest draw is about 667,000. With more than a fifth as many equal keys in a bucket, its
# scale starts to read low.
_CROWDED = 130_000


def estimate(sketch: ArraySketch, known: Int64s, names: Mapping[int, bytes]) -> Estimate:
    """Estimate F1. `names` maps the `known` ids to their keys."""
    fit, certain = recover(sketch, known)
    if (values := _exact_values(sketch, fit)) is not None:
        return exactly(
            sketch, sum(map(abs, values)), name_keys(sketch, fit.keys.ids, values, names)
        )

    keys = name_keys(sketch, fit.keys.ids, map(round, fit.values.tolist()), names)
    # A borderline key is found when its draws happen to be large. Taking just those out would
    # leave the ones with small draws, and the buckets would read some 3% low.
    fit.keep(certain)
    samples = sketch.layout.projections
    scales = fit.light_scales() / scale_bias(samples)
    light, heavy = float(scales.sum()), float(np.abs(fit.values).sum())
    variance = scale_variance(samples)
    # The light part errs by a factor, and the heavy part by an amount.
    factor = math.exp(_Z * math.sqrt(variance / (1 + variance) * (scales**2).sum()) / light)
    amount = _Z * math.sqrt(_VALUE_VARIANCE * fit.variances.sum()) + heavy * _FLOAT_PRECISION
    low = heavy + light - math.hypot(light - light / factor, amount)
    high = heavy + light + math.hypot(light * factor - light, amount)
    light_f2 = float((fit.rows**2).sum(axis=1).mean())
    if light**2 > _CROWDED * len(scales) * (light_f2 + 1):
        high = sketch.gross
    return within_bounds(sketch, heavy + light, low, high, keys)


def _exact_values(sketch: ArraySketch, fit: Fit) -> list[int] | None:
    """Return the keys' values if, in integers, they explain every counter to the last unit."""
    if not len(fit.values) or np.abs(fit.rows).max() > 1e-3 * np.abs(fit.values).min() + 0.5:
        return None
    rest, found = sketch.copy(), fit.values
    values = np.zeros(len(found), dtype=object)
    while True:  # each pass gains many digits, or ends
        before = magnitude(rest.counters)
        step = np.array([round(value) for value in found.tolist()], dtype=object)
        values += step
        add_ids(rest, fit.keys.ids, -step)
        if not rest.counters.any():
            return list(values)
        if magnitude(rest.counters) * 4 > before:
            return None
        correction = Fit(rest)
        correction.add(fit.keys, np.zeros(len(found)), np.zeros(len(found)))
        correction.refine(3, steps=12)
        found = correction.values
