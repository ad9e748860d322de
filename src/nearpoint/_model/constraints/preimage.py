"""Any set, seen through a matrix."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from nearpoint._errors import input_error
from nearpoint._linalg.dense import Array
from nearpoint._linalg.implicit import Composed
from nearpoint._linalg.operators import Operator
from nearpoint._model.constraints.adjoint import AdjointSolution, Gradients, Outer
from nearpoint._model.constraints.base import BuiltIn, Constraint, offset_or_none
from nearpoint._model.constraints.box import BoxSet
from nearpoint._model.constraints.second_order_cone import SecondOrderCone
from nearpoint._model.functions.base import Function
from nearpoint._model.functions.losses import LeastSquaresFunction
from nearpoint._model.inputs.arrays import checked_values, labels_of
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.per_row import PerRow
from nearpoint._model.inputs.roles import Role
from nearpoint._model.inputs.space import Space
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import SimpleSet
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._native import blocks


class Preimage(BuiltIn):
    """Mx + offset lies in `constraint`.

    Parameters
    ----------
    M : matrix of any shape
    constraint : any set
        Such as a `Ball`, `Box`, `Simplex`, `SecondOrderCone`, `Semidefinite` or `ConvexSet`. It
        applies to a vector with one entry for each row of M.
    offset : number, or array with one entry for each row of M
        An offset with several axes gives Mx + offset that shape, as a norm of matrices needs.
    name : str, optional

    Examples
    --------
    >>> import nearpoint as npt
    >>> differences = [[-1.0, 1.0, 0.0], [0.0, -1.0, 1.0]]
    >>> npt.project([0.0, 0.0, 3.0], npt.Preimage(differences, npt.Ball(1, radius=1.5))).x.round(6)
    array([0.5, 0.5, 2. ])
    """

    __slots__ = ("_image", "_matrix", "_offset")
    _file_type = "preimage"
    _roles: ClassVar = {"M": Role.MATRIX, "constraint": Role.CONSTRAINT, "offset": Role.ROWS}
    _differentiable = True
    _places = ("M", "offset", None, "slope")
    _reported = "none"

    def __init__(
        self, M: Any, constraint: Constraint, *, offset: Any = 0, name: str | None = None
    ) -> None:
        self._store({"M": M, "constraint": constraint, "offset": offset}, name)

    @property
    def _kind(self) -> int | None:  # type: ignore[override]
        return blocks.CONE if type(self._arguments["constraint"]) is SecondOrderCone else None

    def _block_arguments(self) -> dict[str, Any]:
        given = self._arguments
        return {"M": given["M"], "offset": given["offset"], **given["constraint"]._arguments}

    def _per_row(self) -> dict[str, PerRow]:
        inner = self._arguments["constraint"]
        nested = inner._per_row() if isinstance(inner, Constraint) else {}
        return super()._per_row() | {f"constraint: {key}": value for key, value in nested.items()}

    def _check(self, M: Any, constraint: Any, offset: Any) -> None:
        label = self._label
        if not isinstance(constraint, Constraint):
            raise input_error(
                "type",
                (label, "constraint"),
                f"must be a nearpoint set, such as Ball(1), not {type(constraint).__name__}.",
            )
        matrix = self._matrix = checked_matrix(M, (label, "M"))
        rows = matrix.operator.shape[0]
        values = checked_values(offset, (label, "offset"))
        if values.array.ndim > 1 and values.array.size == rows:
            self._image, self._offset = Space(values.array.shape), values.array.ravel()
            return
        self._offset = (
            matrix.per_row(values) if values.array.ndim or values.array else np.array(0.0)
        )
        labels = labels_of(offset) if matrix.rows is None else (matrix.rows,)
        self._image = Space((rows,), labels=labels)

    def _bind(self, space: Space, label: str) -> Function | Rows | MappedSet:
        matrix, offset = space.operator(self._matrix), offset_or_none(self._offset)
        given, image = self._arguments["constraint"], self._image
        order = math.isqrt(image.size)
        if given._needs_square and len(image.shape) == 1 and order * order == image.size:
            image = Space((order, order))
        inner = given._placed(image, f"{given._label} in {label}")
        if isinstance(inner, MappedSet) and inner.matrix is not None:
            shift = inner.image(np.zeros(image.size) if offset is None else offset)
            matrix, offset, inner = Composed.of(inner.matrix, matrix), shift, inner.inner
        if not isinstance(inner, SimpleSet):
            raise input_error(
                "type",
                (label, "constraint"),
                f"must be a set, such as a Ball, Box or cone, but {given._label} is a function or "
                "linear rows. Multiply its own matrix by M instead.",
            )
        inner.label = label
        return _simplest(matrix, np.zeros(matrix.shape[0]) if offset is None else offset, inner)

    def _vjp(self, at: AdjointSolution) -> Gradients:
        inner, normal, force = self._in_image(at)
        return {
            "M": Outer([(-normal, at.u), (-force, at.x)]),
            "offset": -force,
            "constraint": inner,
        }

    def _in_image(self, at: AdjointSolution) -> tuple[AdjointSolution, Array, Array]:
        """The adjoint solution of the inner constraint, and its n and f at Mx + offset."""
        first, matrix, given = self._row(0), self._products(at.space), self._arguments["constraint"]
        assert isinstance(first, Preimage)
        x, u = matrix.apply_rows(at.x) + self._entries("offset"), matrix.apply_rows(at.u)
        inner = AdjointSolution(first._image, x, u, at.mu, at.nu)
        if isinstance(given, Preimage):
            pulled = map(given._products(inner.space).adjoint_rows, given._in_image(inner)[1:])
            return inner, next(pulled), next(pulled)
        if self._kind is None and isinstance(first._bind(at.space, self._label), Function):
            # A Euclidean ball was solved as one quadratic, with one μ and one ν.
            offsets = x - given._entries("center", inner.space)
            inner = inner._replace(mu=2 * at.mu * offsets, nu=2 * (at.nu * offsets + at.mu * u))
        return inner, inner.mu, inner.nu

    @classmethod
    def _require_derivative(
        cls, arguments: dict[str, Any], trained: Collection[str], label: str
    ) -> None:
        if isinstance(inner := arguments["constraint"], BuiltIn):
            inner._require_derivative(inner._arguments, (), label)


def _simplest(matrix: Operator, offset: Array, inner: SimpleSet) -> Function | Rows | MappedSet:
    """A box as linear rows and a Euclidean ball as one quadratic, which every solver takes."""
    block = inner.as_block(0)
    if isinstance(inner, BoxSet):
        return Rows.of(matrix, inner.lower - offset, inner.upper - offset, inner.label, "none")
    if block is not None and block.kind == blocks.L2_BALL:
        function = LeastSquaresFunction(
            inner.label, matrix, block.first - offset, block.number or 0
        )
        function.reported = "none"
        return function
    return MappedSet(inner, matrix, offset if offset.any() else None)
