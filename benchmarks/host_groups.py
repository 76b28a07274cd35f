"""What a window costs the host at 1,000 and at 10,000 nodes, under rules on groups."""

from ._host import COST_HEADER, cost_of_a_window
from ._report import publish, table

GROUP_SIZE = 100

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


def main() -> None:
    costs = [cost_of_a_window(nodes, tables(nodes)) for nodes in (1_000, 10_000)]
    rows = [(f"{cost.nodes:,}", cost.nodes // GROUP_SIZE, *cost.cells()) for cost in costs]
    growth = f"Ten times the nodes cost {costs[1].cpu / costs[0].cpu:.1f} times the CPU."
    publish("scaling.md", "groups", f"{table(('nodes', 'groups', *COST_HEADER), rows)}\n\n{growth}")


if __name__ == "__main__":
    main()
