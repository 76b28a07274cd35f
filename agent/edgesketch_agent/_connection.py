"""A TCP or TLS connection that never blocks. CPython's and MicroPython's sockets differ here."""

import errno
import select
import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ssl import SSLContext
    from typing import Any

# CPython's TLS sockets say "not now" with these classes; its `ssl` is too large to import for them.
_TLS_WOULD_BLOCK = ("SSLWantReadError", "SSLWantWriteError")


def look_up(host: str, port: int) -> "list[Any]":
    """Return the addresses of `host`. For a name this blocks until the resolver gives up."""
    try:
        return socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)
    except OSError:
        return []


def describe(error: Exception) -> str:
    """Say what a failed connection means, in the same words on both interpreters."""
    text = str(error) or type(error).__name__
    if "certificate" in text:
        return "bad certificate: " + text.strip().replace("\n", "; ")
    code = error.args[0] if error.args else None
    if code == errno.ECONNREFUSED:
        return "connection refused"
    if code in (errno.ECONNRESET, errno.ECONNABORTED):
        return "connection reset"
    return text


class Connection:
    """One attempt to reach `address`, an item of `look_up`. Any failure raises."""

    def __init__(self, address: "Any", host: str, tls: "SSLContext | None") -> None:
        self._host = host
        self._tls = tls
        self._stream: Any = None  # what to read and write, once TCP is up
        self._socket = raw = socket.socket(address[0], socket.SOCK_STREAM)
        try:
            raw.setblocking(False)
            raw.connect(address[-1])
        except OSError as error:
            if error.args[0] != errno.EINPROGRESS:
                raw.close()
                raise

    def established(self) -> bool:
        """Return whether TCP is up. A TLS handshake then advances with each read and write."""
        if self._stream is None:
            poller = select.poll()
            poller.register(self._socket, select.POLLOUT)
            for ready in poller.poll(0):
                if ready[1] & (select.POLLERR | select.POLLHUP):
                    self._socket.recv(1)  # raises the reason: MicroPython has no getsockopt
                self._start()
        return self._stream is not None

    def _start(self) -> None:
        stream = self._socket
        try:
            # With Nagle's algorithm a frame would wait 40 ms for the ack of its own header.
            stream.setsockopt(6, getattr(socket, "TCP_NODELAY", 1), 1)  # 6 is IPPROTO_TCP
        except OSError:
            pass
        if self._tls:
            stream = self._tls.wrap_socket(
                stream, server_hostname=self._host, do_handshake_on_connect=False
            )
        self._stream = stream
        micropython = hasattr(stream, "readinto")
        self._read = self._stream.readinto if micropython else stream.recv_into
        self._write = self._stream.write if micropython else stream.send

    def read_into(self, buffer: memoryview) -> int:
        """Read what has arrived, and return its length."""
        count = _attempt(self._read, buffer)
        if count == 0:
            raise OSError("connection closed")
        return count or 0

    def write(self, data: memoryview) -> int:
        """Write as much as the socket takes, and return how much that was."""
        return _attempt(self._write, data) or 0

    def fileno(self) -> int:
        """Return the descriptor, on ports that have them."""
        return (self._stream or self._socket).fileno()

    def close(self) -> None:
        """Close both layers: after a failed handshake, MicroPython's TLS forgets its socket."""
        if self._tls and self._stream:
            self._stream.close()
        self._socket.close()


def _attempt(transfer: "Any", data: memoryview) -> "int | None":
    """Return the bytes moved, or None where the call would have blocked."""
    try:
        count: int | None = transfer(data)
    except OSError as error:
        if error.args[0] == errno.EAGAIN or type(error).__name__ in _TLS_WOULD_BLOCK:
            return None
        raise
    return count
