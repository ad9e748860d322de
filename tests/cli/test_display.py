"""The printed result, the plot and the progress line."""

import io
import pickle
import re
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nearpoint as npt
from nearpoint._api.report import progress
from nearpoint._model.status import Step


def test_a_result_prints_briefly_however_large():
    limits = [npt.Halfspace(np.eye(500)[i], 0, name=f"limit {i}") for i in range(30)]
    lines = repr(npt.project(np.ones(500), limits)).splitlines()
    assert len(lines) < 30
    assert "n = 500" in lines[2]
    assert lines[-1] == "... and 10 more"


def test_labels_cannot_command_the_terminal():
    point = pd.Series([3.0, 4.0], ["\x1b[2J", "[bold]$x$"])
    text = repr(npt.project(point, npt.Ball(name="a\nb\u202e")))
    assert r"\x1b[2J: 0.6, [bold]$x$: 0.8" in text
    assert r"a\nb\u202e" in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("point", [[30.0, 4.0], [0.0, 0.0]])
def test_the_plot_shows_the_history(point):
    result = npt.project(point, npt.Ellipsoid([1.0, 4.0], name=r"$\broken{$"))
    axes = result.plot(Figure().subplots())
    drawn = {line.get_label(): line for line in axes.lines}["violation"]
    assert list(drawn.get_xdata()) == [step.passes for step in result.history]
    assert list(drawn.get_ydata()) == pytest.approx(
        [max(s.violation, 1e-11) for s in result.history]
    )
    for line in axes.lines[:3]:
        assert line.get_xdata()[-1] == result.history[-1].passes
        assert line.get_ydata()[-1] <= 1e-8
    axes.figure.savefig(io.BytesIO())


class Screen(io.StringIO):
    """Standard error, which says when a step has been drawn on it."""

    def __init__(self, terminal):
        super().__init__()
        self.terminal, self.drawn = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        if "pass 1,234" in text:
            self.drawn.set()
        return super().write(text)


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_progress_shows_in_a_terminal_or_a_notebook_only(monkeypatch, place):
    screen = Screen(place == "terminal")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY", 0)
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    if place == "notebook":
        shell = SimpleNamespace(kernel=object())
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    threads = threading.active_count()
    with progress.Progress(0, "[outer]"), progress.Progress(1e-8) as inner:
        inner.update(Step(1234, "newton", 1e-4, 0.0, 0.0))
        if place != "pipe":
            assert screen.drawn.wait(60)
    text = screen.getvalue()
    assert threading.active_count() == threads
    assert ("[outer]" in text and "residual 1.0e-04" in text) == (place != "pipe")
    assert ("\x1b" in text) == (place == "terminal")
    assert "solving" not in text


def test_a_box_reports_its_tightest_entry():
    assert re.search(r"Box +0\.6 +≤ +0\.6", repr(npt.project([0.3, 2.0], npt.Box(0, 0.6))))
    assert re.search(r"Box +0\.1 +≥ +0 ", repr(npt.project([0.1, 0.3], npt.Box(0, 0.6))))


def test_a_labelled_result_lists_its_largest_moves():
    result = npt.project(pd.Series([1.0, 5.0, 3.0], list("ABC")), npt.Box(upper=2))
    for shown in (result, pickle.loads(pickle.dumps(result))):
        moves = [line.split() for line in repr(shown).splitlines()[-2:]]
        assert moves == [["B", "5", "2", "-3"], ["C", "3", "2", "-1"]]


def test_results_and_errors_print_where_the_output_is_cp1252(monkeypatch):
    point = pd.Series([3.0, 4.0], ["风险", "é"])
    str(npt.project([3.0, 4.0], npt.Ball())).encode("cp1252")  # as a log file would
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    for limits in ([npt.Ball(name="风")], [npt.Ball(), npt.Box(lower=2)]):
        result = npt.project(point, limits, raise_on_failure=False)
        print(result, repr(result), result.message)
    with pytest.raises(ValueError, match="must be square") as caught:
        npt.Ellipsoid(np.ones((2, 3)))
    print(caught.value)
    stream.seek(0)
    assert all(part in text for text in [stream.read()] for part in ("<=", r"\u98ce", "é", "||M"))
