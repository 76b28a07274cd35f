"""What live counting and replay have in common: a node's identity, streams and outbox."""

import time as system_time

from edgesketch_core import Layout, Sketch
from edgesketch_core._frame import CLOCK_SET, DEFAULT_STREAM, check_name

from ._clock import Timer
from ._outbox import Outbox
from ._stream import Stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ._link import Link

_MIN_SECRET = 16
_MAX_WINDOW = 7 * 86_400


class Node:
    """Streams that share one window and one link. `count`, `merge` and `dropped` use the first.

    `seed` is the fleet's and `secret` this node's. `window` is in seconds. `buffers` is how many
    frames can wait for the link. `log` is given a line when the link or the clock changes state.
    `time` stands in for the module of that name.
    """

    def __init__(
        self,
        link: "Link",
        node: str,
        seed: int,
        secret: bytes,
        profile: "str | Layout" = "small",
        window: int = 60,
        key_kind: str = "",
        unit: str = "",
        stream: str = DEFAULT_STREAM,
        buffers: int = 1,
        log: "Callable[[str], None]" = print,
        time: "Any" = system_time,
    ) -> None:
        if not isinstance(secret, bytes) or len(secret) < _MIN_SECRET:
            raise ValueError("the secret must be 16 bytes or more: use bytes.fromhex on its digits")
        if not isinstance(window, int) or not 1 <= window <= _MAX_WINDOW:
            raise ValueError("the window must be a whole number of seconds, up to a week")
        if buffers < 1:
            raise ValueError("there must be at least one buffer")
        self.name = check_name(node, "node")
        self.window = window
        self.streams: list[Any] = []
        self.before_close: Callable[[], None] | None = None
        self._layout = profile if isinstance(profile, Layout) else Layout.parse(profile)
        self._seed = seed
        self._log = log
        self._timer = Timer(time)
        self._outbox = Outbox(link, secret, log)
        self._start = self._end = 0  # the open window's span
        self._clock_state = CLOCK_SET
        first = self.add_stream(stream, key_kind, unit)
        self.count, self.merge, self.dropped = first.count, first.merge, first.dropped
        self._prepare(buffers)
        link.open(node)

    def add_stream(self, name: str, key_kind: str = "", unit: str = "") -> Stream:
        """Return a further stream, with its own sketches. The host keeps streams apart."""
        if any(stream.name == name for stream in self.streams):
            raise ValueError("there is already a stream named " + name)
        stream = self._make_stream(name, key_kind, unit)
        self.streams.append(stream)
        return stream

    def close(self) -> None:
        """Close the link. What is unsent stays unsent."""
        self._outbox.link.close()

    def _make_stream(self, name: str, key_kind: str, unit: str) -> Stream:
        return Stream(self, name, Sketch(self._layout, self._seed, key_kind, unit))

    def _prepare(self, buffers: int) -> None:
        """Make the frame buffers, and whatever else this kind of node needs."""
        raise NotImplementedError

    def _can_seal(self) -> bool:
        return bool(self._outbox.free)
