"""`project` and `minimize`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nearpoint import _native
from nearpoint._api import proximal
from nearpoint._api.compiled import (
    compiled_projector,
    presolved_projector,
    recorded_result,
    solve_directly,
    solve_presolved,
)
from nearpoint._api.options import Options
from nearpoint._api.postsolve import checked
from nearpoint._api.presolve import Presolve, checked_constraints
from nearpoint._api.result import Result
from nearpoint._api.solve import (
    bound_metric,
    checked_metric,
    finished,
    require_start,
    run_solve,
    unpaid_probes,
    warm_start,
)
from nearpoint._model.functions.objective import Objective
from nearpoint._model.inputs.space import Space
from nearpoint._model.objectives import ConvexObjective, QuadraticObjective, SmoothObjective
from nearpoint._model.status import Step
from nearpoint._native.blocks import LINEAR_TERM


def project(
    x0: Any,
    constraints: Any,
    *,
    metric: Any = None,
    method: str = "auto",
    tol: float = 1e-8,
    start: Result | None = None,
    max_passes: int | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    progress: bool = False,
    callback: Callable[[Step], Any] | None = None,
    raise_on_failure: bool = True,
) -> Result:
    """The point nearest to x0 that satisfies the constraints.

    Parameters
    ----------
    x0 : array of any shape, or pandas Series
    constraints : a constraint, or a sequence of them
    metric : positive definite matrix H, optional
        Minimise (x − x0)ᵀH(x − x0) instead of ‖x − x0‖².
    method : {"auto", "bisection", "ellipsoid", "vaidya", "gravity"}
        "auto" takes the fastest path. The others are the paper's cutting-plane methods.
    tol : float
        Each constraint holds to `tol` of its radius or bound, and x is right to about `tol` of
        the distance moved, or of the size of the feasible set if that is less.
    start : Result, optional
        An earlier result for a similar problem.
    max_passes : int, optional
    time_limit : float, optional
        In seconds. It is checked between passes.
    strict : bool
        Make every inequality hold exactly, as evaluated in floating point.
    progress : bool
        Show progress on standard error, or in a notebook.
    callback : callable, optional
        Gets each step, with the fields `x`, `passes`, `method`, `stationarity`, `violation` and
        `complementarity`. It stops the solve by returning True.
    raise_on_failure : bool
        If False, a result that is not solved is returned instead of raised.

    Raises
    ------
    InfeasibleError
        If the constraints are proven to have no common point.
    ConvergenceError
        If the solve stalls or reaches a limit.
    NonConvexError, ValueError, TypeError
        For bad input.

    Examples
    --------
    >>> import nearpoint as npt
    >>> result = npt.project([3.0, 1.0], [npt.Ball(1), npt.Box(-0.6, 0.6)])
    >>> result.x, result.status == "solved"
    (array([0.6, 0.4]), True)
    """
    core, answer = _native.core, None
    plain = start is max_passes is time_limit is callback is None and strict is progress is False
    if plain and core is not None and method == "auto" and type(raise_on_failure) is bool:
        answer = core.solve(x0, constraints, metric, tol)
        if answer is not None and answer[3]:
            return recorded_result(answer, tol)
    options = Options(
        method, tol, max_passes, time_limit, strict, progress, callback, raise_on_failure
    )
    if answer is not None or not plain:
        solver = compiled_projector(constraints, metric, options)
        if (result := solve_directly(solver, x0, start, options.tol)) is not None:
            return checked(result) if options.raise_on_failure else result
    space, point = Space.of(x0)
    presolved = Presolve(
        checked_constraints(constraints),
        space,
        method,
        euclidean=metric is None,
        dual_only=options.strict,
    )
    passes = unpaid_probes(start, presolved)
    if bound := bound_metric(checked_metric(metric), space):
        passes = max(passes, bound[0].probes) + bound[1].passes
    require_start(start)
    result = _solve(Objective.distance(point, bound), presolved, options, start, passes)
    return checked(result) if options.raise_on_failure else result


def minimize(
    objective: QuadraticObjective | SmoothObjective,
    constraints: Any,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    start: Result | None = None,
    max_passes: int | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    progress: bool = False,
    callback: Callable[[Step], Any] | None = None,
    raise_on_failure: bool = True,
) -> Result:
    """The minimiser of a convex objective under the constraints.

    The options and errors are those of `project`. An objective that falls without limit gives the
    status "unbounded", which is raised as `ConvergenceError`.

    Examples
    --------
    >>> import nearpoint as npt
    >>> objective = npt.QuadraticObjective([[1.0, -1.0], [-1.0, 2.0]], [-7.0, -7.0])
    >>> npt.minimize(objective, npt.Ellipsoid([4.0, 1.0], radius=5)).x.round(6)
    array([2., 3.])
    """
    core, answer = _native.core, None
    block = objective._block if isinstance(objective, QuadraticObjective) else None
    plain = start is max_passes is time_limit is callback is None and strict is progress is False
    if plain and block and core is not None and method == "auto" and type(raise_on_failure) is bool:
        answer = core.solve(block[LINEAR_TERM], constraints, block, tol)
        if answer is not None and answer[3]:
            return recorded_result(answer, tol, False)
    options = Options(
        method, tol, max_passes, time_limit, strict, progress, callback, raise_on_failure
    )
    if block and (answer is not None or not plain):
        solver = compiled_projector(constraints, block, options)
        result = solve_directly(solver, block[LINEAR_TERM], start, options.tol, False)
        if result is not None:
            return checked(result) if options.raise_on_failure else result
    if not isinstance(objective, QuadraticObjective | SmoothObjective | ConvexObjective):
        raise TypeError(
            f"objective must be a QuadraticObjective or a SmoothObjective, not "
            f"{type(objective).__name__}. Wrap a function in SmoothObjective."
        )
    presolved = Presolve(
        checked_constraints(constraints),
        objective._space,
        method,
        euclidean=False,
        dual_only=options.strict,
    )
    require_start(start)
    if objective._objective is None:
        step = partial(_solve, passes=0, objective_scale=objective._scale)
        result = proximal.minimise(objective, presolved, options, start, step)
    else:
        passes = max(unpaid_probes(start, presolved), objective._passes)
        result = _solve(objective._objective, presolved, options, start, passes, objective._scale)
    return checked(result) if options.raise_on_failure else result


def _solve(
    objective: Objective,
    presolved: Presolve,
    options: Options,
    start: Any,
    passes: int,
    objective_scale: float = 1.0,
) -> Result:
    solver = presolved_projector(presolved, objective, options)
    if (result := solve_presolved(solver, presolved, objective, options.tol, start)) is None:
        problem = presolved.problem(objective)
        warm = warm_start(start, presolved, problem, objective_scale)
        monitor = run_solve(problem, presolved, options, warm, passes)
        result = finished(monitor, presolved, objective_scale)
    return result
