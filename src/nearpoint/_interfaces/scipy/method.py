"""A method for `scipy.optimize.minimize`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

import nearpoint as npt
from nearpoint._api.messages import ADAPTER, message_for
from nearpoint._errors import Fault, fault_of, with_fault
from nearpoint._interfaces.scipy.bounds import read_bounds
from nearpoint._interfaces.scipy.budget import Budget
from nearpoint._interfaces.scipy.callback import Callback
from nearpoint._interfaces.scipy.constraints import (
    FunctionConstraint,
    read_constraints,
)
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._interfaces.scipy.modulus import NOT_CONVEX
from nearpoint._interfaces.scipy.objective import Objective
from nearpoint._model.functions.gradient_check import mismatch_text

_TOL = 1e-8
_DIFFERENCED_TOL = 1e-6  # what gradients from finite differences can support
# As in scipy.optimize.linprog, and 99 as in minimize.
_CODES = {"solved": 0, "limit": 1, "infeasible": 2, "unbounded": 3, "stalled": 4}
_STOPPED = 99
_PASSED_ON = ("max_passes", "time_limit", "strict", "progress")
_OBJECTIVES = ("SmoothObjective", "ConvexObjective")
_SIGN_HINT = (
    'In SciPy\'s conventions "ineq" means fun(x) ≥ 0, so it needs a concave fun, as does a lower '
    "limit; an upper limit needs a convex one."
)
_NONSMOOTH_ADVICE = (
    "Write a max as one constraint for each term, and a sum of abs as the constraint "
    'nearpoint.Ball(1, ...). Otherwise use method="SLSQP".'
)


def method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    strong_convexity: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `scipy.optimize.minimize(..., method=nearpoint.scipy.method)`.

    The objective must be convex and smooth, or a 2-norm, and the constraints convex: an "ineq"
    function concave, a function under an upper limit convex, and an equality linear. Constraints
    may be dicts, `LinearConstraint`, `NonlinearConstraint` or nearpoint's own. A missing `jac` is
    replaced by differences. No function is called outside `bounds`. `hess`, `hessp` and
    `keep_feasible` are not used.

    Parameters
    ----------
    tol : float, optional
        nearpoint's relative tolerance: 1e-8, or 1e-6 if some gradient comes from differences.
    maxiter : int, optional
    disp : bool
        Print a report at the end.
    strong_convexity : float, optional
        A number μ > 0 that the objective's Hessian is at least, everywhere. Without it μ is
        estimated near x0, and lowered if the solve meets less curvature. Feasibility and
        optimality are checked either way, but only a true μ proves a `lower_bound`.
    **options
        nearpoint's `max_passes`, `time_limit`, `strict` and `progress`.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `jac`, `success`, `message`, `nit`, `nfev` and `njev`. `status` is 0 if
        solved, 1 at a limit, 2 if infeasible, 3 if unbounded, 4 if stalled and 99 if the callback
        stopped it. `v` has each constraint's multipliers, positive at an upper limit and negative
        at a lower one.

    Examples
    --------
    >>> import numpy as np, nearpoint.scipy
    >>> from scipy.optimize import minimize
    >>> disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    >>> distance = lambda x: np.sum((x - [3, 4]) ** 2)
    >>> minimize(distance, [0, 0], constraints=disc, method=nearpoint.scipy.method).x.round(4)
    array([0.6, 0.8])
    """
    if unknown := [name for name in options if name not in _PASSED_ON]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3
        )
    options = {name: options[name] for name in _PASSED_ON if name in options}
    if np.iscomplexobj(x0) or not np.isfinite(x0).all():
        raise ValueError("x0 must hold finite real numbers.")
    box = read_bounds(bounds, np.size(x0))
    x0 = box.clipped(np.asarray(x0, dtype=float).ravel())
    function = VectorFunction(fun, jac, args, "The objective", x0, box)
    objective = Objective(function, x0, strong_convexity)
    groups = read_constraints(constraints, x0, function)
    watcher = Callback(callback, maxiter, function)
    result, multipliers = _solve(objective, groups, x0, tol, callback=watcher, **options)
    if disp:
        print(result)
    answer = _report(result, multipliers, objective, groups, watcher)
    if strong_convexity is not None:
        answer.lower_bound = result.lower_bound
    return answer


def _solve(
    objective: Objective, groups: list[Any], x0: Any, tol: float | None, **options: Any
) -> tuple[npt.Result, list[Any]]:
    """The result and its multipliers. It solves again whenever a guess proves wrong."""
    function = objective.function
    box = [npt.Box(*function.bounds, name="bounds")] if function.bounds.finite else []
    while True:
        if objective.flat:
            for each in (function, *groups):
                each.refine()
        differenced = any(each.differenced for each in (function, *groups))
        accuracy = tol if tol is not None else _DIFFERENCED_TOL if differenced else _TOL
        parts = [part for group in groups for part in group.parts]
        budget = Budget.among(parts, function.bounds)
        try:
            _check_jacobians(function, groups, x0)
            result = npt.minimize(
                objective.built(differenced=differenced),
                (parts if budget is None else budget.replaced(parts)) + box,
                tol=accuracy,
                raise_on_failure=False,
                **options,
            )
            _check_jacobians(function, groups, result.x)
        except ValueError as error:
            fault = fault_of(error)
            source, name = _source(fault, function, groups)
            if source is None:
                raise
            if fault.kind == "modulus" and objective.lower_modulus():
                continue
            if fault.kind == "gradient" and source.shorten_steps():
                continue
            if fault.kind == "nonconvex" and source is function:
                text = f"The objective curves downwards somewhere. {NOT_CONVEX}"
            elif fault.kind == "nonconvex":
                text = f"{name} is not a convex constraint. {_SIGN_HINT}"
            elif fault.kind == "gradient":
                text = _wrong_gradient(fault, source)
            else:
                raise
            raise with_fault(type(error)(text), fault) from error
        if result.status == "stalled" and sum(each.refine() for each in (function, *groups)):
            continue
        if not objective.confirmed(result):
            continue
        if result.status == "unbounded" and sum(group.distrust() for group in groups):
            continue
        if not result.success or all(group.confirmed(result.x, accuracy) for group in groups):
            if budget is None:
                return result, result.multipliers
            multipliers, gradient = list(result.multipliers), objective.gradient(result.x)
            multipliers[budget.place] = budget.multiplier(parts, result, gradient, function.bounds)
            return result, multipliers


def _check_jacobians(objective: VectorFunction, groups: list[Any], x: Any) -> None:
    objective.check_jacobian(x, 0, 1.0, _OBJECTIVES[0])
    for group in groups:
        group.check_jacobian(x)


def _report(
    result: npt.Result, found: list[Any], objective: Objective, groups: list[Any], watcher: Callback
) -> OptimizeResult:
    function = objective.function
    status, message = _CODES[result.status], message_for(result, ADAPTER)
    if watcher.stopped:
        status, message = _STOPPED, watcher.stopped
    elif result.status == "limit" and watcher.exhausted:
        message = f"The limit of {watcher.maxiter} iterations was reached. Raise maxiter."
    elif result.status == "stalled" and any(each.differenced for each in (function, *groups)):
        message += " Finite differences limit the accuracy, so give jac where it is missing."
    x = function.bounds.clipped(result.x)
    slope, gradient = objective.slope(x), function.jacobian(x)[0].copy()
    if function.differenced:
        gradient[~function.bounds.movable] = np.nan
    multipliers = (None if each is None else slope * each for each in found)
    return OptimizeResult(
        x=x,
        fun=float(function.given(x)[0]),
        jac=slope * gradient,
        v=[group.multipliers([next(multipliers) for _ in group.parts], x) for group in groups],
        success=status == 0,
        status=status,
        message=message,
        nit=watcher.iterations,
        nfev=function.calls,
        njev=function.jacobian_calls,
    )


def _source(
    fault: Fault, objective: VectorFunction, groups: list[Any]
) -> tuple[VectorFunction | None, str]:
    """The SciPy function that a fault is about, or None, and the name of the output at fault."""
    if fault.constraint in _OBJECTIVES:
        return objective, objective.what
    for group in groups:
        for part in group.parts if isinstance(group, FunctionConstraint) else ():
            if part._label == fault.constraint:
                return group.function, part.name
    return None, ""


def _wrong_gradient(fault: Fault, function: VectorFunction) -> str:
    if function.differenced:
        return (
            f"{function.what} seems to have a kink or noise: differences give no steady gradient. "
            + _NONSMOOTH_ADVICE
        )
    return f"{function.what}: jac disagrees with fun. {mismatch_text('jac', **fault.data)}"
