"""What a window costs the host when each of 1,000 nodes has its own change rule."""

from ._host import COST_HEADER, cost_of_a_window
from ._report import publish, table

NODES = 1_000

# The exact totals cannot settle this threshold, so every node needs an estimate in every window.
RULE = """
[[rule]]
name = "change"
measure = "change"
each_node = true
above = "25%"
"""


def main() -> None:
    cost = cost_of_a_window(NODES, RULE)
    if cost.values != NODES:
        raise SystemExit(
            f"only {cost.values} nodes needed an estimate, so the figure would flatter"
        )
    publish("scaling.md", "nodes", table(("nodes", *COST_HEADER), [(f"{NODES:,}", *cost.cells())]))


if __name__ == "__main__":
    main()
