"""The update kernel in plain Python. It defines what the other kernels must compute.

Every intermediate stays within ±2^30, so nothing allocates on a 32-bit board. On MicroPython a call
costs as much as a hash, so the loops over rows and projections do their usual case in place.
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
    mask = words[SLOT_MASK]
    lightest, least = 0, MAX_WEIGHT + 1
    for probe in range(high, high + PROBES):
        slot = SLOTS + SLOT_SIZE * (probe & mask)
        weight = words[slot + WEIGHT]
        if not weight or (words[slot + ID_HIGH] == high and words[slot + ID_LOW] == low):
            return slot
        if weight < least:
            lightest, least = slot, weight
    return lightest


def _apply(words: "Ints", limbs: "Ints", slot: int) -> None:
    """Move a slot's pending value into the counters."""
    high, low, value = words[slot + ID_HIGH], words[slot + ID_LOW], words[slot + PENDING]
    words[slot + PENDING] = 0
    width, size, first = words[WIDTH], words[CELL_LIMBS], words[FIRST_LIMB]
    prime, top = PRIME, high >> 10

    point = _form(limbs, SIGN_FORM, high, low)
    cubic = 0
    for i in range(SIGN_CUBIC, SIGN_CUBIC + 4):
        cubic = (cubic * point + limbs[i]) % prime
    signed = -value if (cubic ^ low >> 3) & 1 else value
    start, i = TABLE_SIZE + first, FORMS
    for _ in range(ROWS):
        form = limbs[i] * top + limbs[i + 1] * (high & limbs[i + 4])
        form += limbs[i + 2] * (low & limbs[i + 5]) + limbs[i + 3]
        at = start + (form % prime * width >> 13) * size
        total = limbs[at] + signed
        limbs[at] = total & 0xFFFF
        if total >> 16:
            _add(limbs, at + 1, at - first + size, total >> 16)
        start += width * size
        i += FORM_SIZE

    size += 1
    bucket = _form(limbs, BUCKET_FORM, high, low) * words[BUCKETS] >> 13
    at = start + bucket * words[PROJECTIONS] * size
    re, im = _form(limbs, SEED_FORM, high, low), _form(limbs, SEED_FORM + 1, high, low)
    strain = 0
    for i in range(DRAWS, DRAWS + 3 * words[PROJECTIONS], 3):
        form = (limbs[i] * re + limbs[i + 1] * im + limbs[i + 2]) % prime
        signed = -value if form & 1 else value
        if form >> 6 >= REFINED:
            total = limbs[at] + limbs[CAUCHY_BODY + (form >> 6)] * signed
            carry = total >> 16
        else:  # the product may pass 2^30, so split the draw at bit 10
            draw = _tail_draw(limbs, i, re, im)
            strain = max(strain, draw >> 16)
            upper = (draw >> 10) * signed
            total = limbs[at] + (draw & 0x3FF) * signed + ((upper & 0x3F) << 10)
            carry = (total >> 16) + (upper >> 6)
        limbs[at] = total & 0xFFFF
        if carry:
            _add(limbs, at + 1, at - first + size, carry)
        at += size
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


def _tail_draw(table: "Ints", at: int, re: int, im: int) -> int:
    """Return the size, times 16, of the draw whose first form, at `at`, fell in the tail."""
    level = entry = 0
    while entry < REFINED and level < LEVELS - 1:
        level += 1
        at += 3 * MAX_PROJECTIONS
        entry = (table[at] * re + table[at + 1] * im + table[at + 2]) % PRIME >> 6
    return table[CAUCHY_TAIL + entry] << LEVEL_BITS * (level - 1)


def _add(limbs: "Ints", at: int, end: int, carry: int) -> None:
    while carry and at < end:
        carry += limbs[at]
        limbs[at] = carry & 0xFFFF
        carry >>= 16
        at += 1
