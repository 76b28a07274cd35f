"""What runs only while a node is being made. A board unloads it afterwards."""

import gc
import sys

from edgesketch_core._frame import check_name, frame_size

from ._stream import PartedSketch, Stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._node import Node

_MIN_SECRET = 16
_MAX_WINDOW = 7 * 86_400
# Nothing keeps a function of these, and whatever needs one again imports it again. Together they
# are a tenth of a 64 KB heap.
_SPENT = (
    ("edgesketch_core", "_cauchy _hashes _memory _nisan _sizing _reader _frame_reader _combine"),
    ("edgesketch_agent", "_setup _mqtt_setup _state"),
)


def check_settings(node: str, secret: bytes, window: int, buffers: int) -> None:
    """Raise ValueError for a setting that no host would accept."""
    check_name(node, "node")
    if not isinstance(secret, bytes) or len(secret) < _MIN_SECRET:
        raise ValueError("the secret must be 16 bytes or more: use bytes.fromhex on its digits")
    if not isinstance(window, int) or not 1 <= window <= _MAX_WINDOW:
        raise ValueError("the window must be a whole number of seconds, from 1 to a week's")
    if buffers < 1:
        raise ValueError("there must be at least one buffer")


def add_stream(node: "Node", name: str, key_kind: str, unit: str) -> Stream:
    """Give a node a stream, with all the memory that it will ever need."""
    if check_name(name, "stream") in [stream.name for stream in node.streams]:
        raise ValueError("there is already a stream named " + name)
    sketch = PartedSketch(node._profile, node._seed, key_kind, unit)
    sketch.node = node
    stream = sketch.stream = Stream(name, sketch)
    unload()
    node._outbox.free += [bytearray(frame_size(sketch)) for _ in range(node._buffers)]
    node.streams.append(stream)
    return stream


def unload() -> None:
    """On MicroPython, give back the heap of the modules whose work is done."""
    if sys.implementation.name == "micropython":
        for package, names in _SPENT:
            for name in names.split():
                if sys.modules.pop(package + "." + name, None):
                    delattr(sys.modules[package], name)
        gc.collect()
