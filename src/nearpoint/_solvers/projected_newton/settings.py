"""The tuning constants of the projected Newton solver."""

from __future__ import annotations

from dataclasses import dataclass

from nearpoint._linalg.operators import CALL_COST


@dataclass(frozen=True)
class Settings:
    """Grouped by the loop that they belong to."""

    # Steps in λ.
    outer_iterations: int = 1_000
    outer_stall: int = 10  # steps that neither halve the error nor raise the dual
    dual_progress: float = 1e-5  # relative gain that counts as raising the dual
    gain_at_bound: float = 1e-3  # relative gain below which the multipliers' bounds are widened
    full_jacobian: int = 2**21  # entries up to which slack constraints take part in each step

    # Steps in x.
    inner_iterations: int = 500
    inner_stall: int = 300  # steps that neither halve the error nor raise the lower bound
    rounding_stall: int = 3  # the same, once the decrease is below the rounding of the Lagrangian
    bound_progress: float = 0.1  # fraction of the duality gap that counts as raising the bound
    forcing: float = 0.02  # decrease left in the Lagrangian, relative to the gain of the step in λ
    nearly_stationary: float = 1e-2  # a start with this residual needs no step in x first

    # Line search.
    armijo: float = 1e-4
    trials: int = 30
    newton_trials: int = 6  # after these, the gradient step is tried alone
    backtracking: float = 0.25  # of the gradient step
    short_step: float = 0.3  # after one this short, later steps search for their face first

    # Search for the face.
    faces: int = 25
    decrease_kept: float = 0.9  # fraction of its decrease that a step must keep when projected
    # The fraction of the normal kept in a step, so that projecting it keeps exact zeros.
    normal_kept: float = 1e-7

    # Linear systems.
    step_accuracy: float = 1e-2
    sensitivity_accuracy: float = 1e-3  # of dx/dλ
    cg_overhead: float = 10 * CALL_COST  # of one iteration besides its product
    expected_cg_iterations: int = 8
    slow_cg_iterations: int = 20  # from which a factorisation is priced at any size
    most_cg_iterations: int = 5_000
    priced_order: int = 2_000  # up to which the cost of factorising is cheap to estimate
    jacobian_block: int = 2**23  # entries that are written out at a time


DEFAULTS = Settings()
