"""SciPy's constraints, which a custom method receives just as the user wrote them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import optimize

import nearpoint as npt
from nearpoint._errors import input_error
from nearpoint._interfaces.scipy.bounds import checked_limits
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._interfaces.scipy.probes import ROUNDING, Probes
from nearpoint._linalg.dense import Array

_LEAST_RADIUS = 1e-6  # of a limit on a norm that is squared, relative to the norm's offset
_KINDS = (Mapping, optimize.LinearConstraint, optimize.NonlinearConstraint, npt.Constraint)


def read_constraints(
    constraints: Any, x0: Array, objective: VectorFunction
) -> list["DirectConstraint | FunctionConstraint"]:
    """One entry for each of the user's constraints, within the objective's bounds."""
    if constraints is None or isinstance(constraints, _KINDS):
        constraints = [constraints] if constraints else []
    return [_read(each, f"constraints[{k}]", x0, objective) for k, each in enumerate(constraints)]


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether a function can be called with this many arguments, as far as its signature shows."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _extra_arguments(fun: Any, args: Any) -> tuple[Any, ...]:
    """`args` unpacked, as SLSQP does. A number, or an array that `fun` takes whole, is one."""
    if isinstance(args, tuple | list):
        return tuple(args)
    unpacked = tuple(args) if np.iterable(args) else (args,)
    return unpacked if takes(fun, 1 + len(unpacked)) else (args,)


def _read(
    constraint: Any, what: str, x0: Array, objective: VectorFunction
) -> "DirectConstraint | FunctionConstraint":
    setting = what, x0, objective.bounds, objective.unit
    if isinstance(constraint, npt.Constraint):
        return DirectConstraint(constraint)
    if isinstance(constraint, optimize.LinearConstraint):
        lower, upper = checked_limits(constraint.lb, constraint.ub, constraint.A.shape[0], what)
        return DirectConstraint(npt.Linear(constraint.A, lower=lower, upper=upper, name=what))
    if isinstance(constraint, optimize.NonlinearConstraint):
        function = VectorFunction(constraint.fun, constraint.jac, (), *setting)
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
    args = _extra_arguments(constraint["fun"], constraint.get("args", ()))
    function = VectorFunction(constraint["fun"], constraint.get("jac"), args, *setting)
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

    def distrust(self) -> bool:
        return False

    def check_jacobian(self, x: Array) -> None:
        pass

    def multipliers(self, values: list[Any], x: Array) -> Any:
        return values[0]


class FunctionConstraint:
    """lower ≤ fun(x) ≤ upper, as linear rows for the affine outputs and a `Smooth` for each other.

    Which outputs are affine is guessed from a few points. Of two limits on a curved output, only
    the one that suits its curvature is kept. If the user's problem is convex both steps can only
    enlarge the feasible set, so an answer is right once `confirmed` finds that it meets `fun`.
    """

    def __init__(self, function: VectorFunction, lower: Any, upper: Any, x0: Array) -> None:
        self.function, self.what = function, function.what
        self.lower, self.upper = checked_limits(lower, upper, function.count, self.what)
        self.limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        if not np.isfinite(function.values(x0)[self.limited]).all():
            raise input_error(
                "not_finite", self.what, ": fun is not finite at x0. Start inside its domain."
            )
        probes = Probes.around(function, x0, self.limited)
        self.origin, self.start = probes.center, probes.values[0, 2]
        self.curvature = probes.curvature
        self.affine, self.rows = probes.affine_part(
            function, self.limited & probes.straight, self._name
        )
        self._build()
        for k, sign in self.curved:
            offset = probes.norm_offset(k, sign)
            limit = self.upper[k] if sign > 0 else self.lower[k]
            if offset is not None and sign * limit + offset > _LEAST_RADIUS * abs(offset):
                function.square(k, sign, offset)

    @property
    def differenced(self) -> bool:
        """Whether some gradient comes from finite differences."""
        return self.function.differenced and bool(self.curved)

    def refine(self) -> bool:
        """Make those differences more accurate, if that is possible."""
        return self.differenced and self.function.refine()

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
        function, limits = self.function, self.upper if sign > 0 else self.lower
        return npt.Smooth(
            lambda x: sign * float(function.values(x)[k] - function.transformed(limits)[k]),
            function.gradient_of(k, sign),
            name=self._name(k),
        )

    def distrust(self) -> bool:
        """Impose one-sided limits as functions, which may curve far off. False if none is new."""
        one_sided = self.affine & (np.isinf(self.lower) | np.isinf(self.upper))
        self.affine = self.affine & ~one_sided
        self._build()
        return bool(one_sided.any())

    def check_jacobian(self, x: Array) -> None:
        """Test a given `jac` near x."""
        for (k, sign), part in zip(self.curved, self.parts, strict=False):
            self.function.check_jacobian(x, k, sign, part._label)

    def confirmed(self, x: Array, tol: float) -> bool:
        """Whether the guesses hold at the answer x. If not, `parts` is corrected for a new try."""
        values = self.function.given(x)
        if self.affine.any():
            rows, start = self.rows[self.affine], self.start[self.affine]
            gaps = np.abs(values[self.affine] - start - rows @ (x - self.origin))
            sizes = np.abs(start) + np.abs(rows) @ (np.abs(x) + np.abs(self.origin))
            noise = ROUNDING * (np.abs(start) + np.abs(rows).sum(axis=1))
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

    def multipliers(self, values: list[Any], x: Array) -> Array:
        """One for each output, positive at an upper limit and negative at a lower one."""
        found = np.zeros(self.function.count)
        for (k, sign), value in zip(self.curved, values, strict=False):
            found[k] = sign * value
        if self.affine.any():
            found[self.affine] = values[-1]
        return found * self.function.slopes(self.function.given(x))
