"""Holding the CVXPY method against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def assert_agrees(problem, accuracy=2e-4, *, unique=True):
    """The value, and the point and the dual values too if they are `unique`."""
    [x] = problem.variables()
    expected = problem.solve(solver=cp.CLARABEL, canon_backend="SCIPY", **TIGHT)
    holders = [dual for each in problem.constraints for dual in each.dual_variables]
    point, duals = x.value, [np.array(holder.value) for holder in holders]
    for variable in (x, *holders):
        variable.value = None
    assert problem.solve(method="nearpoint") == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert problem.status == "optimal"
    assert problem.solver_stats.solver_name == "NEARPOINT"
    assert np.shape(x.value) == x.shape
    assert all(np.max(each.violation()) <= 1e-6 for each in problem.constraints)
    if not unique:
        return
    np.testing.assert_allclose(x.value, point, atol=accuracy * np.abs(point).max())
    for each in problem.constraints:
        assert isinstance(each, cp.SOC) or np.shape(each.dual_value) == each.shape
    for holder, dual in zip(holders, duals, strict=True):
        atol = accuracy * max(np.abs(dual).max(), 1)
        np.testing.assert_allclose(holder.value, dual.reshape(np.shape(holder.value)), atol=atol)
