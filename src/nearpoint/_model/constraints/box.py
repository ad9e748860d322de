"""Bounds on single entries, and the sets that are projected together with them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, Array, dot, typical_size
from nearpoint._model.constraints.adjoint import (
    AdjointSolution,
    Gradients,
)
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.inputs.arrays import (
    checked_values,
)
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.norms.base import largest, length
from nearpoint._model.sets.base import EmptyError, Face, Measure, SimpleSet
from nearpoint._model.sets.derivatives import Faces
from nearpoint._native import blocks
from nearpoint._native.blocks import Block


class Box(BuiltIn):
    """lower ≤ x ≤ upper, entry by entry.

    Parameters
    ----------
    lower, upper : number or array shaped like the point
        Infinite entries leave that side open, and equal ones fix the entry.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> npt.project([-1.0, 0.5, 3.0], npt.Box(0, 1)).x
    array([0. , 0.5, 1. ])
    """

    __slots__ = ("_checked", "_lower", "_upper")
    _file_type = "box"
    _roles: ClassVar = {"lower": Role.ENTRIES, "upper": Role.ENTRIES}
    _differentiable = True
    _kind = blocks.BOX
    _places = (None, "lower", "upper", None)
    _reported = "none"
    _may_be_infinite = ("lower", "upper")

    def __init__(
        self, lower: Any = -math.inf, upper: Any = math.inf, *, name: str | None = None
    ) -> None:
        self._store({"lower": lower, "upper": upper}, name)

    def _check(self, lower: Any, upper: Any) -> None:
        label = self._label
        self._lower = below = checked_values(lower, (label, "lower"), infinite=True)
        self._upper = above = checked_values(upper, (label, "upper"), infinite=True)
        # Two labelled bounds, or two of different shapes, line up only once there is a point.
        by_position = below.labels is None and above.labels is None
        shapes = {below.array.shape, above.array.shape} - {()}
        self._checked = len(shapes) < 2 and (
            by_position or 0 in (below.array.ndim, above.array.ndim)
        )
        if self._checked:
            _require_ordered(below.array, above.array, label, below.labels or above.labels)

    def _bind(self, space: Space, label: str) -> BoxSet:
        lower, upper = space.vector(self._lower), space.vector(self._upper)
        if not self._checked:
            _require_ordered(
                lower.reshape(space.shape), upper.reshape(space.shape), label, space.labels
            )
        return BoxSet(lower, upper, space.size, label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        below = np.where(at.mu == 0, at.x <= self._entries("lower", at.space), at.mu < 0)
        return {"lower": at.nu * below, "upper": at.nu * ~below}


def _require_ordered(lower: Array, upper: Array, label: str, labels: Any) -> None:
    crossed = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if crossed.any():
        place = tuple(int(i) for i in np.unravel_index(crossed.argmax(), crossed.shape))
        names = (
            place
            if labels is None
            else tuple(
                i if axis is None else axis[i] for axis, i in zip(labels, place, strict=True)
            )
        )
        where = f" at index {names[0] if len(names) == 1 else names!r}" if place else ""
        least, most = (bound[place] if bound.ndim else bound for bound in (lower, upper))
        raise input_error(
            "value",
            (label, None),
            f": the bounds are crossed{where}: lower is {least:g} and upper is {most:g}. "
            "Check whether they are swapped.",
        )


class BoxSet(SimpleSet):
    """lower ≤ x ≤ upper. Each bound is 0-d or has one entry for each of the `size` entries."""

    separable = True

    def __init__(self, lower: Array, upper: Array, size: int, label: str) -> None:
        self.lower, self.upper, self.size, self.label = lower, upper, size, label

    @cached_property
    def diameter(self) -> float:  # type: ignore[override]
        widths = _widths(self.lower, self.upper)
        return length(widths) if widths.ndim else float(widths) * math.sqrt(self.size)

    @cached_property
    def offset(self) -> float:  # type: ignore[override]
        return max(typical_size(self.lower), typical_size(self.upper))

    def project(self, point: Array) -> Array:
        if self.lower.ndim == self.upper.ndim == 0:
            return point.clip(self.lower, self.upper)
        nearest = np.maximum(point, self.lower)
        return np.minimum(nearest, self.upper, out=nearest)

    def project_rows(self, points: Array) -> Array:
        return self.project(points)

    def project_from(self, x: Array, push: Array) -> Array:
        moved = x + push
        return moved.clip(self.lower, self.upper, out=moved)

    def moving(self, points: Array, nearest: Array) -> Array:
        """Whether each entry of the projection follows that of the point."""
        free = points == nearest
        return free if self._pinned is None else free & ~self._pinned

    def derivative(self, point: Array, nearest: Array) -> Face:
        free = self.moving(point, nearest)
        return Face(None if free.all() else np.flatnonzero(free))

    def derivative_rows(self, points: Array, nearest: Array) -> Faces:
        return Faces(self.moving(points, nearest))

    @cached_property
    def _pinned(self) -> Array | None:
        pinned = self.lower == self.upper
        return pinned if pinned.any() else None

    def usage(self, x: Array) -> Measure | None:
        """The entry that is nearest to a bound, or furthest beyond one."""
        above, below = x - self.upper, self.lower - x
        high, low = int(above.argmax()), int(below.argmax())
        if max(above[high], below[low]) == -math.inf:
            return None
        upper = above[high] >= below[low]
        index, bounds = (high, self.upper) if upper else (low, self.lower)
        return (
            float(x[index]),
            float(bounds[index] if bounds.ndim else bounds),
            "≤" if upper else "≥",
        )

    def _outside(self, x: Array) -> Array:
        outside = x < self.lower
        outside |= x > self.upper
        return outside

    def violation(self, x: Array, precision: float) -> float:
        outside = self._outside(x)
        if not outside.any():
            return 0.0
        lower, upper = (b[outside] if b.ndim else b for b in (self.lower, self.upper))
        entries = x[outside]
        bounds = entries.clip(lower, upper)
        # A bound of zero has no size of its own, so the point lends it one.
        sizes = np.where(bounds == 0, largest(x), np.abs(bounds))
        excess = np.abs(entries - bounds) - precision * sizes
        with np.errstate(over="ignore"):
            return max(float(np.max(excess / _scales(sizes, _widths(lower, upper)))), 0.0)

    def holds_exactly(self, x: Array) -> bool:
        outside = self._outside(x)
        return not (outside if self._pinned is None else outside & ~self._pinned).any()

    def tightened(self, margin: float, precision: float, x: Array) -> BoxSet:
        widths = _widths(self.lower, self.upper)
        rounding = precision if precision > EPS else 0.0  # clipping in float64 is exact

        def step(bound: Array) -> Array:
            sizes = np.where(np.isfinite(bound), np.abs(bound), 0.0)
            scales = _scales(np.where(bound == 0, widths, sizes), widths)
            scales = np.where(np.isfinite(scales), scales, 0.0)
            return np.minimum(margin * scales + rounding * sizes, widths / 2)

        upper = np.asarray(self.upper - step(self.upper))
        lower = np.asarray(np.minimum(self.lower + step(self.lower), upper))
        return BoxSet(lower, upper, self.size, self.label)

    def narrowed(self, steps: Array | float) -> BoxSet:
        steps = np.minimum(steps, _widths(self.lower, self.upper) / 2)
        return BoxSet(self.lower + steps, self.upper - steps, self.size, self.label)

    def merged(self, other: SimpleSet) -> SimpleSet | None:
        if not isinstance(other, BoxSet):
            return other.merged(self)
        lower = np.asarray(np.maximum(self.lower, other.lower))
        upper = np.asarray(np.minimum(self.upper, other.upper))
        if (crossed := lower > upper).any():
            # Bounds that were computed, such as center + radius, may cross by rounding alone.
            gaps = np.where(crossed, -_widths(lower, upper), 0.0) - EPS * np.abs(
                np.where(crossed, upper, 0)
            )
            if gaps.max() > 0:
                entry = int(gaps.argmax())
                least, most = (b[entry] if b.ndim else b for b in (lower, upper))
                raise EmptyError(f"entry {entry} must be at least {least:g} and at most {most:g}")
            lower = np.asarray(np.minimum(lower, upper))
        return BoxSet(lower, upper, self.size, f"{self.label} and {other.label}")

    def as_block(self, most_order: int) -> Block:
        return Block(blocks.BOX, first=self.lower, second=self.upper)

    def support(self, direction: Array) -> float:
        corner = np.where(direction > 0, self.upper, np.where(direction < 0, self.lower, 0.0))
        return dot(direction, corner)


def _widths(lower: Array, upper: Array) -> Array:
    with np.errstate(over="ignore"):  # some write the largest float for an open side
        return upper - lower


def _scales(sizes: Array, widths: Array) -> Array:
    """What a bound's violation is relative to: its size, or its interval if that is shorter."""
    return np.where(widths > 0, np.minimum(sizes, widths), sizes)


class CubeSet(BoxSet):
    """An l∞ ball, or the single point that is any norm's ball of radius zero."""

    def __init__(self, center: Array, radius: float, size: int, label: str) -> None:
        super().__init__(np.asarray(center - radius), np.asarray(center + radius), size, label)
        self.center, self.radius = center, radius

    def as_block(self, most_order: int) -> Block:
        return Block(blocks.CUBE, first=self.center, number=self.radius)

    def usage(self, x: Array) -> Measure:
        return largest(x - self.center), self.radius, "≤"

    def violation(self, x: Array, precision: float) -> float:
        if self.radius == 0:
            return super().violation(x, precision)
        if not self._outside(x).any():
            return 0.0
        excess = np.abs(x - self.center) - ROUNDING_UNITS * precision * np.abs(x)
        return max(float(excess.max()) / self.radius - 1, 0.0)

    def holds_exactly(self, x: Array) -> bool:
        return self.radius == 0 or (self.usage(x)[0] <= self.radius and super().holds_exactly(x))

    def tightened(self, margin: float, precision: float, x: Array) -> BoxSet:
        rounding = 2 * precision * (np.abs(self.center) + self.radius)
        radii = np.maximum(self.radius * (1 - margin) - rounding, 0.0)
        lower, upper = np.asarray(self.center - radii), np.asarray(self.center + radii)
        return BoxSet(lower, upper, self.size, self.label)


class Boxed(SimpleSet):
    """A set inside a box, where the two have a joint projection."""

    def __init__(self, inner: SimpleSet, box: BoxSet) -> None:
        self.inner, self.box = inner, box
        self.label = f"{inner.label} and {box.label}"
        self.diameter = min(inner.diameter, box.diameter)

    def violation(self, x: Array, precision: float) -> float:
        return max(self.inner.violation(x, precision), self.box.violation(x, precision))

    def holds_exactly(self, x: Array) -> bool:
        return self.inner.holds_exactly(x) and self.box.holds_exactly(x)

    def tightened(self, margin: float, precision: float, x: Array) -> SimpleSet:
        inner, box = (part.tightened(margin, precision, x) for part in (self.inner, self.box))
        try:
            return inner.merged(box) or self
        except EmptyError:
            return self  # there is no room inside, which does not make the set itself empty

    def merged(self, other: SimpleSet) -> SimpleSet | None:
        box = self.box.merged(other) if isinstance(other, BoxSet) else None
        return None if box is None else self.inner.merged(box)


def knapsack_value(gains: Array, caps: Array, budget: float) -> float:
    """The largest gainsᵀw over 0 ≤ w ≤ caps with Σw = budget, or with w = caps if that is less."""
    order = np.argsort(gains)[::-1]
    caps = np.minimum(np.broadcast_to(caps, gains.shape)[order], budget)
    left = budget - np.concatenate([[0.0], caps[:-1].cumsum()])
    return dot(gains[order], left.clip(0.0, caps))
