"""An MQTT 3.1.1 client that never waits: each call of `poll` does what can be done at once."""

import struct

from . import _packets
from ._backoff import Backoff
from ._connection import Connection, describe, look_up

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from ssl import SSLContext
    from typing import Any

    OnMessage = Callable[[bytes, int, bytes | None, bool], None]

_TIMEOUT_MS = 15_000  # for any step; a publish gets a further millisecond a byte, for slow lines
_FIRST_RETRY_MS = 1_000
_LONGEST_RETRY_MS = 60_000
_LOOK_UP_EVERY_MS = 300_000  # at most, once the name has been found
_READS_PER_POLL = 8  # so that a flood of messages cannot hold the caller
_REFUSALS = {
    1: "it does not speak MQTT 3.1.1",
    2: "client id rejected",
    3: "service unavailable",
    4: "not authorised: bad user name or password",
    5: "not authorised: check the user name and password",
}


class Client:
    """Keeps a connection to a broker: connects, subscribes, pings, and starts over on a failure.

    `topics` are subscribed to at QoS 0. `on_message(topic, length, payload, retained)` hears of
    each message. Only its first `keep` bytes, topic included, are held: past that, `payload` is
    None and the topic may be cut short. `will` is a topic and a text, retained.
    """

    def __init__(
        self,
        host: str,
        port: int,
        client_id: str,
        *,
        username: "str | None" = None,
        password: "str | None" = None,
        tls: "SSLContext | None" = None,
        keepalive: int = 60,
        will: "tuple[str, str] | None" = None,
        topics: "Sequence[str]" = (),
        on_message: "OnMessage | None" = None,
        keep: int = 4096,
    ) -> None:
        if not 1 <= keepalive <= 0xFFFF:
            raise ValueError("keepalive must be 1 to 65,535 seconds")
        self.connected = False
        self.problem: str | None = None
        self._broker = (host, port)
        self._tls = tls
        self._hello = _packets.connect(client_id, keepalive, will, username, password)
        self._ping_ms = 500 * keepalive
        self._topics = topics
        self._on_message = on_message
        self._chunk = memoryview(bytearray(keep))
        self._reader = _packets.PacketReader(keep, self._handle)
        self._backoff = Backoff(_FIRST_RETRY_MS, _LONGEST_RETRY_MS)
        self._addresses: list[Any] = []
        self._connection: Connection | None = None
        self._output: list[memoryview] = []
        self._unacked: tuple[str, memoryview] | None = None
        self._packet_id = 0
        self._awaited = 0  # the first byte of the packet that the broker owes us
        self._allowance = 0  # milliseconds it may take
        self._deadline: int | None = None  # set by the next poll, as a name look-up takes time
        self._due: int | None = None  # when to ping; without a connection, when to dial
        self._look_up_due = 0

    @property
    def busy(self) -> bool:
        """Whether a message published at QoS 1 is still unacknowledged."""
        return self._unacked is not None

    def fileno(self) -> int:
        """Return the socket's descriptor to wait on, or -1 while there is none."""
        return self._connection.fileno() if self._connection else -1

    def publish(self, topic: str, payload: memoryview) -> None:
        """Publish at QoS 1, and again after each reconnection until it is acknowledged.

        One at a time, and `payload` is not copied: leave it alone while `busy`.
        """
        self._unacked = (topic, payload)
        if self.connected:
            head = _packets.text(topic) + self._next_id()
            first = _packets.PUBLISH | _packets.QOS_1
            self._ask(_packets.packet(first, head, len(payload)), _packets.PUBACK)
            self._output.append(payload)
            self._allowance += len(payload)

    def notify(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish a short message at QoS 0, if connected."""
        if self.connected:
            first = _packets.PUBLISH | (_packets.RETAIN if retain else 0)
            self._output.append(memoryview(_packets.packet(first, _packets.text(topic) + payload)))

    def poll(self, now: int) -> None:
        """Do what can be done without waiting. `now` is in milliseconds, and never steps back."""
        try:
            if self._connection:
                self._exchange(self._connection, now)
            elif self._due is None or now >= self._due:
                self._dial(now)
        except (OSError, ValueError, MemoryError) as error:  # TLS raises all three on a board
            self.problem = "broker %s:%d: " % self._broker + describe(error)
            self._hang_up()
            self._due = now + self._backoff.next()

    def close(self) -> None:
        """Say goodbye, if that can be done at once. A later `poll` connects again."""
        if self._connection and self.connected:
            self._output.append(memoryview(_packets.packet(_packets.DISCONNECT)))
            try:
                self._write(self._connection)
            except OSError:
                pass
        self._hang_up()
        self._due = None

    def _dial(self, now: int) -> None:
        if not self._addresses or now >= self._look_up_due:
            self._look_up_due = now + _LOOK_UP_EVERY_MS
            self._addresses = look_up(*self._broker) or self._addresses
            if not self._addresses:
                raise OSError("name not found")
        address = self._addresses.pop(0)
        self._addresses.append(address)  # a name's addresses take turns
        self._connection = Connection(address, self._broker[0], self._tls)
        self._reader.reset()
        self._ask(self._hello, _packets.CONNACK)

    def _hang_up(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
        self.connected = False
        self._output.clear()

    def _exchange(self, connection: Connection, now: int) -> None:
        if connection.established():
            # Reading comes first: after a long pause between polls, the answer may be waiting.
            self._read(connection)
            if not self._awaited and now >= (self._due or now):
                self._ask(_packets.packet(_packets.PINGREQ), _packets.PINGRESP)
            if self._write(connection):
                self._due = now + self._ping_ms
        if self._deadline is None:
            self._deadline = now + self._allowance
        if self._awaited and now > self._deadline:
            raise OSError("no answer in %d s" % (self._allowance // 1000))

    def _read(self, connection: Connection) -> None:
        for _ in range(_READS_PER_POLL):
            count = connection.read_into(self._chunk)
            if not count:
                return
            if self._awaited == _packets.PINGRESP:
                self._deadline = None  # the broker is alive, and its answer is behind this data
            self._reader.feed(self._chunk[:count])

    def _write(self, connection: Connection) -> bool:
        """Write what the socket takes, and return whether that emptied the queue."""
        output = self._output
        while output:
            count = connection.write(output[0])
            if count < len(output[0]):
                output[0] = output[0][count:]
                break
            output.pop(0)
            if not output:
                return True
        return False

    def _ask(self, packet: bytes, answer: int) -> None:
        self._output.append(memoryview(packet))
        self._awaited = answer
        self._allowance = _TIMEOUT_MS
        self._deadline = None

    def _next_id(self) -> bytes:
        self._packet_id = self._packet_id % 0xFFFF + 1  # 0 is not allowed
        return struct.pack("!H", self._packet_id)

    def _handle(self, first: int, length: int, body: memoryview) -> None:
        if first == _packets.PINGRESP:
            if first == self._awaited:  # or a publish has begun since, with its own deadline
                self._answered()
        elif length < 2:
            raise ValueError("the reply is not MQTT")
        elif first & ~_packets.RETAIN == _packets.PUBLISH:
            self._deliver(length, body, first != _packets.PUBLISH)
        elif first != self._awaited:
            raise ValueError("the reply is not MQTT")
        elif first == _packets.CONNACK:
            self._subscribe(body[1])
        elif first == _packets.SUBACK:
            if b"\x80" in bytes(body[2:]):
                raise OSError("not authorised to subscribe to " + ", ".join(self._topics))
            self._begin()
        elif body[0] << 8 | body[1] == self._packet_id and not self._output:
            self._unacked = None
            self._answered()

    def _subscribe(self, refusal: int) -> None:
        if refusal:
            raise OSError(_REFUSALS.get(refusal, "the reply is not MQTT"))
        if self._topics:
            body = b"".join([_packets.text(topic) + b"\0" for topic in self._topics])
            self._ask(_packets.packet(_packets.SUBSCRIBE, self._next_id() + body), _packets.SUBACK)
        else:
            self._begin()

    def _begin(self) -> None:
        self._awaited = 0
        self.connected = True
        self.problem = None
        if self._unacked:
            self.publish(*self._unacked)

    def _answered(self) -> None:
        # Only now has the connection proved itself. A broker that accepts it and then drops it
        # at the first frame is retried as slowly as one that refuses it.
        self._awaited = 0
        self._backoff.reset()

    def _deliver(self, length: int, body: memoryview, retained: bool) -> None:
        start = 2 + (body[0] << 8 | body[1])
        if start > length:
            raise ValueError("the reply is not MQTT")
        if self._on_message:
            payload = bytes(body[start:]) if length == len(body) else None
            self._on_message(bytes(body[2:start]), length - start, payload, retained)
