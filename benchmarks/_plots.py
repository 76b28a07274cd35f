"""Line plots for the manual, as SVG files that change only when the data does."""

from collections.abc import Mapping, Sequence

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from ._report import DOCS


def plot(
    name: str,
    lines: Mapping[str, tuple[Sequence[float], Sequence[float]]],
    x_label: str,
    y_label: str,
    log_y: bool = False,
) -> None:
    """Write docs/images/NAME.svg. Lines whose label has a comma are dashed variants."""
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes = figure.subplots()
    colours: dict[str, str] = {}
    for label, (xs, ys) in lines.items():
        colour = colours.setdefault(label.partition(",")[0], f"C{len(colours)}")
        axes.plot(xs, ys, "--" if "," in label else ".-", color=colour, label=label)
    axes.set(xscale="log", xlabel=x_label, ylabel=y_label)
    if log_y:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(ScalarFormatter())
        axes.yaxis.set_minor_formatter(ScalarFormatter())
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    with matplotlib.rc_context({"svg.hashsalt": name, "svg.fonttype": "none"}):
        figure.savefig(DOCS / "images" / f"{name}.svg", metadata={"Date": None, "Creator": None})
