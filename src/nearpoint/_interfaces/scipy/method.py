"""A method for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

import nearpoint as npt
from nearpoint._api.messages import ADAPTER, message_for
from nearpoint._errors import Fault, fault_of, with_fault
from nearpoint._interfaces.scipy.constraints import (
    FunctionConstraint,
    read_bounds,
    read_constraints,
)
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._interfaces.scipy.modulus import NOT_STRONGLY_CONVEX, estimate_modulus, unit_length
from nearpoint._model.functions.gradient_check import mismatch_text

_TOL = 1e-8
_DIFFERENCED_TOL = 1e-6  # what gradients from finite differences can support
# As in scipy.optimize.linprog, and 99 as in minimize.
_CODES = {"solved": 0, "limit": 1, "infeasible": 2, "stalled": 4}
_STOPPED = 99
_PASSED_ON = ("max_passes", "time_limit", "strict", "progress")
_MAX_REDUCTIONS, _REDUCTION = 4, 100.0  # of an estimated modulus that proves too large
_SIGN_HINT = (
    'In SciPy\'s conventions "ineq" means fun(x) ≥ 0, so it needs a concave fun, as does a lower '
    "limit; an upper limit needs a convex one."
)
_NONSMOOTH_ADVICE = (
    "Square a norm or a square root, write a max as one constraint for each term, and write a "
    'limit on a sum of abs as nearpoint.Ball(1, ...). Otherwise use method="SLSQP".'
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

    The objective must be smooth and strongly convex, and the constraints convex: an "ineq"
    function concave, a function under an upper limit convex, and an equality linear. Constraints
    may be dicts, `LinearConstraint`, `NonlinearConstraint` or nearpoint's own. A missing `jac` is
    replaced by central differences. `hess`, `hessp` and `keep_feasible` are not used.

    Parameters
    ----------
    tol : float, optional
        nearpoint's relative tolerance: 1e-8, or 1e-6 if some gradient comes from differences.
    maxiter : int, optional
    disp : bool
        Print a report at the end.
    strong_convexity : float, optional
        A number μ > 0 that the objective's Hessian is at least, everywhere. Without it μ is
        estimated near x0, and lowered whenever the solve meets less curvature. Feasibility and
        optimality are checked either way, but only a true μ proves a `lower_bound`.
    **options
        nearpoint's `max_passes`, `time_limit`, `strict` and `progress`.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `jac`, `success`, `message`, `nit`, `nfev` and `njev`. `status` is 0 if
        solved, 1 at a limit, 2 if infeasible, 4 if stalled and 99 if the callback stopped it. `v`
        has each constraint's multipliers, positive at an upper limit and negative at a lower one.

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
    lower, upper = read_bounds(bounds, np.size(x0))
    x0 = np.clip(np.asarray(x0, dtype=float).ravel(), lower, upper)
    bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
    box = [npt.Box(lower, upper, name="bounds")] if bounded else []
    objective = VectorFunction(fun, jac, args, "The objective", x0)
    if objective.count != 1:
        raise ValueError(f"The objective must return one number, not {objective.count}.")
    if not np.isfinite(objective.values(x0)[0]):
        raise ValueError("The objective is not finite at x0. Start inside its domain.")
    objective.unit = unit_length(objective, x0)
    groups = read_constraints(constraints, x0, objective.unit)
    monitor = _Monitor(callback, maxiter, objective)
    modulus = estimate_modulus(objective, x0) if strong_convexity is None else strong_convexity
    reductions = _MAX_REDUCTIONS if strong_convexity is None else 0
    while True:
        differenced = any(each.differenced for each in (objective, *groups))
        accuracy = tol if tol is not None else _DIFFERENCED_TOL if differenced else _TOL
        smooth = npt.SmoothObjective(
            lambda x: float(objective.values(x)[0]),
            lambda x: objective.jacobian(x)[0],
            x0=x0,
            strong_convexity=modulus,
        )
        parts = [part for group in groups for part in group.parts] + box
        try:
            result = npt.minimize(
                smooth, parts, tol=accuracy, callback=monitor, raise_on_failure=False, **options
            )
        except ValueError as error:
            fault = fault_of(error)
            function, name = _source(fault, objective, groups)
            if function is None:
                raise
            if fault.kind == "modulus" and reductions:
                modulus, reductions = modulus / _REDUCTION, reductions - 1
                continue
            if fault.kind == "gradient" and function.shorten_steps():
                continue
            if fault.kind == "modulus" and strong_convexity is None:
                text = f"The objective is flat or curves downwards somewhere. {NOT_STRONGLY_CONVEX}"
            elif fault.kind == "nonconvex":
                text = f"{name} is not a convex constraint. {_SIGN_HINT}"
            elif fault.kind == "gradient":
                advice = NOT_STRONGLY_CONVEX if function is objective else _NONSMOOTH_ADVICE
                text = _wrong_gradient(fault, function, advice)
            else:
                raise
            raise with_fault(type(error)(text), fault) from error
        if result.status == "stalled" and sum(each.refine() for each in (objective, *groups)):
            continue
        if not result.success or all(group.confirmed(result.x, accuracy) for group in groups):
            break
    if disp:
        print(result)
    answer = _report(result, objective, groups, monitor)
    if strong_convexity is not None:
        answer.lower_bound = result.lower_bound
    return answer


class _Monitor:
    """Counts iterations, and calls the user's callback in either of SciPy's two styles."""

    def __init__(self, callback: Any, maxiter: int | None, objective: VectorFunction) -> None:
        self.callback, self.maxiter, self.objective = callback, maxiter, objective
        self.iterations, self.stopped = 0, False
        try:
            self.wants_result = set(inspect.signature(callback).parameters) == {
                "intermediate_result"
            }
        except (TypeError, ValueError):  # no callback, or a built-in one without a signature
            self.wants_result = False

    @property
    def exhausted(self) -> bool:
        return self.maxiter is not None and self.iterations >= self.maxiter

    def __call__(self, step: Any) -> bool:
        self.iterations += 1
        try:
            if self.wants_result:
                x, value = np.array(step.x), float(self.objective.values(step.x)[0])
                self.callback(
                    intermediate_result=OptimizeResult(x=x, fun=value, nit=self.iterations)
                )
            elif self.callback is not None:
                self.callback(np.array(step.x))
        except StopIteration:
            self.stopped = True
        return self.stopped or self.exhausted


def _report(
    result: npt.Result, objective: VectorFunction, groups: list[Any], monitor: _Monitor
) -> OptimizeResult:
    status, message = _CODES[result.status], message_for(result, ADAPTER)
    if monitor.stopped:
        status, message = _STOPPED, "`callback` raised `StopIteration`."
    elif result.status == "limit" and monitor.exhausted:
        message = f"The limit of {monitor.maxiter} iterations was reached. Raise maxiter."
    elif result.status == "stalled" and any(each.differenced for each in (objective, *groups)):
        message += " Finite differences limit the accuracy, so give jac where it is missing."
    multipliers = iter(result.multipliers)
    return OptimizeResult(
        x=result.x,
        fun=float(objective.values(result.x)[0]),
        jac=objective.jacobian(result.x)[0],
        v=[group.multipliers([next(multipliers) for _ in group.parts]) for group in groups],
        success=status == 0,
        status=status,
        message=message,
        nit=monitor.iterations,
        nfev=objective.calls,
        njev=objective.jacobian_calls,
    )


def _source(
    fault: Fault, objective: VectorFunction, groups: list[Any]
) -> tuple[VectorFunction | None, str]:
    """The SciPy function that a fault is about, or None, and the name of the output at fault."""
    if fault.constraint == npt.SmoothObjective.__name__:
        return objective, objective.what
    for group in groups:
        for part in group.parts if isinstance(group, FunctionConstraint) else ():
            if part._label == fault.constraint:
                return group.function, part.name
    return None, ""


def _wrong_gradient(fault: Fault, function: VectorFunction, advice: str) -> str:
    if function.differenced:
        return (
            f"{function.what} seems to have a kink or noise: differences give no steady gradient. "
            + advice
        )
    return f"{function.what}: jac disagrees with fun. {mismatch_text('jac', **fault.data)}"
