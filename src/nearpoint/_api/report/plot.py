"""The convergence of a solve, as a picture."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from nearpoint._api.report.text import counted
from nearpoint._extras import require

if TYPE_CHECKING:
    from nearpoint._api.result import Result

# The lines differ in marker too, so that they can be told apart without colour.
_RESIDUALS = {"stationarity": "o", "violation": "s", "complementarity": "^"}
_MAX_MARKERS = 40
_DEPTH = 1e-3  # of the axis below tol. Smaller residuals, zero among them, are drawn at that level.
_LEAST = 1e-300
# Before the point has moved, a residual relative to the distance moved is all but infinite.
_CEILING = 1e16
_MARGIN = 4  # factor by which the axis reaches beyond the data
_GUIDE = {"color": "0.45", "linewidth": 1}


def plot_history(result: Result, ax: Any = None) -> Any:
    """Draw each residual against passes on `ax`, or on a new figure, and return the axes."""
    ticker = require("matplotlib.ticker", "plot")
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
    ax.set_yscale("log")
    history = result.history
    passes = np.array([step.passes for step in history], dtype=int)
    floor = max(_DEPTH * result._tol, _LEAST)
    residuals = np.array([[getattr(step, name) for step in history] for name in _RESIDUALS], float)
    highest = residuals[residuals < _CEILING].max(initial=max(result._tol, 1.0))
    ax.set_ylim(floor / _MARGIN, highest * _MARGIN)
    for (name, marker), values in zip(_RESIDUALS.items(), residuals, strict=True):
        shown = np.flatnonzero(values < _CEILING)
        # Counted from the end, so that the last point has a marker.
        marked = list(range(shown.size - 1, -1, -1 - shown.size // _MAX_MARKERS))
        style = {"marker": marker, "markersize": 5, "markevery": marked, "fillstyle": "none"}
        style["linewidth"] = 1.5 if shown.size < _MAX_MARKERS else 0.7
        ax.plot(passes[shown], np.maximum(values[shown], floor), label=name, **style)
    if result._tol > 0:
        ax.axhline(result._tol, linestyle="--", label=f"tol = {result._tol:g}", **_GUIDE)
    for before, step in pairwise(history):
        if step.method != before.method:
            ax.axvline(step.passes, linestyle=":", label=f"{step.method} takes over", **_GUIDE)
    ax.set_xlim(0, 1.04 * max(result.passes, *passes, 1))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel("passes")
    ax.set_ylabel(f"relative residual (bottom row: {floor:.0e} or less)")
    work = counted(result.passes, "pass", "passes")
    ax.set_title(f"{result.status}: {result.method}, {work}", parse_math=False)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax
