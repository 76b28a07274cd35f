"""The update kernel in plain Python. It defines what the other kernels must compute.

Every intermediate stays within ±2^30, so nothing allocates on a 32-bit board.
"""

from ._cauchy import LEVEL_BITS, LEVELS, REFINED
from ._hashes import (
    BUCKET_FORM,
    BYTE_FACTORS,
    CAUCHY_BODY,
    CAUCHY_TAIL,
    DRAWS,
    FEISTEL_FACTOR,
    FORM_SIZE,
    FORMS,
    LANE_OFFSETS,
    MAX_KEY,
    MAX_SHORT_KEY,
    ROUND_KEYS,
    SEED_FORM,
    SIGN_CUBIC,
    SIGN_FORM,
    TABLE_SIZE,
)
from ._layout import MAX_PROJECTIONS, ROWS
from ._memory import (
    BUCKETS,
    CELL_LIMBS,
    FIRST_LIMB,
    FLUSH,
    ID_HIGH,
    ID_LOW,
    MAX_VALUE,
    MAX_WEIGHT,
    NAME_SIZE,
    NEGATIVE,
    PENDING,
    POSITIVE,
    PROBES,
    PROJECTIONS,
    REFUSED,
    ROOM,
    SLOT_MASK,
    SLOT_SIZE,
    SLOTS,
    STRAIN,
    WEIGHT,
    WEIGHT_SHIFT,
    WIDTH,
)
from ._nisan import PRIME

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._types import Buffer, Ints


def kernel(
    words: "Ints", limbs: "Ints", names: bytearray, key: "Buffer", size: int, value: int
) -> int:
    """Count one update, or flush one slot; see `_memory` for the contract."""
    if size == FLUSH:
        _apply(words, limbs, value)
        return value
    if type(value) is not int or not 0 < size <= MAX_KEY or abs(value) > words[ROOM]:
        return REFUSED
    words[ROOM] -= abs(value)
    words[POSITIVE if value > 0 else NEGATIVE] += abs(value)

    # The key's 32 bits, as two halves.
    if size <= MAX_SHORT_KEY:
        tag = size
        left = right = 0
        for i in range(size):
            left = left << 8 | right >> 8
            right = (right & 0xFF) << 8 | key[i]
    else:
        tag = 0
        spare = _lane(limbs, key, 2)
        left = _lane(limbs, key, 0) << 3 | spare & 7
        right = _lane(limbs, key, 1) << 3 | spare >> 3 & 7
    for i in range(ROUND_KEYS, ROUND_KEYS + 4):
        mixed = (right ^ (limbs[i] + tag)) * FEISTEL_FACTOR
        left, right = right, left ^ (mixed ^ mixed >> 13) & 0xFFFF
    high = left << 6 | right >> 10
    low = (right & 0x3FF) << 3 | tag

    slot = _find_slot(words, high, low)
    if not words[slot + WEIGHT] or words[slot + ID_HIGH] != high or words[slot + ID_LOW] != low:
        if words[slot + PENDING]:
            _apply(words, limbs, slot)
        words[slot + ID_HIGH] = high
        words[slot + ID_LOW] = low
        at = (slot - SLOTS) // SLOT_SIZE * NAME_SIZE
        names[at] = size
        for i in range(size):
            names[at + 1 + i] = key[i]
    elif abs(words[slot + PENDING] + value) > MAX_VALUE:
        _apply(words, limbs, slot)
    words[slot + PENDING] += value
    weight = words[slot + WEIGHT] + (abs(value) >> words[WEIGHT_SHIFT]) + 1
    words[slot + WEIGHT] = min(weight, MAX_WEIGHT)
    return slot


def _lane(table: "Ints", key: "Buffer", lane: int) -> int:
    at = BYTE_FACTORS + lane
    total = table[LANE_OFFSETS + lane] + table[at] * len(key)
    for i in range(len(key)):
        total += table[at + 1 + i] * key[i]  # at most 65 terms below 2^21
    return total % PRIME


def _find_slot(words: "Ints", high: int, low: int) -> int:
    """Return the id's slot, or else the first free or the lightest of those that it may take."""
    lightest = 0
    for probe in range(PROBES):
        slot = SLOTS + SLOT_SIZE * (high + probe & words[SLOT_MASK])
        weight = words[slot + WEIGHT]
        if not weight or (words[slot + ID_HIGH] == high and words[slot + ID_LOW] == low):
            return slot
        if not lightest or weight < words[lightest + WEIGHT]:
            lightest = slot
    return lightest


def _apply(words: "Ints", limbs: "Ints", slot: int) -> None:
    """Move a slot's pending value into the counters."""
    high, low, value = words[slot + ID_HIGH], words[slot + ID_LOW], words[slot + PENDING]
    words[slot + PENDING] = 0
    width, size, first = words[WIDTH], words[CELL_LIMBS], words[FIRST_LIMB]

    point = _form(limbs, SIGN_FORM, high, low)
    cubic = 0
    for i in range(SIGN_CUBIC, SIGN_CUBIC + 4):
        cubic = (cubic * point + limbs[i]) % PRIME
    signed = -value if cubic & 1 else value
    for row in range(ROWS):
        at = TABLE_SIZE + (row * width + (_form(limbs, row, high, low) * width >> 13)) * size
        _add(limbs, at + first, at + size, signed)

    bucket = _form(limbs, BUCKET_FORM, high, low) * words[BUCKETS] >> 13
    at = TABLE_SIZE + ROWS * width * size + bucket * words[PROJECTIONS] * (size + 1)
    re, im = _form(limbs, SEED_FORM, high, low), _form(limbs, SEED_FORM + 1, high, low)
    strain = 0
    for projection in range(words[PROJECTIONS]):
        draw = _cauchy(limbs, projection, re, im)
        end = at + size + 1
        if -0x4000 < draw < 0x4000:
            _add(limbs, at + first, end, draw * value)
        else:  # the product may pass 2^30, so split the draw at bit 10
            upper = (draw >> 10) * value
            _add(limbs, at + first, end, (draw & 0x3FF) * value + ((upper & 0x3F) << 10))
            _add(limbs, at + first + 1, end, upper >> 6)
            strain = max(strain, abs(draw) >> 16)
        at = end
    words[STRAIN] = strain
    words[ROOM] -= strain * abs(value)


def _form(table: "Ints", form: int, high: int, low: int) -> int:
    at = FORMS + FORM_SIZE * form
    return (
        table[at] * (high >> 10)
        + table[at + 1] * (high & table[at + 4])
        + table[at + 2] * (low & table[at + 5])
        + table[at + 3]
    ) % PRIME


def _cauchy(table: "Ints", projection: int, re: int, im: int) -> int:
    """Return a projection's Cauchy draw, times 16, for the generator seed (re, im)."""
    at = DRAWS + 3 * projection
    first = (table[at] * re + table[at + 1] * im + table[at + 2]) % PRIME
    entry = first >> 6
    if entry >= REFINED:
        size = table[CAUCHY_BODY + entry]
    else:
        level = 0
        while entry < REFINED and level < LEVELS - 1:
            level += 1
            at += 3 * MAX_PROJECTIONS
            entry = (table[at] * re + table[at + 1] * im + table[at + 2]) % PRIME >> 6
        size = table[CAUCHY_TAIL + entry] << LEVEL_BITS * (level - 1)
    return -size if first & 1 else size


def _add(limbs: "Ints", at: int, end: int, carry: int) -> None:
    while carry and at < end:
        carry += limbs[at]
        limbs[at] = carry & 0xFFFF
        carry >>= 16
        at += 1
