"""How many counters a sketch has, and the three profiles."""

from ._errors import SketchError

ROWS = 8
MAX_PROJECTIONS = 16
MAX_CELLS = 4096  # of a row, and of the Cauchy table: hashes have only 8191 values
ROW_BYTES = 4
PROJECTION_BYTES = 6

_PROFILES = {"tiny": (16, 16, 16), "small": (64, 64, 16), "large": (512, 512, 16)}
# Two-sided normal quantiles, times 100.
_QUANTILES = {80: 128, 90: 165, 95: 196, 99: 258}
# Measured: over all shapes, an estimate's relative variance is at most this over the number of
# projections. Evenly spread traffic gives 2.
_VARIANCE = 4


class Layout:
    """8 CountSketch rows of `width` cells, and `buckets` of `projections` Cauchy sums each."""

    def __init__(self, width: int, buckets: int, projections: int = MAX_PROJECTIONS) -> None:
        for name, value, least, most in (
            ("width", width, 8, MAX_CELLS),
            ("buckets", buckets, 8, MAX_CELLS),
            ("projections", projections, 3, MAX_PROJECTIONS),
        ):
            if type(value) is not int or not least <= value <= most:
                raise SketchError(f"a layout's {name} must be from {least} to {most}, not {value}")
        self.width = width
        self.buckets = buckets
        self.projections = projections

    @classmethod
    def for_error(cls, percent: int, confidence: int = 95) -> "Layout":
        """Return a layout whose error is within `percent` in `confidence` % of seeds."""
        if confidence not in _QUANTILES:
            raise SketchError("the confidence must be 80, 90, 95 or 99")
        if type(percent) is not int or not 1 <= percent <= 50:
            raise SketchError("the error must be a whole percentage from 1 to 50")
        wanted = _VARIANCE * _QUANTILES[confidence] ** 2
        buckets = max(16, -(-wanted // (MAX_PROJECTIONS * percent * percent)))
        if buckets > MAX_CELLS:
            raise SketchError(f"no layout reaches {percent}% with {confidence}% confidence")
        return cls(buckets, buckets)

    @classmethod
    def parse(cls, text: str) -> "Layout":
        """Read a profile's name, `WIDTHxBUCKETSxPROJECTIONS`, `ERROR%` or `ERROR%@CONFIDENCE`."""
        if text in _PROFILES:
            return cls(*_PROFILES[text])
        if isinstance(text, str) and len(text) <= 16:
            sizes = _numbers(text.split("x"))
            if len(sizes) == 3:
                return cls(*sizes)
            goal = _numbers([text[:-1]] if text.endswith("%") else text.split("%@"))
            if "%" in text and 1 <= len(goal) <= 2:
                return cls.for_error(*goal)
        raise SketchError(
            f"unknown profile '{text}': use tiny, small, large, an error such as 3% or 3%@99,"
            " or a layout such as 64x128x8"
        )

    @property
    def counter_bytes(self) -> int:
        """The memory that the counters take until they widen."""
        return ROWS * self.width * ROW_BYTES + self.buckets * self.projections * PROJECTION_BYTES

    def _sizes(self) -> "tuple[int, int, int]":
        return self.width, self.buckets, self.projections

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._sizes() == other._sizes()

    def __hash__(self) -> int:
        return hash(self._sizes())

    def __str__(self) -> str:
        for name, sizes in _PROFILES.items():
            if sizes == self._sizes():
                return name
        return f"{self.width}x{self.buckets}x{self.projections}"

    def __repr__(self) -> str:
        return f"Layout{self._sizes()}"


def _numbers(words: "list[str]") -> "list[int]":
    """Return the words as numbers, or nothing unless all of them are."""
    if all(word and all("0" <= c <= "9" for c in word) for word in words):
        return [int(word) for word in words]
    return []
