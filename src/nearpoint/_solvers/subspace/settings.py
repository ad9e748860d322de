"""The tuning constants of the subspace method."""

from __future__ import annotations

from dataclasses import dataclass

from nearpoint._linalg.dense import EPS


@dataclass(frozen=True)
class Settings:
    """Grouped by the part that they belong to."""

    # The basis.
    directions: int = 40  # besides two for each constraint
    fewest_directions: int = (
        6  # besides one for each constraint; restarts then still cost few passes
    )
    # Where long vectors outweigh the matrices, the basis holds only one direction for each
    # constraint and these, which costs a few percent more passes. It is freed before a check.
    lean_directions: int = 3
    lean_size: int = 200_000  # entries of a vector
    lean_cost: float = 40.0  # of a pass, for each entry
    reads_per_step: int = 3  # of the basis
    block_start: int = 4  # violated constraints, from which their gradients are added as one block
    restart_steps: int = 2  # kept at a restart, with the directions dx/dλ
    reorthogonalise: float = 0.5  # when less than this fraction of a direction is left
    dependent: float = 1e-10  # fraction below which the direction is dropped

    # The model is solved only at every other pass while a pass costs less than this,
    cheap_pass: float = 3e5
    steady_multipliers: float = 0.3  # the multipliers change by less than this fraction,
    far_from_tol: float = 5.0  # and the error is over this multiple of `tol`.
    rough_accuracy: float = 0.2  # relative step in λ at which the model can give the next direction

    target: float = 0.9  # fraction of `tol` that the residual reaches before the answer is checked
    target_at_bound: float = 0.1  # the residual at which the multipliers' bounds are widened
    rounding: float = (
        10 * EPS
    )  # of a gradient assembled from stored products, relative to its terms
    stall_iterations: int = 500  # that do not halve the residual,
    stall_growth: float = 3.0  # or this multiple of those that did
    stall_checks: int = 2  # checked answers that do not halve the error


DEFAULTS = Settings()
