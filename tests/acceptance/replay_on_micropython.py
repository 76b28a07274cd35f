"""Replay a `time,key,value` file as a node. Arguments: port, fleet, node, seed, secret, file."""

import sys

from edgesketch_agent.mqtt import MqttLink
from edgesketch_agent.replay import Replay

port, fleet, node, seed, secret, path = sys.argv[1:]
link = MqttLink("127.0.0.1", fleet, int(port))
replay = Replay(link, node, int(seed, 16), bytes.fromhex(secret), window=300, buffers=4)
with open(path) as rows:
    rows.readline()
    for row in rows:
        time, key, value = row.split(",")
        replay.advance(int(time))
        replay.count(key.encode(), int(value))
replay.finish()
replay.close()
print("portable" if "edgesketch_core._portable" in sys.modules else "viper")
