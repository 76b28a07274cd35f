"""One named stream's open window."""

from edgesketch_core import Sketch
from edgesketch_core._frame import check_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edgesketch_core._types import Buffer


class Stream:
    """Where traffic is counted. Nothing here waits for the network."""

    def __init__(self, name: str, sketch: Sketch) -> None:
        self.name = check_name(name, "stream")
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
