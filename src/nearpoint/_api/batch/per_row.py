"""A batch whose rows have their own constraints or metric."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from nearpoint._api.batch.results import Batch
from nearpoint._api.batch.rows import compiled_rows, project_row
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
        self.constraints, self.metric = constraints, metric
        self._options, self._space, self._index = options, space, index
        labels = [_label(each, place, len(constraints)) for place, each in enumerate(constraints)]
        if isinstance(metric, PerRow):
            metric._require_rows(count, index, "metric")
        listed = []
        for constraint, label in zip(constraints, labels, strict=True):
            for key, value in (per_row := constraint._per_row()).items():
                value._require_rows(count, index, (label, key))
            if per_row:
                listed.append(constraint._block)
            else:
                listed.append(part_block(constraint, constraint._placed(space, label), SMALL_ORDER))
        own = self._metric_block()
        complete = all(listed) and (metric is None or own is not None)
        self.compiled = compiled_projector(listed, own, options) if complete else None

    def _metric_block(self) -> Any:
        if isinstance(self.metric, PerRow):
            floats = self.metric._floats
            return None if floats is None else Block(blocks.ELLIPSOID, floats).packed(per_row=1)
        bound = bound_metric(self.metric, self._space)
        return bound and objective_block(bound[0], SMALL_ORDER)

    def workspace(self, row: int) -> Workspace:
        """One row's own problem."""
        with in_row(row):
            metric = self.metric
            matrix = checked_metric(metric._row(row)) if isinstance(metric, PerRow) else metric
            constraints = [constraint._row(row) for constraint in self.constraints]
            return Workspace(constraints, matrix, self._options, self._space)

    def project(self, points: Array) -> Batch:
        """The results for these flat points."""
        shaped = points.reshape(len(points), *self._space.shape)
        table, left = compiled_rows(self.compiled, shaped)
        results = {row: project_row(self.workspace(row), points[row]) for row in left}
        return Batch(results, self._space, self._index, table, self._options.tol)
