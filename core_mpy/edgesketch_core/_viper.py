"""The update kernel as machine code: `_portable`, step for step.

It is one function that calls nothing, because a call from viper goes through the runtime and costs
more than a hash. Viper inlines only constants of its own module, so those of `_hashes` and
`_memory` are repeated here; a test keeps them equal.

`x % 8191` is written as two folds of the high bits onto the low 13 and one subtraction, which is
right below 2^30 and needs no divider.
"""

import micropython
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ._types import ptr8, ptr16, ptr32

_PRIME = const(8191)
_ROWS = const(8)
_MAX_PROJECTIONS = const(16)
_REFINED = const(4)
_LEVELS = const(4)
_LEVEL_BITS = const(5)

_MAX_KEY = const(64)
_MAX_SHORT_KEY = const(4)
_FEISTEL_FACTOR = const(0x2C9B)
_LANE_OFFSETS = const(67)
_ROUND_KEYS = const(70)
_SIGN_CUBIC = const(74)
_FORMS = const(78)
_DRAWS = const(150)
_CAUCHY_BODY = const(342)
_CAUCHY_TAIL = const(470)
_TABLE_SIZE = const(598)
_FORM_SIZE = const(6)
_BUCKET_FORM = const(8)
_SIGN_FORM = const(9)
_SEED_FORM = const(10)

_MAX_VALUE = const(0xFFFF)
_FLUSH = const(-1)
_REFUSED = const(-1)
_ROOM = const(0)
_POSITIVE = const(1)
_NEGATIVE = const(2)
_WEIGHT_SHIFT = const(3)
_SLOT_MASK = const(4)
_WIDTH = const(5)
_BUCKETS = const(6)
_PROJECTIONS = const(7)
_CELL_LIMBS = const(8)
_FIRST_LIMB = const(9)
_STRAIN = const(10)
_HASHES = const(11)
_SLOTS = const(24)
_ID_LOW = const(1)
_PENDING = const(2)
_WEIGHT = const(3)
_PROBES = const(8)
_MAX_WEIGHT = const(1 << 29)
_NAME_SIZE = const(65)


@micropython.viper  # type: ignore[untyped-decorator]
def kernel(words: ptr32, limbs: ptr16, names: ptr8, key: ptr8, size: int, value: int) -> int:
    """Count one update, or flush one slot; see `_memory` for the contract."""
    if size == _FLUSH:
        slot = value
        old_high = words[slot]
        old_low = words[slot + _ID_LOW]
        due = words[slot + _PENDING]
        words[slot + _PENDING] = 0
    else:
        amount = value
        total = _POSITIVE
        if value < 0:
            amount = 0 - value
            total = _NEGATIVE
        # A 64-bit port loads words without their sign, so restore it wherever one can be negative.
        t = words[_ROOM]
        t -= (t >> 31 & 1) << 31 << 1
        if size < 1 or size > _MAX_KEY or amount > t:
            return _REFUSED  # type: ignore[no-any-return]
        words[_ROOM] = t - amount
        words[total] += amount

        # The key's 32 bits, as two halves.
        left = 0
        right = 0
        i = 0
        if size <= _MAX_SHORT_KEY:
            tag = size
            while i < size:
                left = left << 8 | right >> 8
                right = (right & 0xFF) << 8 | key[i]
                i += 1
        else:
            tag = 0
            while i < 3:
                t = limbs[_LANE_OFFSETS + i] + limbs[i] * size
                at = 0
                while at < size:
                    t += limbs[i + at + 1] * key[at]
                    at += 1
                t = (t & _PRIME) + (t >> 13)
                t = (t & _PRIME) + (t >> 13)
                if t >= _PRIME:
                    t -= _PRIME
                words[_HASHES + i] = t
                i += 1
            left = words[_HASHES] << 3 | t & 7
            right = words[_HASHES + 1] << 3 | t >> 3 & 7
        t = (right ^ (limbs[_ROUND_KEYS] + tag)) * _FEISTEL_FACTOR
        left ^= (t ^ t >> 13) & 0xFFFF
        t = (left ^ (limbs[_ROUND_KEYS + 1] + tag)) * _FEISTEL_FACTOR
        right ^= (t ^ t >> 13) & 0xFFFF
        t = (right ^ (limbs[_ROUND_KEYS + 2] + tag)) * _FEISTEL_FACTOR
        left ^= (t ^ t >> 13) & 0xFFFF
        t = (left ^ (limbs[_ROUND_KEYS + 3] + tag)) * _FEISTEL_FACTOR
        right ^= (t ^ t >> 13) & 0xFFFF
        high = left << 6 | right >> 10
        low = (right & 0x3FF) << 3 | tag

        # The id's slot, or else the first free or the lightest of those that it may take.
        found = 0
        slot = 0
        weight = _MAX_WEIGHT + 1
        i = high
        end = high + _PROBES
        while i < end:
            at = _SLOTS + ((i & words[_SLOT_MASK]) << 2)
            t = words[at + _WEIGHT]
            if t < weight:
                slot = at
                weight = t
                if t == 0:
                    break
            if words[at] == high and words[at + _ID_LOW] == low:
                slot = at
                weight = t
                found = 1
                break
            i += 1
        weight += (amount >> words[_WEIGHT_SHIFT]) + 1
        if weight > _MAX_WEIGHT:
            weight = _MAX_WEIGHT
        words[slot + _WEIGHT] = weight

        due = words[slot + _PENDING]
        if found:
            t = (due & 0xFFFF) - (due & 0x10000) + value
            if t <= _MAX_VALUE and t >= 0 - _MAX_VALUE:
                words[slot + _PENDING] = t
                return slot
        words[slot + _PENDING] = value
        old_high = words[slot]
        old_low = words[slot + _ID_LOW]
        if found == 0:
            words[slot] = high
            words[slot + _ID_LOW] = low
            at = ((slot - _SLOTS) >> 2) * _NAME_SIZE
            names[at] = size
            i = 0
            while i < size:
                at += 1
                names[at] = key[i]
                i += 1
        if due == 0:
            return slot

    # Move `due` into the counters of the id (old_high, old_low).
    due = (due & 0xFFFF) - (due & 0x10000)
    left = old_high >> 10
    i = _HASHES
    at = _FORMS
    while at < _DRAWS:
        t = limbs[at] * left + limbs[at + 3]
        t += limbs[at + 1] * (old_high & limbs[at + 4])
        t += limbs[at + 2] * (old_low & limbs[at + 5])
        t = (t & _PRIME) + (t >> 13)
        t = (t & _PRIME) + (t >> 13)
        if t >= _PRIME:
            t -= _PRIME
        words[i] = t
        i += 1
        at += _FORM_SIZE

    t = limbs[_SIGN_CUBIC]
    i = _SIGN_CUBIC + 1
    while i < _SIGN_CUBIC + 4:
        t = t * words[_HASHES + _SIGN_FORM] + limbs[i]
        t = (t & _PRIME) + (t >> 13)
        t = (t & _PRIME) + (t >> 13)
        if t >= _PRIME:
            t -= _PRIME
        i += 1
    signed = due
    if (t ^ old_low >> 3) & 1:
        signed = 0 - due

    width = words[_WIDTH]
    span = words[_CELL_LIMBS]
    first = words[_FIRST_LIMB]
    base = _TABLE_SIZE
    i = _HASHES
    while i < _HASHES + _ROWS:
        at = base + (words[i] * width >> 13) * span
        end = at + span
        at += first
        t = signed
        while t != 0 and at < end:
            t += limbs[at]
            limbs[at] = t
            t >>= 16
            at += 1
        base += width * span
        i += 1

    span += 1
    count = words[_PROJECTIONS]
    end = base + (words[_HASHES + _BUCKET_FORM] * words[_BUCKETS] >> 13) * count * span
    re = words[_HASHES + _SEED_FORM]
    im = words[_HASHES + _SEED_FORM + 1]
    strain = 0
    i = _DRAWS
    last = _DRAWS + 3 * count
    while i < last:
        t = limbs[i] * re + limbs[i + 1] * im + limbs[i + 2]
        t = (t & _PRIME) + (t >> 13)
        t = (t & _PRIME) + (t >> 13)
        if t >= _PRIME:
            t -= _PRIME
        signed = due
        if t & 1:
            signed = 0 - due
        t >>= 6
        upper = 0
        if t >= _REFINED:
            t = limbs[_CAUCHY_BODY + t] * signed
        else:
            level = 0
            at = i
            while t < _REFINED and level < _LEVELS - 1:
                level += 1
                at += 3 * _MAX_PROJECTIONS
                t = limbs[at] * re + limbs[at + 1] * im + limbs[at + 2]
                t = (t & _PRIME) + (t >> 13)
                t = (t & _PRIME) + (t >> 13)
                if t >= _PRIME:
                    t -= _PRIME
                t >>= 6
            t = limbs[_CAUCHY_TAIL + t] << _LEVEL_BITS * (level - 1)
            if t >> 16 > strain:
                strain = t >> 16
            # The product may pass 2^30, so split the draw at bit 10.
            upper = (t >> 10) * signed
            t = (t & 0x3FF) * signed + ((upper & 0x3F) << 10)
            upper >>= 6
        at = end + first
        end += span
        t += limbs[at]
        limbs[at] = t
        t = (t >> 16) + upper
        at += 1
        while t != 0 and at < end:
            t += limbs[at]
            limbs[at] = t
            t >>= 16
            at += 1
        i += 3

    words[_STRAIN] = strain
    if due < 0:
        due = 0 - due
    words[_ROOM] -= strain * due
    return slot
