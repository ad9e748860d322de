"""The base class of every constraint."""

from __future__ import annotations

from collections.abc import Collection
from sys import modules
from typing import Any, ClassVar

import numpy as np

from nearpoint import _native
from nearpoint._errors import Label, input_error, relabel
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.adjoint import AdjointSolution, Gradients, RowProducts, Stacked
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.user import UserFunction
from nearpoint._model.inputs.arrays import labels_of, real_array
from nearpoint._model.inputs.per_row import (
    PerRow,
    as_per_row,
    in_row,
    only_in_batches,
    per_row_among,
)
from nearpoint._model.inputs.roles import Declared
from nearpoint._model.inputs.space import Space
from nearpoint._model.inputs.tracing import is_deferred
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import SimpleSet, UserSet
from nearpoint._model.sets.mapped import MappedSet

Part = Function | Rows | SimpleSet | MappedSet  # a constraint on flat vectors

DIFFERENTIABLE = (
    "The layers take every built-in constraint but ConvexSet and Polar, and balls of a p-norm, a "
    'Group norm, "nuclear" or "spectral". Projector.batch projects onto the others, without '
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
    _reported = "none"  # how results give its multiplier, as for `Rows`
    _needs_square = False  # whether it is for square matrices alone
    _block: tuple[Any, ...] | None = None  # what the dense solver reads, if it takes this as it is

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

    def _per_row(self) -> dict[str, PerRow]:
        """The arguments that differ by row."""
        return {}

    def _row(self, row: int) -> Constraint:
        """The constraint of one row of a batch."""
        return self

    def _placed(self, space: Space, label: str) -> Part:
        """`_bind`, with errors about the constructor's arguments also giving the list position."""
        for key in self._per_row():
            raise only_in_batches((label, key))
        try:
            return self._bind(space, label)
        except ValueError as error:
            relabel(error, self._label, label)
            raise

    def _bind(self, space: Space, label: str) -> Part:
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

    A constructor only calls `_store`. Where the core accepts the arguments, that is their whole
    check. `_check` then runs only if a general solver comes to need what it derives.
    While an argument `is_deferred`, the slots stay unset and their first use runs the checks.
    """

    __slots__ = ("_block", "_first_row")
    _first_row: BuiltIn  # whose checked matrix the other rows share
    _differentiable: ClassVar[bool] = False  # whether a layer takes it
    # The kind of its block, if it has one, and the arguments that fill the block's four places.
    _kind: int | None = None
    _places: ClassVar[tuple[str | None, ...]] = ()
    _reported = "number"

    def _store(self, arguments: dict[str, Any], name: str | None) -> None:
        self._arguments = arguments
        if name is None:
            self.name, head = None, (type(self).__name__, self._reported, False)
        else:
            Constraint.__init__(self, name=name)
            head = (self._label, self._reported, True)
        if "torch" in modules and modules["torch"].compiler.is_dynamo_compiling():
            return
        core, kind = _native.core, self._kind
        if core is not None and kind is not None:
            block = core.make_block(kind, head, self._block_arguments(), self._places, 0)
            if block is not None:
                self._block = block
                return
        if not any(map(is_deferred, arguments.values())):
            self._check_in_python()

    def _check_in_python(self) -> None:
        self._block = None
        if per_row := self._per_row():
            self._store_rows(per_row, (self._label, self._reported, self.name is not None))
        else:
            self._check(**self._arguments)

    def _store_rows(self, per_row: dict[str, PerRow], head: Any) -> None:
        """Check every row: all at once in the core, or else one by one."""
        (first, count), *others = ((key, value._count) for key, value in per_row.items())
        for key, other in others:
            if other != count:
                raise input_error(
                    "shape",
                    (self._label, key),
                    f"is PerRow with a first axis of length {other}, but {first} has {count} rows. "
                    "Give each one entry along that axis for each row of the batch.",
                )
        if count and _native.core is not None and self._kind is not None:
            plain = self._row(0)._plain_arguments()
            given = self._block_arguments()
            own = {key: value._floats for key, value in per_row_among(given).items()}
            if (numbers := own.get(key := self._places[-1] or "")) is not None:
                own[key] = numbers.reshape(count) if numbers.size == count else numbers
            mask = sum(1 << place for place, key in enumerate(self._places) if key in own)
            if mask and all(array is not None for array in own.values()):
                make = _native.core.make_block
                self._block = make(self._kind, head, plain | own, self._places, mask)
        for row in range(count if self._block is None else 0):
            self._row(row)

    def _block_arguments(self) -> dict[str, Any]:
        """The arguments, by the names in `_places`."""
        return self._arguments

    def _plain_arguments(self) -> dict[str, Any]:
        """Those with tensors as arrays, and a small matrix of any form written out."""
        plain = {}
        for key, value in self._block_arguments().items():
            if key == self._matrix_argument and self._block is None:
                value = self._matrix.written_out()  # type: ignore[attr-defined]
            elif key in self._places and labels_of(value) is None:
                value = real_array(value, key)
            plain[key] = value
        return plain

    def _check(self, *arguments: Any, **named: Any) -> None:
        """Check the arguments, and set the slots."""

    def _construct(self) -> None:
        self._block = None
        self._public_class().__init__(self, **self._arguments, name=self.name)
        if any(map(is_deferred, self._arguments.values())):
            self._check_in_python()
        elif self._block is not None and not self._per_row():
            self._check(**self._arguments)

    def _per_row(self) -> dict[str, PerRow]:
        self._upgrade()
        return per_row_among(self._arguments)

    def _row(self, row: int) -> BuiltIn:
        if not (per_row := self._per_row()):
            return self
        arguments = {
            key: value._row(row) if isinstance(value, PerRow | Constraint) else value
            for key, value in (self._arguments | per_row_among(self._arguments)).items()
        }
        key = self._matrix_argument
        if row and key is not None and key not in per_row:
            if (first := self._split_state()[1].get("_first_row")) is None:
                first = self._first_row = self._row(0)
            if first._block is None:
                arguments[key] = first._matrix  # type: ignore[union-attr]
        twin = type(self).__new__(type(self))
        with in_row(row, shared=self._arguments.keys() - per_row.keys()):
            self._public_class().__init__(twin, **arguments, name=self.name)
        return twin

    def _vjp(self, at: AdjointSolution) -> Gradients:
        """The gradient of a loss for each argument, given the solution of the adjoint system."""
        return {}

    def _entries(self, key: str, space: Space | None = None) -> Array:
        """An argument as a matrix with one row for each point, or one for them all.

        With `space`, it is laid out like the point.
        """
        value = self._arguments[key]
        if isinstance(value, PerRow):
            assert value._floats is not None
            rows = value._floats
        elif isinstance(value, float | int | np.ndarray):
            rows = np.asarray(value)[None]
        else:
            checked = getattr(self._row(0), f"_{key}")
            rows = np.asarray(getattr(checked, "array", checked))[None]
        if space is not None and rows[0].size not in (1, space.size):
            rows = np.broadcast_to(rows, (len(rows), *space.shape))
        return rows.reshape(len(rows), -1).astype(np.float64, copy=False)

    def _products(self, space: Space) -> RowProducts:
        """Its matrix, or that of each row."""
        assert self._matrix_argument is not None
        if value := as_per_row(self._arguments[self._matrix_argument]):
            assert value._floats is not None
            return Stacked(value._floats)
        return space.operator(self._row(0)._matrix)  # type: ignore[attr-defined]

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        """Refuse arguments at which there is no derivative, or none for the `trained` ones."""


def listed_label(label: str, index: int, count: int, *, named: bool) -> str:
    """A constraint's label, with its place in the user's list if it needs one."""
    place = "" if named or count == 1 else f" (constraint {index + 1} of {count})"
    return Label.at(label + place, index)


def zero_rows(value: Any) -> Array:
    """Whether an argument is all zeros, for each row or for them all."""
    rows = real_array(value.array if isinstance(value, PerRow) else value, "an argument")
    rows = rows if isinstance(value, PerRow) else rows[None]
    return np.asarray(~rows.any(axis=tuple(range(1, rows.ndim))))


def require_multiplier(radius: Any, label: str) -> None:
    """Refuse to differentiate a bound of zero on a square."""
    if zero_rows(radius).any():
        raise input_error(
            "value",
            (label, None),
            ": with radius 0 there is no multiplier to differentiate with. Write the "
            "equalities as Linear(M, lower=b, upper=b), or keep the radius positive.",
        )


def offset_or_none(vector: Array) -> Array | None:
    """None in place of the number zero, so that it need not be subtracted."""
    return None if vector.ndim == 0 and vector == 0 else vector
