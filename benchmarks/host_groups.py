"""What a window costs the host at 1,000 and at 10,000 nodes, under rules on groups."""

import time

from ._host import COST_HEADER, cost_of_a_window, fleet_with_broker, full_sketches, window_frames
from ._report import publish, table

GROUP_SIZE = 100
ROLLED_NODES, ROLLED_WINDOWS = 20, 120

_RULES = """
[[rule]]
name = "{name}-volume"
measure = "volume"
{scope}
above = "1000 TB"

[[rule]]
name = "{name}-change"
measure = "change"
{scope}
above = "25%"
"""


def tables(nodes: int) -> str:
    """Return groups of 100 nodes, and two rules on each group and on the fleet."""
    groups = {f"g{n}": f"n{n:03}??" for n in range(nodes // GROUP_SIZE)}
    return (
        "[groups]\n"
        + "".join(f'{name} = "{pattern}"\n' for name, pattern in groups.items())
        + "".join(_RULES.format(name=name, scope=f'group = "{name}"') for name in groups)
        + _RULES.format(name="fleet", scope="")
    )


def roll_up_cost() -> float:
    """Return the CPU seconds that retention spends on a frame, once it is old enough."""
    with fleet_with_broker(ROLLED_NODES, "") as fleet:
        fleet.now = time.time() + ROLLED_WINDOWS * fleet.config.window
        sketches = full_sketches(fleet)
        for index in range(ROLLED_WINDOWS):
            fleet.collector.receive(window_frames(fleet, sketches, index))
        fleet.keep()
        fleet.now += 2 * fleet.config.node_retention.windows
        began = time.process_time()
        fleet.keep()
        return (time.process_time() - began) / (ROLLED_NODES * ROLLED_WINDOWS)


def main() -> None:
    costs = [cost_of_a_window(nodes, tables(nodes)) for nodes in (1_000, 10_000)]
    rows = [(f"{cost.nodes:,}", cost.nodes // GROUP_SIZE, *cost.cells()) for cost in costs]
    growth = (
        f"Ten times the nodes cost {costs[1].cpu / costs[0].cpu:.1f} times the CPU. Once windows\n"
        f"are old enough to be rolled up, that adds {1000 * roll_up_cost():.2f} ms per node."
    )
    publish("scaling.md", "groups", f"{table(('nodes', 'groups', *COST_HEADER), rows)}\n\n{growth}")


if __name__ == "__main__":
    main()
