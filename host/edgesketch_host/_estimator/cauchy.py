"""The scale of Cauchy samples: a bucket's projections are such, and their scale is its F1."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Values are whole numbers, so a scale this far below 1 means that nothing is there.
LEAST_SCALE = 1e-3


def improve_scales(scales: Floats, squares: Floats) -> Floats:
    """Take one step towards each row's maximum-likelihood scale, given its squared samples.

    The likelihood peaks where s² / (s² + x²) averages 1/2.
    """
    inside = scales[:, None] ** 2
    share = (inside / (inside + squares)).mean(axis=1)
    largest = np.sqrt(squares.max(axis=1)) + LEAST_SCALE
    improved: Floats = np.minimum(np.maximum(scales * (1 - share) / share, LEAST_SCALE), largest)
    return improved


def fit_scales(squares: Floats, steps: int = 6) -> Floats:
    """Return each row's maximum-likelihood scale, given its squared samples."""
    scales: Floats = np.sqrt(row_medians(squares)) + LEAST_SCALE
    for _ in range(steps):
        scales = improve_scales(scales, squares)
    return scales


def row_medians(numbers: Floats) -> Floats:
    """Return each row's median. For short rows, `np.median` takes several times as long."""
    ordered, count = np.sort(numbers, axis=1), numbers.shape[1]
    return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2


def scale_bias(samples: int) -> float:
    """Return the mean of the fitted scale over the true one: a fit to simulation."""
    return 1 + 1 / (samples - 1)


def scale_variance(samples: int) -> float:
    """Return the relative variance of the debiased scale: a fit to simulation."""
    return 2 / (samples - 1.8)
