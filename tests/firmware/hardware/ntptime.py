import _world

host = None


def settime():
    _world.log("settime", host)
    if _world.read("ntp-server") != host:
        raise OSError(110)
