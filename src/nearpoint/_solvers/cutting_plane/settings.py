"""The tuning constants of the cutting-plane methods."""

from __future__ import annotations

from dataclasses import dataclass

from nearpoint._linalg.dense import EPS


@dataclass(frozen=True)
class Settings:
    """R is the radius of the box of multipliers."""

    restart_progress: float = 0.5  # a search that shrinks the error by this factor is run again
    reduction: float = (
        0.1  # of the inner residual between checks, while the multipliers stand still
    )
    box_margin: float = (
        2.0  # a box is this much larger than a bound on λ*, to keep λ* off its faces
    )
    sign_slack: float = (
        0.1  # of the dual's rise along a ray, when only the sign of that rise matters
    )
    face_doublings: int = 3  # each face that is met costs a restart, so R doubles several times
    most_doublings: int = 6  # at once
    most_enlargements: int = 60
    doublings_before_proof: int = 9  # after so many, a proof of infeasibility is sought
    proof_passes: int = 2_000  # for that proof, besides as many as have been spent
    unreliable_cuts: int = (
        5  # for each multiplier: cuts below rounding, after which a box is given up
    )
    resolution: float = 1e-3 * EPS  # a localiser this thin, relative to its centre, cannot move it
    negligible: float = 0.1  # fraction of `tol` below which a slack constraint's multiplier is zero
    domain_trials: int = (
        20  # outside a constraint's domain, after which its multiplier is too small
    )


DEFAULTS = Settings()
