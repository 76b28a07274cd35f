"""MQTT 3.1.1 packets: the few that a publisher writes, and a reader of fixed size."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# First bytes of packets, with the flags that the standard fixes.
CONNECT = 0x10
CONNACK = 0x20
PUBLISH = 0x30
PUBACK = 0x40
SUBSCRIBE = 0x82
SUBACK = 0x90
PINGREQ = 0xC0
PINGRESP = 0xD0
DISCONNECT = 0xE0
# Flags of PUBLISH.
RETAIN = 0x01
QOS_1 = 0x02


def packet(first: int, body: bytes = b"", more: int = 0) -> bytes:
    """Return a packet, less the last `more` bytes of its body, which the caller sends itself."""
    head = bytearray((first,))
    length = len(body) + more
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    head.append(length)
    return bytes(head) + body


def text(value: str) -> bytes:
    """Return a string as MQTT carries it: two bytes of length, then UTF-8."""
    data = value.encode()
    if len(data) > 0xFFFF:
        raise ValueError("an MQTT string is limited to 65,535 bytes")
    return struct.pack("!H", len(data)) + data


def connect(
    client_id: str,
    keepalive: int,
    will: "tuple[str, str] | None",
    username: "str | None",
    password: "str | None",
) -> bytes:
    """Return a CONNECT for a clean session. The will is retained."""
    if password is not None and username is None:
        raise ValueError("an MQTT password needs a user name")
    flags = 0x02
    body = text(client_id)
    if will:
        flags |= 0x24
        body += text(will[0]) + text(will[1])
    for flag, value in ((0x80, username), (0x40, password)):
        if value is not None:
            flags |= flag
            body += text(value)
    return packet(CONNECT, text("MQTT") + struct.pack("!BBH", 4, flags, keepalive) + body)


class PacketReader:
    """Cuts a byte stream into packets, and keeps only the first `keep` bytes of each body.

    `on_packet(first byte, length of the body, what was kept of it)` is called at a packet's end.
    """

    def __init__(self, keep: int, on_packet: "Callable[[int, int, memoryview], None]") -> None:
        self._body = memoryview(bytearray(keep))
        self._on_packet = on_packet
        self.reset()

    def reset(self) -> None:
        """Expect the start of a packet."""
        self._first: int | None = None
        self._length = self._length_bits = 0
        self._received = -1  # bytes of the body; -1 while the header lasts

    def feed(self, data: memoryview) -> None:
        """Take the next bytes of the stream. Raise ValueError if they are not MQTT."""
        at = 0
        while at < len(data):
            if self._received < 0:
                self._take_header(data[at])
                at += 1
            else:
                at += self._take_body(data[at : at + self._length - self._received])
            first, length = self._first, self._length
            if first is not None and self._received == length:
                self.reset()
                self._on_packet(first, length, self._body[:length])

    def _take_header(self, byte: int) -> None:
        if self._first is None:
            self._first = byte
            return
        self._length |= (byte & 0x7F) << self._length_bits
        self._length_bits += 7
        if byte < 0x80:
            self._received = 0
        elif self._length_bits == 28:  # a length has at most four bytes
            raise ValueError("the reply is not MQTT")

    def _take_body(self, data: memoryview) -> int:
        at = self._received
        kept = min(len(data), len(self._body) - at)
        if kept > 0:
            self._body[at : at + kept] = data[:kept]
        self._received += len(data)
        return len(data)
