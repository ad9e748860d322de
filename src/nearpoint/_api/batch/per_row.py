"""A batch whose rows have their own constraints or metric."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from nearpoint._api.batch.results import Batch
from nearpoint._api.batch.rows import compiled_rows, project_row, project_rows
from nearpoint._api.compiled import compiled_projector, objective_block, part_block
from nearpoint._api.options import Options
from nearpoint._api.presolve import _label
from nearpoint._api.solve import bound_metric, checked_metric
from nearpoint._api.workspace import Workspace
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.inputs.matrices import SMALL_ORDER, Matrix
from nearpoint._model.inputs.per_row import PerRow, in_row
from nearpoint._model.inputs.space import Space
from nearpoint._native import blocks
from nearpoint._native.blocks import Block


class Stack:
    """The problems of `count` rows, whose labels are `index`. Any argument may be shared.

    Attributes
    ----------
    compiled : the core's solver for all the rows at once, if it has a form for every constraint
    bound_metric : a shared metric, on flat vectors
    shared : whether all the rows have the same problem
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        metric: PerRow | Matrix | None,
        options: Options,
        space: Space,
        count: int,
        index: Any = None,
    ) -> None:
        self.constraints, self.metric, self.options, self.space = (
            constraints,
            metric,
            options,
            space,
        )
        self._count, self._index = count, index
        self.shared = not isinstance(metric, PerRow)
        self.labels = [_label(c, place, len(constraints)) for place, c in enumerate(constraints)]
        if isinstance(metric, PerRow):
            metric._require_rows(count, index, "metric")
        self.bound_metric = None if isinstance(metric, PerRow) else bound_metric(metric, space)
        for constraint, label in zip(constraints, self.labels, strict=True):
            for key, value in constraint._per_row().items():
                value._require_rows(count, index, (label, key))
                self.shared = False
        listed = list(map(self._block, constraints, self.labels)) if count else [None]
        own = self._metric_block()
        complete = all(listed) and (metric is None or own is not None)
        self.compiled = compiled_projector(listed, own, options) if complete else None

    def _block(self, constraint: Constraint, label: str) -> Any:
        block, space = constraint._block, self.space
        if block is not None and blocks.fits(block, space.shape):
            return block
        part = constraint._row(0)._placed(space, label)  # which refuses a wrong shape
        if not constraint._per_row():
            return part_block(constraint, part, SMALL_ORDER)
        return block and blocks.broadcast(block, space.shape)

    def _metric_block(self) -> Any:
        if isinstance(self.metric, PerRow):
            floats = self.metric._floats
            if self._count and (floats is None or floats.shape[-1] != self.space.size):
                with in_row(0):
                    bound_metric(self.row_metric(0), self.space)  # which refuses a wrong shape
            return None if floats is None else Block(blocks.ELLIPSOID, floats).packed(per_row=1)
        return self.bound_metric and objective_block(self.bound_metric[0], SMALL_ORDER)

    def row_metric(self, row: int) -> Matrix | None:
        """One row's checked metric."""
        if not isinstance(self.metric, PerRow):
            return self.metric
        with in_row(row):
            return checked_metric(self.metric._row(row))

    def workspace(self, row: int) -> Workspace:
        """One row's own problem."""
        if self.shared:
            return self._shared_workspace
        with in_row(row):
            constraints = [constraint._row(row) for constraint in self.constraints]
            matrix = self.row_metric(row)
            return Workspace(constraints, matrix, self.options, self.space, self.bound_metric)

    @cached_property
    def _shared_workspace(self) -> Workspace:
        return Workspace(
            self.constraints, self.row_metric(0), self.options, self.space, self.bound_metric
        )

    def in_double(self) -> Stack:
        """The same problems, with answers in float64."""
        if (space := Space(self.space.shape)).dtype == self.space.dtype:
            return self
        return Stack(self.constraints, self.metric, self.options, space, self._count)

    def project(self, points: Array, rows: Sequence[int] | None = None) -> Batch:
        """The results for flat points: one for each row, or for each of these `rows`."""
        if self.shared:
            return project_rows(self._shared_workspace, points, self._index)
        shaped = points.reshape(len(points), *self.space.shape)
        table, left = compiled_rows(self.compiled if rows is None else None, shaped)
        results = {
            place: project_row(
                self.workspace(place if rows is None else rows[place]), points[place]
            )
            for place in left
        }
        return Batch(results, self.space, self._index, table, self.options.tol)
