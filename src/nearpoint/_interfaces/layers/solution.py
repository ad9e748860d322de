"""The forward pass of a layer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from nearpoint._api.batch.per_row import Stack
from nearpoint._api.batch.results import Batch, Table
from nearpoint._api.batch.rows import compiled_rows
from nearpoint._api.options import Options
from nearpoint._api.record import SOLVED, STATUS
from nearpoint._api.solve import checked_metric
from nearpoint._errors import fault_of, input_error
from nearpoint._interfaces.layers.building import Builder
from nearpoint._interfaces.layers.description import OPTIONS, Description, Node, is_opaque
from nearpoint._interfaces.layers.layout import Layout, mapped_shape
from nearpoint._interfaces.layers.memory import Memory
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.per_row import as_per_row
from nearpoint._model.inputs.space import Space
from nearpoint._model.status import Status

_USUAL_TOL = 1e-8
# Finite differences divide the error by their step, which is 1e-6 in gradcheck. So a float64 input
# that is small enough to be checked that way is solved more finely.
_FINE_TOL = 1e-12
_CHECKABLE_ENTRIES = 1_024
_LIMITS = ("tol", "max_passes", "time_limit")


def checked_options(given: dict[str, Any]) -> Options:
    """The options of a layer, with the defaults for those that are not given."""
    options: dict[str, Any] = OPTIONS | given
    options["tol"] = _USUAL_TOL if options["tol"] is None else options["tol"]
    return Options(**options)


class Solution:
    """The projections of one call. `arrays` are float32 or float64, and must not change.

    Attributes
    ----------
    stack : the rows' problems, or None if there is no row to solve
    points : the point of each row
    table : what the core returned, from which the backward pass starts
    batch : the results, unless the core solved every row
    """

    def __init__(
        self,
        description: Description,
        arrays: Sequence[Array],
        depth: int,
        memory: Memory | None = None,
    ) -> None:
        self.description, self.arrays, self._memory = description, arrays, memory
        self.nodes = (*description.constraints, description.metric)
        self.stack: Stack | None = None
        self.table: Table | None = None
        self.batch: Batch | None = None
        self.constraints: list[Any] = []
        self._missing: Array | None = None
        mapped, own = mapped_shape(arrays, depth), arrays[0].shape[depth:]
        # A point takes all axes but the first, or else as many of the last as the constraints fit.
        errors = []
        for batch_axes in range(1, len(own) * description.batched) or [0]:
            self.layout = Layout(mapped, own, batch_axes)
            self.builder = Builder(arrays, self.layout)
            self._given = {key: self.builder.value(node, key) for key, node in description.options}
            self._options = checked_options(self._given)
            self.points = self.layout.points(arrays[0])
            try:
                return self._set_up() if self.points.size else None
            except ValueError as error:
                if fault_of(error).kind not in ("shape", None):
                    raise
                errors.append(error)
        if description.batched:
            errors[0].add_note(
                f"The layer's input has shape {own}. Its first axis is the batch, unless it is the "
                "only one."
            )
        raise errors[0]

    def _set_up(self) -> None:
        try:
            self.constraints = [self._constraint(*pair) for pair in enumerate(self.nodes[:-1])]
            self._metric = self._recalled("metric", self.nodes[-1], self._checked_metric)
            self.stack = self._stack(self._options)
        except ValueError as error:
            self._set_up_again(error)
            return
        for constraint, label in zip(self.constraints, self.stack.labels, strict=True):
            if not is_opaque(constraint):
                constraint._require_derivative(constraint._arguments, (), label)

    def _set_up_again(self, error: ValueError) -> None:
        """Remove the cause of an error that a layer allows for, or else raise it."""
        builder, kind = self.builder, fault_of(error).kind
        if kind in ("asymmetric", "nonconvex") and not builder.rounded:
            builder.rounded = True
        elif kind == "not_finite" and not self._options.raise_on_failure and self._missing is None:
            # The NaN of a row that failed in an earlier layer must not stop the other rows.
            self._missing = missing = builder.missing_rows(self.nodes)
            if missing.all():
                self.stack = None
                return
            builder.sources = np.where(missing, missing.argmin(), np.arange(missing.size))
            self.points = self.points.copy()
            self.points[missing] = np.nan
        else:
            raise error from None
        self._set_up()

    def _recalled(self, place: Any, node: Node, make: Any) -> Any:
        return (
            make() if self._memory is None else self._memory.built(place, node, self.builder, make)
        )

    def _constraint(self, place: int, node: Node) -> Any:
        return self._recalled(place, node, partial(self.builder.value, node, "constraints"))

    def _checked_metric(self) -> Any:
        metric = self.builder.value(self.nodes[-1], "metric", square=True)
        return as_per_row(metric) or checked_metric(metric)

    def _stack(self, options: Options) -> Stack:
        # Inequalities hold exactly only if the solver does the rounding to the output's type.
        dtype = self.points.dtype if options.strict else np.dtype(np.float64)
        constraints, layout = self.constraints, self.layout
        space = Space(layout.point, dtype)
        make = partial(Stack, constraints, self._metric, options, space, layout.count)
        # Nothing shows whether the data behind a function have changed since the last call.
        if self._memory is None or any(map(is_opaque, constraints)):
            return make()
        source = (*constraints, self._metric, layout.point, dtype, *vars(options).values())
        return self._memory.recall(("stack", options.tol), source, make)

    def _stacks(self) -> list[Stack]:
        """Those to try in turn. A limit on the work is not spent on more than one."""
        assert self.stack is not None
        checkable = self.points.dtype == np.float64 and self.points.size <= _CHECKABLE_ENTRIES
        if not checkable or any(self._given.get(k) is not None for k in _LIMITS):
            return [self.stack]
        return [self._stack(checked_options(self._given | {"tol": _FINE_TOL})), self.stack]

    @cached_property
    def x(self) -> Array:
        """The answer for each row, and NaN where there is none."""
        while self.stack is not None:
            try:
                return self._solve()
            except ValueError as error:  # the metric of a row is checked only when it is solved
                self._set_up_again(error)
        if self.layout.count and not self.points.size:
            raise input_error("shape", "x", "is empty. It needs at least one entry.")
        return np.full_like(self.points, np.nan)

    def _solve(self) -> Array:
        points, raising = self.points, self._options.raise_on_failure
        flat = points.reshape(len(points), -1)
        for stack in self._stacks():
            table, left = compiled_rows(stack.compiled, points)
            self.table = None if left else table
            if table is not None and not (left or (table.unsolved and raising)):
                if table.unsolved:
                    table.x[table.records[:, STATUS] != SOLVED] = np.nan
                return table.x.reshape(points.shape)
            batch = stack.project(flat.astype(stack.space.dtype, copy=False))
            if all(s in (Status.SOLVED, Status.INFEASIBLE) for s in _statuses(batch, flat)):
                break
        self.batch = batch._checked() if raising else batch
        x = batch.x.astype(points.dtype)
        x[np.logical_not(batch.success)] = np.nan
        return x

    def answer(self) -> Array:
        """`x` with the axes of the input."""
        layout = self.layout
        return self.x.reshape(layout.mapped + layout.batch + layout.point)


def _statuses(batch: Batch, points: Array) -> set[Status]:
    """Those of the rows that are finite."""
    finite: Any = np.isfinite(points).all(axis=1)
    return {status for status, usable in zip(batch.status, finite, strict=True) if usable}
