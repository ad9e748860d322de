"""A convex set that has its own projection."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from nearpoint._errors import NotFiniteError
from nearpoint._linalg.arithmetic import Arithmetic
from nearpoint._linalg.dense import EPS, LONG, ROUNDING_UNITS, SINGLE_EPS, TINY, Array, dot, norm
from nearpoint._model.inputs.arrays import returned_array
from nearpoint._model.sets.derivatives import Derivatives, Faces, one_by_one
from nearpoint._native.blocks import Block
from nearpoint._native.vectors import masked

if TYPE_CHECKING:
    from nearpoint._model.functions.base import Function
    from nearpoint._model.rows import Rows

Measure = tuple[float, float, str]  # a value, its limit, and "≤", "≥" or "="


class Derivative:
    """The derivative D of a projection at one point: symmetric, with eigenvalues in [0, 1]."""

    def __init__(self, product: Callable[[Array], Array]) -> None:
        self._product = product

    def apply(self, vector: Array) -> Array:
        """D v, as a new array."""
        return self._product(vector)


class Face(Derivative):
    """A derivative that a factorisation can use.

    Dv minimises ½‖d − v‖² + ½ Σ cᵢdᵢ² over the d that are zero outside `free` and orthogonal
    to `normal`.

    Parameters
    ----------
    free : indices of the entries that move, or None for all
    normal : a vector over the free entries, or None
    set_curvature : c, the boundary's curvature times the distance to it; a number or a vector
    """

    def __init__(
        self,
        free: Array | None = None,
        normal: Array | None = None,
        set_curvature: Array | float = 0.0,
    ) -> None:
        self.free, self.normal, self.set_curvature = free, normal, set_curvature
        self._mask: Array | None = None

    def apply(self, vector: Array) -> Array:
        if self.free is not None and self.normal is None and not np.any(self.set_curvature):
            if self._mask is None:
                self._mask = np.zeros(vector.size, dtype=bool)
                self._mask[self.free] = True
            return vector * self._mask if vector.size < LONG else masked(vector, self._mask)
        moved = (vector if self.free is None else vector[self.free]) / (1 + self.set_curvature)
        if self.normal is not None:
            scaled_normal = self.normal / (1 + self.set_curvature)
            moved -= scaled_normal * (
                dot(self.normal, moved) / (dot(self.normal, scaled_normal) + TINY)
            )
        if self.free is None:
            return moved
        image = np.zeros_like(vector)
        image[self.free] = moved
        return image


class SimpleSet:
    """A closed convex set of flat float64 vectors. Only `project` must be given.

    No method writes to its arguments, and none keeps state that changes a later answer.
    """

    label: str  # for messages, such as "Ball 'turnover'"
    diameter = math.inf  # an upper bound on the distance between two of its points
    offset = 0.0  # the typical size of its bounds, where those alone show how large it is
    polyhedral = True  # unless it is known to be curved in many directions, as a set of matrices is
    homogeneous = False  # whether it has a bound of zero, as a cone does, to hold to rounding
    has_domain = False  # whether its measure is infinite outside bounds, which must hold exactly
    separable = False  # whether `project` is also the projection in every diagonal metric

    @property
    def precision(self) -> float:
        """That of the arithmetic behind its projection."""
        return EPS

    def project(self, point: Array) -> Array:
        """The nearest point of the set, as a new array."""
        raise NotImplementedError

    def project_rows(self, points: Array) -> Array:
        """The nearest point to each row."""
        return np.array([self.project(point) for point in points]).reshape(points.shape)

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        """The derivative of `project` at `point`, whose projection is `nearest`."""
        gap, size = norm(point - nearest), norm(nearest)
        if gap <= (self.precision > EPS) * self.precision * size:
            return Face()
        # The step lies between rounding and the nearest kink: the set's edge, or its far side.
        length = math.sqrt(self.precision * (norm(point) + size)) * math.sqrt(min(gap, size or gap))
        length = max(length, 2 * ROUNDING_UNITS * self.precision * size)

        def difference(vector: Array) -> Array:
            step = length / (norm(vector) or 1.0)
            return (self.project(point + step * vector) - nearest) / step

        return Derivative(difference)

    def derivative_rows(self, points: Array, nearest: Array) -> Derivatives:
        """`derivative` at each row."""
        each = [self.derivative(*pair) for pair in zip(points, nearest, strict=True)]
        faces = [derivative for derivative in each if type(derivative) is Face]
        if len(faces) < len(each):
            return one_by_one([derivative.apply for derivative in each])
        moving, (normals, set_curvature) = (
            np.zeros(points.shape, dtype=bool),
            np.zeros((2, *points.shape)),
        )
        for row, face in enumerate(faces):
            free = slice(None) if face.free is None else face.free
            moving[row, free], set_curvature[row, free] = True, face.set_curvature
            normals[row, free] = 0.0 if face.normal is None else face.normal
        return Faces(moving, normals, set_curvature)

    def project_from(self, x: Array, push: Array) -> Array:
        """The projection of x + push, which is x exactly when `push` is normal to the set at x.

        The certificate calls this. A set may answer faster by using x as a first guess.
        """
        return self.project(x + push)

    def violation(self, x: Array, precision: float) -> float:
        """How far x lies outside, relative to the set's own radius or bound; 0 inside.

        What rounding each entry of x to the relative `precision` could cause does not count.
        """
        nearest = self.project(x)
        unit = max(np.abs(x).max(), np.abs(nearest).max(), TINY)  # keeps the squares in range
        x, nearest = x / unit, nearest / unit
        size, gap = norm(nearest) + norm(x) + TINY, np.abs(x - nearest)
        rounding = ROUNDING_UNITS * precision * size
        # The set may bound single entries, so the worst one is held against a typical one.
        worst = 2 * (gap.max() - rounding) * math.sqrt(x.size)
        return float(max(norm(gap) - rounding, worst, 0.0) / size)

    def holds_exactly(self, x: Array) -> bool:
        """Whether every inequality holds, with room for another order of evaluation.

        An equality, or a set known only by its projection, need only hold to rounding.
        """
        return self.violation(x, precision_of(x)) == 0

    def tightened(self, margin: float, precision: float, x: Array) -> SimpleSet:
        """The set with its inequalities moved inward, for `strict`.

        They move by the fraction `margin` of their radius or bound, and far enough that rounding
        a point near x to `precision` keeps it in the original set. Margin 0 moves them for rounding
        only.
        """
        return self

    def narrowed(self, steps: Array | float) -> SimpleSet:
        """The set with each entry's own bounds moved inward by so much, if it has any."""
        return self

    def merged(self, other: SimpleSet) -> SimpleSet | None:
        """The intersection, if it has a cheap projection. Raises `EmptyError` if it is empty."""
        return None

    def require_points(self) -> None:
        """Raise `EmptyError` if the set alone has no point."""

    def includes(self, part: SimpleSet) -> bool:
        """Whether it is `part`, or was merged from it and still has its multiplier."""
        return self is part

    def multiplier(self, point: Array) -> float:
        """For a set that reports one, its multiplier in minimising ½‖x − point‖²."""
        raise NotImplementedError

    def as_function(self) -> Function | None:
        """The same set as one quadratic constraint, if it is one."""
        return None

    def as_block(self, most_order: int) -> Block | None:
        """It in the dense solver's form, with structured matrices written out up to that order."""
        return None

    def as_box_and_rows(self) -> tuple[SimpleSet, Rows] | None:
        """The same set as a simpler one and linear rows, if it is that."""
        return None

    def usage(self, x: Array) -> Measure | None:
        """Its measure at x and the limit on it, in the user's units, if it has one measure."""
        return None

    def support(self, direction: Array) -> float:
        """The largest directionᵀx over the set; infinite if that is unbounded or unknown."""
        return math.inf

    def by_bisection(self) -> SimpleSet:
        """The same set, projected by the paper's bisection if it is projected by duality."""
        return self


class EmptyError(Exception):
    """Two sets are proven to have no common point. The text says why."""


def precision_of(x: Array) -> float:
    """The precision of float32 if x has been rounded to that type, and otherwise of float64."""
    with np.errstate(over="ignore"):
        single = np.array_equal(x.astype(np.float32), x)
    return float(np.finfo(np.float32).eps) if single else EPS


class UserSet(SimpleSet):
    """A set given by the user's projection, which sees points in their original shape."""

    def __init__(self, project: Callable[[Array], Array], shape: tuple[int, ...], label: str):
        self._project, self._shape, self.label = project, shape, label
        self._results = Arithmetic()

    @property
    def precision(self) -> float:
        return self._results.precision

    def project(self, point: Array) -> Array:
        if not np.isfinite(point).all():
            return np.full(point.shape, np.nan)  # a step that overflowed is not the user's fault
        what = f"{self.label}: project"
        returned = self._project(point.reshape(self._shape).copy())
        nearest = returned_array(returned, self._shape, what)
        if not np.isfinite(nearest).all():
            raise NotFiniteError(
                f"{what} returned NaN or infinity. It must return a point of the set."
            )
        self._results.observe(nearest)
        return nearest

    def violation(self, x: Array, precision: float) -> float:
        own = super().violation(x, max(precision, self.precision))
        if (
            own
            and self.precision == EPS
            and precision_of(x) > EPS
            and not super().violation(x, SINGLE_EPS)
        ):
            self._results.confirm()  # it moves its own results by their rounding
            return super().violation(x, max(precision, self.precision))
        return own


def derivatives_at(convex_set: SimpleSet | None, shifted: Array, z: Array) -> Derivatives:
    """D for each row, where there may be no set."""
    return Derivatives() if convex_set is None else convex_set.derivative_rows(shifted, z)
