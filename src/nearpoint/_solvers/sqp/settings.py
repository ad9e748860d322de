"""The tuning constants of the SQP solver."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Grouped by the part that they belong to."""

    # L-BFGS keeps as many pairs as the memory allows, between these numbers.
    most_pairs: int = 40
    fewest_pairs: int = 3
    enough_pairs: int = 5  # kept even where reading them takes longer than a pass
    reads_per_step: int = 8  # of the pairs
    recompute_change: float = 0.3  # relative change in λ at which the step is computed again

    # Non-monotone line search.
    armijo: float = 1e-4
    merit_memory: int = 5  # a step must beat the worst of so many merit values
    local_error: float = 1e-3  # below it, the slope of the Lagrangian alone may accept a step
    trials: int = 40

    stall_iterations: int = 200  # that do not halve the error,
    stall_growth: float = 1.0  # or this multiple of those that did


DEFAULTS = Settings()
