"""`small` beside other ways to spend 8 KiB on the F1 of a difference."""

import heapq
import math
import time
import zlib
from array import array

import numpy as np

from edgesketch_core import Layout, Sketch
from edgesketch_host import estimate

from ._report import SHARED_DATA, publish, table
from ._scoring import JUDGING_SEEDS
from ._shapes import TRACES, difference, make_keys, subtracted, zipf_windows

PAGE = "evidence.md"
BUDGET = 8192
PROJECTIONS = BUDGET // 6
CELLS = BUDGET // 4
PAPER = "64x341x3"
SEEDS = JUDGING_SEEDS[:100]


def ours(profile, method):
    def run(later, earlier, seed):
        return estimate(
            difference(Layout.parse(profile), seed, later, earlier).sketch, (), method
        ).f1

    return run


def dense_projections(later, earlier, seed):
    # With ideal draws, a projection is exactly F1 times a Cauchy variable.
    f1 = sum(map(abs, subtracted(later, earlier).values()))
    return np.abs(f1 * np.random.default_rng(seed).standard_cauchy(PROJECTIONS))


def median(later, earlier, seed):
    return np.median(dense_projections(later, earlier, seed))


def geometric_mean(later, earlier, seed):
    bias = math.cos(math.pi / (2 * PROJECTIONS)) ** -PROJECTIONS
    return math.exp(np.log(dense_projections(later, earlier, seed)).mean()) / bias


def absolute_cells(later, earlier, seed):
    values = np.array(list(subtracted(later, earlier).values()))
    random = np.random.default_rng(seed)
    signed = values * random.choice([-1, 1], len(values))
    return np.abs(np.bincount(random.integers(CELLS, size=len(values)), signed)).sum()


def top_lists(later, earlier, seed):
    def top(totals):
        entries = BUDGET // (4 + max(map(len, totals)))
        return dict(heapq.nlargest(entries, totals.items(), key=lambda entry: entry[1]))

    return sum(map(abs, subtracted(top(later), top(earlier)).values()))


ESTIMATORS = {
    "edgesketch": ours("small", "default"),
    "Ganguly and Kar": ours(PAPER, "paper"),
    "Indyk's median": median,
    "Li's geometric mean": geometric_mean,
    "Σ abs(cell)": absolute_cells,
    "top-k lists": top_lists,
}


def flood_windows(seed):
    """Return two windows of 50,000 spoofed sources each, one packet a source."""
    keys = [key.tobytes() for key in make_keys(100_000, "random", np.random.default_rng(seed))]
    return dict.fromkeys(keys[::2], 60), dict.fromkeys(keys[1::2], 60)


def errors(windows):
    found = []
    for seed in SEEDS:
        later, earlier = windows(seed)
        f1 = sum(map(abs, subtracted(later, earlier).values()))
        found.append([abs(run(later, earlier, seed) / f1 - 1) for run in ESTIMATORS.values()])
    worst = np.quantile(found, 0.9, axis=0).round(3)
    return [f"**{e:.1%}**" if e == worst.min() else f"{e:.1%}" for e in worst]


def dense_updater():
    sums, quantiles = array("q", bytes(8 * PROJECTIONS)), list(range(-512, 512))

    def update(key, value):
        state = zlib.crc32(key)
        for j in range(PROJECTIONS):
            state = (state * 1103 + 12345) & 0x7FFFF
            sums[j] += value * quantiles[state >> 9]

    return update


def cell_updater():
    cells = array("q", bytes(8 * CELLS))

    def update(key, value):
        hashed = zlib.crc32(key)
        cells[(hashed >> 1) % CELLS] += value if hashed & 1 else -value

    return update


def top_updater():
    heap, counts = [(0, b"")] * (BUDGET // 8), {}

    def update(key, value):  # Space-Saving, where every key is new
        least, evicted = heap[0]
        counts.pop(evicted, None)
        counts[key] = least + value
        heapq.heapreplace(heap, (least + value, key))

    return update


def microseconds(update):
    keys = [key.tobytes() for key in make_keys(3000, "random", np.random.default_rng(0))]
    start = time.process_time()
    for key in keys:
        update(key, 1500)
    return f"{(time.process_time() - start) / len(keys) * 1e6:,.1f}"


def main():
    traffic = {name: lambda s, t=t: t.windows(SHARED_DATA, s) for name, t in TRACES.items()}
    traffic["synthetic Zipf 1.1"] = lambda seed: zipf_windows(1.1, seed)
    traffic["synthetic flood"] = flood_windows
    rows = [(name, *errors(windows)) for name, windows in traffic.items()]
    rows.append(("*counters touched by an update*", 24, 11, PROJECTIONS, PROJECTIONS, 1, "log k"))
    dense = microseconds(dense_updater())
    rows.append(
        (
            "*µs an update, new keys, plain CPython*",
            *(microseconds(Sketch(profile).update) for profile in ("small", PAPER)),
            *(dense, dense, microseconds(cell_updater()), microseconds(top_updater())),
        )
    )
    publish(PAGE, "baselines", table(["difference of", *ESTIMATORS], rows))


if __name__ == "__main__":
    main()
