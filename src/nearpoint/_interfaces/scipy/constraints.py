"""SciPy's bounds and constraints, which a custom method receives just as the user wrote them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

import nearpoint as npt
from nearpoint._errors import input_error
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._linalg.dense import EPS, Array

_ROUNDING = 1e3 * EPS  # of a function's values, relative to the terms in them
# Relative to the size of x. The first at which the function is finite is used.
_PROBE_STEPS = (1.0, 1e-1, 1e-2, 1e-4)
_JACOBIAN_SLACK = 1e-6  # relative; accepts a Jacobian that is itself from differences
_KINDS = (Mapping, optimize.LinearConstraint, optimize.NonlinearConstraint, npt.Constraint)


def read_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    """Lower and upper bounds, from `Bounds`, or pairs in which None means no bound."""
    if bounds is None:
        lower, upper = -np.inf, np.inf
    elif isinstance(bounds, optimize.Bounds):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            pairs = [(_end(low, -np.inf), _end(high, np.inf)) for low, high in bounds]
        except (TypeError, ValueError) as error:
            raise input_error(
                "value", "bounds", "must be a Bounds, or a (min, max) pair per entry."
            ) from error
        lower, upper = np.array(pairs).T if pairs else (-np.inf, np.inf)
    return _limits(lower, upper, size, "bounds")


def _end(value: Any, absent: float) -> float:
    return absent if value is None else float(np.asarray(value).item())


def _limits(lower: Any, upper: Any, count: int, what: str) -> tuple[Array, Array]:
    ends = [np.asarray(end, dtype=float).ravel() for end in (lower, upper)]
    for end in ends:
        if end.size not in (1, count):
            raise input_error(
                "shape", what, f"has {end.size} limits on one side, but needs 1 or {count}."
            )
    lower, upper = (np.broadcast_to(end, count) for end in ends)
    if not (ordered := lower <= upper).all():
        k = int(ordered.argmin())
        raise input_error(
            "value",
            what,
            f": entry {k} has the lower limit {lower[k]:g} and the upper limit "
            f"{upper[k]:g}. They must be numbers, in that order.",
        )
    return lower, upper


def read_constraints(
    constraints: Any, x0: Array, unit: float
) -> list["DirectConstraint | FunctionConstraint"]:
    """One entry for each of the user's constraints."""
    if constraints is None or isinstance(constraints, _KINDS):
        constraints = [constraints] if constraints else []
    return [_read(each, f"constraints[{k}]", x0, unit) for k, each in enumerate(constraints)]


def _read(
    constraint: Any, what: str, x0: Array, unit: float
) -> "DirectConstraint | FunctionConstraint":
    if isinstance(constraint, npt.Constraint):
        return DirectConstraint(constraint)
    if isinstance(constraint, optimize.LinearConstraint):
        lower, upper = _limits(constraint.lb, constraint.ub, constraint.A.shape[0], what)
        return DirectConstraint(npt.Linear(constraint.A, lower=lower, upper=upper, name=what))
    if isinstance(constraint, optimize.NonlinearConstraint):
        function = VectorFunction(constraint.fun, constraint.jac, (), what, x0, unit)
        return FunctionConstraint(function, constraint.lb, constraint.ub, x0)
    if not isinstance(constraint, Mapping):
        raise input_error(
            "type",
            what,
            f"must be a dict, a LinearConstraint, a NonlinearConstraint or a nearpoint "
            f"constraint, not {type(constraint).__name__}.",
        )
    kind = str(constraint.get("type")).lower()
    if kind not in ("eq", "ineq") or "fun" not in constraint:
        raise input_error("value", what, 'needs a "fun", and a "type" that is "eq" or "ineq".')
    args = constraint.get("args", ())
    args = args if isinstance(args, tuple | list) else (args,)
    function = VectorFunction(constraint["fun"], constraint.get("jac"), args, what, x0, unit)
    return FunctionConstraint(function, 0.0, 0.0 if kind == "eq" else np.inf, x0)


class DirectConstraint:
    """A constraint that nearpoint takes as it is."""

    differenced = False

    def __init__(self, constraint: Any) -> None:
        self.parts = [constraint]

    def refine(self) -> bool:
        return False

    def confirmed(self, x: Array, tol: float) -> bool:
        return True

    def multipliers(self, values: list[Any]) -> Any:
        return values[0]


class FunctionConstraint:
    """lower ≤ fun(x) ≤ upper, as linear rows for the affine outputs and a `Smooth` for each other.

    Which outputs are affine is guessed from a few points. Of two limits on a curved output, only
    the one that suits its curvature is kept. If the user's problem is convex both steps can only
    enlarge the feasible set, so an answer is right once `confirmed` finds that it meets `fun`.
    """

    def __init__(self, function: VectorFunction, lower: Any, upper: Any, x0: Array) -> None:
        self.function, self.what, self.origin = function, function.what, x0
        self.lower, self.upper = _limits(lower, upper, function.count, self.what)
        self.start = function.values(x0)
        self.limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        if not np.isfinite(self.start[self.limited]).all():
            raise input_error(
                "not_finite", self.what, ": fun is not finite at x0. Start inside its domain."
            )
        self.affine, self.curvature, self.rows = self._classify(x0)
        self._build()

    @property
    def differenced(self) -> bool:
        """Whether some gradient comes from finite differences."""
        return self.function.differenced and bool(self.curved)

    def refine(self) -> bool:
        """Make those differences more accurate, if that is possible."""
        return self.differenced and self.function.refine()

    def _classify(self, x0: Array) -> tuple[Array, Array, Array]:
        """Which outputs look affine, their second differences, and the affine ones' Jacobian."""
        function, extent = self.function, self.function.extent(x0)
        moves = np.random.default_rng(0).uniform(-1, 1, (2, x0.size)) * extent
        for step in _PROBE_STEPS:
            ahead = np.array([function.probe(x0 + step * move) for move in moves])
            behind = np.array([function.probe(x0 - step * move) for move in moves])
            if np.isfinite(ahead + behind)[:, self.limited].all():
                break
        with np.errstate(all="ignore"):
            second_differences = ahead + behind - 2 * self.start
            noise = _ROUNDING * (np.abs(ahead) + np.abs(behind)).max(axis=0)
            affine = self.limited & (np.abs(second_differences) <= noise).all(axis=0)
        rows = np.zeros((function.count, 0))
        if affine.any():
            # For an affine output a long step has no truncation error, and the least rounding.
            if function.differenced:
                rows = function.differences(x0, self.start, step * extent)
            else:
                rows = function.jacobian(x0)
            with np.errstate(all="ignore"):
                gaps = np.abs(step * moves @ rows.T - (ahead - self.start))
                agree = (gaps <= noise + _JACOBIAN_SLACK * step * np.abs(rows) @ extent).all(axis=0)
            if not function.differenced and (affine & ~agree).any():
                raise input_error(
                    "gradient",
                    self._name(int((affine & ~agree).argmax())),
                    ": jac disagrees with fun. Check it for a wrong sign, factor or term.",
                )
            affine &= agree
        return affine, np.nan_to_num(second_differences).sum(axis=0), rows

    def _name(self, k: int) -> str:
        return self.what if self.function.count == 1 else f"{self.what}[{k}]"

    def _build(self) -> None:
        self.curved: list[tuple[int, float]] = []  # output, and +1 for its upper limit or −1
        for k in np.flatnonzero(self.limited & ~self.affine).tolist():
            if self.lower[k] == self.upper[k]:
                raise input_error(
                    "nonconvex",
                    self._name(k),
                    "is an equality, but its function is not linear, so it is not "
                    'convex. Make it an inequality if one side is enough, or use method="SLSQP".',
                )
            both = np.isfinite(self.lower[k]) and np.isfinite(self.upper[k])
            above = self.curvature[k] >= 0 if both else np.isfinite(self.upper[k])
            self.curved.append((k, 1.0 if above else -1.0))
        self.parts: list[Any] = [self._smooth(k, sign) for k, sign in self.curved]
        if self.affine.any():
            rows = self.rows[self.affine]
            shift = rows @ self.origin - self.start[self.affine]
            lower, upper = self.lower[self.affine] + shift, self.upper[self.affine] + shift
            self.parts.append(npt.Linear(rows, lower=lower, upper=upper, name=self.what))

    def _smooth(self, k: int, sign: float) -> Any:
        function, limit = self.function, self.upper[k] if sign > 0 else self.lower[k]
        return npt.Smooth(
            lambda x: sign * float(function.values(x)[k] - limit),
            lambda x: sign * function.jacobian(x)[k],
            name=self._name(k),
        )

    def confirmed(self, x: Array, tol: float) -> bool:
        """Whether the guesses hold at the answer x. If not, `parts` is corrected for a new try."""
        values = self.function.values(x)
        if self.affine.any():
            rows, start = self.rows[self.affine], self.start[self.affine]
            gaps = np.abs(values[self.affine] - start - rows @ (x - self.origin))
            sizes = np.abs(start) + np.abs(rows) @ (np.abs(x) + np.abs(self.origin))
            noise = _ROUNDING * (np.abs(start) + np.abs(rows).sum(axis=1))
            if not (still_affine := gaps <= tol * sizes + noise).all():
                wrong = np.flatnonzero(self.affine)[~still_affine]
                self.curvature[wrong] = (values[self.affine] - start - rows @ (x - self.origin))[
                    ~still_affine
                ]
                self.affine[wrong] = False
                self._build()
                return False
        for k, sign in self.curved:
            dropped = self.lower[k] if sign > 0 else self.upper[k]
            if sign * (dropped - values[k]) > tol * abs(dropped):
                raise input_error(
                    "nonconvex",
                    self._name(k),
                    f"keeps a {'convex' if sign > 0 else 'concave'} function "
                    f"{'above' if sign > 0 else 'below'} {dropped:g}, which is not a convex "
                    'constraint, and that limit matters here. Drop it, or use method="SLSQP".',
                )
        return True

    def multipliers(self, values: list[Any]) -> Array:
        """One for each output, positive at an upper limit and negative at a lower one."""
        found = np.zeros(self.function.count)
        for (k, sign), value in zip(self.curved, values, strict=False):
            found[k] = sign * value
        if self.affine.any():
            found[self.affine] = values[-1]
        return found
