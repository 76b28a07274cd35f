"""Add sketches together, and widen their counters. An agent on a board seldom loads this."""

from ._counters import check_totals
from ._errors import SketchError
from ._memory import CELL_LIMBS, ROOM
from ._sketch import Sketch
from ._wire import max_names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from ._counters import Counters
    from ._layout import Layout
    from ._types import Described


def add(sketch: Sketch, other: Sketch, sign: int) -> None:
    """Add (sign 1) or subtract (sign -1) another sketch, and carry its names along."""
    if not isinstance(other, Sketch):
        raise TypeError("only a Sketch can be combined with a Sketch")
    labels = shared_labels(sketch, other)
    _add_counters(sketch._counters, other._counters, sign)
    sketch.key_kind, sketch.unit = labels
    carry_names(sketch, other._names())


def carry_names(sketch: Sketch, names: "Iterable[tuple[bytes, int]]") -> None:
    """Let a sketch keep these names, with their weights, beside those in its slots."""
    sketch._carried = largest_names(sketch.layout, sketch._carried + list(names))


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


def largest_names(
    layout: "Layout", names: "Iterable[tuple[bytes, int]]"
) -> "list[tuple[bytes, int]]":
    """Add up each key's weights, and return a bounded list of the heaviest."""
    weights: dict[bytes, int] = {}
    for key, weight in names:
        weights[key] = weights.get(key, 0) + weight
    return sorted(weights.items(), key=lambda name: (-name[1], name[0]))[: max_names(layout)]


def widen(counters: "Counters", size: int) -> None:
    """Give each cell at least `size` limbs."""
    extra = size - counters.words[CELL_LIMBS]
    if extra <= 0:
        return
    old, new = counters.limbs, counters._allocate(size)
    at = counters.start
    new[:at] = old[:at]
    for start, groups, count, old_size in counters.sections():
        for source in range(start, start + groups * count * old_size, old_size):
            fill = 0xFFFF * (old[source + old_size - 1] >> 15)
            for limb in range(old_size + extra):
                new[at] = old[source + limb] if limb < old_size else fill
                at += 1
    counters.limbs = new
    counters.words[CELL_LIMBS] = size


def _add_counters(counters: "Counters", other: "Counters", sign: int) -> None:
    """Add (sign 1) or subtract (sign -1) another's counters and totals."""
    positive, negative = other.totals()
    check_totals(positive + negative + sum(counters.totals()))
    other.flush()
    load = other._load()
    counters.make_room(load)
    mine, theirs = counters.limbs, other.limbs
    for section in range(2):
        start, _, count, size = counters.sections()[section]
        other_start, _, _, other_size = other.sections()[section]
        for group in other.occupied(section):
            for index in range(group * count, (group + 1) * count):
                at, source = start + index * size, other_start + index * other_size
                fill = 0xFFFF * (theirs[source + other_size - 1] >> 15)
                carry = 0
                for limb in range(size):
                    carry += sign * (theirs[source + limb] if limb < other_size else fill)
                    carry += mine[at + limb]
                    mine[at + limb] = carry & 0xFFFF
                    carry >>= 16
    counters.words[ROOM] = max(counters.words[ROOM] - load, 0)
    counters.add_totals(*((positive, negative) if sign > 0 else (negative, positive)))
