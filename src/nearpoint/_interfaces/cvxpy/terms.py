"""A scalar CVXPY expression as a sum of squares, norms, a linear part and a constant."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._extras import require
from nearpoint._interfaces.cvxpy import affine as af
from nearpoint._interfaces.cvxpy.affine import Affine, UnsupportedError, cp, quote
from nearpoint._linalg.dense import Array

_powers = require("cvxpy.atoms.elementwise.power", "cvxpy")
_Power = getattr(_powers, "Power", _powers.power)  # in older versions `power` is the class
_NAMED_NORMS: dict[type, float | str] = {
    cp.norm1: 1,
    cp.norm_inf: math.inf,
    cp.normNuc: "nuclear",
    cp.sigma_max: "spectral",
}


class Square(NamedTuple):
    """weight · uᵀ core u for u = inner(x), with weight > 0. No core means the identity."""

    weight: float
    inner: Affine
    core: Any = None

    def half_gradient(self, x: Array) -> Array:
        u = self.inner(x)
        return self.weight * (self.inner.matrix.T @ (u if self.core is None else self.core @ u))


class Norm(NamedTuple):
    """weight · ‖inner(x)‖ₚ, with weight > 0."""

    weight: float
    inner: Affine
    p: float | str
    source: Any

    def gradient(self, x: Array) -> Array:
        """For 1 < p < ∞; zero at the kink."""
        return self.weight * (self.inner.matrix.T @ norm_and_gradient(self.inner(x), self.p)[1])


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
        self.linear, self.constant = np.zeros(size), 0.0
        self._add(expression, weights)

    def gradient(self, x: Array) -> Array:
        """The gradient, if all the norms are smooth."""
        parts = [2 * square.half_gradient(x) for square in self.squares]
        return sum([*parts, *(norm.gradient(x) for norm in self.norms)], self.linear)

    def _add(self, expression: Any, weights: Array) -> None:
        if not weights.any():
            return
        if not af.varies(expression):
            self._add_constant(weights, af.flat(af.constant(expression), expression.shape))
        elif isinstance(expression, cp.Variable):
            self.linear = self.linear + weights
        elif af.is_affine_atom(expression):
            # The weights pass down through sums, scalings and indexing alike.
            self._add_constant(weights, af.intercept(expression))
            for argument, jacobian in af.jacobians(expression):
                self._add(argument, jacobian.T @ weights)
        elif isinstance(expression, cp.QuadForm):
            core, weight = af.constant(expression.args[1]), float(weights[0])
            core = core if weight > 0 else -core
            if sparse.issparse(core) and not (core - sparse.diags_array(core.diagonal())).nnz:
                self._add_squares(expression, expression.args[0], abs(weight) * core.diagonal())
            else:
                self.squares.append(Square(abs(weight), self._inner(expression.args[0]), core))
        elif (pieces := _along_axis(expression)) is not None:
            for k in np.flatnonzero(weights).tolist():
                self._add(pieces(k), weights[[k]])
        elif isinstance(expression, cp.quad_over_lin) and expression.size == 1:
            argument, divisor = expression.args
            if af.varies(divisor) or not divisor.value > 0:
                raise UnsupportedError(f"{quote(expression)} must divide by a positive constant.")
            weight = weights[0] / af.constant(divisor).item()
            self._add_squares(expression, argument, np.full(argument.size, weight))
        elif isinstance(expression, _Power) and expression.p.value == 1:
            self._add(expression.args[0], weights)
        elif isinstance(expression, _Power) and expression.p.value == 2:
            self._add_squares(expression, expression.args[0], weights)
        elif isinstance(expression, cp.abs):
            self.norms.append(
                Norm(*self._weighted(expression, expression.args[0], weights, 1), 1, expression)
            )
        elif (found := as_norm(expression)) is not None:
            _require_convex(expression, weights)
            self.norms.append(Norm(float(weights[0]), self._inner(found[0]), found[1], expression))
        else:
            raise UnsupportedError(f"{quote(expression)} is not a form that nearpoint recognises.")

    def _add_constant(self, weights: Array, values: Array) -> None:
        used = weights != 0  # an entry that is left out may be infinite
        self.constant += float(weights[used] @ values[used])

    def _inner(self, argument: Any) -> Affine:
        return af.affine(argument, self.size)

    def _add_squares(self, source: Any, argument: Any, weights: Array) -> None:
        if isinstance(argument, cp.abs):
            argument = argument.args[0]
        elif (found := as_norm(argument)) is not None and found[1] == 2:
            argument, weights = found[0], np.full(found[0].size, weights[0])
        if weights.any():
            self.squares.append(Square(*self._weighted(source, argument, weights, 2)))

    def _weighted(self, source: Any, argument: Any, weights: Array, p: int) -> tuple[float, Affine]:
        """Σ weightsᵢ|argumentᵢ|ᵖ as one weight and an affine map."""
        _require_convex(source, weights)
        inner = self._inner(argument)
        if not np.ptp(weights):
            return float(weights[0]), inner
        used = np.flatnonzero(weights)
        return 1.0, inner.take(used).scaled(weights[used] ** (1 / p))


def _along_axis(expression: Any) -> Callable[[int], Any] | None:
    """For norms or sums of squares of a matrix's rows or columns, the function that gives each."""
    kinds = cp.Pnorm | cp.norm1 | cp.norm_inf | cp.quad_over_lin
    if not isinstance(expression, kinds) or expression.size == 1 or expression.args[0].ndim != 2:
        return None
    matrix, *others = expression.args
    columns = matrix.T if expression.axis in (1, -1) else matrix
    if isinstance(expression, cp.Pnorm):
        return lambda k: cp.pnorm(columns[:, k], expression.p)
    return lambda k: type(expression)(columns[:, k], *others)


def as_norm(expression: Any) -> tuple[Any, float | str] | None:
    """The argument and kind of a norm of a whole array."""
    if expression.size != 1 or not expression.args:
        return None
    argument = expression.args[0]
    if isinstance(expression, cp.Pnorm):
        return (argument, float(expression.p)) if expression.p > 1 else None
    # CVXPY writes the 1-norm and the max-norm of an n × 1 matrix as the largest of some 1-norms.
    if isinstance(expression, cp.max) and argument.size == 1:
        return as_norm(argument)
    if isinstance(expression, cp.max) and isinstance(argument, cp.abs | cp.norm1):
        return (argument.args[0], math.inf) if argument.args[0].size == argument.size else None
    kind = _NAMED_NORMS.get(type(expression))
    return None if kind is None else (argument, kind)


def _require_convex(source: Any, weights: Array) -> None:
    if weights.min() < 0:
        raise UnsupportedError(f"{quote(source)} has the sign that makes the problem non-convex.")
