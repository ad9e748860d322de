"""The page's plots."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from benchmarks.records import Record, Row
from benchmarks.report.tables import duration

# Okabe and Ito's colours, which stay distinct under colour blindness.
OUR_COLOUR = "#0072B2"
COLOURS = ("#D55E00", "#009E73", "#E69F00", "#CC79A7", "#000000", "#56B4E9", "#8C8C8C")


def time_against_n(record: Record, file: Path) -> None:
    """nearpoint and its peers on two dense ellipsoids."""
    series: dict[str, list[Row]] = defaultdict(list)
    for row in record.rows:
        if "n" in row.facts and row.role != "reference" and row.seconds is not None:
            series[row.solver].append(row)
    figure, axes = _axes("Projecting onto two dense ellipsoids, to an error of 1e-8")
    colours = iter(COLOURS)
    for name, rows in series.items():
        ours = rows[0].role == "ours"
        colour = OUR_COLOUR if ours else next(colours)
        _line(axes, [row for row in rows if row.finished], name, colour, 3 if ours else 1.3)
        for row in rows:
            if row.status == "inaccurate":
                axes.plot(row.facts["n"], row.seconds, "o", color=colour, mfc="white", ms=5)
    axes.set_xlabel("variables (a line ends before the size at which its solver was stopped)")
    _save(figure, file)


def linear_growth(record: Record, file: Path) -> None:
    """Each path's time from ten thousand to ten million variables."""
    series: dict[str, list[Row]] = defaultdict(list)
    for row in record.rows:
        if row.table == record.rows[0].table and row.finished:
            series[row.case.partition(", n")[0]].append(row)
    figure, axes = _axes("Two constraints with O(n) products")
    for (name, rows), colour in zip(series.items(), (OUR_COLOUR, *COLOURS), strict=False):
        _line(axes, rows, name, colour, 2)
    if series:
        rows = next(iter(series.values()))
        sizes = [rows[0].facts["n"], rows[-1].facts["n"]]
        linear = [rows[-1].seconds * n / sizes[-1] for n in sizes]
        axes.plot(sizes, linear, ":", color="grey", label="proportional to n")
    _save(figure, file)


# For each suite that has a plot: the file, the text that stands for it, and what draws it.
PLOTS = {
    "dense": ("time-against-n.png", "Time against n for nearpoint and its peers", time_against_n),
    "scale": ("linear-growth.png", "Time against n up to ten million variables", linear_growth),
}


def _axes(title: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="variables", ylabel="time")
    axes.set_title(title, loc="left")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda n, _: f"{n:,.0f}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda seconds, _: duration(seconds)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_locator(NullLocator())
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    return figure, axes


def _line(axes: Any, rows: list[Row], name: str, colour: str, width: float) -> None:
    sizes, times = [row.facts["n"] for row in rows], [row.seconds for row in rows]
    axes.plot(sizes, times, "o-", color=colour, label=name, linewidth=width, markersize=2.5 + width)


def _save(figure: Figure, file: Path) -> None:
    figure.legend(loc="outside right center", frameon=False)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=120)
