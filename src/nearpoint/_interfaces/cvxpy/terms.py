"""A scalar CVXPY expression as a sum of convex terms, a linear part and a constant."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nearpoint._interfaces.cvxpy import atoms, linear
from nearpoint._interfaces.cvxpy.affine import Affine, affine, uniform
from nearpoint._interfaces.cvxpy.errors import UnsupportedError, cp, quote
from nearpoint._linalg.dense import EPS, Array, norm

_NAMED_NORMS: dict[type, float | str] = {
    cp.norm1: 1,
    cp.norm_inf: math.inf,
    cp.normNuc: "nuclear",
    cp.sigma_max: "spectral",
}
_POWERS = ("power", "Power", "PowerApprox")
_DIVERGENCES = (cp.rel_entr, cp.kl_div, cp.entr, cp.log)
_SYMMETRIC = 1e3 * EPS  # the relative gap between Pv and Pᵀv that is only the products' rounding


class Square(NamedTuple):
    """weight · uᵀ core u for u = inner(x), with weight > 0. No core means the identity."""

    weight: float
    inner: Affine
    core: Any = None

    def half_gradient(self, x: Array) -> Array:
        u = self.inner(x)
        return self.weight * self.inner.back(u if self.core is None else self.core @ u)

    def value(self, x: Array) -> float:
        u = self.inner(x)
        return self.weight * float(u @ (u if self.core is None else self.core @ u))


class Norm(NamedTuple):
    """weight · ‖inner(x)‖ₚ, with weight > 0; or the sum of such norms over `groups` of rows."""

    weight: float
    inner: Affine
    p: float | str
    source: Any
    groups: Array | None = None

    def gradient(self, x: Array) -> Array:
        """For one group and 1 < p < ∞; zero at the kink."""
        return self.weight * self.inner.back(norm_and_gradient(self.inner(x), self.p)[1])


class Piecewise(NamedTuple):
    """weight times the sum of the `largest` entries of inner(x), or of its positive ones."""

    weight: float
    inner: Affine
    source: Any
    largest: float | None = None


class Divergence(NamedTuple):
    """Σ weightsᵢ · uᵢ log(uᵢ/vᵢ) for u = first(x) and v = second(x), with weights > 0."""

    weights: Array
    first: Affine
    second: Affine

    def value(self, x: Array) -> float:
        return float(self.weights @ special.rel_entr(self.first(x), self.second(x)))

    def gradient(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            ratios = self.first(x) / self.second(x)
            slopes = (self.first, np.log(ratios) + 1), (self.second, -ratios)
            # A constant row has no gradient, even where its slope is infinite.
            return sum(
                (inner.back(np.where(varying_rows(inner), self.weights * slope, 0.0)))
                for inner, slope in slopes
            ) + np.zeros_like(x)


def varying_rows(inner: Affine) -> Array:
    """Whether each row may involve x."""
    picks = isinstance(inner.matrix, linear.Selection)
    return inner.matrix.coefficients != 0 if picks else np.ones(inner.offset.size, bool)


def norm_and_gradient(u: Array, p: Any) -> tuple[float, Array]:
    """‖u‖ₚ and its gradient, without overflow."""
    largest = np.abs(u).max()
    if not largest:
        return 0.0, np.zeros_like(u)
    length = float(largest * np.linalg.norm(u / largest, p))
    return length, np.sign(u) * (np.abs(u) / length) ** (p - 1)


class Terms:
    """Σ weightsᵢ · expressionᵢ, for a variable with `size` entries."""

    def __init__(self, expression: Any, weights: Array, size: int) -> None:
        self.size = size
        self.squares: list[Square] = []
        self.norms: list[Norm] = []
        self.piecewise: list[Piecewise] = []
        self.divergences: list[Divergence] = []
        self.linear, self.constant = np.zeros(size), 0.0
        self._add(expression, weights)

    @property
    def kinked(self) -> list[Norm | Piecewise]:
        """The terms that are not smooth."""
        return [*self.norms, *self.piecewise]

    def value(self, x: Array) -> float:
        """The value, if no term is `kinked`."""
        curved = [term.value(x) for term in self.squares] + [d.value(x) for d in self.divergences]
        return sum(curved, float(self.linear @ x) + self.constant)

    def gradient(self, x: Array) -> Array:
        """The gradient, if no term is `kinked`."""
        parts = [2 * square.half_gradient(x) for square in self.squares]
        return sum([*parts, *(term.gradient(x) for term in self.divergences)], self.linear)

    def _add(self, expression: Any, weights: Array) -> None:
        if not weights.any():
            return
        if isinstance(expression, cp.Variable):
            self.linear = self.linear + weights
        elif not atoms.varies(expression):
            self._add_constant(weights, atoms.flat(atoms.constant(expression), expression.shape))
        elif atoms.is_affine_atom(expression):
            self._pass_down(expression, weights)
        elif isinstance(expression, cp.QuadForm):
            self._add_form(expression, float(weights[0]))
        elif isinstance(expression, cp.quad_over_lin):
            argument, divisor = expression.args
            if atoms.varies(divisor) or not atoms.constant(divisor).item() > 0:
                raise UnsupportedError(f"{quote(expression)} must divide by a positive constant.")
            weights = weights[_groups(expression)] / atoms.constant(divisor).item()
            self._add_squares(expression, argument, weights)
        elif type(expression).__name__ in _POWERS and expression.p.value == 1:
            self._add(expression.args[0], weights)
        elif type(expression).__name__ in _POWERS and expression.p.value == 2:
            self._add_squares(expression, expression.args[0], weights)
        elif isinstance(expression, cp.abs):
            weight, inner = self._weighted(expression, expression.args[0], weights, 1)
            self.norms.append(Norm(weight, inner, 1, expression))
        elif (found := as_norm(expression)) is not None:
            _require_convex(expression, weights)
            self.norms.append(Norm(float(weights[0]), self._inner(found[0]), found[1], expression))
        elif (p := _exponent(expression)) is not None:  # a norm along an axis
            groups = _groups(expression)
            weight, inner = self._weighted(expression, expression.args[0], weights[groups], 1)
            groups = groups[weights[groups] != 0]
            self.norms.append(
                Norm(weight, inner, p, expression, None if uniform(groups) else groups)
            )
        elif isinstance(expression, cp.maximum | cp.minimum) and len(expression.args) == 2:
            self._add_hinge(expression, weights)
        elif isinstance(expression, cp.sum_largest | cp.max) and expression.size == 1:
            _require_convex(expression, weights)
            count = float(getattr(expression, "k", 1))
            inner = self._inner(expression.args[0])
            if count >= inner.offset.size:
                self._add_affine(inner, np.full(inner.offset.size, weights[0]))
            else:
                self.piecewise.append(Piecewise(float(weights[0]), inner, expression, count))
        elif type(expression) in _DIVERGENCES:
            self._add_divergence(expression, weights)
        else:
            raise UnsupportedError(f"{quote(expression)} is not a form that nearpoint recognises.")

    def _pass_down(self, atom: Any, weights: Array) -> None:
        """The weights pass down through sums, scalings and indexing alike."""
        if (moves := atoms.rearrangement(atom)) is not None:
            rest = linear.transposed_times(moves, weights)
            for argument in atom.args:
                self._add(argument, rest[: argument.size])
                rest = rest[argument.size :]
            return
        parts, intercept = atoms.linearised(atom)
        if intercept is not None:
            self._add_constant(weights, intercept)
        for argument, outer in parts:
            self._add(argument, linear.transposed_times(outer, weights))

    def _add_constant(self, weights: Array, values: Array) -> None:
        used = weights != 0  # an entry that is left out may be infinite
        self.constant += float(weights[used] @ values[used])

    def _add_affine(self, inner: Affine, weights: Array) -> None:
        self.linear = self.linear + inner.back(weights)
        self._add_constant(weights, inner.offset)

    def _inner(self, argument: Any, shape: tuple[int, ...] | None = None) -> Affine:
        inner = affine(argument, self.size)
        return inner if shape is None else inner.then(atoms.broadcasting(argument.shape, shape))

    def _add_form(self, form: Any, weight: float) -> None:
        argument, matrix = form.args
        core = atoms.constant(matrix)
        core = core if weight > 0 else -core
        picked = linear.as_selection(core)
        if picked is not None and np.array_equal(picked.coefficients, core.diagonal()):
            # Rounding may leave an entry just below zero.
            entries, floor = picked.coefficients, -_SYMMETRIC * picked.coefficients.max()
            if entries.min() >= floor:
                self._add_squares(form, argument, abs(weight) * np.maximum(entries, 0.0))
                return
        self.squares.append(Square(abs(weight), self._inner(argument), _symmetric_part(core)))

    def _add_squares(self, source: Any, argument: Any, weights: Array) -> None:
        if isinstance(argument, cp.abs):
            argument = argument.args[0]
        elif _exponent(argument) == 2:
            argument, weights = argument.args[0], weights[_groups(argument)]
        if weights.any():
            self.squares.append(Square(*self._weighted(source, argument, weights, 2)))

    def _weighted(self, source: Any, argument: Any, weights: Array, p: int) -> tuple[float, Affine]:
        _require_convex(source, weights)
        return _one_weight(self._inner(argument), weights, p)

    def _add_hinge(self, source: Any, weights: Array) -> None:
        """max(u, v) = v + (u − v)₊, and min(u, v) = v − (v − u)₊. The constant one is v."""
        sign = 1.0 if isinstance(source, cp.maximum) else -1.0
        _require_convex(source, sign * weights)
        ordered = sorted(source.args, key=atoms.varies, reverse=True)
        u, v = (self._inner(argument, source.shape) for argument in ordered)
        self._add_affine(v, weights)
        excess = u.plus(v.scaled(-1.0)).scaled(sign)
        self.piecewise.append(Piecewise(*_one_weight(excess, sign * weights, 1), source))

    def _add_divergence(self, source: Any, weights: Array) -> None:
        """entr(u) = −rel_entr(u, 1), log(v) = −rel_entr(1, v), and kl_div adds v − u."""
        pair = [self._inner(argument, source.shape) for argument in source.args]
        if len(pair) == 1:
            ones = Affine(linear.zero(source.size, self.size), np.ones(source.size))
            pair, weights = [*pair, ones][:: 1 if isinstance(source, cp.entr) else -1], -weights
        _require_convex(source, weights)
        if isinstance(source, cp.kl_div):
            self._add_affine(pair[0], -weights)
            self._add_affine(pair[1], weights)
        used = np.flatnonzero(weights)
        self.divergences.append(Divergence(weights[used], *(inner.take(used) for inner in pair)))


def _one_weight(inner: Affine, weights: Array, p: int) -> tuple[float, Affine]:
    """Σ weightsᵢ|innerᵢ|ᵖ as one weight and an affine map."""
    used = np.flatnonzero(weights)
    if used.size < weights.size:
        inner, weights = inner.take(used), weights[used]
    return (
        (float(weights[0]), inner) if uniform(weights) else (1.0, inner.scaled(weights ** (1 / p)))
    )


def _symmetric_part(core: Any) -> Any:
    """CVXPY accepts a matrix that is only nearly symmetric. An exact one is not copied."""
    probe = np.cos(np.arange(core.shape[0]) ** 2.0)
    with np.errstate(all="ignore"):
        image = core @ probe
        return (
            (core + core.T) / 2 if norm(image - probe @ core) > _SYMMETRIC * norm(image) else core
        )


def _groups(reduction: Any) -> Array:
    """For each entry of the first argument, the entry of the result that it goes into."""
    shape = reduction.args[0].shape
    if reduction.size == 1:
        return np.zeros(math.prod(shape), np.intp)
    return atoms.broadcasting(atoms.reduced_shape(shape, reduction.axis), shape).columns


def _exponent(expression: Any) -> float | None:
    """The p of a p-norm, of a whole array or along an axis."""
    if isinstance(expression, cp.Pnorm):
        return float(expression.p) if expression.p > 1 else None
    return {cp.norm1: 1, cp.norm_inf: math.inf}.get(type(expression))


def as_norm(expression: Any) -> tuple[Any, float | str] | None:
    """The argument and kind of a norm of a whole array."""
    if expression.size != 1 or not expression.args:
        return None
    argument = expression.args[0]
    # CVXPY writes the 1-norm and the max-norm of an n × 1 matrix as the largest of some 1-norms.
    if isinstance(expression, cp.max) and argument.size == 1:
        return as_norm(argument)
    if isinstance(expression, cp.max) and isinstance(argument, cp.abs | cp.norm1):
        return (argument.args[0], math.inf) if argument.args[0].size == argument.size else None
    kind = _exponent(expression) or _NAMED_NORMS.get(type(expression))
    return None if kind is None else (argument, kind)


def _require_convex(source: Any, weights: Array) -> None:
    if weights.min() < 0:
        raise UnsupportedError(f"{quote(source)} has the sign that makes the problem non-convex.")
