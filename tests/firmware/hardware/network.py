import _world

STA_IF = 0


class WLAN:
    """Joins while the world has an "access-point" file, and never joins again by itself."""

    def __init__(self, interface):
        self._active = self._trying = self._joined = False

    def active(self, on):
        self._active = on

    def connect(self, ssid, key):
        _world.log("connect")
        if not self._active or self._trying:
            raise OSError("Wifi Internal Error")
        self._trying = True
        self._joined = _world.read("access-point") == f"{ssid} {key}"

    def disconnect(self):
        self._trying = self._joined = False

    def isconnected(self):
        self._joined = self._joined and _world.read("access-point") is not None
        return self._joined
