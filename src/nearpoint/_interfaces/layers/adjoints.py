"""The solution of the adjoint system for each row: from the core's factors, or else in Python."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nearpoint._api.batch.per_row import Stack
from nearpoint._api.batch.results import Batch
from nearpoint._interfaces.layers.solution import Solution
from nearpoint._kkt.derivative.conditions import Adjoint, Conditions, Part
from nearpoint._kkt.derivative.normals import Image
from nearpoint._linalg.dense import Array
from nearpoint._linalg.memory import require_memory
from nearpoint._linalg.operators import Operator
from nearpoint._model.constraints.adjoint import RowProducts, Stacked
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.constraints.relative_entropy import EntropySet
from nearpoint._model.inputs.per_row import PerRow
from nearpoint._model.rows import Rows
from nearpoint._model.sets.base import SimpleSet
from nearpoint._model.sets.mapped import MappedSet
from nearpoint._native.threads import allowed_threads


class Group(NamedTuple):
    """Some rows of the batch, and their constraints and metric."""

    rows: Any  # an index
    constraints: Sequence[Constraint]
    metric: RowProducts | None


class Adjoints:
    """Solves for any number of losses. A row that was not solved is in no group, or has zeros."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self._left: Array | None = None  # the rows that the core does not differentiate

    def solve(self, loads: Array) -> list[tuple[Group, Adjoint]]:
        """The groups' solutions for the loss that has these finite, flat gradients at x."""
        found = self._compiled(loads)
        if self._left is None or self._left.any():
            stack = self.solution.stack
            _ = self.solution.x
            if self.solution.stack is not stack:  # solving it has mended a metric
                found = self._compiled(loads)
            found += [(group, each.adjoint(loads[group.rows])) for group, each in self.conditions]
        return found

    def _compiled(self, loads: Array) -> list[tuple[Group, Adjoint]]:
        stack = self.solution.stack
        if stack is None or stack.compiled is None:
            return []
        table = self.solution.table
        earlier = (None, None) if table is None else (table.x, table.records)
        answer = stack.compiled.adjoint(self.solution.points, loads, *earlier, allowed_threads)
        if answer is None:
            return []
        x, moves, normals, forces, widths, done = answer
        self._left, pairs, start = done[:, 0] == 0, [], 0
        for width in widths:
            pairs.append((normals[:, start : start + width], forces[:, start : start + width]))
            start += width
        return [(Group(slice(None), stack.constraints, _metric(stack)), Adjoint(x, moves, pairs))]

    @cached_property
    def conditions(self) -> list[tuple[Group, Conditions]]:
        """Those of the solved rows that the core leaves: all together, or one for each row."""
        solution = self.solution
        solved = ~np.isnan(solution.x.reshape(solution.layout.count, -1)[:, 0])
        rows = np.flatnonzero(solved if self._left is None else solved & self._left)
        if (stack := solution.stack) is None or not rows.size:
            return []
        points = solution.points.reshape(solved.size, -1)[rows].astype(np.float64, copy=False)
        batch, places = solution.batch, rows
        if batch is None or stack.space.dtype != np.float64:
            stack = stack.in_double()
            batch, places = stack.project(points, rows.tolist())._checked(), np.arange(rows.size)
        x, found = batch.x.reshape(len(batch), -1)[places], []
        for chosen in [slice(None)] if stack.shared else np.arange(rows.size)[:, None]:
            workspace = stack.workspace(int(rows[chosen][0]))
            constraints, metric = workspace.presolved.constraints, workspace.metric
            own = places[chosen]
            pairs = [
                _part(part, index, batch, own)
                for index, part in enumerate(workspace.presolved.parts)
            ]
            parts, multipliers = [part for part, _ in pairs], [column for _, column in pairs]
            operator, tol = metric and metric[0], batch[int(own[0])]._tol
            each = Conditions(parts, operator, points[chosen], x[chosen], multipliers, tol, batch)
            found.append((Group(rows[chosen], constraints, operator), each))
        return found


def _part(part: Any, index: int, batch: Batch, rows: Array) -> tuple[Part, Array | None]:
    """A bound constraint as `Conditions` takes it, and its multipliers in these rows."""
    reported = batch.multipliers[index]
    if isinstance(part, SimpleSet | MappedSet):
        mapped = part if isinstance(part, MappedSet) else MappedSet(part)
        image = Image(mapped.inner, mapped.matrix, 0.0 if mapped.offset is None else mapped.offset)
        width = batch.x[0].size if mapped.matrix is None else mapped.matrix.shape[0]
        normals = [batch[row]._normals[index] for row in rows.tolist()]
        if width > 1 and all(np.size(normal) == width for normal in normals):
            image = image._replace(guess=np.array(normals) / 2)
        elif isinstance(part, EntropySet) and np.isfinite(reported[rows]).all():
            x = batch.x.reshape(len(batch), -1)[rows]
            image = image._replace(guess=part.normals(x, reported[rows] / 2))
        return image, None
    if isinstance(part, Rows) and isinstance(part.matrix, Operator):
        job = f"Differentiating through {part.label}"
        require_memory(8 * math.prod(part.matrix.shape), job, "Pass a sparse matrix.")
        part = part._replace(matrix=part.matrix.dense())
    if part.reported in ("none", "infinite"):
        return part, np.array([batch[row]._normals[index] for row in rows.tolist()])
    return part, reported[rows]


def _metric(stack: Stack) -> RowProducts | None:
    if isinstance(stack.metric, PerRow):
        assert stack.metric._floats is not None
        return Stacked(stack.metric._floats)
    return stack.bound_metric and stack.bound_metric[0]
