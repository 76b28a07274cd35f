"""Count a signed stock: for each door, the times it opened less the times it closed.

One door left open and another shut cancel in the total. They do not cancel in F1, and the host
names both.
"""

# mypy: disable-error-code="attr-defined"
import time

from machine import Pin

from edgesketch_agent import Agent

STREAM = "doors"
KEY_KIND = "text"
UNIT = "doors"

PINS = {b"front door": 4, b"loading bay": 5}  # switches to ground, which open with their doors
SETTLE_MS = 30  # a contact bounces for less than this

switches = {door: Pin(number, Pin.IN, Pin.PULL_UP) for door, number in PINS.items()}
is_open = {door: switch.value() for door, switch in switches.items()}
last_read = time.ticks_ms()


def count(agent: Agent) -> None:
    global last_read
    now = time.ticks_ms()
    if time.ticks_diff(now, last_read) < SETTLE_MS:
        return
    last_read = now
    for door, switch in switches.items():
        state = switch.value()
        if state != is_open[door]:
            is_open[door] = state
            agent.count(door, 1 if state else -1)
