"""The framing of MQTT 3.1.1 packets: a writer, and a reader of fixed size."""

import struct

const = int  # MicroPython inlines a const(n) as it compiles, so that it takes no heap
TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable


def packet(first: int, body: bytes = b"", more: int = 0) -> bytes:
    """Return a packet, less the last `more` bytes of its body, which the caller sends itself."""
    head = [first]
    length = len(body) + more
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes(head + [length]) + body


def text(value: str) -> bytes:
    """Return a string as MQTT carries it: two bytes of length, then UTF-8."""
    data = value.encode()
    return struct.pack("!H", len(data)) + data


class PacketReader:
    """Cuts a byte stream into packets, and keeps as much of each body as fits in `body`.

    `on_packet(first byte, length of the body, what was kept of it)` is called at a packet's end.
    """

    def __init__(
        self, body: memoryview, on_packet: "Callable[[int, int, memoryview], None]"
    ) -> None:
        self._body = body
        self._on_packet = on_packet
        self._first = self._length = 0
        self._at = -1  # bytes received: from -1 down in the header, then from 0 up in the body

    def feed(self, data: memoryview) -> None:
        """Take the next bytes of the stream. Raise ValueError if they are not MQTT."""
        while data:
            at, count = self._at, 1
            if at == -1:
                self._first, self._length, self._at = data[0], 0, -2
            elif at < -5:  # a length has at most four bytes
                raise ValueError("not MQTT")
            elif at < 0:
                self._length |= (data[0] & 0x7F) << 7 * (-2 - at)
                self._at = at - 1 if data[0] & 0x80 else 0
            else:
                count = min(len(data), self._length - at)
                kept = self._body[at : at + count]
                kept[:] = data[: len(kept)]
                self._at += count
            data = data[count:]
            if self._at == self._length:
                self._at = -1
                self._on_packet(self._first, self._length, self._body[: self._length])
