"""The map of the three buffers that an update kernel works on.

`words` (32-bit) holds the registers below, then the slots. `limbs` (16-bit) holds the hash table,
then the row cells, then the projections; a counter is little-endian two's complement, and a
projection is one limb wider than a cell. `names` holds each slot's key: a length, then the bytes.

The slots are a Space-Saving table of the largest keys. They double as a write-combining cache: a
slot adds up its key's values, and touches the counters only when it overflows or is evicted.

A kernel is `kernel(words, limbs, names, key, size, value)`, for |value| <= MAX_VALUE. It returns
the index in `words` of the key's slot, or REFUSED, having changed nothing, if the key's size is
wrong or ROOM is too small. With size FLUSH it applies the slot at index `value` instead.
"""

MAX_VALUE = 0xFFFF
FLUSH = -1
REFUSED = -1

# Registers.
ROOM = 0  # how much more |value| the counters can certainly take
POSITIVE = 1  # totals since they were last collected; ROOM keeps them below 2^30
NEGATIVE = 2
WEIGHT_SHIFT = 3  # a slot's weight counts in units of 2^this
SLOT_MASK = 4
WIDTH = 5
BUCKETS = 6
PROJECTIONS = 7
CELL_LIMBS = 8
FIRST_LIMB = 9  # the limb at which a flush adds: how values beyond MAX_VALUE get in
STRAIN = 10  # the last applied key's largest draw >> 16: extra ROOM used per unit of value
HASHES = 11  # scratch: the 12 forms' values
SLOTS = 24

# A slot.
ID_HIGH = 0  # digits 0 and 1
ID_LOW = 1  # digit 2
PENDING = 2
WEIGHT = 3  # 0 when the slot is free
SLOT_SIZE = 4

PROBES = 8
MAX_WEIGHT = 1 << 29
NAME_SIZE = 65
