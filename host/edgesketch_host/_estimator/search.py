"""Find the ids that the rows point to, without scanning the key space.

Row r sees only a prefix of the id. So a beam of (prefix, value) pairs is grown a few bits a row, and
after each row only the best-supported pairs go on. Many of the ids that come out are phantoms.
"""

import numpy as np

from edgesketch_agent._cpython.hasher import TAG_MASK, Hasher, Int64s
from edgesketch_core._hashes import ID_BITS, MAX_SHORT_KEY, PREFIX_BITS
from edgesketch_core._nisan import PRIME

from .rows import RowEvidence


def search(hasher: Hasher, evidence: RowEvidence, beam: int, wanted: int) -> tuple[Int64s, ...]:
    """Return up to `wanted` distinct ids that fit the rows well."""
    width = hasher.layout.width
    levels = np.concatenate([evidence.levels, -evidence.levels])
    scores_by_level = evidence.score(evidence.rows.reshape(1, -1), levels).astype(np.float32)
    # A hash is linear, so a child's is its parent's plus that of the added bits: below 2·PRIME.
    cell_of = np.arange(2 * PRIME) % PRIME * width >> 13

    ids, level = np.zeros(len(levels), np.int64), np.arange(len(levels))
    scores = np.zeros(len(levels), np.float32)
    known_bits = 0
    for row, bits in enumerate(PREFIX_BITS):
        suffixes = np.arange(1 << bits - known_bits) << ID_BITS - bits
        suffixes = suffixes[suffixes & TAG_MASK <= MAX_SHORT_KEY]
        known_bits = bits
        steps = (hasher.row_hashes(suffixes, row) - hasher.row_hashes(suffixes[:1], row)) % PRIME
        cells = cell_of.take(steps[:, None] + hasher.row_hashes(ids, row).astype(np.intp))
        cells += level * scores_by_level.shape[1] + row * width
        grown = scores_by_level.take(cells)
        grown += scores
        best = _best(grown.ravel(), beam)
        suffix, parent = np.divmod(best, len(ids))
        ids, level, scores = ids[parent] | suffixes[suffix], level[parent], grown.ravel()[best]

    ids = ids[np.argsort(-scores)]
    tags = ids & TAG_MASK
    ids = ids[(tags == 0) | (hasher.words(ids) >> 8 * tags == 0)]  # a short key fits its length
    _, first = np.unique(ids, return_index=True)
    return ids[np.sort(first)[:wanted]]


def _best(scores, count: int) -> Int64s:
    """Return the positions of about `count` of the highest scores, and of no more than that."""
    if len(scores) <= count:
        return np.arange(len(scores))
    bar = np.partition(scores, -count)[-count]
    above = np.flatnonzero(scores > bar)
    return np.concatenate([above, np.flatnonzero(scores == bar)[: count - len(above)]])
