"""The ball of a norm at any centre and radius, and the l1 ball inside a box."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, dot
from nearpoint._linalg.stored import Diagonal
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
    scale_vjp,
)
from nearpoint._model.constraints.base import (
    DIFFERENTIABLE,
    BuiltIn,
)
from nearpoint._model.constraints.box import Boxed, BoxSet, CubeSet, knapsack_value
from nearpoint._model.functions.base import Function, QuadraticFunction
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.norms.base import Gauge
from nearpoint._model.norms.lp import L1, LInfinity
from nearpoint._model.norms.named import Norm, as_norm
from nearpoint._model.sets.base import Derivative, EmptyError, Face, Measure, SimpleSet
from nearpoint._model.sets.derivatives import Derivatives, Faces
from nearpoint._model.sets.thresholds import project_capped_simplex
from nearpoint._native import blocks
from nearpoint._native.blocks import Block

_KINDS = {1: blocks.L1_BALL, 2: blocks.L2_BALL, math.inf: blocks.CUBE, "inf": blocks.CUBE}
_SQUARABLE = (1e-150, 1e150)  # radii whose square is an ordinary float64


class Ball(BuiltIn):
    """‖x − center‖ ≤ radius.

    Parameters
    ----------
    norm : float, str or a norm from `nearpoint.norms`
        Any p in [1, inf] for the p-norm of all the entries, or "nuclear" or "spectral" for a
        2-D point.
    center : number or array shaped like the point
    radius : float
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([3.0, -2.5, 1.0], npt.Ball(1)).x
    array([ 0.75, -0.25,  0.  ])
    """

    __slots__ = ("_center", "_norm", "_radius")
    _file_type = "ball"
    _roles: ClassVar = {"norm": Role.NORM, "center": Role.ENTRIES, "radius": Role.NUMBER}
    _differentiable = True
    _places = (None, "center", None, "radius")
    _reported = "none"

    def __init__(
        self, norm: Any = 2, *, center: Any = 0, radius: Any = 1, name: str | None = None
    ) -> None:
        self._store({"norm": norm, "center": center, "radius": radius}, name)

    @property
    def _kind(self) -> int | None:  # type: ignore[override]
        norm = self._arguments["norm"]
        return _KINDS.get(norm) if isinstance(norm, int | float | str) else None

    def _check(self, norm: Any, center: Any, radius: Any) -> None:
        label = self._label
        self._norm = as_norm(norm, (label, "norm"))
        self._center = checked_values(center, (label, "center"))
        self._radius = checked_number(radius, (label, "radius"), least=0)

    def _bind(self, space: Space, label: str) -> SimpleSet:
        gauge, center = self._norm._bind(space, label), space.vector(self._center)
        if isinstance(gauge, LInfinity) or (self._radius == 0 and gauge.definite):
            return CubeSet(center, self._radius, space.size, label)
        return BallSet(gauge, center, self._radius, label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        def unit() -> SimpleSet:
            return Ball(self._row(0)._arguments["norm"])._bind(at.space, self._label)

        center, radius = self._entries("center", at.space), self._entries("radius")
        return {"center": at.nu, "radius": scale_vjp(at, center, radius, unit)}

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        norm = arguments["norm"]
        if isinstance(norm, Norm) and not norm._primal._differentiable:
            raise input_error(
                "type",
                (label, None),
                f": a layer cannot differentiate {norm._primal!r} balls. {DIFFERENTIABLE}",
            )
        exponent = norm._primal._arguments.get("p") if isinstance(norm, Norm) else norm
        if "norm" in trained or getattr(exponent, "requires_grad", False):
            raise input_error(
                "value",
                (label, None),
                ": there is no gradient for the p of a norm. Pass p as a number.",
            )


class BallSet(SimpleSet):
    """gauge(x − center) ≤ radius, where `center` may be 0-d."""

    def __init__(self, gauge: Gauge, center: Array, radius: float, label: str) -> None:
        self.gauge, self.center, self.radius, self.label = gauge, center, radius, label
        self.diameter = (
            2 * radius * gauge.circumradius if gauge.circumradius < math.inf else math.inf
        )
        self._shifted = bool(center.any())

    def _offset(self, x: Array) -> Array:
        return x - self.center if self._shifted else x

    def _placed(self, point: Array, offset: Array, nearest: Array) -> Array:
        if nearest is offset:
            return point.copy()
        if self._shifted:
            nearest += self.center
        return nearest

    def project(self, point: Array) -> Array:
        offset = self._offset(point)
        return self._placed(point, offset, self.gauge.project(offset, self.radius))

    def project_from(self, x: Array, push: Array) -> Array:
        point = x + push
        offset = self._offset(point)
        nearest = self.gauge.project_near(offset, self.radius, self._offset(x))
        return self._placed(point, offset, nearest)

    def project_rows(self, points: Array) -> Array:
        offsets = self._offset(points)
        nearest = self.gauge.project_rows(offsets, self.radius)
        if not self._shifted:
            return nearest
        return np.where(nearest == offsets, points, nearest + self.center)

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        if np.array_equal(point, nearest):
            return Face()
        exact = self.gauge.derivative(self._offset(point), self._offset(nearest), self.radius)
        return exact or super().derivative(point, nearest)

    def derivative_rows(self, points: Array, nearest: Array) -> Derivatives:
        exact = self.gauge.derivative_rows(self._offset(points), self._offset(nearest), self.radius)
        return exact or super().derivative_rows(points, nearest)

    def violation(self, x: Array, precision: float) -> float:
        return self.gauge.excess(self._offset(x), self.radius, x, precision)

    def _headroom(self, size: int) -> float:
        """How much two orders of adding up the norm's terms may differ."""
        return (ROUNDING_UNITS + math.sqrt(size)) * EPS * self.radius

    def holds_exactly(self, x: Array) -> bool:
        if self.radius == 0:
            return True
        if not self.gauge.known:
            return self.violation(x, 0.0) == 0
        if (value := self.gauge.value(self._offset(x))) == math.inf:
            return super().holds_exactly(x)  # a flat ball, which holds equalities too
        return value <= self.radius - self._headroom(x.size)

    def tightened(self, margin: float, precision: float, x: Array) -> BallSet:
        size = self.gauge.size
        rounding = self.gauge.spread * self.radius
        if self._shifted:
            rounding += self.gauge.rounding(np.full(size, self.center))
        step = margin * self.radius + precision * rounding + 3 * self._headroom(size)
        if self.gauge.known and not self.gauge.definite:
            # The ball may be open along some axes, and then its radius does not bound x.
            step += self.gauge.rounding_tolerance(self._offset(x), self.radius, x, precision)
        radius = max(self.radius - step, EPS * self.radius)
        return BallSet(self.gauge, self.center, radius, self.label)

    def merged(self, other: SimpleSet) -> SimpleSet | None:
        if isinstance(self.gauge, L1) and isinstance(other, BoxSet):
            return BoxedL1(self, other)
        return None

    def as_function(self) -> Function | None:
        matrix = self.gauge.matrix
        if matrix is None or not _SQUARABLE[0] < self.radius < _SQUARABLE[1]:
            return None
        center = self.center if self._shifted else None
        return QuadraticFunction(self.label, matrix, center, bound=self.radius**2, squared=True)

    def as_block(self, most_order: int) -> Block | None:
        if isinstance(self.gauge, L1):
            return Block(blocks.L1_BALL, first=self.center, number=self.radius)
        if (function := self.as_function()) is None:
            return None
        if isinstance(function.quadratic, Diagonal) and np.all(function.quadratic.diagonal == 1):
            return Block(blocks.L2_BALL, first=self.center, number=self.radius)
        return function.as_block(most_order)

    def usage(self, x: Array) -> Measure | None:
        return (self.gauge.value(self._offset(x)), self.radius, "≤") if self.gauge.known else None

    def support(self, direction: Array) -> float:
        if (size := self.gauge.support(direction)) == math.inf:
            return math.inf
        return float(np.sum(direction * self.center)) + self.radius * size

    def by_bisection(self) -> BallSet:
        gauge = self.gauge.by_bisection()
        if gauge is self.gauge:
            return self
        return BallSet(gauge, self.center, self.radius, self.label)


class BoxedL1(Boxed):
    """‖x − center‖₁ ≤ radius and lower ≤ x ≤ upper.

    Inside the box, the distance to the centre is the distance to the box's point nearest to it,
    the anchor, plus a constant.
    """

    inner: BallSet

    def __init__(self, ball: BallSet, box: BoxSet) -> None:
        super().__init__(ball, box)
        self.center, self.radius = ball.center, ball.radius
        self.lower, self.upper = box.lower, box.upper
        self._anchor = box.project(np.full(box.size, ball.center))
        gaps = np.abs(self._anchor - ball.center)
        spent = float(gaps.sum())
        rounding = ROUNDING_UNITS * spent + float(np.abs(self._anchor[gaps > 0]).sum())
        if spent - ball.radius > EPS * rounding:
            raise EmptyError(
                f"the bounds keep x at an l1 distance of at least {spent:.12g} from the centre, "
                f"beyond the radius {ball.radius:g}"
            )
        self._spare = max(ball.radius - spent, 0.0)

    def _walls(self, direction: Array) -> tuple[Array, Array]:
        """The bound that each entry meets on leaving the anchor this way, and how far off it is."""
        walls = np.where(direction > 0, self.upper, self.lower)
        return walls, np.abs(walls - self._anchor)

    def _slack(self, clipped: Array) -> Array:
        return np.abs(clipped - self._anchor).sum(axis=-1, keepdims=True) <= self._spare

    def project(self, point: Array) -> Array:
        slack = self._slack(clipped := self.box.project(point))
        if slack.all():
            return clipped
        offset = point - self._anchor
        walls, caps = self._walls(offset)
        heights = project_capped_simplex(np.abs(offset), caps, self._spare)
        inside = self.box.project(self._anchor + np.copysign(heights, offset))
        nearest = np.where(heights < caps, inside, walls)
        return np.where(slack, clipped, nearest) if slack.any() else nearest

    def project_rows(self, points: Array) -> Array:
        return self.project(points)

    def _signs(self, nearest: Array) -> Array:
        """The ball's normal on its boundary, with zeros for the entries that cannot move."""
        return np.sign(nearest - self._anchor) * ((nearest > self.lower) & (nearest < self.upper))

    def derivative(self, point: Array, nearest: Array) -> Face:
        if self._slack(self.box.project(point)).all():
            return self.box.derivative(point, nearest)
        free = np.flatnonzero(signs := self._signs(nearest))
        return Face(free, signs[free] if free.size else None)

    def derivative_rows(self, points: Array, nearest: Array) -> Faces:
        slack = self._slack(self.box.project(points))
        signs = self._signs(nearest) * ~slack
        return Faces(np.where(slack, self.box.moving(points, nearest), signs != 0), signs)

    def support(self, direction: Array) -> float:
        gain = knapsack_value(np.abs(direction), self._walls(direction)[1], self._spare)
        return dot(direction, self._anchor) + gain
