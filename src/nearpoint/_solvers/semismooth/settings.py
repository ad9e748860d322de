"""The tuning constants of the semismooth Newton methods."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """ρ is relative to the objective's curvature, or to its slope over the size of the set."""

    # Method of multipliers.
    first_weight: float = 3.0
    refining_weight: float = 1e4  # from a start that is all but optimal
    growth: float = 5.0
    good_shrink: float = 0.05  # of the consensus residual in one iteration, at which ρ stays
    most_weight: float = 1e10
    most_iterated_weight: float = 1e5  # where conjugate gradients have no good preconditioner
    most_noise: float = 0.02  # ρ times the error in a derivative that comes from differences
    rounding: float = 100.0  # units of float64, within which a residual cannot be improved
    slowest_ratio: float = 0.99  # of convergence that is assumed in estimating the error in x
    noisy: float = 1e4  # an error this far above the consensus residual comes from a large ρ
    outer_stall: int = 12  # iterations that do not halve the error
    forcing: float = 0.02  # Newton decrement, relative to the change in the multipliers
    tested_from: float = 1e2  # times `tol`: the consensus residual below which iterates are tested
    inside: float = 1e-4  # times `tol`: how far inside a constraint with no bound is aimed for
    strict_inside: float = 1e-2  # and any, under `strict`

    # Newton steps.
    inner_iterations: int = 200
    longest_step: float = 10.0  # times the size of x
    slope_left: float = 0.1  # fraction at which a line search ends
    slow_bracket: float = 0.7  # a trial that leaves more of the bracket is followed by bisection
    trials: int = 40
    cg_accuracy: float = 1e-2
    most_cg_iterations: int = 500
    cheap_factorisation: float = 3e6  # estimated cost up to which one is always made

    # Staying inside bounds.
    first_room: float = 1e-2  # of the width, or of the typical entry
    room_kept: float = 1e-2  # fraction of the distance from a bound that a step leaves
    holds: int = 8  # systems solved for one step, each with more entries held
    least_room: float = 1e-15

    # Newton's method on the dual.
    dual_iterations: int = 100
    dual_stall: int = 8
    dual_cg_iterations: int = 200
    armijo: float = 1e-4


DEFAULTS = Settings()
