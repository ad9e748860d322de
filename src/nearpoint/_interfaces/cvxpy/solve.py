"""A solve method for CVXPY problems.

>>> import cvxpy as cp, numpy as np, nearpoint.cvxpy
>>> nearpoint.cvxpy.register()
>>> x = cp.Variable(2)
>>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([3, 4]))), [cp.norm(x) <= 1])
>>> round(float(problem.solve(method="nearpoint")), 6), x.value.round(6)
(16.0, array([0.6, 0.8]))
"""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nearpoint._api.messages import ADAPTER, message_for
from nearpoint._errors import NonConvexError, fault_of, with_fault
from nearpoint._interfaces.cvxpy.affine import NonConvexProblemError, UnsupportedError, cp, quote
from nearpoint._interfaces.cvxpy.model import Model
from nearpoint._interfaces.cvxpy.objective import Objective

_NAME = "nearpoint"
_OPTIONS = ("tol", "max_passes", "time_limit", "strict", "progress", "callback")
# The constraint and argument by which the library's errors name the objective's matrix.
_OBJECTIVE_ARGUMENTS = ((None, "metric"), ("QuadraticObjective", "P"))
_SCOPE = (
    "nearpoint takes one variable, a strongly convex quadratic objective, and quad_form, "
    "sum_squares, norm, affine and bound constraints. For anything else leave out "
    'method="nearpoint".'
)


def register() -> None:
    """Make `problem.solve(method="nearpoint")` work.

    The problem must have one variable, a strongly convex quadratic objective (or a 2-norm), and
    `quad_form`, `sum_squares`, norm, affine and bound constraints, with any parameters. It is read
    as written, without canonicalisation. The value, status and dual values are written back in
    CVXPY's conventions, and `problem.solver_stats.extra_stats` is the `nearpoint.Result`.

    `solve` then takes `verbose` and `warm_start`, and nearpoint's `tol`, `max_passes`,
    `time_limit`, `strict`, `progress` and `callback`. Any other problem raises an error that names
    the expression, and is both a `ValueError` and a `cvxpy.SolverError`.
    """
    cp.Problem.register_solve(_NAME, _solve)


def _solve(problem: Any, *, verbose: bool = False, warm_start: bool = False, **options: Any) -> Any:
    if unknown := [name for name in options if name not in _OPTIONS]:
        raise TypeError(
            f'solve(method="nearpoint") has no option {unknown[0]!r}. It takes verbose, '
            f"warm_start, {', '.join(_OPTIONS)}."
        )
    began = time.perf_counter()
    variable, objective, model = _translate(problem)
    if model.contradicted or model.bounds.crossed():
        return _write_back(problem, cp.INFEASIBLE, objective.sign * math.inf)
    constraints = model.constraints()
    # Parameters can change what a constraint turns into, and then the last result does not fit.
    layout = [(type(constraint), constraint.name) for constraint in constraints]
    last_layout, last = problem._solver_cache.get(_NAME, (None, None))
    if warm_start and layout == last_layout:
        options["start"] = last
    options = {"progress": verbose, **options, "raise_on_failure": False}
    ready = time.perf_counter()
    with _reading("the problem", problem.objective):
        result, factor = objective.solve(constraints, **options)
    stats = {
        "setup_time": ready - began,
        "solve_time": time.perf_counter() - ready,
        "num_iters": result.passes,
        "extra_stats": result,
    }
    if verbose:
        print(result)
    if result.status == "infeasible":
        return _write_back(problem, cp.INFEASIBLE, objective.sign * math.inf, stats=stats)
    if result.status == "stalled":
        raise cp.SolverError(f"nearpoint did not solve the problem. {result.message}")
    if result.success:
        problem._solver_cache[_NAME] = layout, result
    else:
        warnings.warn(f"Solution may be inaccurate. {message_for(result, ADAPTER)}", stacklevel=3)
    x = result.x.ravel()
    slope = objective.slope(x)
    multipliers = [slope * factor * m for m in result.multipliers[: len(model.smooth)]]
    duals = model.dual_values(x, multipliers, lambda x: slope * objective.terms.gradient(x))
    values = {variable.id: x.reshape(variable.shape, order="F").copy()}
    status = cp.OPTIMAL if result.success else cp.USER_LIMIT
    return _write_back(problem, status, None, values, duals, stats)


def _translate(problem: Any) -> tuple[Any, Objective, Model]:
    with _reading("this problem"):
        variables = problem.variables()
        if len(variables) != 1:
            names = ", ".join(map(str, variables)) or "none"
            raise UnsupportedError(
                f"it needs exactly one variable, and has {names}. Several can be slices of one."
            )
        for parameter in [*problem.parameters(), *variables[0].parameters()]:
            if parameter.value is None:
                raise cp.error.ParameterError(
                    f"The parameter {parameter.name()} has no value. Set it before solving."
                )
        model = Model(variables[0])
    with _reading("the objective", problem.objective):
        objective = Objective(problem.objective, model.shape)
    for index, constraint in enumerate(problem.constraints):
        with _reading(f"constraints[{index}]", constraint):
            model.add(constraint, getattr(constraint, "label", None) or f"constraints[{index}]")
    return variables[0], objective, model


@contextmanager
def _reading(place: str, item: Any = None) -> Iterator[None]:
    """Put the expression that is being read into any error about it."""
    try:
        yield
    except ValueError as error:
        where = place if item is None else f"{place}, {quote(item)}"
        fault, cause = fault_of(error), str(error)
        if (fault.constraint, fault.argument) in _OBJECTIVE_ARGUMENTS:
            cause = fault.text("the objective's matrix")
        message = f"nearpoint cannot take {where}: {cause}"
        if isinstance(error, UnsupportedError):
            raise UnsupportedError(f"{message} {_SCOPE}") from None
        kind = NonConvexProblemError if isinstance(error, NonConvexError) else UnsupportedError
        raise with_fault(kind(message), fault) from error


def _write_back(
    problem: Any,
    status: str,
    value: float | None,
    values: dict[int, Any] | None = None,
    duals: dict[int, Any] | None = None,
    stats: dict[str, Any] | None = None,
) -> Any:
    solution = cp.reductions.solution.Solution(status, value, values or {}, duals or {}, {})
    problem.unpack(solution)
    solution.opt_val = problem.value
    problem._solver_stats = cp.problems.problem.SolverStats(_NAME.upper(), **(stats or {}))
    return problem.value
