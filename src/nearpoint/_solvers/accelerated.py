"""Nesterov's accelerated gradient method for strongly convex functions: Algorithm 3."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, dot, norm
from nearpoint._model.sets.base import SimpleSet


@dataclass(frozen=True)
class Settings:
    """How the estimate β of the smoothness is adapted."""

    margin: float = 1.5  # of β over the curvature that was last seen
    relaxation: float = 0.8  # how fast β may fall, per step
    backtracking: float = 4.0  # how fast β rises after a step to where the function is not finite
    # The curvature far out on an exponential says little about a shorter step. β rises at most:
    most_backtracking: float = 1e3
    stall_iterations: int = 30  # steps without progress that are always allowed


DEFAULTS = Settings()


class Sample(NamedTuple):
    """The function F at x. `detail` is the caller's own record of the evaluation."""

    x: Array
    value: float
    gradient: Array
    detail: Any = None


class Iterate(NamedTuple):
    """A point of the set, and how far from the minimum it can be."""

    sample: Sample
    residual: float  # the length of the gradient, less the part that the set holds back
    gap: float  # an upper bound on F(x) − min F
    smoothness: float  # the current β
    blocked: int  # how many trials so far have fallen outside the function's domain


def accelerated_gradient(
    evaluate: Callable[[Array], Sample | None],
    start: Sample,
    modulus: float,
    smoothness: float,
    convex_set: SimpleSet | None = None,
    settings: Settings = DEFAULTS,
) -> Iterator[Iterate]:
    """Minimise F over a set: yield `start`, then one iterate for each accepted evaluation.

    With α the `modulus` of strong convexity, β the `smoothness` and κ = β/α, a step is

        y⁺ = x − ∇F(x)/β,    x⁺ = y⁺ + (√κ − 1)/(√κ + 1) · (y⁺ − y),

    each projected onto the set. β need only be a guess: it follows the curvature between
    iterates, and a step that proves too long is taken again. The momentum is dropped whenever it
    points uphill (O'Donoghue and Candès). The caller stops when an iterate is good enough; the
    iteration itself ends only when rounding stops its progress, or `evaluate` returns None.
    """
    here, previous, beta = start, start.x, max(smoothness, modulus)
    least_residual = least_value = math.inf
    steps = useful_steps = blocked = 0
    while True:
        stepped, descent, normal_term = _gradient_step(here, beta, convex_set)
        residual = norm(descent)
        yield Iterate(
            here, residual, residual * residual / (2 * modulus) + normal_term, beta, blocked
        )

        steps += 1
        root = math.sqrt(beta / modulus)
        if residual < least_residual or here.value < least_value:
            least_residual, least_value = (
                min(residual, least_residual),
                min(here.value, least_value),
            )
            useful_steps = steps
        if steps - useful_steps > settings.stall_iterations + min(2 * root, useful_steps):
            return

        x, velocity = stepped, stepped - previous
        if steps > 1 and dot(descent, velocity) < 0:
            x = stepped + (root - 1) / (root + 1) * velocity
            x = x if convex_set is None else convex_set.project(x)
        while True:
            move = x - here.x
            length = norm(move)
            if not length > 0:
                return
            if (there := evaluate(x)) is None:
                return
            change = there.gradient - here.gradient
            gradient_change = norm(change)
            finite = math.isfinite(gradient_change + there.value)
            if finite and gradient_change <= beta * length:
                break
            blocked += not finite
            beta = _backtracked(beta, gradient_change / length if finite else math.inf, settings)
            x = stepped = _gradient_step(here, beta, convex_set)[0]
        beta = max(_followed(beta, gradient_change, dot(change, move), settings), modulus)
        here, previous = there, stepped


def _gradient_step(
    here: Sample, beta: float, convex_set: SimpleSet | None
) -> tuple[Array, Array, float]:
    """The point y⁺, the gradient mapping G = β(x − y⁺), and a term of the gap.

    The rest of the gradient, N = G − ∇F(x), is normal to the set at y⁺. Strong convexity then
    gives F(x) − min F ≤ ‖G‖²/(2α) + Nᵀ(y⁺ − x), and the last term is zero on a common face.
    """
    trial = here.x - here.gradient / beta
    if convex_set is None:
        return trial, here.gradient, 0.0
    stepped = convex_set.project(trial)
    descent = beta * (here.x - stepped)
    normal = descent - here.gradient
    rounding = ROUNDING_UNITS * EPS * norm(normal) * norm(trial)
    return stepped, descent, max(-dot(normal, descent) / beta - rounding, 0.0)


def _backtracked(beta: float, curvature: float, settings: Settings) -> float:
    """β after a step that met more curvature than β allows."""
    if math.isinf(curvature):
        return settings.backtracking * beta
    return min(settings.margin * curvature, settings.most_backtracking * beta)


def _followed(
    beta: float, gradient_change: float, slope_change: float, settings: Settings
) -> float:
    """β after an accepted step.

    ‖Δ∇F‖² / Δ∇FᵀΔx never exceeds the true smoothness, and it weights the stiff directions most,
    so it warns of a β that is too small before the iterates swing.
    """
    seen = (
        settings.margin * gradient_change * (gradient_change / slope_change)
        if slope_change > 0
        else beta
    )
    return min(max(seen, settings.relaxation * beta), 2 * beta)
