"""Real sockets. UDP ones keep to loopback, and give addresses as boards do, not as unix does."""

import _world
import usocket
from usocket import *  # noqa: F403


def socket(family, kind):
    return _Udp() if kind == usocket.SOCK_DGRAM else usocket.socket(family, kind)


class _Udp:
    def __init__(self):
        self._real = usocket.socket(usocket.AF_INET, usocket.SOCK_DGRAM)
        self.setblocking = self._real.setblocking

    def bind(self, address):
        self._real.bind(usocket.getaddrinfo("127.0.0.1", int(_world.read("udp-port")))[0][-1])
        _world.log("bind", usocket.sockaddr(address)[2])

    def recvfrom(self, size):
        data, sender = self._real.recvfrom(size)
        family, address, port = usocket.sockaddr(sender)
        return data, (usocket.inet_ntop(family, address), port)
