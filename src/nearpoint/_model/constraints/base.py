"""The base class of every constraint."""

from collections.abc import Collection
from typing import Any, ClassVar

from nearpoint._errors import input_error, relabel
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.adjoint import AdjointSolution, Gradients
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.user import UserFunction
from nearpoint._model.inputs.roles import Declared
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import SimpleSet, UserSet

DIFFERENTIABLE = (
    "It takes smooth constraints and at most one set: a Box, a Simplex, or a Ball with a p-norm, "
    'a Group norm, "nuclear" or "spectral". Projector.batch projects onto the others, without '
    "gradients."
)


class Constraint:
    """A convex constraint. To add a kind, subclass this and define one of two methods.

    `value_and_gradient(x)` returns h(x) and ∇h(x) for a smooth convex constraint h(x) ≤ 0.
    `project(x)` returns the nearest point of a closed convex set. Both get a float64 copy of the
    point in its original shape.

    Parameters
    ----------
    name : str, optional
        What messages and reports call it.

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> class UnitDisc(npt.Constraint):
    ...     def value_and_gradient(self, x):
    ...         return np.sum(x**2) - 1, 2 * x
    >>> npt.project([3.0, 4.0], UnitDisc()).x.round(6)
    array([0.6, 0.8])
    """

    name: str | None = None

    def __init__(self, *, name: str | None = None) -> None:
        if name is not None and not isinstance(name, str):
            raise input_error(
                "type", (type(self).__name__, "name"), f"must be a string, not {name!r}."
            )
        self.name = name

    def __repr__(self) -> str:
        return f"<{self._label}>"

    @property
    def _label(self) -> str:
        kind = type(self).__name__
        return kind if self.name is None else f"{kind} '{self.name}'"

    def _placed(self, space: Space, label: str) -> Function | Rows | SimpleSet:
        """`_bind`, with errors about the constructor's arguments also giving the list position."""
        try:
            return self._bind(space, label)
        except ValueError as error:
            relabel(error, self._label, label)
            raise

    def _bind(self, space: Space, label: str) -> Function | Rows | SimpleSet:
        """This constraint on the flat vectors of `space`. `label` also gives its list position."""
        if (both := getattr(self, "value_and_gradient", None)) is not None:
            return UserFunction(label, space.shape, both, True)
        if (project := getattr(self, "project", None)) is not None:
            return UserSet(project, space.shape, label)
        raise input_error("type", (label, None), "must define value_and_gradient(x) or project(x).")


class BuiltIn(Constraint, Declared):
    """A constraint of the library. It declares its arguments, and may give their derivatives.

    It keeps the arguments in `_arguments` as they were given, so that a layer can find the tensors
    among them and build it again from their current values.
    """

    _differentiable: ClassVar[bool] = False  # whether a layer takes it
    _is_set: ClassVar[bool] = False  # whether it binds to a `SimpleSet`

    def _construct(self) -> None:
        self._public_class().__init__(self, **self._arguments, name=self.name)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        """The gradient of a loss for each argument, given the solution of the adjoint system."""
        return {}

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        """Refuse arguments at which there is no derivative, or none for the `trained` ones."""


def require_multiplier(radius: Any, label: str) -> None:
    """Refuse to differentiate a bound of zero on a square."""
    if radius == 0:
        raise input_error(
            "value",
            (label, None),
            ": with radius 0 there is no multiplier to differentiate with. Write the "
            "equalities as Linear(M, lower=b, upper=b), or keep the radius positive.",
        )


def offset_or_none(vector: Array) -> Array | None:
    """None in place of the number zero, so that it need not be subtracted."""
    return None if vector.ndim == 0 and vector == 0 else vector
