"""Recover the heavy keys: try the known ones, search for others, peel them off, and repeat."""

import numpy as np
from numpy.typing import NDArray

from edgesketch_agent._cpython.arrays import ArraySketch
from edgesketch_agent._cpython.hasher import Int64s

from .cauchy import Floats
from .fit import Fit, Keys
from .rows import RowEvidence
from .search import search
from .witness import Verdict, try_members, try_newcomers

# Log-likelihood ratios that a key needs. A searched key must also make up for being one of 2^33.
_TO_TRY = 5.0
_TO_STAY = 9.0
_SEARCH_PENALTY = 17.0
_WITNESS_OF_SEARCHED = 3.0

_MAX_ROUNDS = 40
_MAX_SEARCHES = 12
_BEAM = 2048
# A round that explains less than this share of what is left is not worth following up.
_WORTHWHILE = 0.03


def recover(sketch: ArraySketch, known: Int64s) -> Fit:
    """Return a fit of the keys that the counters confirm. `known` is sorted and distinct."""
    return _Recovery(sketch, known).run()


class _Recovery:
    def __init__(self, sketch: ArraySketch, known: Int64s) -> None:
        self._sketch = sketch
        self._fit = Fit(sketch)
        self._known = Keys.locate(self._fit.hasher, known)
        self._rows = RowEvidence(self._fit.rows)
        # Past this many keys, a fit could explain any counters at all.
        self._most_keys = len(sketch.counters) // 3

    def run(self) -> Fit:
        fit, searches = self._fit, 0
        for _ in range(_MAX_ROUNDS):
            if self._nothing_left():
                break
            if self._admit(self._known) >= _WORTHWHILE:
                continue
            searches += 1
            if searches > _MAX_SEARCHES or self._admit(self._search()) < _WORTHWHILE:
                break
        fit.refine(2)
        for _ in range(3):
            if not self._dismiss(_TO_STAY):
                break
            fit.refine(2)
        return fit

    def _nothing_left(self) -> bool:
        return bool(np.abs(self._fit.rows).max() < 0.4)

    def _search(self) -> Keys:
        hasher = self._fit.hasher
        width = hasher.layout.width
        return Keys.locate(hasher, search(hasher, self._rows, max(_BEAM, 16 * width), max(256,2 * width)))

    def _admit(self, candidates: Keys) -> float:
        """Add the candidates that pass, and return the share of the light F1 that they explain."""
        fit = self._fit
        candidates = candidates.pick(~_among(candidates.ids, np.sort(fit.keys.ids)))
        verdict = try_newcomers(fit, candidates, self._rows)
        passed = np.flatnonzero(self._passes(candidates, verdict, _TO_TRY))
        passed = passed[np.argsort(-verdict.total[passed])][: self._most_keys - len(fit.values)]
        if not len(passed):
            return 0.0
        light, before = fit.scales.sum(), np.sort(fit.keys.ids)
        fit.add(candidates.pick(passed), verdict.values[passed], verdict.variances[passed])
        fit.refine(3)
        if self._dismiss(_TO_TRY - 1):
            fit.refine(1)
            self._rows = RowEvidence(fit.rows)
        return float(np.abs(fit.values[~_among(fit.keys.ids, before)]).sum() / light)

    def _dismiss(self, needed: float) -> bool:
        """Drop the keys that no longer have the evidence, and say whether there were any."""
        fit = self._fit
        self._rows = RowEvidence(fit.rows)
        staying = self._passes(fit.keys, try_members(fit, self._rows), needed)
        if staying.all():
            return False
        fit.keep(staying)
        return True

    def _passes(self, keys: Keys, verdict: Verdict, needed: float) -> NDArray[np.bool_]:
        searched = ~_among(keys.ids, self._known.ids)
        passes = verdict.total >= needed + _SEARCH_PENALTY * searched
        passes &= ~searched | (verdict.witness >= _WITNESS_OF_SEARCHED)
        return passes & self._possible(verdict.values)

    def _possible(self, values: Floats) -> NDArray[np.bool_]:
        rises = (values > 0.5) & (self._sketch.positive > 0)
        falls = (values < -0.5) & (self._sketch.negative > 0)
        return rises | falls


def _among(ids: Int64s, ordered: Int64s) -> NDArray[np.bool_]:
    """Say which ids are in a sorted array. `np.isin` takes several times as long on few."""
    found: NDArray[np.bool_] = np.searchsorted(ordered, ids, "right") > np.searchsorted(ordered, ids)
    return found
