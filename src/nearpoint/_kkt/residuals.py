"""The residuals of the optimality (KKT) conditions, by which every answer is tested.

They come from a pass over the original constraints at the point in question. All are
ratios of like quantities, so scaling x or any one constraint changes none of them.
"""

import math
from typing import NamedTuple

import numpy as np

from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot, norm
from nearpoint._model.problem import SIZE_MARGIN, Point
from nearpoint._model.sets.base import Face, SimpleSet

# Rounding, amplified by a stiff Hessian or by large multipliers, may account for no more than this
# relative residual, or this many times the rounding of x itself.
_MOST_ROUNDING = 1e-6
_MOST_AMPLIFIED = 1e3
_RESTORATION_UNITS = 4 * ROUNDING_UNITS  # of x's precision, that a restoration step may take
_CONSENSUS_MARGIN = 10.0  # sets that meet at a shallow angle leave x further off than from each
_CONE_TOLERANCE = 1e-3  # the fraction of `tol` to which a cone holds if it is not the inner set
_NEGLIGIBLE = 1e3 * EPS  # a bound this small beside the terms of its constraint counts as zero


class Residuals(NamedTuple):
    """The relative residuals of the optimality conditions at one point."""

    stationarity: float
    violation: float  # relative to each constraint's own radius or bound
    complementarity: float  # with the distance from each boundary on which x should lie
    consensus: float  # the distance from the sets that the augmented Lagrangian holds
    holds: bool  # whether the constraints with a bound of zero hold to rounding
    lower_bound: float

    @property
    def error(self) -> float:
        """The largest residual."""
        return max(self.stationarity, self.violation, self.complementarity, self.consensus)

    def error_per_distance(self, point: Point) -> float:
        """The error relative to the distance moved, on which scale a cold start has about 1."""
        return max(self.violation, self.error * point.shrinkage)


def kkt_residuals(
    point: Point,
    multipliers: Array,
    tol: float,
    precision: float = EPS,
    *,
    stalled: bool = False,
    known: float = math.inf,
) -> Residuals:
    """Measure (x, λ) against the optimality conditions. It passes if `holds` and `error` ≤ tol.

    Parameters
    ----------
    precision : of the numbers in which x is held
    stalled : whether the method has stopped improving. Only then is the rounding of large terms
        that cancel estimated, and counted in the point's favour.
    known : a bound on all but the violation, from `error_after_restoration`
    """
    problem, x = point.problem, point.x
    precision = max(precision, problem.precision)
    if point.is_projected_start and problem.direct and math.isfinite(point.scales.length):
        # The test would only repeat the projection that gave x.
        return Residuals(0.0, set_violation(point, precision), 0.0, 0.0, True, point.objective)
    unit, gradient_norm = point.unit, point.scales.gradient_norm
    rounding_tolerance = ROUNDING_UNITS * precision * norm(x)
    stationarity, shortfall = _stationarity(
        point, multipliers, rounding_tolerance, precision, stalled
    )
    stationarity = min(stationarity, known)
    lower_bound = point.objective + point.level + float(multipliers @ point.values) - shortfall

    violation, complementarity, holds = 0.0, 0.0, True
    if problem.count:
        violation, complementarity, holds = _boundaries(point, multipliers, 0.0)
        failed = not holds or max(violation, complementarity) > tol
        if (
            failed
            and stationarity <= max(tol, _MOST_ROUNDING)
            and (stalled or not _far_outside(point, rounding_tolerance))
        ):
            noise = rounding(point, precision, cancelling=stalled)
            violation, complementarity, holds = _boundaries(point, multipliers, noise)
        complementarity = min(complementarity, known)

    consensus = 0.0
    for penalty_term in point.penalty_terms:
        lower_bound += penalty_term.value
        separation = max(
            penalty_term.gap - rounding_tolerance - ROUNDING_UNITS * problem.precision * unit, 0.0
        )
        separation *= _CONSENSUS_MARGIN * max(
            1.0, penalty_term.normal_norm / (gradient_norm + TINY)
        )
        consensus = max(consensus, separation / (unit + TINY))
    consensus = min(consensus, known)
    if max(stationarity, complementarity, consensus) <= tol:
        violation = max(violation, set_violation(point, precision))
    if math.isnan(stationarity + violation + complementarity + consensus + lower_bound):
        return Residuals(math.inf, math.inf, math.inf, math.inf, False, -math.inf)
    return Residuals(stationarity, violation, complementarity, consensus, holds, lower_bound)


def error_after_restoration(point: Point, origin: Point, error: float, precision: float) -> float:
    """The error of a point that was restored or rounded from `origin`, which had `error`.

    A stiff Hessian or a sharp corner magnifies that step in the residuals, but it adds only its own
    length to the distance from the answer.
    """
    moved = norm(point.x - origin.x) - _RESTORATION_UNITS * precision * norm(point.x)
    return error + max(moved, 0.0) / (origin.unit + TINY)


def _far_outside(point: Point, rounding_tolerance: float) -> bool:
    """Whether a constraint is violated by far more than any rounding of x could explain."""
    rounding_tolerance += ROUNDING_UNITS * EPS * point.scales.length
    columns = point.values.tolist(), point.gradient_norms.tolist(), point.problem.scales.tolist()
    for value, slope, scale in zip(*columns, strict=True):
        if value > _MOST_ROUNDING * scale + _MOST_AMPLIFIED * slope * rounding_tolerance:
            return True
    return False


def set_violation(point: Point, precision: float) -> float:
    """The worst relative violation of a set."""
    problem, x = point.problem, point.x
    each = [convex_set.violation(x, precision) for convex_set in problem.sets]
    for index, convex_set in enumerate(problem.sets[1:], 1):
        if convex_set.homogeneous and each[index]:
            # At the apex of a cone, x has no size of its own to measure by.
            if (size := norm(x)) < each[index] * point.unit:
                each[index] = max(size, norm(x - convex_set.project(x))) / point.unit
            each[index] /= _CONE_TOLERANCE
    each += [mapped.violation(x, precision, point.unit) for mapped in problem.mapped]
    return max(each, default=0.0)


def rounding(point: Point, precision: float, *, cancelling: bool = True) -> Array:
    """The error in each h(x) from rounding x, and with `cancelling` from the terms of h itself."""
    problem, x = point.problem, point.x
    sizes = np.abs(x) if problem.functions else x
    moved = [dot(np.abs(gradient), sizes) for gradient in point.gradients[1:]]
    own = [
        function.magnitude(x) if cancelling else function.scale for function in problem.functions
    ]
    precisions = [function.precision for function in problem.functions]
    noise = precision * np.array(moved) + np.multiply(precisions, own)
    if (linear_constraints := problem.linear_constraints) is not None:
        linear = precision * point.row_magnitudes
        # An answer at the origin still carries the rounding of the point that it came from.
        linear += EPS * np.where(
            linear_constraints.rhs == 0, linear_constraints.norms * point.unit, 0.0
        )
        noise = np.concatenate([noise, linear])
    return ROUNDING_UNITS * noise


def _stationarity(
    point: Point, multipliers: Array, rounding_tolerance: float, precision: float, stalled: bool
) -> tuple[float, float]:
    """The relative residual, and how far the dual value may lie below the Lagrangian."""
    problem, objective = point.problem, point.problem.objective
    distance, length, gradient_norm = point.scales
    if problem.augmented and problem.augmented.hides_normals(gradient_norm / (point.unit + TINY)):
        return 1.0, math.inf
    residual = point.lagrangian_gradient(multipliers)
    stiffness, shortfall = objective.modulus, 0.0
    if problem.inner_set is not None:
        slope = max(norm(residual), gradient_norm)
        if not slope < math.inf:
            return math.inf, math.inf
        step = (point.unit / slope if slope else 0.0) or 1 / objective.modulus
        normal, offset = opposing_normal(problem.inner_set, point.x, residual, step)
        if stalled and objective.solve is not None and not problem.inner_set.separable:
            normal, offset = _normal_in_metric(point, residual, step, normal, offset)
        shortfall = -dot(normal, offset)
        residual += normal
        stiffness = max(stiffness, 1 / step)
    size = norm(residual)
    if size == 0:
        return 0.0, shortfall
    # For a Lagrangian whose Hessian is at least W, min L ≥ L(x) − ½‖∇L‖² in the norm of W⁻¹.
    dual_size = objective.dual_norm(residual)
    shortfall += dual_size * dual_size / 2
    # The residuals that would move x by the distance moved, and by the unit. In a badly scaled
    # metric a small error in its norm can be a large one in x, so both norms count.
    whole = size / (dual_size + TINY) * distance + TINY
    unit = whole * point.shrinkage
    if moved := objective.step_length(residual):
        unit = min(unit, size / moved * SIZE_MARGIN * point.unit)
    noise = (
        rounding_tolerance * objective.modulus + ROUNDING_UNITS * problem.precision * gradient_norm
    )
    noise += objective.function.gradient_noise(point.x)
    if stalled:
        weights = np.abs(multipliers)
        stiffness += sum(
            weight * function.stiffness()
            for weight, function in zip(weights, problem.functions, strict=False)
            if weight
        )
        stiffness += 0.0 if problem.augmented is None else problem.augmented.weight
        shift = rounding_tolerance + EPS * point.unit
        amplified = shift * stiffness + objective.residual_noise(point.x, residual, shift, length)
        amplified += ROUNDING_UNITS * problem.precision * float(weights @ point.gradient_norms)
        most = _MOST_ROUNDING * whole + _MOST_AMPLIFIED * noise
        # A narrower type is judged only after the float64 point that it rounds has passed.
        noise += amplified if precision > EPS else min(amplified, most)
    return max(size - noise, 0.0) / (unit + TINY), shortfall


def opposing_normal(
    convex_set: SimpleSet, x: Array, gradient: Array, step: float
) -> tuple[Array, Array]:
    """A normal to the set that opposes `gradient`, and x less the point at which it is one."""
    normal = -step * gradient
    nearest = convex_set.project_from(x, normal)
    normal += x
    normal -= nearest
    normal /= step
    return normal, x - nearest


def _normal_in_metric(
    point: Point, gradient: Array, step: float, normal: Array, offset: Array
) -> tuple[Array, Array]:
    """`opposing_normal`'s answer, with the face's multiplier fitted in the norm of W⁻¹.

    A Euclidean fit spreads rounding from the entries of large curvature to those of small.
    """
    convex_set, objective, x = point.problem.inner_set, point.problem.objective, point.x
    assert convex_set is not None and objective.solve is not None
    face = convex_set.derivative(x - step * gradient, x - offset)
    if not isinstance(face, Face) or face.normal is None:
        return normal, offset
    face_normal, residual = np.zeros(x.size), gradient + normal
    face_normal[slice(None) if face.free is None else face.free] = face.normal
    weights = objective.solve(face_normal)
    fitted = normal - face_normal * (dot(weights, residual) / (dot(weights, face_normal) + TINY))
    other = opposing_normal(convex_set, x, -fitted, step)
    better = objective.dual_norm(gradient + other[0]) < objective.dual_norm(residual)
    return other if better else (normal, offset)


def _boundaries(
    point: Point, multipliers: Array, noise: Array | float
) -> tuple[float, float, bool]:
    """Violation, complementarity and `holds`, when each h(x) may be off by `noise`."""
    problem = point.problem
    length, gradient_norm, size = point.unit, point.scales.gradient_norm, norm(point.x)
    violation = complementarity = gap = 0.0
    holds = True
    errors = np.maximum(np.abs(point.values) - noise, 0.0)
    columns = (
        errors,
        point.values,
        multipliers,
        point.gradient_norms,
        problem.scales,
        problem.equal,
    )
    for error, value, weight, slope, scale, equal in zip(
        *[c.tolist() for c in columns], strict=True
    ):
        if weight < 0 and not equal:
            return math.inf, math.inf, False
        if error == 0:
            continue
        separation = error / (slope * length + error)
        if value > 0 or equal:
            if scale <= _NEGLIGIBLE * slope * size:
                scale, holds = max(slope * (size + length), error), False
            violation = max(violation, error / scale)
        else:
            separation = min(separation, weight * slope / (gradient_norm * point.shrinkage + TINY))
        complementarity = max(complementarity, separation)
        gap += abs(weight) * error
    # The weights of a minimax problem are decided by forms that may be far below the distance.
    unit = min(gradient_norm * length, point.level) if problem.minimax else gradient_norm * length
    return violation, max(complementarity, gap / (unit + TINY)), holds
