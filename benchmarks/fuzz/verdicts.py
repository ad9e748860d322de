"""The judge: it holds a result to the documented promises, using only the planted problem."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from benchmarks.fuzz.cases import build

ALLOWANCE = 100  # "‖x − x*‖ is about tol·‖x0 − x*‖" is taken to mean within this factor
_EPS = np.finfo(float).eps
_ROUNDING = 100 * _EPS  # of a sum, relative to its terms
_DEFAULT_TOL = 1e-8
_MULTIPLIER_ERROR = 1e-4  # multipliers are checked at x*, not at x, so only roughly
OUTCOMES = ("right", "unsolved", "error", "wrong")  # from best to worst


class Verdict(NamedTuple):
    outcome: str
    reason: str = ""
    error: float = 0.0  # ‖x − x*‖ over tol·‖x0 − x*‖ and rounding
    passes: int = 0
    seconds: float = 0.0


def trial(seed, **options):
    """Build, solve and judge one seed. An exception or a warning is the outcome "error"."""
    case, began = None, time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            case = build(seed)
            began = time.process_time()
            results = case.solve(**options)
    except Exception as error:
        return case, Verdict("error", f"{type(error).__name__}: {error}")
    seconds = time.process_time() - began
    return case, judge(case, results)._replace(seconds=seconds)


def judge(case, results):
    """The worst verdict over the case's targets."""
    verdicts = []
    for index, (target, result) in enumerate(zip(case.targets, results, strict=True)):
        outcome, reason, error = _judge_one(case, target, result)
        where = f"point {index}, " if len(results) > 1 else ""
        reason = reason and f"{reason} [{where}{result.method}, {result.passes} passes]"
        verdicts.append(Verdict(outcome, reason, error, result.passes))
    return max(verdicts, key=lambda verdict: (OUTCOMES.index(verdict.outcome), verdict.error))


def _judge_one(case, target, result):
    expected = "infeasible" if "infeasible" in case.traits else "solved"
    if result.status != expected:
        if result.status in ("solved", "infeasible"):
            return "wrong", f"{result.status}, but should be {expected}", 0.0
        return "unsolved", str(result.status), 0.0
    if expected == "infeasible":
        # The other constraints have a common point, so every proof involves this one.
        return ("right", "", 0.0) if "wall" in result.message else ("wrong", "wall not named", 0.0)
    if result.x.shape != target.x0.shape or result.x.dtype != target.x0.dtype:
        return "wrong", f"x is {result.x.dtype} {result.x.shape}", 0.0
    x, x0 = result.x.astype(float).ravel(), target.x0.astype(float).ravel()
    precision = float(np.finfo(target.x0.dtype).eps)
    tol = max(case.options.get("tol", _DEFAULT_TOL), precision)
    metric = case.metric
    # Planting rounds x0 and each bound, which moves the true answer by this much.
    blur = max(precision, _ROUNDING) * metric.stretch * (norm(x0) + case.site.unit)
    distance = metric.norm(x0 - target.answer)
    if case.objective is not None and not distance:
        # No constraint moves the optimum, so it is found relative to the first guess.
        distance = metric.stretch * case.site.unit
    reach = tol * distance + blur
    error = metric.norm(x - target.answer) / reach
    fault = (
        _violation(case, x, tol, precision)
        or (not error <= ALLOWANCE and f"x is off by {error:.2g} × tol")
        or _bounds(case, result, x, x0, target.answer, reach)
        or _multipliers(case, result, x0, target.answer, reach)
    )
    return ("wrong", fault, error) if fault else ("right", "", error)


def _violation(case, x, tol, precision):
    for piece in case.pieces:
        excess = piece.excess(x)
        terms = piece.slope * (norm(x) + case.site.unit)
        allowed = (tol + _ROUNDING) * piece.scale + _ROUNDING * (piece.magnitude + terms)
        allowed = allowed + 8 * precision * terms
        if case.options.get("strict"):
            allowed = np.where(piece.exact, 0.0, allowed)
        if not np.all(excess <= allowed):
            worst = np.max(excess / (piece.scale + tol * terms))
            return f"{piece.text} is violated by {worst:.2g}"
    return ""


def _bounds(case, result, x, x0, answer, reach):
    metric = case.metric
    value = case.value or (lambda x: metric.norm(x - x0) ** 2)
    distance, best = metric.norm(answer - x0), value(answer)
    size = abs(best) + (metric.stretch * (norm(x0) + norm(answer))) ** 2 * (case.value is not None)
    blur = np.finfo(result.x.dtype).eps + _ROUNDING
    moved = blur * metric.stretch * (norm(x0) + case.site.unit)
    rounding = _ROUNDING * size + ALLOWANCE * moved * (distance + ALLOWANCE * moved)
    if not abs(result.objective - value(x)) <= rounding + reach * distance:
        return f"objective is {result.objective:.12g}, but it is {value(x):.12g} at x"
    if not result.lower_bound <= best + rounding:
        return f"lower_bound {result.lower_bound:.15g} is above the optimum {best:.15g}"
    return ""


def _multipliers(case, result, x0, answer, reach):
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
    metric = case.metric
    pushes = [np.atleast_1d(multiplier) @ piece.gradients for piece, multiplier in pairs]
    # With the right multipliers, x0 = x* + H⁻¹ Σλ∇h / 2.
    step = metric.solve(sum(pushes) / (2 * case.factor))
    distance = metric.norm(x0 - answer)
    # Gradients turn between x and x*, by more the farther x0 is.
    turning = ALLOWANCE * reach * (1 + norm(x0 - answer) / case.site.unit)
    gap = metric.norm(answer + step - x0)
    if not gap <= _MULTIPLIER_ERROR * distance + ALLOWANCE * turning:
        return f"the multipliers are off by {gap / (distance + reach):.2g}"
    return ""
