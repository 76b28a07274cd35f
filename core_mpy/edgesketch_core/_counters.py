"""A sketch's memory: the counters, the exact totals and the slots, and the guard against wrapping.

The *load* of a set of counters is a number L with every |cell| <= L and every |projection| <=
L·2^16. An update adds at most |value|·(1 + strain) to it, and the kernel charges that to ROOM.
When ROOM runs out the load is measured afresh, and only if it is really near the limit do the
counters get another limb.
"""

from array import array

from ._errors import SketchError
from ._layout import ROWS, TABLE_SIZE, Layout
from ._memory import (
    BUCKETS,
    CELL_LIMBS,
    FIRST_LIMB,
    FLUSH,
    MAX_WEIGHT,
    NAME_SIZE,
    NEGATIVE,
    PENDING,
    POSITIVE,
    PROJECTIONS,
    ROOM,
    SLOT_MASK,
    SLOT_SIZE,
    SLOTS,
    STRAIN,
    WEIGHT,
    WEIGHT_SHIFT,
    WIDTH,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ._types import Buffer, Ints

try:
    from ._viper import kernel as kernel
except (ImportError, SyntaxError, ValueError):  # CPython; no emitter; an .mpy for another CPU
    from ._portable import kernel as kernel

MAX_TOTAL_BITS = 200  # with the largest draw, a projection still fits in the format's 32 bytes
_MAX_ROOM = (1 << 30) - 1
# Kept back from ROOM: one eviction can overdraw it by 2^24, and a sliver of room is not worth
# measuring the load again for.
_OVERDRAFT = 1 << 24
_LEAST_ROOM = 1 << 26


class Counters:
    """The buffers that `_memory` describes."""

    start = TABLE_SIZE  # the first limb of the counters

    def __init__(self, layout: Layout, cell_limbs: int) -> None:
        slots = 16
        while slots < min(layout.width, 256):
            slots *= 2
        self.layout = layout
        self.limbs = self._allocate(cell_limbs)
        self.names = bytearray(slots * NAME_SIZE)
        self.words = _zeros("i", 4, SLOTS + slots * SLOT_SIZE)
        self.words[SLOT_MASK] = slots - 1
        self.words[WIDTH] = layout.width
        self.words[BUCKETS] = layout.buckets
        self.words[PROJECTIONS] = layout.projections
        self.words[CELL_LIMBS] = cell_limbs
        self.words[ROOM] = _MAX_ROOM
        self._positive = self._negative = 0

    def totals(self) -> "tuple[int, int]":
        """Return the sums of the positive values and of the negative values' sizes."""
        return self._positive + self.words[POSITIVE], self._negative + self.words[NEGATIVE]

    def sections(self) -> "tuple[tuple[int, int, int, int], ...]":
        """Return (first limb, groups, counters a group, limbs a counter) of rows and of buckets."""
        layout, size = self.layout, self.words[CELL_LIMBS]
        cells = ROWS * layout.width
        return (
            (TABLE_SIZE, cells, 1, size),
            (TABLE_SIZE + cells * size, layout.buckets, layout.projections, size + 1),
        )

    def occupied(self, section: int) -> "Iterator[int]":
        """Yield the number of each group of a section that has a counter other than zero."""
        at, groups, count, size = self.sections()[section]
        view, step = memoryview(self.limbs), count * size
        for group in range(groups):
            if any(view[at : at + step]):
                yield group
            at += step

    def slot_names(self) -> "Iterator[tuple[bytes, int]]":
        """Yield (key, weight) for each slot in use, heaviest first."""
        words = self.words
        used = [slot for slot in self._slots() if words[slot + WEIGHT]]
        used.sort(key=lambda slot: (-words[slot + WEIGHT], slot))
        for slot in used:
            at = (slot - SLOTS) // SLOT_SIZE * NAME_SIZE
            key = bytes(self.names[at + 1 : at + 1 + self.names[at]])
            yield key, words[slot + WEIGHT] << words[WEIGHT_SHIFT]

    def clear(self) -> None:
        """Forget everything, and keep the buffers."""
        limbs, words = self.limbs, self.words
        for at in range(TABLE_SIZE, len(limbs)):
            limbs[at] = 0
        for at in range(SLOTS, len(words)):
            words[at] = 0
        words[POSITIVE] = words[NEGATIVE] = words[WEIGHT_SHIFT] = 0
        words[ROOM] = _MAX_ROOM
        self._positive = self._negative = 0

    def flush(self) -> None:
        """Apply all pending values, so that the counters are complete."""
        for slot in self._slots():
            if self.words[slot + PENDING]:
                self._apply(slot)

    def offer(self, key: "Buffer", weight: int) -> int:
        """Give a key a slot and add to its weight, counting nothing. Return the slot."""
        words = self.words
        self.make_room(0)
        slot: int = kernel(words, self.limbs, self.names, key, len(key), 0)
        weight = words[slot + WEIGHT] + (weight >> words[WEIGHT_SHIFT])
        words[slot + WEIGHT] = min(weight, MAX_WEIGHT)
        return slot

    def add_large(self, key: "Buffer", value: int, may_widen: bool) -> bool:
        """Count a value of any size, a limb at a time. Return False if there is no room."""
        words, amount = self.words, abs(value)
        slot = self.offer(key, 0)
        self._apply(slot)  # empties the slot, and leaves this key's strain
        load = amount * (1 + words[STRAIN])
        if not self.make_room(load, may_widen):
            return False
        room = max(words[ROOM] - load, 0)
        self.add_totals(max(value, 0), max(-value, 0))
        while amount:
            words[slot + PENDING] = amount & 0xFFFF if value > 0 else -(amount & 0xFFFF)
            kernel(words, self.limbs, self.names, b"", FLUSH, slot)
            words[FIRST_LIMB] += 1
            amount >>= 16
        words[FIRST_LIMB] = 0
        words[ROOM] = room
        self.offer(key, abs(value))
        return True

    def add_totals(self, positive: int, negative: int) -> None:
        """Add to the totals, and coarsen the weights' unit as far as they then need."""
        words = self.words
        self._positive += words[POSITIVE] + positive
        self._negative += words[NEGATIVE] + negative
        words[POSITIVE] = words[NEGATIVE] = 0
        while (self._positive + self._negative) >> words[WEIGHT_SHIFT] > MAX_WEIGHT:
            words[WEIGHT_SHIFT] += 1
            for slot in self._slots():
                words[slot + WEIGHT] = (words[slot + WEIGHT] + 1) >> 1

    def make_room(self, load: int, may_widen: bool = True) -> bool:
        """See that `load` more fits. Return False if that takes widening, and it may not."""
        words = self.words
        if load <= words[ROOM]:
            return True
        check_totals(load + sum(self.totals()))
        self.add_totals(0, 0)
        used = self._load() + _OVERDRAFT
        size = words[CELL_LIMBS]
        while (used + load + _LEAST_ROOM) >> (16 * size - 1):
            size += 1
        if size > words[CELL_LIMBS]:
            if not may_widen:
                return False
            from ._combine import widen

            widen(self, size)
        words[ROOM] = min((1 << 16 * size - 1) - used, _MAX_ROOM)
        return True

    def _allocate(self, size: int) -> "Ints":
        layout = self.layout
        count = ROWS * layout.width * size + layout.buckets * layout.projections * (size + 1)
        return _zeros("H", 2, TABLE_SIZE + count)

    def _apply(self, slot: int) -> None:
        self.make_room(0)
        kernel(self.words, self.limbs, self.names, b"", FLUSH, slot)

    def _load(self) -> int:
        limbs, top = self.limbs, 0
        for start, groups, count, size in self.sections():
            for at in range(start + size - 1, start + groups * count * size, size):
                if top < limbs[at] < 0xFFFF - top:
                    top = min(limbs[at], 0xFFFF - limbs[at])
        load = top + 1 << 16 * (self.words[CELL_LIMBS] - 1)
        for slot in self._slots():
            load += abs(self.words[slot + PENDING])
        return load

    def _slots(self) -> range:
        return range(SLOTS, len(self.words), SLOT_SIZE)


def check_totals(gross: int) -> None:
    """Refuse totals that the format cannot carry."""
    if gross >> MAX_TOTAL_BITS:
        raise SketchError(f"the values add up to more than 2^{MAX_TOTAL_BITS}")


def _zeros(typecode: str, item_size: int, count: int) -> "Ints":
    if count > 0xFFFF:  # the range below would not fit 16 bits
        return array(typecode, bytes(item_size * count))
    # From a range, MicroPython allocates once and exactly; from bytes it needs twice the memory.
    numbers = array(typecode, range(count))
    for at in range(count):
        numbers[at] = 0
    return numbers
