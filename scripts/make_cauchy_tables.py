"""Print the core's fixed-point Cauchy tables.

    python scripts/make_cauchy_tables.py > core_mpy/edgesketch_core/_cauchy.py

The tables are part of the sketch format: other values need another format version.
"""

import math

SCALE = 16
ENTRIES = 128
REFINED = 4
_ENTRIES_PER_LINE = 8

_HEADER = f'''"""Fixed-point quantiles of |Cauchy|. Written by scripts/make_cauchy_tables.py.

A draw picks one of {ENTRIES} equally likely entries, largest first. The first {REFINED} stand
for the top 1/32, and send the kernel to TAIL with a fresh draw, up to three times. Out there the
quantile is inversely proportional to the probability, so each further level is TAIL times 32. The
last level is clipped, which disturbs a sum far less than cutting the tail off would.

Entries are 16 bits, big-endian.
"""

SCALE = {SCALE}
REFINED = {REFINED}
LEVELS = 4
LEVEL_BITS = 5
'''


def quantiles(mass: float) -> list[int]:
    """Return the midpoints of equal slices of the top `mass` of |Cauchy|, and never zero."""
    tails = [max(entry + 0.5, REFINED) * mass / ENTRIES for entry in range(ENTRIES)]
    return [max(1, round(SCALE / math.tan(math.pi / 2 * tail))) for tail in tails]


def _literal(name: str, values: list[int]) -> str:
    lines = [f"{name} = ("]
    for at in range(0, len(values), _ENTRIES_PER_LINE):
        packed = b"".join(v.to_bytes(2, "big") for v in values[at : at + _ENTRIES_PER_LINE])
        lines.append('    b"' + "".join(f"\\x{byte:02x}" for byte in packed) + '"')
    return "\n".join([*lines, ")"])


def render() -> str:
    """Return the text of the module."""
    body = _literal("BODY", quantiles(1))
    tail = _literal("TAIL", quantiles(REFINED / ENTRIES))
    return f"{_HEADER}\n{body}\n{tail}\n"


if __name__ == "__main__":
    print(render(), end="")
