"""The demo's traffic: a background, a flood and a shift, and their exact measures."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

WINDOW = 5  # seconds: short, so that the dashboard visibly moves
WINDOWS = 60
CALM_FROM = 30  # from this window on, a background holds still for the incidents
FLOOD = 34
SHIFT = 58
NODES = ("head-office", "factory", "warehouse", "shop")

_FLOOD_WINDOWS = 4
_FLOOD_SHARES = (0.45, 0.25, 0.1)  # of the busiest window's volume, for each of its flows
_SHIFT_SHARE = 0.2
_VOLUME_MARGIN = 1.25
_CHANGE_MARGIN = 1.5

Counts = dict[bytes, int]
Window = dict[str, Counts]  # by node


@dataclass(frozen=True)
class Background:
    """`WINDOWS` windows of ordinary traffic, and keys of the same kind for the incidents."""

    description: list[str]
    key_kind: str
    unit: str
    windows: list[Window]
    flood_keys: list[bytes]  # one for each of its flows
    shift_keys: list[bytes]  # three: two for positive values, and one for negative ones


class Scenario:
    """The background with the incidents in it, and thresholds that suit it."""

    def __init__(self, background: Background) -> None:
        self.background = background
        self.windows = list(background.windows)
        busiest = max(map(volume, self.windows))
        for index in range(FLOOD, FLOOD + _FLOOD_WINDOWS):
            self.windows[index] = _flooded(self.windows[index], background.flood_keys, busiest)
        for index in range(SHIFT, WINDOWS):
            self.windows[index] = _shifted(self.windows[index], background.shift_keys)

        usual_change = max(f1(difference(b, a)) for a, b in pairwise(background.windows))
        shift = f1(difference(self.windows[SHIFT], self.windows[SHIFT - 1]))
        self.volume_threshold = int(_VOLUME_MARGIN * busiest)
        # Clear of the background if it can be. A file may change more than the shift does.
        low, high = _CHANGE_MARGIN * usual_change, shift / _CHANGE_MARGIN
        self.change_threshold = max(1, int(min(high, (low + high) / 2)))


def volume(window: Window) -> int:
    """Return the exact volume of a window."""
    return sum(map(f1, window.values()))


def difference(window: Window, earlier: Window) -> Counts:
    """Return what each key gained since `earlier`, over all nodes."""
    gains: Counter[bytes] = Counter()
    for node in NODES:
        gains.update(window[node])
        gains.subtract(earlier[node])
    return gains


def f1(counts: Counts) -> int:
    """Return Σ|value|."""
    return sum(map(abs, counts.values()))


def _flooded(window: Window, keys: list[bytes], busiest: int) -> Window:
    counts = Counter(window[NODES[-1]])
    counts.update({key: 1 + int(s * busiest) for key, s in zip(keys, _FLOOD_SHARES, strict=True)})
    return window | {NODES[-1]: counts}


def _shifted(window: Window, keys: list[bytes]) -> Window:
    """Move traffic from the busiest node's largest flows to new ones. No total changes."""
    node = max(NODES, key=lambda name: f1(window[name]))
    counts = Counter(window[node])
    left = max(1, int(_SHIFT_SHARE * volume(window)))
    for rank, (key, value) in enumerate(sorted(counts.items(), key=lambda item: -abs(item[1]))):
        moved = max(-left, min(left, value))
        counts[key] -= moved
        counts[keys[rank % 2 if value > 0 else 2]] += moved
        left -= abs(moved)
        if not left:
            break
    return window | {node: counts}
