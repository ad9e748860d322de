"""The page's plots."""

from collections import defaultdict
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from benchmarks.records import Row
from benchmarks.report.tables import duration

# Okabe and Ito's colours, which stay distinct under colour blindness.
OUR_COLOUR = "#0072B2"
COLOURS = ("#D55E00", "#009E73", "#E69F00", "#CC79A7", "#000000", "#56B4E9", "#8C8C8C")
MARKERS = "sD^vPXh*"


def time_against_n(rows: list[Row], file: Path) -> None:
    """A line for each solver, which ends before the size at which it passed its time limit."""
    figure, axes = _axes(4.4)
    axes.set(yscale="log", xlabel="variables", ylabel="time of one projection")
    axes.set_title("Projecting onto two banded ellipsoids, to the same accuracy", loc="left")
    _time_axis(axes.yaxis)
    axes.xaxis.set_major_locator(LogLocator(numticks=12))
    axes.xaxis.set_minor_locator(NullLocator())
    for name, (style, series) in _series([row for row in rows if row.finished]).items():
        width = 3 if series[0].role == "ours" else 1.2
        sizes, times = [row.facts["n"] for row in series], [row.seconds for row in series]
        axes.plot(sizes, times, linewidth=width, label=name, **{**style, "markersize": 3.5 + width})
    _save(figure, file)


def times_by_case(cases: list[tuple[Row, list[Row]]], file: Path) -> None:
    """A line of dots for each case. A hollow dot missed the accuracy, and an arrow was stopped."""
    heights = {ours.label: -index for index, (ours, _) in enumerate(cases)}
    timed = [row for ours, others in cases for row in (ours, *others) if row.seconds is not None]
    series = _series(timed)
    figure, axes = _axes(max(0.7 + 0.36 * len(cases), 0.3 + 0.22 * len(series)))
    _time_axis(axes.xaxis)
    for name, (style, rows) in series.items():
        axes.plot([], [], linestyle="", label=name, **style)
        for row in rows:
            changes = {
                "inaccurate": {"markerfacecolor": "white"},
                "stopped": {"marker": "$→$", "markersize": 11},
            }
            axes.plot(row.seconds, heights[row.label], **style | changes.get(row.status, {}))
    axes.set_yticks(list(heights.values()), list(heights))
    axes.set_ylim(0.4 - len(cases), 0.6)
    _save(figure, file)


def _series(rows: list[Row]) -> dict[str, tuple[dict[str, Any], list[Row]]]:
    """The style and the rows of each solver."""
    by_solver = defaultdict(list)
    for row in rows:
        by_solver[row.solver].append(row)
    others = zip(cycle(COLOURS), cycle(MARKERS))
    series = {}
    for name, own in by_solver.items():
        if name == "nearpoint":
            style = {"color": OUR_COLOUR, "marker": "o", "markersize": 9, "zorder": 3}
        else:
            style = dict(
                zip(("color", "marker"), next(others), strict=True), markersize=5.5, zorder=4
            )
        series[name] = style, own
    return series


def _axes(height: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.add_subplot(xscale="log")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    return figure, axes


def _time_axis(axis: Any) -> None:
    axis.set_major_locator(LogLocator(numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda seconds, _: duration(seconds)))
    axis.set_minor_locator(NullLocator())


def _save(figure: Figure, file: Path) -> None:
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=110)
