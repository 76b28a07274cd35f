"""How strongly the CountSketch rows speak for a key with a given value."""

import numpy as np

from .cauchy import LEAST_SCALE, Floats

# A key's cells are expected within this many median cells of its value, plus a fraction of the
# value. The fraction spans the gap between two likely sizes, and keeps one coincidence in nearly
# empty rows from counting for much.
_NOISE_WIDTH = 2.4
_SLACK = 0.15
_SHARED_CELL = 0.003
_SIZE_RATIO = 1.35
_MAX_SIZES = 12
_SUPPORT = 4  # a key has a cell in every row, so fewer cells of one size are only collisions
_SAMPLE = 64


class RowEvidence:
    """Log-likelihood ratios of "the key is in this cell" against "this is just any cell".

    The second is judged by the cells that are really there. So the ratio averages 1 over phantoms
    on any traffic, even when most cells hold the same value.
    """

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        self._sizes = sizes = np.sort(np.abs(rows), axis=None)
        self.noise = float(sizes[len(sizes) // 2]) + LEAST_SCALE
        # The largest cells each matter. A thinned sample stands for the rest.
        step = max(len(sizes) // _SAMPLE, 1)
        rest = sizes[step // 2 : -_SAMPLE : step]
        sample = np.concatenate([rest, sizes[-_SAMPLE:]])
        counts = np.concatenate([np.full(len(rest), step), np.ones(_SAMPLE)])
        self._sample = np.concatenate([sample, -sample])
        self._shares = np.concatenate([counts, counts]) / (2 * counts.sum())

    def likely_sizes(self) -> Floats:
        """Return a few sizes that, between them, are close to any key that stands out."""
        found: list[float] = []
        ceiling = np.inf
        while len(found) < _MAX_SIZES and ceiling > max(2 * self.noise, 0.5):
            below = int(np.searchsorted(self._sizes, ceiling))
            size = float(self._sizes[max(below - _SUPPORT, 0)])
            if found and size < 0.5:
                break
            found.append(size)
            ceiling = min(size / _SIZE_RATIO, size - _NOISE_WIDTH * self.noise / 2)
        return np.array(found)

    def outliers(self) -> Floats:
        """Return the sizes, ascending, of the cells too large to be sums of many small keys."""
        return self._sizes[np.searchsorted(self._sizes, 4.5 * self.noise) :]

    def score(self, cells: Floats, values: Floats) -> Floats:
        """Return the log ratio for each of `cells[i, :]`, were a key of `values[i]` in it."""
        steps = np.rint(16 * np.log(np.abs(values) + self.noise))  # chance varies slowly
        steps, nearest = np.unique(steps, return_inverse=True)
        sizes = np.exp(steps / 16)[:, None] - self.noise
        chance = np.einsum("ij,j", self._closeness(self._sample, sizes), self._shares)
        ratio: Floats = np.log(self._closeness(cells, values[:, None]) / chance[nearest, None])
        return ratio

    def _closeness(self, cells: Floats, values: Floats) -> Floats:
        """Return a bell around each value, with a floor for cells shared with a larger key."""
        width = (_NOISE_WIDTH * self.noise) ** 2 + (_SLACK * values) ** 2
        bell: Floats = width / (width + (cells - values) ** 2)
        return bell * bell + _SHARED_CELL
