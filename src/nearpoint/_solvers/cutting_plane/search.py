"""The fast projection method, Algorithm 4, with the doubling of R from appendix B.2."""

import math
from collections.abc import Iterator

import numpy as np

from nearpoint._kkt.acceptance import Candidate
from nearpoint._kkt.residuals import Residuals
from nearpoint._linalg.dense import EPS, Array, dot
from nearpoint._model.problem import Point
from nearpoint._solvers.cutting_plane.bounds import explicit_bounds, guessed_radius
from nearpoint._solvers.cutting_plane.box import Box
from nearpoint._solvers.cutting_plane.emptiness import seek_proof
from nearpoint._solvers.cutting_plane.localisers import Localiser
from nearpoint._solvers.cutting_plane.oracle import DualOracle, Reply
from nearpoint._solvers.cutting_plane.scheme import cutting_planes
from nearpoint._solvers.monitor import Monitor

_REDUCTION = 0.1  # of the inner residual between offers, while the multipliers stand still
_ROOM = 2.0  # a box is this much larger than a bound on λ*, which keeps λ* off its faces
_SCOUTING_SLACK = 0.1  # of the dual's rise along a ray, when only the sign of that rise matters
_FACE_DOUBLINGS = 3  # each face that is met costs a fresh start, so R doubles several times
_MOST_DOUBLINGS = 6  # at once
_MOST_ENLARGEMENTS = 60
_SUSPICIOUS_DOUBLINGS = 9  # after so many it is worth asking whether the set is empty
_PROOF_PASSES = 2_000  # for that question, besides as many as have been spent
_LOST_CUTS = 5  # for each multiplier: cuts made blind by rounding, after which a box is given up
_UNRESOLVED = 1e-3 * EPS  # a localiser this thin, relative to its centre, cannot move that centre
_NEGLIGIBLE = 0.1  # share of `tol` below which a slack constraint's multiplier is reported as zero


class Search:
    """One search over the multipliers, from a point in the region and first multipliers.

    Every outer iterate is offered to the run, which raises `Finished` once one passes.
    """

    def __init__(
        self, point: Point, origin: Array, localiser: type[Localiser], monitor: Monitor
    ) -> None:
        self.problem, self.origin, self.localiser, self.monitor = (
            point.problem,
            origin,
            localiser,
            monitor,
        )
        self.oracle = DualOracle(point.problem, monitor, point)
        self.best: Candidate | None = None

    def maximise(self) -> Candidate:
        """Maximise the dual until rounding prevents more, and return the best iterate."""
        residuals = self._settle()
        if self.problem.count:
            growth = self._growth()
            box: Box | None = self._first_box(residuals, growth)
            while box is not None and (center := self._cut_down(box)) is not None:
                factor = next(growth, None)
                box = None if factor is None else box.grown(center, max(factor, 2**_FACE_DOUBLINGS))
        assert self.best is not None
        return self.best

    def _settle(self) -> Residuals:
        """Minimise at the first multipliers, until they are seen to be wrong.

        This is the whole solve if they are right, as when no constraint binds or there is none.
        """
        target = math.inf
        for iterate in self.oracle.iterates(self.origin):
            if iterate.blocked and self.problem.count:
                # A constraint whose multiplier is zero does not hold x inside its domain.
                return self._check(self.oracle.point, self.origin)
            if iterate.residual <= target:
                residuals = self._check(self.oracle.point, self.origin)
                if residuals.stationarity < _REDUCTION * min(residuals.error, 1.0):
                    return residuals
                target = _REDUCTION * iterate.residual
        return self._check(self.oracle.point, self.origin, stalled=True)

    def _first_box(self, residuals: Residuals, growth: Iterator[float]) -> Box | None:
        """Double R until d falls towards the box's corner, or R is proven large enough.

        An explicit bound ends the doubling rather than replacing it. It can be far too large, and
        the inner problem's condition number grows with the multipliers that are queried.
        """
        point, origin, free = self.oracle.point, self.origin, self.problem.equal
        bounds = None if origin.any() else explicit_bounds(point, self.monitor)
        radius = guessed_radius(point, origin, residuals.error)
        while bounds is None or (radius < bounds).any():
            if self._falls_towards(Box(radius, free, origin).near_corner(point.values)):
                break
            if (factor := next(growth, None)) is None:
                return None
            radius = factor * radius
        return Box(_ROOM * (radius if bounds is None else np.minimum(radius, bounds)), free, origin)

    def _falls_towards(self, corner: Array) -> bool:
        step = corner - self.origin

        def leeway(gradient: Array) -> float:
            # A rise is believed only if the slack cannot explain it. Between opposite constraints
            # it is a small difference of large terms, and a false one makes R grow without end.
            rise = dot(gradient, step)
            return _SCOUTING_SLACK * (rise if rise > 0 else dot(np.abs(gradient), np.abs(step)))

        reply = self.oracle(corner, leeway)
        self._check(reply.point, corner, stalled=not reply.valid)
        return dot(reply.gradient, step) <= 0

    def _cut_down(self, box: Box) -> Array | None:
        """Cut until stuck, or until the localiser meets a face: then return its centre."""
        localiser, lost = self.localiser(box.lower, box.upper), 0
        for reply in cutting_planes(localiser, box, self.oracle):
            self.monitor.spend(0)  # a cut may need no pass, but the time limit holds all the same
            blind = not reply.valid or localiser.leeway(reply.gradient) <= _resolution(reply)
            self._check(reply.point, reply.multipliers, stalled=blind)
            if box.confines(localiser.center, localiser.spread()):
                return localiser.center
            lost += blind
            if lost > _LOST_CUTS * self.problem.count:
                break
        return None

    def _growth(self) -> Iterator[float]:
        """The factors by which R grows, ever faster, for as long as growing can help."""
        doublings = 0
        for count in range(1, _MOST_ENLARGEMENTS + 1):
            assert self.monitor.latest is not None
            point, multipliers, _ = self.monitor.latest
            if (
                EPS * dot(np.abs(multipliers), point.gradient_norms)
                > point.scales.gradient_norm
                > 0
            ):
                return  # the objective is lost in the rounding of the Lagrangian
            step = min(count, _MOST_DOUBLINGS)
            if doublings < _SUSPICIOUS_DOUBLINGS <= doublings + step:
                seek_proof(point, multipliers, self.monitor, self.monitor.passes + _PROOF_PASSES)
            doublings += step
            yield 2.0**step

    def _check(self, point: Point, multipliers: Array, *, stalled: bool = False) -> Residuals:
        # A localiser's centre is never exactly on the face λᵢ = 0, but users expect that zero.
        _, length, gradient_norm = point.scales
        small = _NEGLIGIBLE * self.monitor.tol
        idle = point.values < -self.monitor.tol * length * point.gradient_norms
        if idle.any():
            idle &= (
                multipliers * point.gradient_norms <= small * gradient_norm
            ) & ~self.problem.equal
            multipliers = np.where(idle, 0.0, multipliers)
        residuals = self.monitor.check(point, multipliers, stalled=stalled)
        if self.best is None or residuals.error < self.best.residuals.error:
            self.best = Candidate(point, multipliers, residuals)
        return residuals


def _resolution(reply: Reply) -> float:
    """The least leeway at which a cut still tells points apart in floating point."""
    _, length, gradient_norm = reply.point.scales
    size = dot(np.abs(reply.gradient), np.abs(reply.multipliers))
    return _UNRESOLVED * (size + EPS * gradient_norm * length)
