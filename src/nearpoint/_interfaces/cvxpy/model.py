"""The constraints of a CVXPY problem as nearpoint's, and the recovery of their dual values."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy import affine as af
from nearpoint._interfaces.cvxpy.affine import Affine, UnsupportedError, cp, quote
from nearpoint._interfaces.cvxpy.quadric import quadric
from nearpoint._interfaces.cvxpy.sets import Bounds, NormBall, norm_ball, split_normal
from nearpoint._interfaces.cvxpy.terms import Norm, Terms, as_norm, norm_and_gradient
from nearpoint._linalg.dense import Array

_MAX_ENTRIES = 100  # of a nonlinear constraint on a vector; each becomes a constraint of its own
_SIGNS = {"nonneg": (0, np.inf), "pos": (0, np.inf), "nonpos": (-np.inf, 0), "neg": (-np.inf, 0)}


class Answer(NamedTuple):
    """What dual values are read from. Multipliers are for the objective as the user wrote it."""

    x: Array
    multipliers: list[Any]  # of `Model.smooth`
    ball_normals: list[Array]
    box_normal: Array


Reader = Callable[[Answer], Any]


class Smooth(NamedTuple):
    """A constraint with a multiplier, and its term in the gradient of the Lagrangian."""

    constraint: Any
    gradient_term: Callable[[Array, Any], Array]


class Model:
    """Constraints on one variable. The point is the variable's transpose, so that flattening it
    by rows, as nearpoint does, flattens the variable by columns, as CVXPY does."""

    def __init__(self, variable: Any) -> None:
        self.size, self.shape = variable.size, variable.shape[::-1] or (1,)
        self.smooth: list[Smooth] = []
        self.balls: list[NormBall] = []
        self.bounds = Bounds(self.size)
        self.contradicted = False  # whether a constraint is false for every x
        self._readers: dict[int, tuple[Reader, tuple[int, ...]]] = {}
        self._add_attributes(variable)

    def constraints(self) -> list[Any]:
        """What nearpoint is given."""
        return [entry.constraint for entry in self.smooth] + self._sets()

    def _sets(self) -> list[Any]:
        box = self.bounds.box(self.shape)
        return [ball.constraint for ball in self.balls] + ([] if box is None else [box])

    def dual_values(
        self, x: Array, multipliers: list[Any], gradient: Callable[[Array], Array]
    ) -> dict[int, Any]:
        """CVXPY's dual values by constraint id. Those of sets come from stationarity."""
        normals = [np.zeros(self.size)]
        if sets := self._sets():
            terms = (s.gradient_term(x, m) for s, m in zip(self.smooth, multipliers, strict=True))
            normal = -sum(terms, gradient(x))
            lengths = [float(np.linalg.norm(x - ball.center)) for ball in self.balls]
            diameter = min(filter(None, lengths), default=float(np.linalg.norm(x))) or 1.0
            normals = split_normal(
                normal.reshape(self.shape), x.reshape(self.shape), sets, diameter
            )
            normals = [each.ravel() for each in normals]
        answer = Answer(x, multipliers, normals, normals[-1])
        return {
            key: np.reshape(read(answer), shape, order="F")[()]
            for key, (read, shape) in self._readers.items()
        }

    def _add_attributes(self, variable: Any) -> None:
        whole = af.affine(variable, self.size)
        for attribute, value in variable.attributes.items():
            if value is None or value is False:
                continue
            if attribute != "bounds" and attribute not in _SIGNS:
                raise UnsupportedError(f"the variable {variable} has the attribute {attribute}.")
            ends = [getattr(end, "value", end) for end in _SIGNS.get(attribute, value)]
            lower, upper = (af.flat(end, variable.shape) for end in ends)
            self._rows(whole, lower, upper, attribute)

    def add(self, constraint: Any, name: str) -> None:
        """Translate one CVXPY constraint."""
        if constraint.size:
            self._readers[constraint.id] = self._translate(constraint, name), constraint.shape

    def _translate(self, constraint: Any, name: str) -> Reader:
        kinds = cp.constraints
        equality = isinstance(constraint, kinds.Equality | kinds.Zero)
        if not equality and type(constraint).__name__ not in ("Inequality", "NonNeg", "NonPos"):
            raise UnsupportedError(
                f"it is a {type(constraint).__name__} constraint, not one with <=, >= or ==."
            )
        if (each := _for_each_entry(constraint)) is not None:
            read = self._translate(each, name)
            return lambda answer: np.sum(read(answer))
        expression = -constraint.expr if isinstance(constraint, kinds.NonNeg) else constraint.expr
        if af.is_affine(expression):
            lower = 0.0 if equality else -np.inf
            return self._rows(af.affine(expression, self.size), lower, 0.0, name)
        if equality:
            raise UnsupportedError("an equality is convex only if both sides are affine.")
        return self._entrywise(constraint, name) or self._entry_by_entry(expression, name)

    def _entrywise(self, constraint: Any, name: str) -> Reader | None:
        """abs(affine) <= constant, which is two-sided linear rows however many there are."""
        if len(constraint.args) != 2:
            return None
        left, right = constraint.args
        if not isinstance(left, cp.abs) or left.shape != constraint.shape or af.varies(right):
            return None
        limits = af.flat(af.constant(right), left.shape)
        rows = self._rows(af.affine(left.args[0], self.size), -limits, limits, name)
        return lambda answer: np.abs(rows(answer))

    def _entry_by_entry(self, expression: Any, name: str) -> Reader:
        count, readers = expression.size, []
        for k in range(count):
            terms = Terms(expression, np.eye(1, count, k)[0], self.size)
            if count > _MAX_ENTRIES:
                raise UnsupportedError(
                    f"it stands for {count:,} nonlinear constraints, and the limit is "
                    f"{_MAX_ENTRIES}. Write limits on single entries as bounds."
                )
            readers.append(self._scalar(terms, name if count == 1 else f"{name}[{k}]"))
        return lambda answer: [read(answer) for read in readers]

    def _scalar(self, terms: Terms, name: str) -> Reader:
        """terms ≤ 0."""
        if terms.norms and (len(terms.norms) > 1 or terms.squares or terms.linear.any()):
            raise UnsupportedError(
                f"{quote(terms.norms[0].source)} must be compared with a constant, with no other "
                "term that involves the variable."
            )
        if math.isinf(terms.constant):
            self.contradicted |= terms.constant > 0
            return lambda answer: 0.0
        if terms.norms:
            return self._norm(terms.norms[0], -terms.constant, name)
        if not terms.squares:
            row = Affine(terms.linear[None, :], np.array([terms.constant]))
            rows = self._rows(row, -np.inf, 0.0, name)
            return lambda answer: rows(answer)[0]
        weight, inner, core = terms.squares[0]
        plain = not terms.linear.any()
        if plain and terms.constant > 0:
            self.contradicted = True
        if plain and len(terms.squares) == 1 and core is None:
            radius = math.sqrt(max(-terms.constant, 0.0) / weight)
            return self._with_multiplier(
                self._euclidean_ball(inner, radius, name), 1 / weight, terms.gradient
            )
        form = quadric(terms)
        if form.linear.any() or form.constant > 0:
            linear, constant = form.expanded()
            made: Any = npt.Quadratic(form.matrix, linear, bound=-constant, name=name)
        else:
            radius = math.sqrt(-form.constant)
            made = npt.Ellipsoid(form.matrix, center=form.center, radius=radius, name=name)
        return self._with_multiplier(made, 1 / form.scale, terms.gradient)

    def _euclidean_ball(self, inner: Affine, radius: float, name: str) -> Any:
        """‖inner(x)‖² ≤ radius²."""
        if (diagonal := inner.diagonal()) is None:
            return npt.LeastSquares(inner.matrix, -inner.offset, radius=radius, name=name)
        return npt.Ellipsoid(diagonal**2, center=-inner.offset / diagonal, radius=radius, name=name)

    def _norm(self, norm: Norm, limit: float, name: str) -> Reader:
        inner, radius, p = norm.inner, limit / norm.weight, norm.p
        if radius <= 0 or p == math.inf or inner.offset.size == 1:
            rows = self._rows(inner, -radius, radius, name)
            return lambda answer: _dual_norm(rows(answer), norm) / norm.weight
        if p == 2:
            factor = 2 * radius / norm.weight  # from ‖u‖² − r² to weight·(‖u‖ − r)
            return self._with_multiplier(
                self._euclidean_ball(inner, radius, name), factor, norm.gradient
            )
        if (ball := norm_ball(norm, limit, self.shape, name)) is not None:
            index = len(self.balls)
            self.balls.append(ball)
            return lambda answer: ball.multiplier(answer.x, answer.ball_normals[index])

        def excess(point: Array) -> tuple[float, Array]:
            # The square is smooth at the centre too.
            length, norm_gradient = norm_and_gradient(inner(point.ravel()), p)
            return length**2 - radius**2, 2 * length * (inner.matrix.T @ norm_gradient)

        made = npt.Smooth(excess, True, name=name)
        return self._with_multiplier(made, 2 * radius / norm.weight, norm.gradient)

    def _with_multiplier(
        self, constraint: Any, factor: float, gradient: Callable[[Array], Array]
    ) -> Reader:
        """A constraint whose dual value is `factor` times its multiplier."""
        index = len(self.smooth)

        def gradient_term(x: Array, multiplier: float) -> Array:
            # A square held to zero has an infinite multiplier and a gradient of zero.
            return factor * multiplier * gradient(x) if math.isfinite(multiplier) else 0 * x

        self.smooth.append(Smooth(constraint, gradient_term))
        return lambda answer: factor * answer.multipliers[index]

    def _rows(self, rows: Affine, lower: Any, upper: Any, name: str) -> Reader:
        """lower ≤ rows(x) ≤ upper. The dual values are positive at an upper bound."""
        if np.isnan(rows.offset).any() or np.isnan(lower).any() or np.isnan(upper).any():
            raise ValueError("it contains NaN. Replace that with a number.")
        with np.errstate(invalid="ignore"):  # an absent bound less an infinite offset stays absent
            lower = np.where(np.isinf(lower), lower, lower - rows.offset)
            upper = np.where(np.isinf(upper), upper, upper - rows.offset)
        if np.any((lower > upper) | np.isposinf(lower) | np.isneginf(upper)):
            self.contradicted = True
            return lambda answer: None
        if (picked := rows.selection()) is None:
            index, matrix = len(self.smooth), rows.matrix
            made = npt.Linear(matrix, lower=lower, upper=upper, name=name)
            self.smooth.append(Smooth(made, lambda x, multipliers: matrix.T @ multipliers))
            return lambda answer: answer.multipliers[index]
        if not np.isfinite(picked[1]).all():
            raise ValueError("a coefficient is NaN or infinite. Replace it with a finite number.")
        used = picked[1] != 0
        self.contradicted |= bool(np.any(~used & ((lower > 0) | (upper < 0))))
        multipliers = self.bounds.add(picked[0][used], picked[1][used], lower[used], upper[used])

        def read(answer: Answer) -> Array:
            values = np.zeros(used.size)
            values[used] = multipliers(answer.box_normal)
            return values

        return read


def _for_each_entry(constraint: Any) -> Any:
    """max(u) <= t as u <= t, and t <= min(u) as t <= u. None for any other constraint."""
    if not isinstance(constraint, cp.constraints.Inequality) or constraint.size != 1:
        return None
    left, right = constraint.args
    if isinstance(left, cp.max) and as_norm(left) is None:
        return left.args[0] <= right
    return left <= right.args[0] if isinstance(right, cp.min) else None


def _dual_norm(values: Array, norm: Norm) -> float:
    if isinstance(norm.p, str):
        matrix = values.reshape(norm.source.args[0].shape, order="F")
        return float(
            np.linalg.norm(matrix, 2) if norm.p == "nuclear" else np.linalg.norm(matrix, "nuc")
        )
    return float(np.linalg.norm(values, math.inf if norm.p == 1 else 1 / (1 - 1 / norm.p)))
