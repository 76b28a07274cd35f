"""Names for the type checker. Never imported at run time, and never copied to a board."""

from array import array
from typing import Protocol, TypeAlias

from ._layout import Layout

Buffer: TypeAlias = bytes | bytearray | memoryview
Ints: TypeAlias = "array[int]"


class Described(Protocol):
    """What must agree before two sketches can be combined."""

    layout: Layout
    key_kind: str
    unit: str
    _fingerprint: bytes


class Pointer(Protocol):
    """A viper pointer: indexing with no bounds."""

    def __getitem__(self, index: int) -> int: ...
    def __setitem__(self, index: int, value: int) -> None: ...


ptr8 = Pointer
ptr16 = Pointer
ptr32 = Pointer
