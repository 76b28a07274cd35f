"""The sketch as its users see it."""

from ._counters import Counters, kernel
from ._errors import SketchError
from ._hashes import MAX_KEY, seed_fingerprint
from ._layout import Layout
from ._wire import MAX_KEY_KIND, MAX_UNIT, check_label, largest_names, max_size, write

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from ._types import Buffer, Described

_RESERVED_LIMBS = 3


class Sketch:
    """Counts (key, value) updates in a few kilobytes. Sketches add and subtract exactly.

    `profile` is "tiny", "small", "large", or anything else that `Layout.parse` reads, or a
    `Layout`. Only sketches of one layout and seed combine. `key_kind` and `unit` are optional
    labels that keep unlike sketches apart, such as "src" and "bytes".

    A sketch is not safe to use from two threads, or from an interrupt handler, at once.
    """

    def __init__(
        self, profile: "str | Layout" = "small", seed: int = 0, key_kind: str = "", unit: str = ""
    ) -> None:
        self.layout = profile if isinstance(profile, Layout) else Layout.parse(profile)
        self.key_kind = check_label(key_kind, MAX_KEY_KIND, "key kind")
        self.unit = check_label(unit, MAX_UNIT, "unit")
        self._fingerprint = seed_fingerprint(seed)
        self._seed = seed
        self._counters = Counters(self.layout, seed)
        # Names that came with merged sketches or from a file, as (key, weight), heaviest first.
        self._carried: list[tuple[bytes, int]] = []

    @classmethod
    def from_bytes(cls, data: "Buffer", seed: int = 0) -> "Sketch":
        """Read what `to_bytes` wrote. A SketchError says why that cannot be done."""
        from . import _reader  # most boards never read a sketch, so they do not load this

        header = _reader.read_header(data)
        sketch = cls(header.layout, seed)
        sketch._carried = list(_reader.load(sketch, header, data))
        return sketch

    def to_bytes(self) -> bytes:
        """Return the sketch in its versioned, checksummed format. The seed is not in it."""
        buffer = bytearray(max_size(self))
        return bytes(memoryview(buffer)[: write(self, buffer, 0)])

    @property
    def net(self) -> int:
        """The exact sum of all values."""
        positive, negative = self._counters.totals()
        return positive - negative

    @property
    def gross(self) -> int:
        """The exact sum of all values' sizes."""
        return sum(self._counters.totals())

    def update(self, key: "Buffer", value: int) -> None:
        """Add a signed integer to a key of 1 to 64 bytes.

        With |value| <= 65535 this allocates nothing until the values' sizes add up to 2^30.
        """
        counters = self._counters
        if (
            type(key) is not bytes
            or not -0x10000 < value < 0x10000
            or kernel(counters.words, counters.limbs, counters.names, key, len(key), value) < 0
        ):
            self._try_update(key, value, True)

    def merge(self, other: "Sketch") -> None:
        """Add another sketch to this one."""
        self._add(other, 1)
        self._carry(other)

    def subtract(self, other: "Sketch") -> None:
        """Take another sketch from this one."""
        self._add(other, -1)
        self._carry(other)

    def clear(self) -> None:
        """Start again from nothing, in the same memory."""
        self._counters.clear()
        self._carried.clear()

    def _try_update(self, key: "Buffer", value: int, may_widen: bool = False) -> bool:
        """Update, or return False and count nothing if the counters would have to widen."""
        if type(key) is not bytes and type(key) is not bytearray:
            if not isinstance(key, (bytes, bytearray, memoryview)):
                raise TypeError("a key must be bytes")
            key = bytes(key)
        if not 0 < len(key) <= MAX_KEY:
            raise SketchError(f"a key must have 1 to {MAX_KEY} bytes, not {len(key)}")
        if type(value) is not int:
            if not isinstance(value, (bool, int)) and not hasattr(value, "__index__"):
                raise TypeError("a value must be an integer")
            value = int(value)
        counters = self._counters
        if not -0x10000 < value < 0x10000:
            return counters.add_large(key, value, may_widen)
        if not counters.make_room(abs(value), may_widen):
            return False
        kernel(counters.words, counters.limbs, counters.names, key, len(key), value)
        return True

    def _reserve(self) -> None:
        """Widen now, so that a total of 2^46 fits with no later allocation."""
        self._counters.widen(_RESERVED_LIMBS)

    def _fold(self, other: "Sketch") -> None:
        """Merge, keeping only the names that win a slot, so that the heap does not grow."""
        self._add(other, 1)
        for key, weight in other._names():
            self._counters.offer(key, weight)

    def _names(self) -> "Iterable[tuple[bytes, int]]":
        """Return (key, weight) for the keys whose names are known, heaviest first."""
        in_slots = self._counters.slot_names()
        if not self._carried:
            return in_slots
        listed = list(in_slots)
        return largest_names(self.layout, listed + self._carried) if listed else self._carried

    def _add(self, other: "Sketch", sign: int) -> None:
        if not isinstance(other, Sketch):
            raise TypeError("only a Sketch can be combined with a Sketch")
        labels = shared_labels(self, other)
        self._counters.add(other._counters, sign)
        self.key_kind, self.unit = labels

    def _carry(self, other: "Sketch") -> None:
        self._carried = largest_names(self.layout, self._carried + list(other._names()))


def shared_labels(mine: "Described", theirs: "Described") -> "tuple[str, str]":
    """Return the key kind and unit of two sketches combined, or say why they cannot be."""
    if mine.layout != theirs.layout:
        raise SketchError(f"the sketches have different layouts: {mine.layout} and {theirs.layout}")
    if mine._fingerprint != theirs._fingerprint:
        raise SketchError("the sketches were made with different seeds")
    for what, a, b in (
        ("key kinds", mine.key_kind, theirs.key_kind),
        ("units", mine.unit, theirs.unit),
    ):
        if a and b and a != b:
            raise SketchError(f"the sketches have different {what}: {a} and {b}")
    return mine.key_kind or theirs.key_kind, mine.unit or theirs.unit
