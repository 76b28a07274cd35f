"""What runs only while a node is being made. A board unloads it afterwards."""

from edgesketch_core import Layout, Sketch
from edgesketch_core._frame import MAX_OVERHEAD, check_name
from edgesketch_core._wire import size_limit

from . import _unload
from ._node import Node, Stream

_CELL_LIMBS = 3  # room for a total of 2^46, for a long outage
_MIN_SECRET = 16
_MAX_WINDOW = 7 * 86_400


def _check(node: Node) -> None:
    """Raise ValueError for a setting that no host would accept."""
    check_name(node.name, "node")
    secret, window = node._outbox.secret, node.window
    if not isinstance(secret, bytes) or len(secret) < _MIN_SECRET:
        raise ValueError("the secret must be 16 bytes or more: use bytes.fromhex on its digits")
    if not isinstance(window, int) or not 1 <= window <= _MAX_WINDOW:
        raise ValueError("the window must be a whole number of seconds, from 1 to a week's")
    if node._buffers < 1:
        raise ValueError("there must be at least one buffer")


def add_stream(node: Node, name: str, key_kind: str, unit: str) -> Stream:
    """Give a node a stream, with all the memory that it will ever need."""
    _check(node)
    if check_name(name, "stream") in [stream.name for stream in node.streams]:
        raise ValueError("there is already a stream named " + name)
    layout = node._profile if isinstance(node._profile, Layout) else Layout.parse(node._profile)
    # The largest blocks first, while the heap is whole.
    size = MAX_OVERHEAD + size_limit(layout, 2 * _CELL_LIMBS, 2 * (_CELL_LIMBS + 1))
    _unload("_memory _sizing")
    buffers = [bytearray(size) for _ in range(node._buffers)]
    stream = Stream(name, Sketch(layout, node._seed, key_kind, unit, _cell_limbs=_CELL_LIMBS))
    _unload("_cauchy _hashes _nisan")
    node._outbox.free += buffers
    node.streams.append(stream)
    _unload("_setup")
    return stream
