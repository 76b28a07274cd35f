"""Count the bytes of the UDP datagrams that reach port 5005, by sender."""

import socket

from edgesketch_agent import Agent

KEY_KIND = "src"
UNIT = "bytes"

PORT = 5005
MAX_DATAGRAM = 1472  # all that fits one Wi-Fi packet
HEADERS = 28  # IPv4 and UDP, so that the totals agree with a router's
BATCH = 32  # then the agent gets its turn, even in a flood

listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
listener.bind(socket.getaddrinfo("0.0.0.0", PORT)[0][-1])
listener.setblocking(False)


def count(agent: Agent) -> None:
    for _ in range(BATCH):
        try:
            datagram, sender = listener.recvfrom(MAX_DATAGRAM)
        except OSError:  # nothing is waiting
            return
        address = bytes(int(part) for part in sender[0].split("."))
        agent.count(address, HEADERS + len(datagram))
