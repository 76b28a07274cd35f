"""The timed part of `benchmarks.board`. It runs on MicroPython, and prints JSON.

Usage: micropython _board_timing.py PACKETS, a file of 4-byte sources and 2-byte lengths.
"""

import gc
import json
import struct
import sys
import time
from array import array

from edgesketch_core import Layout, Sketch, _counters, _hashes, _portable, _sketch, _viper
from edgesketch_core._cauchy import REFINED
from edgesketch_core._hashes import CAUCHY_BODY, DRAWS
from edgesketch_core._nisan import PRIME

SEED = 7
ROUNDS = 150
PROJECTIONS = Layout.parse("small").counter_bytes // 6


class DenseCauchy:
    """Indyk's sketch in `small`'s bytes: each update adds to every projection.

    The loop is the portable kernel's own, with the same draws and 48-bit counters. It is spared
    the names, the totals, the guard against wrapping and most of the key's hashing.
    """

    def __init__(self):
        self.table = _hashes.make_table(SEED)
        self.limbs = array("H", bytes(6 * PROJECTIONS))
        self.forms = array("H", [(n * n * 577 + n) % PRIME for n in range(3 * PROJECTIONS)])

    def update(self, key, value):
        re, im = generator_seed(key)
        limbs, forms, table, prime = self.limbs, self.forms, self.table, PRIME
        for at in range(0, 3 * PROJECTIONS, 3):
            form = (forms[at] * re + forms[at + 1] * im + forms[at + 2]) % prime
            signed = -value if form & 1 else value
            if form >> 6 >= REFINED:
                total = limbs[at] + table[CAUCHY_BODY + (form >> 6)] * signed
            else:
                total = limbs[at] + _portable._tail_draw(table, DRAWS, form, re) * signed
            limbs[at] = total & 0xFFFF
            if total >> 16:
                _portable._add(limbs, at + 1, at + 3, total >> 16)


class BareDenseCauchy:
    """The least that a dense update can cost, as a bound: no board could count with this.

    Its counters are plain integers, which allocate past 2^30, its tail is not refined, and its
    tables take several times the sketch's memory.
    """

    def __init__(self):
        sizes = _hashes.make_table(SEED)[CAUCHY_BODY:]
        self.draws = [-sizes[n >> 6] if n & 1 else sizes[n >> 6] for n in range(PRIME)]
        self.forms = [(n * 577 % PRIME, n * n % PRIME, n) for n in range(PROJECTIONS)]
        self.projections = [0] * PROJECTIONS

    def update(self, key, value):
        re, im = generator_seed(key)
        projections, draws, prime = self.projections, self.draws, PRIME
        at = 0
        for p, q, r in self.forms:
            projections[at] += draws[(p * re + q * im + r) % prime] * value
            at += 1  # noqa: SIM113, as enumerate is slower


def generator_seed(key):
    re = im = 0
    for byte in key:
        re, im = (re * 1543 + byte) % PRIME, (im * 6007 + byte) % PRIME
    return re, im


def feed(sketch, updates):
    for key, value in updates:
        sketch.update(key, value)


def feed_dict(counts, updates):
    for key, value in updates:
        counts[key] = counts.get(key, 0) + value


def timed(function, counter, updates):
    """Return nanoseconds an update."""
    gc.collect()
    start = time.ticks_us()
    function(counter, updates)
    return time.ticks_diff(time.ticks_us(), start) * 1000 / len(updates)


def new_keys(first, count, size=4):
    return [
        (((n * 2654435761 % (1 << 32)).to_bytes(4, "big") * 4)[:size], 40 + n * 37 % 1460)
        for n in range(first, first + count)
    ]


def on_new_keys(kernel, profile, count, size=4):
    """Return a case whose cache is full, so that each update evicts a key to the counters."""
    sketch = Sketch(profile, SEED)
    warm_up, updates = new_keys(0, 1000, size), new_keys(1000, count, size)

    def case():
        sketch.clear()
        _sketch.kernel = _counters.kernel = _viper.kernel
        feed(sketch, warm_up)
        _sketch.kernel = _counters.kernel = kernel
        return timed(feed, sketch, updates)

    return case


def on_dense(sketch):
    updates = new_keys(0, 10)
    return lambda: timed(feed, sketch, updates)


def feed_window(sketch, updates):
    """Count a whole window, down to emptying the cache into the counters."""
    feed(sketch, updates)
    sketch._counters.flush()


def best_of(cases):
    """The cases take turns and each keeps its best round, so that a busy machine favours none."""
    best = {}
    for _ in range(ROUNDS):
        for name, case in cases.items():
            best[name] = min(case(), best.get(name, 1e9))
    return best


def main():
    times = best_of(
        {
            "viper": on_new_keys(_viper.kernel, "small", 1000),
            "viper large": on_new_keys(_viper.kernel, "large", 1000),
            "viper flows": on_new_keys(_viper.kernel, "small", 1000, 13),
            "portable": on_new_keys(_portable.kernel, "small", 100),
            "portable large": on_new_keys(_portable.kernel, "large", 100),
            "portable flows": on_new_keys(_portable.kernel, "small", 100, 13),
            "dense": on_dense(DenseCauchy()),
            "bare dense": on_dense(BareDenseCauchy()),
        }
    )
    with open(sys.argv[1], "rb") as file:
        data = file.read()
    packets = [struct.unpack_from(">4sH", data, at) for at in range(0, len(data), 6)]
    _sketch.kernel = _counters.kernel = _viper.kernel
    on_trace = {
        "viper trace": lambda: timed(feed_window, Sketch("small", SEED), packets),
        "dict trace": lambda: timed(feed_dict, {}, packets),
    }
    times.update(best_of(on_trace))
    print(json.dumps(times))


main()
