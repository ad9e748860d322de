"""The method of multipliers with semismooth Newton steps, for any problem.

Every set, row and function becomes a term of the augmented Lagrangian φ, which is then smooth and
unconstrained. Its Hessian comes from the derivatives of the projections, and a line search on its
slope crosses any number of faces in one step. So an ill-conditioned objective costs no more steps.

The user's functions may exist only within the bounds, so beside them a box is not penalised: x
stays strictly inside it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, TINY, Array, dot, norm, row_lengths
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.penalty import PenaltyTerm, penalty_hessian, penalty_term_at, rank_one
from nearpoint._model.problem import SIZE_MARGIN, Point, Problem
from nearpoint._solvers.hessian import Hessian
from nearpoint._solvers.monitor import Monitor, Outcome
from nearpoint._solvers.semismooth import sparse_qp
from nearpoint._solvers.semismooth.curvature import Differences
from nearpoint._solvers.semismooth.interior import Interior, split_off_box
from nearpoint._solvers.semismooth.line_search import line_search
from nearpoint._solvers.semismooth.settings import DEFAULTS, Settings
from nearpoint._solvers.semismooth.stack import Stack
from nearpoint._solvers.semismooth.systems import Systems
from nearpoint._solvers.stall import StallDetector
from nearpoint._solvers.start import Start


def solve(
    problem: Problem, start: Start, monitor: Monitor, settings: Settings = DEFAULTS
) -> Outcome:
    """Alternate Newton's method on φ with updates of the multipliers."""
    stack = Stack(problem)
    method = _Method(stack, start, monitor, settings)
    stall, last_gap = StallDetector(settings.outer_stall), math.inf
    method.check_start()
    while not monitor.stopped and (gap := method.minimise()) is not None:
        error = gap / (method.unit + TINY)
        at_rounding = gap <= stack.rounding * norm(method.x)
        near = error <= settings.tested_from * monitor.tol
        # Where boundaries meet at a small angle, x goes on moving after the residuals are small.
        ratio = min(gap / (last_gap + TINY), settings.slowest_ratio)
        monitor.acceptance.least_corner = method.moved * ratio / (1 - ratio) / (method.unit + TINY)
        if gap < last_gap:
            monitor.acceptance.withdraw_if_far(method.x)
        relative_gap = error
        if stack.worth_testing(gap, method.x, near) or (stall.waiting and not near):
            error = max(error, method.check(stalled=stall.waiting or at_rounding))
        else:
            monitor.record((0.0, min(error, 1.0), 0.0), lambda: method.x)
        if stall.stalled(error):
            method.check(stalled=True)
            break
        # For an empty set, the change in the multipliers converges to a proof.
        if gap > settings.good_shrink * last_gap or (method.steps <= 1 and not near):
            if gap > last_gap / 2 and not near and method.check_ray():
                break
            if not at_rounding and method.raise_weight() and not near:
                stall.reset()
        noisy = near and error > settings.noisy * relative_gap and method.stiff
        if (at_rounding or noisy) and error > monitor.tol:
            method.lower_weight()
        last_gap = gap
    return monitor.outcome()


def _origin_if_inside(point: Point, monitor: Monitor) -> Point | None:
    """The origin, if every function is negative there though not at the point.

    Far out on an exponential each Newton step gains only one unit of x, so it is a better start.
    """
    problem, curved = point.problem, point.problem.curved
    if not (point.values[:curved] > 0).any():
        return None
    origin = monitor.evaluate(problem, problem.project(np.zeros(problem.size)))
    return origin if origin and origin.finite and (origin.values[:curved] < 0).all() else None


class _Value(NamedTuple):
    """φ's gradient at one point, with the next multipliers."""

    point: Point  # of the objective and functions alone
    weights: Array
    terms: list[PenaltyTerm]
    gradient: Array


class _Method:
    """The iterate x, the multipliers and ρ."""

    def __init__(self, stack: Stack, start: Start, monitor: Monitor, settings: Settings) -> None:
        problem, point = stack.problem, start.point
        self._stack, self._monitor, self._settings = stack, monitor, settings
        self._smooth = Problem(problem.objective, problem.functions)
        self._systems = Systems(monitor, problem.objective.modulus, settings)
        self._differences = Differences(monitor)
        assert monitor.latest is not None
        warm = (
            monitor.latest.point is point
            and monitor.latest.residuals.error_per_distance(point) < 0.1
        )
        self.x, self._sets, self._duals = point.x, list(stack.sets), stack.duals(start, warm=warm)
        self._weights = start.multipliers[: problem.curved] * warm
        self._relative, self._depths = settings.first_weight, np.full(problem.curved, math.inf)
        if (found := sparse_qp.solve(stack, point, monitor)) is not None:
            (self.x, self._duals), self._relative = found, settings.refining_weight
        elif (
            problem.has_user_functions
            and not warm
            and (inside := _origin_if_inside(point, monitor))
        ):
            self.x, self._depths = inside.x, -inside.values[: problem.curved]
        self._refining = found is not None
        self._interior = self._keep_inside()
        self._snaps = True  # whether to put the entries near a bound on it, until that fails
        self._changes = self._weights, self._duals
        self.unit, self._curvature, self._highest = point.unit, 0.0, 0.0
        self._measure_set(point)

    def _measure_set(self, point: Point) -> None:
        """Take the size of the set from a point that was reached by a step, not by a jump."""
        self._size = SIZE_MARGIN * point.set_size(self._stack.problem)

    def _keep_inside(self) -> Interior | None:
        if not self._stack.problem.has_user_functions:
            return None
        box, rest = split_off_box(self._stack.problem.inner_set)
        if box is None:
            return None
        self._sets[-1:] = rest
        self._duals[-1:] = [np.zeros(each.image(self.x).size) for each in rest]
        interior = Interior(box, self.x, self._settings)
        self.x = interior.entered(self.x)
        return interior

    def _rescale(self, point: Point) -> None:
        """Take the unit of length, and the curvature that ρ is relative to, from this point."""
        problem = self._stack.problem
        self.unit = min(point.scales.length, self._size)
        self._balance = max(
            point.scales.gradient_norm / (self.unit or math.inf), problem.objective.modulus
        )

    @property
    def _weight(self) -> float:
        return self._relative * self._curvature

    def raise_weight(self) -> bool:
        """Raise ρ, if the linear systems allow it. Says whether it is higher than ever before."""
        settings = self._settings
        most = settings.most_weight if self._systems.exact else settings.most_iterated_weight
        most = min(most, settings.most_noise / self._stack.derivative_error)
        stiffness = self._stack.problem.objective.function.stiffness()
        if self._weight >= most * max(self._curvature, stiffness * settings.growth / most**0.5):
            return False
        self._relative *= settings.growth
        highest, self._highest = self._highest, max(self._highest, self._relative)
        return self._relative > highest

    @property
    def stiff(self) -> bool:
        """Whether ρ is large enough to magnify rounding beyond the usual tolerances."""
        return self._relative > self._settings.most_iterated_weight

    def lower_weight(self) -> None:
        """Lower ρ, which magnifies the rounding of x, once the constraints hold to that."""
        self._relative = max(self._relative / self._settings.growth**3, 1.0)

    def _evaluate(self, x: Array) -> _Value | None:
        point = self._monitor.evaluate(self._smooth, x)
        return self._value(point) if point is not None and point.finite else None

    def _value(self, point: Point) -> _Value:
        pairs = zip(self._aimed, self._duals, strict=True)
        terms = [penalty_term_at(each, each.image(point.x), u, self._weight) for each, u in pairs]
        weights = np.maximum(self._weights + self._rates * (point.values + self._margins), 0.0)
        gradient = point.lagrangian_gradient(weights)
        for term in terms:
            gradient += term.normal
        return _Value(point, weights, terms, gradient)

    def _free_slopes(self, point: Point) -> Array:
        """Each ‖∇h‖, in which an entry near a bound counts only as far as it can move."""
        if self._interior is None:
            return point.gradient_norms
        return row_lengths(point.gradients[1:] * self._interior.freedom(point.x))

    def _boundary_slopes(self, point: Point) -> Array:
        """Estimates of each ‖∇h‖ where h = 0, which the gradient far outside would overstate."""
        slopes = self._free_slopes(point) + np.abs(point.values) / (
            norm(point.x) + self.unit + TINY
        )
        slopes /= 1 + np.maximum(point.values, 0.0) / self._depths
        return np.where(slopes > 0, slopes, 1.0)

    def _aim(self, point: Point) -> None:
        """Set each function's ρ, and aim just inside what must hold exactly or to rounding."""
        settings, monitor = self._settings, self._monitor
        self._slopes = self._boundary_slopes(point)
        self._rates = self._weight / self._slopes / self._slopes
        inside = (settings.strict_inside if monitor.strict else settings.inside) * monitor.tol
        exact = (self._smooth.scales == 0) | monitor.strict
        self._margins = exact * inside * self.unit * self._free_slopes(point)
        self._aimed = self._sets
        if monitor.strict:
            self._aimed = [
                each.tightened(inside, monitor.precision, point.x) for each in self._sets
            ]

    def minimise(self) -> float | None:
        """Minimise φ and update the multipliers. Returns how far they moved, as a distance."""
        settings, similar, rescaled = self._settings, False, False
        point = self._monitor.evaluate(self._smooth, self.x)
        if point is None or not point.finite:
            return None
        self._rescale(point)
        if self._interior is not None:
            self._interior.shrink_to(norm(point.x) + self.unit)
        # A nearly linear objective has too little curvature to measure ρ by.
        slope = point.scales.gradient_norm / self._size
        own = self._balance if self._refining else max(slope, self._smooth.objective.modulus)
        self._curvature = max(own, self._curvature / settings.growth)
        self._aim(point)
        value, stall = self._value(point), StallDetector(3)
        for self.steps in range(settings.inner_iterations):
            precision = self._stack.problem.precision
            direction = self._direction(value, similar)
            if precision != self._stack.problem.precision:
                continue  # its differences were too short for float32, which has just been detected
            decrement, gap = -dot(value.gradient, direction), self._gap(value)
            if self._monitor.stopped or not decrement >= 0:
                return None
            size, length = norm(value.point.x) + self.unit, norm(direction)
            tiny = length <= max(settings.inside * self._monitor.tol * self.unit, precision * size)
            tiny = tiny or (length <= math.sqrt(precision) * size and stall.stalled(decrement))
            if decrement <= settings.forcing * self._weight * gap**2 or tiny or not decrement:
                break
            found, length = self._search(value, direction)
            if found is None or np.array_equal(found.point.x, value.point.x):
                direction = 0 * direction
                break
            value, similar = found, abs(length - 1) < settings.slope_left
            ratios = self._boundary_slopes(value.point) / self._slopes
            raised = bool((ratios > 10).any()) and not rescaled
            if raised or (ratios < 0.1).any():
                rescaled = rescaled or raised  # only once, or φ might never settle
                self._aim(value.point)  # a function's scale has changed, as far out on exp
                value = self._value(value.point)
        self._measure_set(value.point)
        return self._update(value, direction)

    def _gap(self, value: _Value) -> float:
        own = norm((value.weights - self._weights) * self._slopes) / self._weight
        return math.hypot(own, *(term.gap for term in value.terms))

    def _direction(self, value: _Value, similar: bool) -> Array:
        point, interior = value.point, self._interior
        if interior is not None:
            self._differences.room = interior.room(point.x)
        hessian = Hessian(point, value.weights, self._differences.hessian)
        for index in np.flatnonzero(value.weights).tolist():
            hessian.add(self._weight, rank_one(point.gradients[1 + index] / self._slopes[index]))
        for term in value.terms:
            for matrix in penalty_hessian(term):
                hessian.add(self._weight, matrix)
        # A nearly linear objective leaves flat directions, along which the step is damped.
        longest = self._settings.longest_step * (norm(point.x) + self.unit)
        damping = norm(value.gradient) / (longest or math.inf)
        if self._smooth.objective.modulus < damping < math.inf:
            hessian.add(damping, Diagonal(1.0, point.x.size))
        if interior is None:
            return -self._systems.solve(hessian, value.gradient, similar=similar)
        curvature = interior.curvature(point.x, value.gradient)
        hessian.add(1.0, Diagonal(curvature, point.x.size))
        for _ in range(self._settings.holds):
            # Clipping a step would spoil it, so the entries that it drives out are held instead.
            direction = -self._systems.solve(hessian, value.gradient, similar=False)
            if not (blocked := interior.blocked(point.x, direction)).any():
                break
            curvature[blocked] += self._weight / EPS**0.5
        return direction

    def _search(self, value: _Value, direction: Array) -> tuple[_Value | None, float]:
        x = value.point.x
        limits = None if self._interior is None else self._interior.limits(x)

        def trial(length: float) -> tuple[_Value | None, float]:
            free = x + length * direction
            moved = free if limits is None else free.clip(*limits)
            found = self._evaluate(moved)
            along = direction if limits is None else direction * (moved == free)
            return found, math.inf if found is None else dot(found.gradient, along)

        slope = dot(value.gradient, direction)
        return line_search(trial, slope, self._settings, lambda: self._monitor.stopped)

    def _update(self, value: _Value, direction: Array) -> float:
        """Take the last Newton step in x and the multipliers together.

        Linearised, the multipliers carry none of the rounding of x that a large ρ magnifies.
        """
        point, duals, before = value.point, [], self.x
        self.x = point.x + direction
        if not self._smooth.quadratic and norm(direction) > EPS**0.25 * self.unit:
            self.x, direction = point.x, 0 * direction  # it might leave a function's domain
        if self._interior is not None:
            free, self.x = self.x, self.x.clip(*self._interior.limits(point.x))
            direction = np.where(free == self.x, direction, self.x - point.x)
        noise = self._stack.rounding * norm(self.x)
        self.moved = max(norm(self.x - before) - noise, 0.0)
        for term in value.terms:
            image, mapped = term.mapped.apply(direction), term.mapped
            slope = mapped.inner.derivative(term.shifted, term.nearest)
            duals.append(term.dual + self._weight / mapped.scale**2 * (image - slope.apply(image)))
        change = self._rates * point.changes(direction) * (value.weights > 0)
        weights = np.maximum(value.weights + change, 0.0)
        self._changes = (
            weights - self._weights,
            [a - b for a, b in zip(duals, self._duals, strict=True)],
        )
        self._weights, self._duals = weights, duals
        moves = [norm(d * each.scale) for d, each in zip(self._changes[1], self._sets, strict=True)]
        return math.hypot(norm(self._changes[0] * self._slopes), *moves) / self._weight

    def _in_inner_set(self) -> Array:
        inner = self._stack.problem.inner_set
        if inner is None or self._interior is not None:
            return self.x
        return self._aimed[-1].inner.project(
            self.x + self._duals[-1] / max(self._balance, self._weight)
        )

    def check(self, *, stalled: bool) -> float:
        """Pass the iterate to the certificate, and return its error."""
        x, found = self._in_inner_set(), None
        rest = self._weights, self._duals, self._balance
        if self._interior is not None and self._snaps:
            distance = self._settings.inside * self._monitor.tol * self.unit / x.size
            snapped = self._interior.snapped(x, distance)
            if (snapped != x).any():
                found = self._stack.candidate(self._monitor, snapped, *rest)
                self._snaps = found is not None and not stalled
        if (found := found or self._stack.candidate(self._monitor, x, *rest)) is None:
            return math.inf
        return self._monitor.check(*found, stalled=stalled).error

    def check_start(self) -> None:
        """Test a start from the interior-point method, which may need no refinement."""
        if self._refining and (point := self._monitor.evaluate(self._smooth, self.x)) is not None:
            self._measure_set(point)
            self._rescale(point)
            self._aimed = self._sets
            self.check(stalled=False)

    def check_ray(self) -> bool:
        """Test the last change in the multipliers as a proof of infeasibility."""
        return self._stack.check_ray(self._monitor, self._in_inner_set(), *self._changes)
