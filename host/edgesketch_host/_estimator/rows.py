"""How strongly the CountSketch rows speak for a key with a given value."""

import numpy as np

from .cauchy import LEAST_SCALE, Floats

_LEVEL_RATIO = 1.35
_MAX_LEVELS = 20
# A key's cells are expected within this fraction of its value, on top of the rows' noise. That
# spans the gap between two levels, and keeps a lone coincidence in empty rows from counting much.
_SLACK = 0.15
_NOISE_WIDTH = 2.4
_SAMPLE = 512


class RowEvidence:
    """Log-likelihood ratios of "the key is in this cell" against "this is just any cell".

    The second is judged by the cells that are really there. So the ratio averages 1 over phantoms
    on any traffic, even when most cells hold the same value.
    """

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        sizes = np.sort(np.abs(rows), axis=None)
        self.noise = float(sizes[len(sizes) // 2]) + LEAST_SCALE
        # A key fills a cell in each row, so its value is not far above the 4th largest cell.
        top = max(float(sizes[-4]), 1)
        bottom = max(2 * self.noise, top / _LEVEL_RATIO**_MAX_LEVELS, 0.9)
        count = max(int(np.log(top / bottom) / np.log(_LEVEL_RATIO)), 0) + 1
        self.levels: Floats = top / _LEVEL_RATIO ** np.arange(count)
        # Keep the large cells, which are few and matter, and thin out the rest.
        step = max(len(sizes) // _SAMPLE, 1)
        split = len(sizes) - _SAMPLE // 2 * (step > 1)
        self._sample = np.concatenate([sizes[:split:step], sizes[split:]])
        self._shares = np.where(np.arange(len(self._sample)) < split / step, step, 1) / len(sizes)

    def score(self, cells: Floats, values: Floats) -> Floats:
        """Return the log ratio for each of `cells[i, :]`, which a key of `values[i]` would be in."""
        column = values[:, None]
        sizes = np.abs(column)
        chance = self._closeness(self._sample, sizes) + self._closeness(-self._sample, sizes)
        chance = (chance * self._shares).sum(axis=1, keepdims=True) / 2
        ratio: Floats = np.log(self._closeness(cells, column) / chance)
        return ratio

    def _closeness(self, cells: Floats, values: Floats) -> Floats:
        """Return a bell around each value, with a floor for cells shared with a larger key."""
        width = (_NOISE_WIDTH * self.noise) ** 2 + (_SLACK * values) ** 2
        bell: Floats = width / (width + (cells - values) ** 2)
        return bell * bell + 0.01
