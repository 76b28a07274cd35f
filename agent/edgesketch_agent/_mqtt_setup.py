"""What an MQTT client needs only once: the packets that open a session."""

import struct

from ._connection import packet, text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def connect_packet(
    client_id: str,
    keepalive: int,
    will: "tuple[str, str] | None",
    username: "str | None",
    password: "str | None",
) -> bytes:
    """Return a CONNECT for a clean session, with a retained will."""
    if not 1 <= keepalive <= 0xFFFF:
        raise ValueError("keepalive must be 1 to 65,535 seconds")
    if password is not None and username is None:
        raise ValueError("an MQTT password needs a user name")
    flags = 0x02  # clean session
    body = _text(client_id)
    if will:
        flags |= 0x24
        body += _text(will[0]) + _text(will[1])
    for flag, value in ((0x80, username), (0x40, password)):
        if value is not None:
            flags |= flag
            body += _text(value)
    return packet(0x10, text("MQTT") + struct.pack("!BBH", 4, flags, keepalive) + body)


def subscribe_packet(topics: "Sequence[str]") -> bytes:
    """Return a SUBSCRIBE at QoS 0, or no bytes for no topics.

    Its packet id is always 1, since nothing is published until it has been acknowledged.
    """
    filters = b"".join([_text(topic) + b"\0" for topic in topics])
    return filters and packet(0x82, b"\0\1" + filters)


def _text(value: str) -> bytes:
    if len(value.encode()) > 0xFFFF:
        raise ValueError("an MQTT string is limited to 65,535 bytes")
    return text(value)
