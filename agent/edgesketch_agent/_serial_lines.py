"""The lines that cross a serial port, for both of its ends.

A port is often the board's console too, so a line is plain text that can stand among other
output: it holds no control byte, and a REPL that receives one takes it for a comment.

    line   "#es1:"  base64(body)  "\\n"
    body   kind u8 | label 4 | index u16 | count u16 | piece 0..128 | check 4

A message travels as `count` pieces under one label, the start of its SHA-256. `check` is the start
of the SHA-256 of the body before it: every board has that hash, and not every board has CRC-32.
"""

import binascii
import hashlib
import struct

# From the board.
HELLO = 1
FRAME = 2
REQUEST = 3
# From the host. The kinds differ by direction, so that an echo is never taken for an answer.
WELCOME = 4
ACK = 5
REPLY = 6

PIECE_BYTES = 128  # so that a whole line fits the 256-byte buffers of RP2 and ESP32 ports
MAX_LINE_BYTES = 194
NO_LABEL = bytes(4)

_VERSION = b"es1:"
_HEADER = ">B4sHH"
_HEADER_BYTES = 9
_DIGEST_BYTES = 4
_START = 0x23  # "#", which base64 lacks
_SPACE = 0x20

TYPE_CHECKING = False
if TYPE_CHECKING:
    Bytes = bytes | bytearray | memoryview


def digest(data: "Bytes") -> bytes:
    """The label of a message, or the check of a body."""
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]


class Line:
    """One piece of a message, or with no piece a signal such as an acknowledgement."""

    def __init__(
        self, kind: int, label: bytes = NO_LABEL, piece: bytes = b"", index: int = 0, count: int = 1
    ) -> None:
        self.kind = kind
        self.label = label
        self.piece = piece
        self.index = index
        self.count = count

    def encode(self) -> bytes:
        """The text to write, with its newline."""
        body = struct.pack(_HEADER, self.kind, self.label, self.index, self.count) + self.piece
        return b"#" + _VERSION + binascii.b2a_base64(body + digest(body))


class LineReader:
    """Picks the intact lines out of whatever a port delivers, in constant memory."""

    def __init__(self) -> None:
        self._text = bytearray(MAX_LINE_BYTES)
        self._length = -1  # between lines

    def feed(self, byte: int) -> "Line | None":
        """Take one byte, and return the line that it completes, if any.

        Any control byte ends a line, so it does not matter how newlines were rewritten. So does
        the start of the next one, which makes up for a lost newline.
        """
        length = self._length
        if byte == _START or byte < _SPACE:
            self._length = 0 if byte == _START else -1
            return _decode(bytes(self._text[:length])) if length > 0 else None
        if 0 <= length < MAX_LINE_BYTES:
            self._text[length] = byte
            self._length += 1
        else:
            self._length = -1
        return None


def _decode(text: bytes) -> "Line | None":
    if not text.startswith(_VERSION):
        return None
    try:
        data = binascii.a2b_base64(text[len(_VERSION) :])
    except ValueError:
        return None
    body, check = data[:-_DIGEST_BYTES], data[-_DIGEST_BYTES:]
    if not 0 <= len(body) - _HEADER_BYTES <= PIECE_BYTES or digest(body) != check:
        return None
    kind, label, index, count = struct.unpack_from(_HEADER, body)
    return Line(kind, label, body[_HEADER_BYTES:], index, count) if index < count else None
