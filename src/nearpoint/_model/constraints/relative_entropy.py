"""A limit on the relative entropy (Kullback–Leibler divergence) from a reference."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import rel_entr

from nearpoint._errors import input_error
from nearpoint._linalg.dense import EPS, ROUNDING_UNITS, TINY, Array, dot, row_dots
from nearpoint._model.constraints.adjoint import AdjointSolution, Gradients
from nearpoint._model.constraints.base import BuiltIn
from nearpoint._model.constraints.box import BoxSet
from nearpoint._model.constraints.simplex import BoxedSimplex, SimplexSet
from nearpoint._model.inputs.arrays import checked_number, checked_values
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.sets.base import Derivative, EmptyError, Measure, SimpleSet
from nearpoint._model.sets.entropy import least_entropy, project_entropy
from nearpoint._native import blocks


class RelativeEntropy(BuiltIn):
    """Σ xᵢ log(xᵢ / referenceᵢ) ≤ bound, with x ≥ 0.

    Add a `Simplex` to make x a distribution. With `reference=1` it sets a floor, −bound, under
    the entropy. Results give its multiplier, as for a smooth constraint.

    Parameters
    ----------
    reference : number or array shaped like the point
        Not negative. Where it is zero, x is too.
    bound : float
    name : str, optional

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> limit = npt.RelativeEntropy(0.5, bound=0.8 * np.log(1.6) + 0.2 * np.log(0.4))
    >>> npt.project([3.0, 0.0], [limit, npt.Simplex()]).x.round(6)
    array([0.8, 0.2])
    """

    __slots__ = ("_bound", "_reference")
    _file_type = "relative_entropy"
    _kind = blocks.ENTROPY
    _places = (None, "reference", None, "bound")
    _roles: ClassVar = {"reference": Role.ENTRIES, "bound": Role.NUMBER}
    _differentiable = True

    def __init__(self, reference: Any, *, bound: Any, name: str | None = None) -> None:
        self._store({"reference": reference, "bound": bound}, name)

    def _check(self, reference: Any, bound: Any) -> None:
        self._bound = checked_number(bound, (self._label, "bound"))
        values = self._reference = checked_values(reference, (self._label, "reference"))
        if values.array.size and values.array.min() < 0:
            raise input_error(
                "value",
                values.what,
                f"has the negative entry {values.array.min():g}. Pass weights or probabilities, "
                "not their logarithms.",
            )

    def _bind(self, space: Space, label: str) -> EntropySet:
        reference = np.broadcast_to(space.vector(self._reference), space.size)
        return EntropySet(np.ascontiguousarray(reference), self._bound, label)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        # Where x > 0, n = μ∇h and f = ν∇h + μu/x. Weights x leave out the other entries.
        reference = self._entries("reference", at.space)
        gradients = _gradients(at.x, reference)
        weighted = at.x * gradients
        weighted /= row_dots(weighted, gradients)[:, None] + TINY
        mu, nu = (row_dots(each, weighted)[:, None] for each in (at.mu, at.nu))
        change = mu * at.u + nu * at.x
        return {"reference": change / np.where(reference > 0, reference, np.inf), "bound": nu}


def _gradients(x: Array, reference: Array) -> Array:
    """Those of the relative entropy, with zero for an entry that is held at zero."""
    free = (x > 0) & (reference > 0)
    return free * (1 + np.log(np.where(free, x, 1.0) / np.where(free, reference, 1.0)))


class EntropySet(SimpleSet):
    """The set, within a box or a simplex if it has been merged with them."""

    homogeneous = has_domain = True

    def __init__(
        self, reference: Array, bound: float, label: str, within: SimpleSet | None = None
    ) -> None:
        self.reference, self.bound, self.label, self.within = reference, bound, label, within
        self.origin = object()  # shared with the sets that it is merged into
        self.total: float | None = getattr(within, "total", None)
        self.lower = np.maximum(getattr(within, "lower", 0.0), 0.0)
        self.upper = np.asarray(getattr(within, "upper", math.inf))
        if not reference.all():
            self.upper = np.minimum(self.upper, np.where(reference > 0, math.inf, 0.0))
        # Beyond e·reference an entry adds at least itself, and none adds less than −reference/e.
        own = 2 * (max(bound, 0.0) + (math.e + 1 / math.e) * float(reference.sum()))
        self.diameter = min(own, math.inf if within is None else within.diameter)
        self._last: tuple[Array, Array, float] | None = None

    def require_points(self) -> None:
        if (self.lower > self.upper).any():
            raise EmptyError("the bounds leave some entry no value at which the entropy is finite")
        least = self._value(least_entropy(self.reference, self.lower, self.upper, self.total))
        if not least <= self.bound + self._rounding(self.reference, EPS):
            raise EmptyError(f"the relative entropy is at least {least:.6g}, above {self.bound:g}")

    def _value(self, x: Array) -> float:
        return float(rel_entr(x, self.reference).sum())

    def _rounding(self, x: Array, precision: float) -> float:
        return ROUNDING_UNITS * precision * (float(np.abs(x).sum()) + abs(self.bound))

    def solve(self, point: Array) -> tuple[Array, float]:
        """The projection, and the multiplier for half the squared distance."""
        last = self._last  # a derivative is asked for where a projection has just been
        if last is None or not np.array_equal(last[0], point):
            limits = self.lower, self.upper, self.total
            found = project_entropy(point, self.reference, self.bound, *limits)
            last = self._last = (point.copy(), *found)
        return last[1].copy(), last[2]

    def project(self, point: Array) -> Array:
        return self.solve(point)[0]

    def includes(self, part: SimpleSet) -> bool:
        return isinstance(part, EntropySet) and part.origin is self.origin

    def multiplier(self, point: Array) -> float:
        return self.solve(point)[1]

    def normals(self, x: Array, multipliers: Array) -> Array:
        """The normal that each row's multiplier gives, where x is positive."""
        return multipliers[:, None] * _gradients(x, self.reference)

    def derivative(self, point: Array, nearest: Array) -> Derivative:
        weight = self.solve(point)[1]
        free = (nearest > self.lower) & (nearest < self.upper) & (weight < math.inf)
        x = np.where(free, nearest, 1.0)
        slopes = free * x / (x + weight)  # of each entry, with the multipliers held still
        normals = [] if self.total is None else [np.ones(x.size)]
        if weight:
            normals.append(1 + np.log(x / np.where(free, self.reference, 1.0)))
        # Gram–Schmidt, in the inner product of the slopes.
        basis: list[Array] = []
        for normal in normals:
            whole = dot(normal, slopes * normal)
            normal = normal - sum(dot(normal, slopes * other) * other for other in basis)
            if (square := dot(normal, slopes * normal)) > EPS * whole:
                basis.append(normal / math.sqrt(square))
        images = [slopes * normal for normal in basis]
        return Derivative(lambda v: slopes * v - sum(dot(image, v) * image for image in images))

    def violation(self, x: Array, precision: float) -> float:
        inside = np.where(self.reference > 0, np.maximum(x, 0.0), 0.0)
        size = float(inside.sum()) + TINY
        excess = self._value(inside) - self.bound - self._rounding(inside, precision)
        own = max(excess / (abs(self.bound) or size), np.abs(x - inside).max() / size, 0.0)
        return float(own if self.within is None else max(own, self.within.violation(x, precision)))

    def holds_exactly(self, x: Array) -> bool:
        own = self._value(x) <= self.bound - self._rounding(x, EPS) / ROUNDING_UNITS
        return own and (self.within is None or self.within.holds_exactly(x))

    def tightened(self, margin: float, precision: float, x: Array) -> EntropySet:
        bound = self.bound - margin * abs(self.bound) - 2 * self._rounding(x, precision)
        within = self.within and self.within.tightened(margin, precision, x)
        return EntropySet(self.reference, bound, self.label, within)

    def merged(self, other: SimpleSet) -> SimpleSet | None:
        if not isinstance(other, BoxSet | SimplexSet | BoxedSimplex):
            return None
        if (within := other if self.within is None else self.within.merged(other)) is None:
            return None
        both = EntropySet(self.reference, self.bound, f"{self.label} and {other.label}", within)
        both.origin = self.origin
        both.require_points()
        return both

    def usage(self, x: Array) -> Measure:
        return self._value(np.maximum(x, 0.0)), self.bound, "≤"

    def support(self, direction: Array) -> float:
        return math.inf if self.within is None else self.within.support(direction)
