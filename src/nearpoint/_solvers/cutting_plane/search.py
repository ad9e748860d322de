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
from nearpoint._solvers.cutting_plane.localisers import Localiser
from nearpoint._solvers.cutting_plane.oracle import DualOracle, Reply
from nearpoint._solvers.cutting_plane.scheme import cutting_planes
from nearpoint._solvers.cutting_plane.settings import Settings
from nearpoint._solvers.farkas import search_for_proof
from nearpoint._solvers.monitor import Monitor


class Search:
    """One search over the multipliers, from a point in the region and first multipliers.

    Every outer iterate is checked by the monitor, which stops the search once one passes.
    """

    def __init__(
        self,
        point: Point,
        origin: Array,
        localiser: type[Localiser],
        monitor: Monitor,
        settings: Settings,
    ) -> None:
        self.problem, self.origin, self.localiser = point.problem, origin, localiser
        self.monitor, self.settings = monitor, settings
        self.oracle = DualOracle(point.problem, monitor, point, settings)
        self.best: Candidate | None = None

    def maximise(self) -> Candidate:
        """Maximise the dual until rounding prevents more, and return the best iterate."""
        residuals = self._minimise_at_origin()
        if self.problem.count and not self.monitor.stopped:
            growth = self._growth()
            box: Box | None = self._first_box(residuals, growth)
            while box and not self.monitor.stopped and (center := self._cut_down(box)) is not None:
                factor = next(growth, None)
                box = (
                    None
                    if factor is None
                    else box.grown(center, max(factor, 2**self.settings.face_doublings))
                )
        assert self.best is not None
        return self.best

    def _minimise_at_origin(self) -> Residuals:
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
                if residuals.stationarity < self.settings.reduction * min(residuals.error, 1.0):
                    return residuals
                target = self.settings.reduction * iterate.residual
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
        return Box(
            self.settings.box_margin * (radius if bounds is None else np.minimum(radius, bounds)),
            free,
            origin,
        )

    def _falls_towards(self, corner: Array) -> bool:
        step = corner - self.origin

        def leeway(gradient: Array) -> float:
            # A rise is believed only if the slack cannot explain it. Between opposite constraints
            # it is a small difference of large terms, and a false one makes R grow without end.
            rise = dot(gradient, step)
            return self.settings.sign_slack * (
                rise if rise > 0 else dot(np.abs(gradient), np.abs(step))
            )

        reply = self.oracle(corner, leeway)
        self._check(reply.point, corner, stalled=not reply.valid)
        return dot(reply.gradient, step) <= 0

    def _cut_down(self, box: Box) -> Array | None:
        """Cut until progress stops, or until the localiser meets a face: then return its centre."""
        localiser, unreliable_cuts = self.localiser(box.lower, box.upper), 0
        for reply in cutting_planes(localiser, box, self.oracle):
            if not self.monitor.spend(0):  # a cut may need no pass, but the time limit holds
                break
            unreliable = not reply.valid or localiser.leeway(
                reply.gradient
            ) <= self.settings.resolution * _cut_scale(reply)
            self._check(reply.point, reply.multipliers, stalled=unreliable)
            if box.confines(localiser.center, localiser.spread()):
                return localiser.center
            unreliable_cuts += unreliable
            if unreliable_cuts > self.settings.unreliable_cuts * self.problem.count:
                break
        return None

    def _growth(self) -> Iterator[float]:
        """The factors by which R grows, ever faster, for as long as growing can help."""
        doublings = 0
        for count in range(1, self.settings.most_enlargements + 1):
            assert self.monitor.latest is not None
            if self.monitor.stopped:
                return
            point, multipliers, _ = self.monitor.latest
            if (
                EPS * dot(np.abs(multipliers), point.gradient_norms)
                > point.scales.gradient_norm
                > 0
            ):
                return  # the objective is lost in the rounding of the Lagrangian
            step = min(count, self.settings.most_doublings)
            if doublings < self.settings.doublings_before_proof <= doublings + step:
                search_for_proof(
                    point,
                    multipliers,
                    self.monitor,
                    self.monitor.passes + self.settings.proof_passes,
                )
            doublings += step
            yield 2.0**step

    def _check(self, point: Point, multipliers: Array, *, stalled: bool = False) -> Residuals:
        # A localiser's centre is never exactly on the face λᵢ = 0, but users expect that zero.
        _, length, gradient_norm = point.scales
        small = self.settings.negligible * self.monitor.tol
        inactive = point.values < -self.monitor.tol * length * point.gradient_norms
        if inactive.any():
            inactive &= (
                multipliers * point.gradient_norms <= small * gradient_norm
            ) & ~self.problem.equal
            multipliers = np.where(inactive, 0.0, multipliers)
        residuals = self.monitor.check(point, multipliers, stalled=stalled)
        if self.best is None or residuals.error < self.best.residuals.error:
            self.best = Candidate(point, multipliers, residuals)
        return residuals


def _cut_scale(reply: Reply) -> float:
    """The size of the terms of a cut, which sets its rounding error."""
    _, length, gradient_norm = reply.point.scales
    size = dot(np.abs(reply.gradient), np.abs(reply.multipliers))
    return size + EPS * gradient_norm * length
