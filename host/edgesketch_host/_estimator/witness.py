"""Weigh the evidence that a key is really there.

The rows can be made to fit by chance, given 2^32 ids to choose from. The Cauchy table is an
independent witness: taking a real key out shrinks its bucket, and taking out a phantom grows it.
"""

from typing import NamedTuple

import numpy as np

from edgesketch_core._layout import ROWS

from .cauchy import Floats, fit_scales, improve_scales, row_medians
from .fit import VARIANCE_FACTOR, Fit, Keys
from .rows import RowEvidence


class Verdict(NamedTuple):
    """For each key: its likely value, and log-likelihood ratios that it is real."""

    values: Floats
    variances: Floats
    witness: Floats  # from the Cauchy table alone
    total: Floats  # with the rows


def try_newcomers(fit: Fit, keys: Keys, rows: RowEvidence) -> Verdict:
    """Judge keys that are not in the fit, each as if it alone were added."""
    seen = fit.residual[keys.counters]
    squared_factors = keys.factors**2
    values = row_medians(seen[:, :ROWS] * keys.factors[:, :ROWS])
    squares = (seen - keys.factors * values[:, None]) ** 2
    scales = fit_scales(squares[:, ROWS:], 0)
    weights = np.empty_like(seen)
    for _ in range(3):
        weights[:, :ROWS] = 4 / (5 * rows.noise**2 + squares[:, :ROWS])
        weights[:, ROWS:] = 2 / (scales[:, None] ** 2 + squares[:, ROWS:])
        precision = (weights * squared_factors).sum(axis=1)
        values = (weights * keys.factors * seen).sum(axis=1) / precision
        variances = VARIANCE_FACTOR / precision
        squares = (seen - keys.factors * values[:, None]) ** 2
        squares += squared_factors * variances[:, None]
        scales = improve_scales(scales, squares[:, ROWS:])
    return _weigh(keys, seen, values, variances, scales, rows)


def try_members(fit: Fit, rows: RowEvidence) -> Verdict:
    """Judge the keys in the fit, each as if it alone were put back."""
    keys = fit.keys
    seen = fit.residual[keys.counters] + keys.factors * fit.values[:, None]
    return _weigh(keys, seen, fit.values, fit.variances, fit.scales[keys.buckets], rows)


def _weigh(
    keys: Keys, seen: Floats, values: Floats, variances: Floats, scales: Floats, rows: RowEvidence
) -> Verdict:
    """Compare "this key plus Cauchy noise" with "Cauchy noise of their joint scale".

    The second is the first averaged over all draws, so over phantoms the ratio averages 1.
    """
    projections, draws = seen[:, ROWS:], keys.factors[:, ROWS:]
    light, whole = scales[:, None], (scales + np.abs(values))[:, None]
    left = (projections - draws * values[:, None]) ** 2
    witness = np.log(light * (whole**2 + projections**2) / (whole * (light**2 + left))).sum(axis=1)
    in_rows = rows.score(seen[:, :ROWS] * keys.factors[:, :ROWS], values).sum(axis=1)
    return Verdict(values, variances, witness, witness + in_rows)
