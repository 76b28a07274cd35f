import json

import _world


class ESPNow:
    """Receives the world's "air" file: {"peers": [hex, ...], "dropped": n}."""

    def __init__(self):
        self._on = False
        self._peers = []
        self._dropped = 0

    def active(self, on):
        self._on = on

    def irecv(self, timeout_ms):
        assert self._on and timeout_ms == 0
        air = json.loads(_world.take("air") or '{"peers": [], "dropped": 0}')
        self._peers += air["peers"]
        self._dropped += air["dropped"]
        if not self._peers:
            return [None, None]
        return [bytes.fromhex(self._peers.pop(0)), bytearray(b"21.5")]

    def stats(self):
        return 0, 0, 0, 0, self._dropped
