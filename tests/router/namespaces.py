"""Private network namespaces. They have no names, so they end with the process that made them."""

import ctypes
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

_CLONE_NEWNET = 0x4000_0000
_THIS_THREAD = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _returning():
    home = os.open(_THIS_THREAD, os.O_RDONLY)
    try:
        yield
    finally:
        if os.stat(_THIS_THREAD).st_ino != os.fstat(home).st_ino:
            _check(_libc.setns(home, _CLONE_NEWNET))
        os.close(home)


class Namespace:
    """A host with only loopback, and no IPv6 chatter on the interfaces that it is given."""

    def __init__(self):
        with _returning():
            _check(_libc.unshare(_CLONE_NEWNET))
            self._descriptor = os.open(_THIS_THREAD, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.set("ipv6/conf/default/disable_ipv6", 1)
        self.ip("link set lo up")

    @contextmanager
    def entered(self):
        """Sockets, threads and processes that are made within this belong to the namespace."""
        with _returning():
            _check(_libc.setns(self._descriptor, _CLONE_NEWNET))
            yield

    def run(self, program, *args, text=None):
        path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
        with self.entered():
            return subprocess.run(
                [path, *args], input=text, text=True, check=True, stdout=subprocess.PIPE
            ).stdout

    def ip(self, *commands):
        return self.run("ip", "-batch", "-", text="\n".join(commands))

    def set(self, setting, value):
        with self.entered(), open(f"/proc/sys/net/{setting}", "w") as file:
            file.write(str(value))

    def connect(self, name, address, peer, peer_name, peer_address):
        """Join this host to another with a cable."""
        self.ip(f"link add {name} type veth peer name {peer_name} netns {peer.path}")
        self.ip(f"address add {address}/24 dev {name}", f"link set {name} up")
        peer.ip(f"address add {peer_address}/24 dev {peer_name}", f"link set {peer_name} up")

    def udp(self, address, port):
        """A bound socket. One at the receiving end keeps ICMP errors out of the capture."""
        with self.entered():
            bound = socket.socket(
                socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM
            )
        bound.bind((address, port))
        return bound

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._descriptor)
