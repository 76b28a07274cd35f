"""A TCP or TLS connection that never blocks. CPython's and MicroPython's sockets differ here."""

import errno
import select
import socket

const = int  # MicroPython inlines a const(n) as it compiles, so that it takes no heap
TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ssl import SSLContext
    from typing import Any

_IPPROTO_TCP = const(6)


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
