"""The judge: it holds a result to the documented promises, using only the planted problem.

x must lie within ALLOWANCE × (tol × extent + rounding) of the answer, in the Euclidean norm for
any metric. The extent is the smaller of the distance moved and the diameter of the smallest
constraint's set. The rounding is how far the answer moves when the data are rounded.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np
from numpy.linalg import eigh, norm

from benchmarks.fuzz.families import build

ALLOWANCE = 100  # "about tol" is taken to mean within this factor
_EPS = np.finfo(float).eps
_ROUNDING = 100 * _EPS  # of a sum, relative to its terms
_DEFAULT_TOL = 1e-8
_MULTIPLIER_ERROR = 1e-4  # multipliers are checked at x*, not at x, so only roughly
OUTCOMES = ("right", "unsolved", "error", "wrong")  # from best to worst


class Verdict(NamedTuple):
    outcome: str
    reason: str = ""
    error: float = 0.0  # ‖x − x*‖ over tol × extent + rounding
    passes: int = 0
    seconds: float = 0.0


def trial(seed, family="general", **options):
    """Build, solve and judge one seed. An exception or a warning is the outcome "error"."""
    case = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # CVXPY's "limit"
            case = build(seed, family)
            began = time.process_time()
            results = case.solve(**options)
    except Exception as error:
        return case, Verdict("error", f"{type(error).__name__}: {error}")
    seconds = time.process_time() - began
    return case, judge(case, results)._replace(seconds=seconds)


def judge(case, results):
    """The worst verdict over the case's targets."""
    verdicts = []
    for index, (check, result) in enumerate(zip(case.checks(), results, strict=True)):
        outcome, reason, error = _judge_one(*check, result)
        where = f"point {index}, " if len(results) > 1 else ""
        reason = reason and f"{reason} [{where}{result.method}, {result.passes} passes]"
        verdicts.append(Verdict(outcome, reason, error, result.passes))
    return max(verdicts, key=lambda verdict: (OUTCOMES.index(verdict.outcome), verdict.error))


def _judge_one(case, target, result):
    if result.status != case.status:
        if result.status in ("stalled", "limit"):
            return "unsolved", str(result.status), 0.0
        return "wrong", f"{result.status}, but should be {case.status}", 0.0
    if case.status == "infeasible" and "wall" not in result.message:
        # The other constraints have a common point, so every proof involves this one.
        return "wrong", "wall not named", 0.0
    if case.status != "solved":
        return "right", "", 0.0
    if result.x.shape != target.x0.shape or result.x.dtype != target.x0.dtype:
        return "wrong", f"x is {result.x.dtype} {result.x.shape}", 0.0
    x, precision = result.x.astype(float).ravel(), float(np.finfo(target.x0.dtype).eps)
    tol = max(case.options.get("tol", _DEFAULT_TOL), precision)
    # Code that runs in float32 evaluates its constraint only to some tens of roundings.
    fault = _violation(case, x, 30 * tol if "float32 code" in case.traits else tol, precision)
    error = 0.0
    if not fault and target.answer is not None:
        extent = _extent(case, target)
        if "singular" in case.traits:  # any minimiser will do
            fault = _optimal_value(case, result, x, tol * extent, tol * extent**2)
        else:
            reach = tol * extent + _rounding(case, target, precision)
            error = norm(x - target.answer) / (reach + _unseen(case, target, tol))
            fault = (
                (not error <= ALLOWANCE and f"x is off by {error:.2g} × tol")
                or _optimal_value(case, result, x, reach, tol * extent**2 + ALLOWANCE * reach**2)
                or _bounds(case, result, x, target, reach)
                or _multipliers(case, result, target, reach)
            )
    return ("wrong", fault, error) if fault else ("right", "", error)


def _extent(case, target):
    """The smaller of the distance moved and the size of the set."""
    distance = norm(target.x0.ravel() - target.answer)
    if "singular" in case.traits:
        distance = np.inf
    elif case.objective is not None and not distance:
        # No constraint moves the optimum, so it is found relative to the first guess.
        distance = case.site.unit
    if distance <= case.site.unit:  # no planted set is much smaller than that
        return distance
    return min(distance, *(_diameter(piece, target.answer) for piece in case.pieces))


def _diameter(piece, answer):
    if piece.hessian is None or piece.gradients is None:
        return piece.diameter
    curvatures, axes = eigh(piece.hessian)
    if curvatures[0] <= 1e-12 * curvatures[-1]:
        return np.inf
    depth = np.sum((piece.normal @ axes) ** 2 / curvatures) / 2 - piece.excess(answer)
    return 2 * np.sqrt(2 * depth / curvatures[0])


def _rounding(case, target, precision):
    """A bound on how far rounding x0 and the constraints' bounds moves the answer.

    A change δ in Hx0 moves it by at most ‖δ‖_{W⁻¹} / √λmin(W), where W is the Hessian of the
    Lagrangian. So a far point's rounding counts in full on a flat face, and little on a curved one.
    """
    x0, H = np.abs(target.x0.astype(float).ravel()), case.metric.array
    of_bounds = max(precision, _ROUNDING) * case.site.unit + _EPS * target.cancelled
    if H is None and np.isscalar(target.curvature):
        return of_bounds + precision * norm(x0)
    H = np.eye(x0.size) if H is None else H
    inverse = np.linalg.inv(H + target.curvature)
    change = precision * np.abs(H) @ (x0 + np.abs(target.answer))
    return of_bounds + np.sqrt(change @ np.abs(inverse) @ change * norm(inverse, 2))


def _unseen(case, target, tol):
    """How far x can be off where the objective is known only by its gradient.

    The least curvature turns the gradient's rounding, and a residual of tol, into a distance.
    """
    if "black box" not in case.traits:
        return 0.0
    curvatures, slope = np.linalg.eigvalsh(case.metric.array), case.objective.slope
    rounding = _ROUNDING * (slope + curvatures[-1] * norm(target.answer))
    return (rounding + tol * slope / ALLOWANCE) / curvatures[0]


def _violation(case, x, tol, precision):
    for piece in case.pieces:
        excess = piece.excess(x)
        terms = piece.slope * (norm(x) + case.site.unit)
        scale = piece.scale(x) if callable(piece.scale) else piece.scale
        allowed = (tol + _ROUNDING) * scale + _ROUNDING * (piece.magnitude + terms)
        allowed = allowed + 8 * precision * terms
        if case.options.get("strict"):
            allowed = np.where(piece.exact, 0.0, allowed)
        if not np.all(excess <= allowed):
            excess, allowed = (np.ravel(each) for each in np.broadcast_arrays(excess, allowed))
            worst = np.argmax(~(excess <= allowed))
            return f"{piece.text} is violated by {excess[worst]:.1e}, not {allowed[worst]:.1e}"
    return ""


def _optimal_value(case, result, x, length, squared_length):
    """Hold the value to what the objective gains over `length`, by its slope and its curvature."""
    if case.objective is None:
        return ""
    value, slope, stretch = case.objective.value, case.objective.slope, case.metric.stretch
    best, size = value(case.answer), norm(case.answer) + case.site.unit
    rounding = _ROUNDING * (abs(best) + slope * size + (stretch * size) ** 2)
    allowed = ALLOWANCE * (slope * length + stretch**2 * squared_length + rounding)
    for found in (value(x), result.objective):
        if not abs(found - best) <= allowed:
            return f"the objective is {found:.12g}, but the optimum is {best:.12g}"
    if not getattr(result, "lower_bound", -np.inf) <= best + allowed:
        return f"lower_bound {result.lower_bound:.15g} is above the optimum {best:.15g}"
    return ""


def _bounds(case, result, x, target, reach):
    """The objective and lower bound that a result states."""
    if case.call is not None and case.objective is not None:
        return ""
    metric, answer, x0 = case.metric, target.answer, target.x0.astype(float).ravel()
    value = case.objective.value if case.objective else (lambda x: metric.norm(x - x0) ** 2)
    distance, best = metric.norm(answer - x0), value(answer)
    size = abs(best) + (metric.stretch * (norm(x0) + norm(answer))) ** 2 * bool(case.objective)
    precision = np.finfo(result.x.dtype).eps + _ROUNDING
    moved = precision * metric.stretch * (norm(x0) + case.site.unit)
    rounding = _ROUNDING * size + ALLOWANCE * moved * (distance + ALLOWANCE * moved)
    if not abs(result.objective - value(x)) <= rounding + metric.stretch * reach * distance:
        return f"objective is {result.objective:.12g}, but it is {value(x):.12g} at x"
    if not result.lower_bound <= best + rounding:
        return f"lower_bound {result.lower_bound:.15g} is above the optimum {best:.15g}"
    return ""


def _multipliers(case, result, target, reach):
    if result.multipliers is None:
        return ""
    if len(result.multipliers) != len(case.pieces):
        return f"{len(result.multipliers)} multipliers"
    pairs = list(zip(case.pieces, result.multipliers, strict=True))
    for piece, multiplier in pairs:
        if (multiplier is None) != (piece.gradients is None):
            return f"{piece.text} has the multiplier {multiplier}"
        if multiplier is not None and not piece.signed and not multiplier >= 0:
            return f"{piece.text} has the multiplier {multiplier}"
    if any(multiplier is None for _, multiplier in pairs):
        return ""
    metric, answer, x0 = case.metric, target.answer, target.x0.astype(float).ravel()
    pushes = [np.atleast_1d(multiplier) @ piece.gradients for piece, multiplier in pairs]
    # With the right multipliers, x0 = x* + H⁻¹ Σλ∇h / 2.
    step = metric.solve(sum(pushes) / (2 * (case.objective.factor if case.objective else 1)))
    distance = metric.norm(x0 - answer)
    # Gradients turn between x and x*, by more the farther x0 is.
    turning = ALLOWANCE * metric.stretch * reach * (1 + norm(x0 - answer) / case.site.unit)
    gap = metric.norm(answer + step - x0)
    if not gap <= _MULTIPLIER_ERROR * distance + ALLOWANCE * turning:
        return f"the multipliers are off by {gap / (distance + reach):.2g}"
    return ""
