"""The constraints that nearpoint is given for a CVXPY problem, and the way back to dual values."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy import linear
from nearpoint._interfaces.cvxpy.affine import Affine, uniform
from nearpoint._interfaces.cvxpy.bounds import Bounds
from nearpoint._interfaces.cvxpy.normals import Member, split_normal
from nearpoint._interfaces.cvxpy.spectrum import Spectrum
from nearpoint._linalg.dense import Array


class Answer(NamedTuple):
    """What dual values are read from. Multipliers are for the objective as the user wrote it."""

    x: Array
    multipliers: list[Any]  # of the smooth constraints and linear rows
    normals: list[Array]  # of the sets
    box_normal: Array
    budget: float  # the multiplier of Σx = total

    @property
    def spectral_normal(self) -> Array:
        """The normal of the model's `Spectrum`, which is the last set before the box."""
        return self.normals[-2]


Reader = Callable[[Answer], Any]


class Model:
    """Constraints on one variable. Each method that adds one returns the reader of its dual value.

    The point is the variable's transpose, so that flattening it by rows, as nearpoint does,
    flattens the variable by columns, as CVXPY does.
    """

    def __init__(self, variable: Any) -> None:
        self.size, self.shape = int(variable.size), variable.shape[::-1] or (1,)
        self.bounds = Bounds(self.size)
        self.spectrum: Spectrum | None = None  # set once the variable is known to be symmetric
        self.contradicted = False  # whether a constraint is false for every x
        self._smooth: list[Any] = []
        # The term of each in the gradient of the Lagrangian, given x and its multiplier.
        self._gradient_terms: list[Callable[[Array, Any], Array]] = []
        self._sets: list[Any] = []
        self._members: list[Member] = []
        self._box: list[Any] = []
        self._budget: tuple[float, str] | None = None
        self._budget_index: int | None = None

    def finished(self) -> list[Any]:
        """What nearpoint is given. A budget on entries that cannot be negative is a `Simplex`."""
        total, name = self._budget or (0.0, "")
        if total > 0 and self.bounds.lower.min() >= 0:
            self.bounds.total = total
        elif self._budget is not None:
            self._budget_index = len(self._smooth)
            self._linear(np.ones((1, self.size)), total, total, name)
        if (spectrum := self.spectrum) is not None:
            self._sets.append(npt.Semidefinite(spectrum.lower, spectrum.upper, name="eigenvalues"))
            self._members.append(Member(self._sets[-1:], self.shape))
        self._box = self.bounds.constraints(self.shape, name)
        return self._smooth + self._sets + self._box

    def answer(
        self, x: Array, result: npt.Result, factor: float, gradient: Callable[[Array], Array]
    ) -> Answer:
        """From a result, whose multipliers are `factor` times too small for this gradient."""
        multipliers = [
            factor * each if factor else 0 * np.sign(each)
            for each in result.multipliers[: len(self._smooth)]
        ]
        normals = [np.zeros(self.size)]
        if self._sets or self._box:
            terms = (term(x, m) for term, m in zip(self._gradient_terms, multipliers, strict=True))
            # A divergence has an infinite slope at an entry of zero, where it keeps x in by itself.
            normal = np.nan_to_num(-sum(terms, gradient(x)), nan=0.0, posinf=0.0, neginf=0.0)
            box = Member(self._box, self.shape) if self._box else None
            known = [
                _known(z, m, self.size, factor)
                for z, m in zip(result._normals[len(self._smooth) :], self._members, strict=False)
            ]
            normals = split_normal(normal, x, self._members, known, self.bounds, box)
        level = self.bounds.total_multiplier(x, normals[-1])
        budget = level if self._budget_index is None else multipliers[self._budget_index][0]
        return Answer(x, multipliers, normals, normals[-1] - level, budget)

    @property
    def impossible(self) -> bool:
        """Whether the constraints are infeasible on their face."""
        crossed = self.spectrum is not None and self.spectrum.lower > self.spectrum.upper
        return self.contradicted or crossed or self.bounds.crossed()

    def symmetric(self) -> Spectrum:
        """Make the variable symmetric. The normal of that set is `Answer.spectral_normal`."""
        self.spectrum = self.spectrum or Spectrum(self.shape[0])
        return self.spectrum

    def contradiction(self) -> Reader:
        """A constraint that no point satisfies."""
        self.contradicted = True
        return lambda answer: None

    def function(
        self, constraint: Any, factor: float, gradient: Callable[[Array], Array]
    ) -> Reader:
        """A constraint with this gradient, whose dual value is `factor` times its multiplier."""
        index = len(self._smooth)

        def gradient_term(x: Array, multiplier: float) -> Array:
            # A square held to zero has an infinite multiplier and a gradient of zero.
            return factor * multiplier * gradient(x) if 0 < multiplier < math.inf else 0 * x

        self._smooth.append(constraint)
        self._gradient_terms.append(gradient_term)
        return lambda answer: factor * answer.multipliers[index]

    def member(self, member: Member, name: str) -> Reader:
        """x or its image lies in one set. What is read is the set's normal there."""
        index, (constraint,) = len(self._members), member.sets
        if (inner := member.inner) is not None and (
            inner.multiple() != 1 or inner.offset.any() or member.shape != self.shape
        ):
            matrix, offset = linear.explicit(inner.matrix), inner.offset.reshape(member.shape)
            constraint = npt.Preimage(matrix, constraint, offset=offset, name=name)
        else:
            member = member._replace(inner=None)
        self._sets.append(constraint)
        self._members.append(member)
        return lambda answer: answer.normals[index]

    def rows(self, rows: Affine, lower: Any, upper: Any, name: str) -> Reader:
        """lower ≤ rows(x) ≤ upper. The dual values are positive at an upper bound."""
        lower, upper = (_less(bound, rows.offset) for bound in (lower, upper))
        if (
            np.isnan(rows.offset).any()
            or not (lower <= upper).all()
            or lower.max() == math.inf
            or upper.min() == -math.inf
        ):
            if np.isnan(rows.offset).any() or np.isnan(lower).any() or np.isnan(upper).any():
                raise ValueError("it contains NaN. Replace that with a number.")
            return self.contradiction()
        if (picked := rows.selection()) is not None:
            return self._bounds(picked, lower, upper)
        matrix = linear.explicit(rows.matrix)
        if self._budget is None and lower.size == 1 and lower[0] == upper[0]:
            row = linear.as_dense(matrix)[0]
            if uniform(row) and math.isfinite(row[0]):
                self._budget = float(upper[0] / row[0]), name
                return lambda answer: np.array([answer.budget / row[0]])
        return self._linear(matrix, lower, upper, name)

    def _linear(self, matrix: Any, lower: Any, upper: Any, name: str) -> Reader:
        index = len(self._smooth)
        self._smooth.append(npt.Linear(matrix, lower=lower, upper=upper, name=name))
        self._gradient_terms.append(lambda x, multipliers: multipliers @ matrix)
        return lambda answer: answer.multipliers[index]

    def _bounds(self, picked: linear.Selection, lower: Array, upper: Array) -> Reader:
        if not np.isfinite(picked.coefficients).all():
            raise ValueError("a coefficient is NaN or infinite. Replace it with a finite number.")
        used = picked.coefficients != 0
        if not used.all():
            self.contradicted |= bool(np.any(~used & ((lower > 0) | (upper < 0))))
            picked = linear.Selection(picked.columns[used], picked.coefficients[used], self.size)
            lower, upper = lower[used], upper[used]
        multipliers = self.bounds.add(picked, lower, upper)

        def read(answer: Answer) -> Array:
            values = np.zeros(used.size)
            values[used] = multipliers(answer.box_normal)
            return values

        return read


def _known(dual: Any, member: Member, size: int, factor: float) -> Array | None:
    """A set's normal, if the solver had it as a dual variable, and not only its length."""
    size = size if member.inner is None else member.inner.offset.size
    return factor * np.ravel(dual) if np.size(dual) == size > 1 else None


def _less(bound: Any, offset: Array) -> Array:
    """bound − offset, where an absent bound stays absent even if the offset is infinite."""
    if isinstance(bound, float):
        return np.full(offset.size, bound) if math.isinf(bound) else bound - offset
    return bound - np.where(np.isinf(bound), 0.0, offset)
