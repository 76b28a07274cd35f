"""Count through a long outage, taking as little of the heap as a test can: outage PROFILE PORT.

Prints "outage", "restore" and "done TOTAL HEAP_EARLY HEAP_LATE". After each of the first two it
waits for a line of input, so that the test can change the network.
"""

import gc
import sys
import time

from edgesketch_agent import Agent
from edgesketch_agent.mqtt import MqttLink

now = total = 0  # milliseconds, which pass only in `run`; the sum of all values counted
start = end = 0  # the heap in use early and late in the outage


# This module is the agent's `time`.
gmtime = time.gmtime
ticks_diff = time.ticks_diff


def ticks_ms():
    return time.ticks_add(0, now - 9_000_000)  # they wrap during the outage


def time_ns():
    return (1_800_000_045_000 + now) * 1_000_000  # so `run` ends 45 s into a window


def run(window, count, step):
    """Go through `window` windows of `count` keys, polling every `step` ms. Return the least
    heap in use, which is that between two attempts to connect."""
    global now, total
    least = 1 << 24
    for _ in range(window):
        for key in range(count):
            value = 40 + (now // 7 + key * 977) % 65_000
            agent.count(b"key%d" % (now % 991 + key), value)
            total += value
        for _ in range(60_000 // step):
            now += step
            agent.poll()
            if agent.pending and step < 1000:
                time.sleep_ms(2)
        gc.collect()
        least = min(least, gc.mem_alloc())
    return least


link = MqttLink("127.0.0.1", "plant", int(sys.argv[2]))
agent = Agent(link, "gate", 7, b"k" * 32, sys.argv[1], log=len, time=__import__("__main__"))
run(5, 100, 500)
print("outage")
sys.stdin.readline()
run(10, 100, 10_000)
start = run(50, 100, 10_000)
run(890, 100, 10_000)
end = run(50, 100, 10_000)
print("restore")
sys.stdin.readline()
run(10, 100, 500)
for _ in range(500):  # until all is delivered, with a bound in case it never is
    if agent.pending or agent.streams[0]._sketch.gross:
        run(1, 0, 500)
print("done", total, start, end)
