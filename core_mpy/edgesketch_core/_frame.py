"""Write frames and control messages: all that travels between a node and its host.

A frame (numbers are little-endian):

    0   3  "ESF"           3   1  version
    4   8  boot            12  4  sequence
    16  8  start           24  8  end           32  4  window
    36  2  part            38  1  flags         39  1  clock
    40  8  drops           48  4  free heap     52  4  coverage
    56     node, stream: each a length byte and that many bytes
           the sketch
    -16 16 the start of the HMAC-SHA-256 of all before it, under the node's secret

A control message is "ES", its kind, the version, 8 bytes of token, an 8-byte number, the node as
above, and the HMAC.
"""

import hashlib
import struct

from ._errors import SketchError
from ._wire import max_size, put_field, write

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._sketch import Sketch
    from ._types import Buffer

VERSION = 1
FRAME = b"ESF"
TIME_REQUEST = b"EST"  # token: a nonce
TIME_REPLY = b"ESR"  # token: the request's nonce; number: Unix time in milliseconds

FIXED = "<3sBQIqqIHBBQII"
FIXED_SIZE = 56
CONTROL = "<3sB8sq"
CONTROL_SIZE = 20
MAC_SIZE = 16
MAX_NAME = 32
MAX_OVERHEAD = FIXED_SIZE + 2 * (1 + MAX_NAME) + MAC_SIZE
DEFAULT_STREAM = "main"

# Flags.
FINAL = 1  # the span's last part
PARTIAL = 2  # the node was not counting for all of the span, as after a boot

# Clock states.
CLOCK_SET = 0
CLOCK_PLACED = 1  # counted before the time was known or put right, and placed afterwards
CLOCK_UNKNOWN = 2  # the span is in seconds since boot


class FrameHeader:
    """Who counted a sketch, when, and how well.

    (node, boot, sequence) identifies a frame. The span [start, end) is in Unix seconds and
    covers whole windows of `window` seconds. `part` numbers the frames of one span. `coverage` is
    0, or a digest of the set of nodes that a site's host merged into the sketch.
    """

    def __init__(
        self,
        node: str,
        stream: str = DEFAULT_STREAM,
        boot: int = 0,
        sequence: int = 0,
        start: int = 0,
        end: int = 0,
        window: int = 0,
        part: int = 0,
        flags: int = FINAL,
        clock: int = CLOCK_SET,
        drops: int = 0,
        free_heap: int = 0,
        coverage: int = 0,
    ) -> None:
        self.node = check_name(node, "node")
        self.stream = check_name(stream, "stream")
        self.boot = boot
        self.sequence = sequence
        self.start = start
        self.end = end
        self.window = window
        self.part = part
        self.flags = flags
        self.clock = clock
        self.drops = drops
        self.free_heap = free_heap
        self.coverage = coverage


def check_name(name: str, what: str) -> str:
    """Return a fleet's, node's or stream's name if it is safe in topics and file names."""
    allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"
    if not 0 < len(name) <= MAX_NAME or name[0] in ".-" or name.strip(allowed):
        raise SketchError(
            "a %s name has 1 to %d letters, digits, '_', '.' or '-', and starts with none of the"
            " last two: %r will not do" % (what, MAX_NAME, name[:40])
        )
    return name


def topic(fleet: str, direction: str, node: str) -> str:
    """Return a node's MQTT topic. `direction` is "up", "down" or "status"."""
    return f"edgesketch/{fleet}/{direction}/{node}"


def frame_size(sketch: "Sketch | bytes") -> int:
    """Return the most bytes that `write_frame` needs for this sketch."""
    inner = len(sketch) if isinstance(sketch, bytes) else max_size(sketch)
    return MAX_OVERHEAD + inner


def write_frame(
    buffer: bytearray, header: FrameHeader, sketch: "Sketch | bytes", key: bytes
) -> int:
    """Write a frame at the start of `buffer`, which has `frame_size` bytes. Return its length."""
    identity = (FRAME, VERSION, header.boot, header.sequence)
    span = (header.start, header.end, header.window, header.part, header.flags)
    health = (header.clock, header.drops, header.free_heap, header.coverage)
    struct.pack_into(FIXED, buffer, 0, *(identity + span + health))
    at = put_field(buffer, FIXED_SIZE, header.node.encode())
    at = put_field(buffer, at, header.stream.encode())
    if isinstance(sketch, bytes):
        buffer[at : at + len(sketch)] = sketch
        at += len(sketch)
    else:
        at = write(sketch, buffer, at)
    buffer[at : at + MAC_SIZE] = _mac(key, memoryview(buffer)[:at])
    return at + MAC_SIZE


def control_message(kind: bytes, node: str, token: bytes, number: int, key: bytes) -> bytes:
    """Return a TIME_REQUEST from, or a TIME_REPLY for, `node`."""
    body = struct.pack(CONTROL, kind, VERSION, token, number) + bytes([len(node)]) + node.encode()
    return body + _mac(key, body)


def read_time_reply(message: bytes, nonce: bytes, key: bytes) -> "int | None":
    """Return the time in a message, if it is the host's reply to the request with this nonce."""
    if message[:3] == TIME_REPLY and is_authentic(message, key) and len(message) > CONTROL_SIZE:
        _, version, token, time = struct.unpack_from(CONTROL, message, 0)
        if version == VERSION and token == nonce:
            return int(time)
    return None


def is_authentic(message: "Buffer", key: bytes) -> bool:
    """Say whether a frame or control message was signed with `key`, in constant time."""
    if len(message) <= MAC_SIZE:
        return False
    view = memoryview(message)
    difference = 0
    for a, b in zip(_mac(key, view[:-MAC_SIZE]), view[-MAC_SIZE:]):
        difference |= a ^ b
    return not difference


def _mac(key: bytes, data: "Buffer") -> bytes:
    """Return a shortened HMAC-SHA-256. MicroPython has no `hmac` built in."""
    if len(key) > 64:
        key = hashlib.sha256(key).digest()
    for pad in (0x36, 0x5C):  # the inner hash, then the outer
        block = bytearray(key + bytes(64 - len(key)))
        for at in range(64):
            block[at] ^= pad
        digest = hashlib.sha256(block)
        digest.update(data)
        data = digest.digest()
    return bytes(data[:MAC_SIZE])
