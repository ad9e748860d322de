"""A solve method for CVXPY problems."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nearpoint._api.messages import ADAPTER, message_for
from nearpoint._errors import NonConvexError, fault_of, with_fault
from nearpoint._interfaces.cvxpy import constraints as kinds
from nearpoint._interfaces.cvxpy.errors import (
    NonConvexProblemError,
    OptionError,
    TooLargeError,
    UnsupportedError,
    cp,
    quote,
)
from nearpoint._interfaces.cvxpy.forms import require_domains
from nearpoint._interfaces.cvxpy.model import Model, Reader
from nearpoint._interfaces.cvxpy.objective import Objective

_NAME = "nearpoint"
_OPTIONS = ("tol", "max_passes", "time_limit", "strict", "progress", "callback")
# CVXPY's own keywords: those that only steer its reductions, and those that ask for more.
_WITHOUT_EFFECT = ("ignore_dpp", "canon_backend", "qcp", "nlp", "bibtex", "solver_verbose")
_UNAVAILABLE = ("gp", "requires_grad")
# The constraint and argument by which the library's errors name the objective's matrix.
_OBJECTIVE_ARGUMENTS = ((None, "metric"), ("QuadraticObjective", "P"))
_FALL_BACK = 'Leave out method="nearpoint" to use another solver.'


def register() -> None:
    """Make `problem.solve(method="nearpoint")` work.

    The problem must have one variable, a linear, quadratic or entropic objective (or a 2-norm), and
    affine, quadratic, norm, cone and divergence constraints, with any parameters. It is read as
    written, without canonicalisation. The value, status and dual values are written back in
    CVXPY's conventions, and `problem.solver_stats.extra_stats` is the `nearpoint.Result`.

    `solve` then takes CVXPY's own keywords, and nearpoint's `tol`, `max_passes`, `time_limit`,
    `strict`, `progress` and `callback`. Any other problem raises an error that names the
    expression, and is both a `ValueError` and a `cvxpy.SolverError`.
    """
    cp.Problem.register_solve(_NAME, _solve)


def _solve(
    problem: Any, solver: Any = None, warm_start: Any = False, verbose: Any = False, **keywords: Any
) -> Any:
    began = time.perf_counter()
    options = _own_options(problem, solver, keywords)
    variable, objective, model, readers = _translate(problem)
    if model.impossible:
        return _write_back(problem, cp.INFEASIBLE, objective.sign * math.inf)
    with _reading("the bounds"):
        constraints = model.finished()
    # Parameters can change what a constraint turns into, and then the last result does not fit.
    layout = [(type(constraint), constraint.name) for constraint in constraints]
    last_layout, last = problem._solver_cache.get(_NAME, (None, None))
    if warm_start and layout == last_layout:
        options["start"] = last
    options = {"progress": bool(verbose), **options, "raise_on_failure": False}
    ready = time.perf_counter()
    with _reading("the problem"):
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
    if result.status == "unbounded":
        return _write_back(problem, cp.UNBOUNDED, -objective.sign * math.inf, stats=stats)
    if result.status == "stalled":
        raise cp.SolverError(f"nearpoint did not solve the problem. {result.message}")
    if result.success:
        problem._solver_cache[_NAME] = layout, result
    else:
        warnings.warn(f"Solution may be inaccurate. {message_for(result, ADAPTER)}", stacklevel=3)
    x = result.x.ravel()
    slope = objective.slope(x)
    answer = model.answer(x, result, slope * factor, lambda x: slope * objective.terms.gradient(x))
    duals = {each.id: _laid_out(read(answer), each) for each, read in readers}
    values = {variable.id: x.reshape(variable.shape, order="F").copy()}
    status = cp.OPTIMAL if result.success else cp.USER_LIMIT
    return _write_back(problem, status, None, values, duals, stats)


def _own_options(problem: Any, solver: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """nearpoint's options, once CVXPY's have been dealt with."""
    if solver is not None and str(solver).lower() != _NAME:
        raise OptionError(f'solver={solver!r} contradicts method="nearpoint". Give only one.')
    for name, value in keywords.items():
        if name == "enforce_dpp":
            if value and not problem.is_dpp():
                raise cp.error.DPPError("The problem is not DPP, and enforce_dpp is set.")
        elif name in _UNAVAILABLE:
            if value:
                raise OptionError(f"nearpoint cannot solve with {name}=True. {_FALL_BACK}")
        elif name not in _OPTIONS + _WITHOUT_EFFECT:
            raise OptionError(
                f'solve(method="nearpoint") has no option {name!r}. It takes those of CVXPY '
                f"itself, and {', '.join(_OPTIONS)}."
            )
    return {name: keywords[name] for name in _OPTIONS if name in keywords}


def _translate(problem: Any) -> tuple[Any, Objective, Model, list[tuple[Any, Reader]]]:
    with _reading("this problem"):
        variables = problem.variables()
        if len(variables) != 1:
            names = ", ".join(map(str, variables[:3])) + ", ..." * (len(variables) > 3)
            raise UnsupportedError(f"it needs exactly one variable, and has {names or 'none'}.")
        model = Model(variables[0])
        kinds.add_attributes(model, variables[0])
    with _reading("the objective"):
        objective = Objective(problem.objective, model.shape, model.size)
        require_domains(model, objective.terms, "the objective")
    readers, others = [], []
    # Linear rows come first, since the bounds among them decide the form of some other constraints.
    for index, constraint in enumerate(problem.constraints):
        place = f"constraints[{index}]"
        name = getattr(constraint, "label", None) or place
        with _reading(place, constraint):
            if constraint.size and kinds.is_linear(constraint):
                readers.append((constraint, kinds.add_linear(model, constraint, name)))
            elif constraint.size:
                others.append((constraint, place, name))
    for constraint, place, name in others:
        with _reading(place, constraint):
            readers.append((constraint, kinds.add(model, constraint, name)))
    return variables[0], objective, model, readers


def _laid_out(dual: Any, constraint: Any) -> Any:
    if isinstance(constraint, cp.SOC):
        return dual
    return np.asarray(dual).reshape(constraint.shape, order="F")[()]


@contextmanager
def _reading(place: str, item: Any = None) -> Iterator[None]:
    """Make any refusal a `SolverError` that says which part of the problem was being read."""
    try:
        yield
    except MemoryError as error:
        raise TooLargeError(f"nearpoint cannot take {place}: {error}") from error
    except RecursionError:
        raise UnsupportedError(f"nearpoint cannot take {place}: it is nested too deeply.") from None
    except (ValueError, TypeError) as error:
        where = place if item is None else f"{place}, {quote(item)}"
        fault, cause = fault_of(error), str(error)
        if (fault.constraint, fault.argument) in _OBJECTIVE_ARGUMENTS:
            cause = fault.text("the objective's matrix")
        message = f"nearpoint cannot take {where}: {cause}"
        if isinstance(error, UnsupportedError):
            raise UnsupportedError(f"{message} {_FALL_BACK}") from None
        kind = OptionError if isinstance(error, TypeError) else UnsupportedError
        kind = NonConvexProblemError if isinstance(error, NonConvexError) else kind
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
