"""A fixed stream of updates that reaches every branch of a kernel. Runs on any interpreter."""

SEED = 0x0123456789ABCDEF0FEDCBA987654321


def numbers(state):
    """Yield 30-bit numbers that are the same everywhere."""
    while True:
        state = (state * 6364136223846793005 + 1442695040888963407) % (1 << 64)
        yield state >> 34


def updates(count=3000, bits=16):
    """Yield (key, value): keys of every length, some of them often, and |value| < 2^bits."""
    random = numbers(1)
    for _ in range(count):
        number = next(random) % (20 if next(random) % 2 else 1 << 30)
        size = (1, 2, 3, 4, 4, 4, 5, 13, 64)[number % 9]
        value = (next(random) << 60 | next(random) << 30 | next(random)) % (1 << bits)
        yield (number.to_bytes(4, "little") * 16)[:size], value if next(random) % 3 else -value


def filled(sketch, count=3000, bits=16):
    for key, value in updates(count, bits):
        sketch.update(key, value)
    return sketch
