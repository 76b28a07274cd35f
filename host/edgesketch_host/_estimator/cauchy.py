"""The scale of Cauchy samples: a bucket's projections are such, and their scale is its F1."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Values are whole numbers, so a scale this far below 1 means that nothing is there.
LEAST_SCALE = 1e-3


def improve_scales(scales: Floats, squares: Floats, steps: int = 1) -> Floats:
    """Take steps towards each row's maximum-likelihood scale, given its squared samples.

    The likelihood peaks where s² / (s² + x²) averages 1/2.
    """
    samples = squares.T.copy()  # NumPy is slow along short rows
    largest = np.sqrt(samples.max(axis=0)) + LEAST_SCALE
    for _ in range(steps):
        inside = scales**2
        share = (inside / len(samples) / (inside + samples)).sum(axis=0)
        scales = np.minimum(np.maximum(scales / share - scales, LEAST_SCALE), largest)
    return scales


def fit_scales(squares: Floats, steps: int = 6) -> Floats:
    """Return each row's maximum-likelihood scale, given its squared samples."""
    scales: Floats = np.sqrt(row_medians(squares)) + LEAST_SCALE
    return improve_scales(scales, squares, steps) if steps else scales


def row_dots(left: Floats, right: Floats) -> Floats:
    """Return the dot product of each pair of rows, in a third of the time that `sum` takes."""
    dots: Floats = np.einsum("ij,ij->i", left, right)
    return dots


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
