"""When a fast path stops making progress, "auto" goes on with a cutting-plane method."""

import numpy as np
import pytest

import nearpoint as npt
from benchmarks.problems import planted, planted_losses
from nearpoint._solvers import dispatch
from nearpoint._solvers.start import Start

pytestmark = pytest.mark.usefixtures("in_python")


def fail_with(monkeypatch, path):
    monkeypatch.setattr(dispatch, "fast_solvers", lambda *_: [("broken", path)])


def give_up(problem, start, monitor):
    """A fast path that gets nowhere."""
    return monitor.outcome()


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (planted(30, 1, "medium"), "bisection"),
        (planted(30, 3, "medium", slack=1), "vaidya"),
        (planted_losses(20, box=True), "vaidya"),
    ],
)
def test_result_names_both_methods(monkeypatch, case, method):
    fail_with(monkeypatch, give_up)
    result = npt.project(case.x0, case.constraints())
    assert result.method == f"broken+{method}"
    assert (result.history[0].method, result.history[-1].method) == ("broken", method)
    assert case.error(result.x) <= 1e-7


def stop_at(case, error, factor):
    """A fast path that stalls near the answer, with its multipliers off by a factor."""

    def path(problem, start, monitor):
        x = case.x + error * (case.x0 - case.x)
        monitor.check(monitor.evaluate(problem, x), factor * case.multipliers)
        return monitor.outcome()

    return path


def test_search_goes_on_from_the_best_point(monkeypatch):
    case = planted(30, 3, "medium")
    cold = npt.project(case.x0, case.constraints(), method="vaidya")
    fail_with(monkeypatch, stop_at(case, 1e-7, 1 + 1e-6))
    result = npt.project(case.x0, case.constraints())
    assert case.error(result.x) <= 1e-7
    assert result.passes < cold.passes


@pytest.mark.parametrize("factor", [1e-9, 1e9, np.array([1e6, 0.0, 1e-6]), np.nan])
def test_wild_multipliers_do_not_mislead_it(monkeypatch, factor):
    case = planted(30, 3)
    monkeypatch.setattr(
        dispatch,
        "_resumed",
        lambda problem, *_: Start(problem.evaluate(case.x), factor * case.multipliers),
    )
    fail_with(monkeypatch, give_up)
    assert case.error(npt.project(case.x0, case.constraints()).x) <= 1e-7


def test_empty_set_is_proven_after_a_handover(monkeypatch):
    fail_with(monkeypatch, give_up)
    discs = [npt.Ellipsoid([1.0, 1.0], center=[x, 0.0], name=f"at {x}") for x in (0, 3)]
    with pytest.raises(npt.InfeasibleError, match=r"at 0.*at 3"):
        npt.project([1.5, 2.0], discs)
