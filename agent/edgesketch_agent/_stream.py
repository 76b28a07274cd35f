"""One named stream's open window."""

from edgesketch_core import Sketch

const = int  # MicroPython inlines a const(n) as it compiles, so that it takes no heap
TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from edgesketch_core._types import Buffer

    from ._node import Node


class Stream:
    """Where traffic is counted. Nothing here waits for the network."""

    def __init__(self, name: str, sketch: Sketch) -> None:
        self.name = name
        self._sketch = sketch
        self._drops = self._part = 0

    def count(self, key: "Buffer", value: int = 1) -> None:
        """Add a signed integer to a key of 1 to 64 bytes, in the open window."""
        self._sketch.update(key, value)

    def merge(self, sketch: "Sketch | bytes") -> None:
        """Add a sketch of the same layout and seed, or its bytes, to the open window."""
        if isinstance(sketch, bytes):
            sketch = Sketch.from_bytes(sketch, self._sketch._seed)
        self._sketch.merge(sketch)

    def dropped(self, updates: int = 1) -> None:
        """Report updates that were lost before they could be counted."""
        if not isinstance(updates, int) or updates < 0:
            raise ValueError("drops must be 0 or more")
        self._drops += updates


class PartedSketch(Sketch):
    """A sketch that, once full, is sent as a part of its window. It widens only if it cannot be."""

    _cell_limbs = 3  # room for a total of 2^46, for a long outage
    node: "Node"
    stream: Stream

    def _try_update(self, key: "Buffer", value: int, may_widen: bool = False) -> bool:
        if Sketch._try_update(self, key, value):
            return True
        if self.gross and self.node._can_seal(1):
            self.node._seal(self.stream, 0)
        return Sketch._try_update(self, key, value, True)
