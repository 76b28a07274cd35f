"""Move MQTT packets over TCP or TLS without blocking. The two interpreters' sockets differ here."""

import errno
import select
import socket
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from ssl import SSLContext
    from typing import Any

_IPPROTO_TCP = 6


class Connection:
    """One attempt to reach `address`, an item from `getaddrinfo`. Any failure raises."""

    def __init__(self, address: "Any", host: str, tls: "SSLContext | None") -> None:
        self._host = host
        self._tls = tls
        self._up = False
        self._socket = raw = socket.socket(address[0], socket.SOCK_STREAM)
        self.stream: Any = raw  # the TLS layer, once there is one
        try:
            raw.setblocking(False)
            raw.connect(address[-1])
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                raw.close()
                raise

    def established(self) -> bool:
        """Return whether TCP is up. A TLS handshake then advances with each transfer."""
        raw = self._socket
        if not self._up:
            poller = select.poll()
            poller.register(raw, select.POLLOUT)
            ready = poller.poll(0)
            if not ready:
                return False
            if ready[0][1] != select.POLLOUT:
                raw.recv(1)  # raises the reason: MicroPython has no getsockopt
            try:
                # With Nagle's algorithm a frame would wait 40 ms for the ack of its own header.
                raw.setsockopt(_IPPROTO_TCP, getattr(socket, "TCP_NODELAY", 1), 1)
            except OSError:
                pass
            if self._tls:
                self.stream = self._tls.wrap_socket(
                    raw, server_hostname=self._host, do_handshake_on_connect=False
                )
            self._up = True
        return True

    def transfer(self, data: memoryview, writing: bool) -> int:
        """Write from `data` or read into it, as much as can be at once. Return how much."""
        stream = self.stream
        count: int | None
        try:
            if hasattr(stream, "readinto"):  # MicroPython, where None means "not now"
                count = stream.write(data) if writing else stream.readinto(data)
            else:
                count = stream.send(data) if writing else stream.recv_into(data)
        except OSError as error:
            # CPython's TLS says "not now" with SSLWantReadError and SSLWantWriteError.
            if error.errno == errno.EAGAIN or "SSLWant" in type(error).__name__:
                return 0
            raise
        if count == 0 and not writing:
            raise OSError("connection closed")
        return count or 0

    def close(self) -> None:
        """Close both layers: after a failed handshake, MicroPython's TLS forgets its socket."""
        if self.stream is not self._socket:
            self.stream.close()
        self._socket.close()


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
