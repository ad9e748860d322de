"""The tuning constants of Newton's method on the dual."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Step lengths are fractions of the Newton step, and slopes are those along it."""

    armijo: float = 1e-4
    wolfe: float = 0.9  # a shortened step is long enough once the slope has fallen by this factor
    line_search_trials: int = 20
    # A full step that leaves more than this fraction of the slope is doubled next time,
    steep_slope: float = 0.3
    longest_extrapolation: float = 1e3  # up to this factor.
    # Levenberg–Marquardt damping begins after a step shorter than this.
    short_step: float = 0.3
    damping_gain: float = 0.3  # fraction of the curvature met by the search that is added
    damping_decay: float = 0.1  # after a full step
    first_damping: float = 1e-3
    least_damping: float = 1e-15  # covers rounding in a face's curvature
    # The secular step can be nearly orthogonal to the dual gradient. After a step length below
    # this, take a plain Newton step.
    secular_cutoff: float = 1e-3
    model_iterations: int = 100  # on a model that is solved exactly
    # The first bound on a multiplier, over the value at which it would balance the objective.
    first_bound: float = 1e4
    bound_growth: float = 1e3
    most_bound_growths: int = 10  # beyond that float64 cannot use the multipliers
    on_bound: float = 0.999  # fraction of a bound that counts as having reached it


DEFAULTS = Settings()
