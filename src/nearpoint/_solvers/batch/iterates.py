"""The present point of each row in a block, with all that a Newton step from it needs."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy import sparse

from nearpoint._kkt.derivative.curvature import Curvature
from nearpoint._linalg.dense import TINY, Array, row_dots, row_lengths
from nearpoint._model.problem import Problem
from nearpoint._solvers.batch.passes import Reached, evaluate_rows


class Iterates:
    """Every attribute but `problem` is an array with the rows first.

    A constraint q² − r² ≤ 0 is taken as 2r(q − r) ≤ 0 where it is broken. That is convex too, and
    its tangent plane touches the ellipsoid, so that a step from afar does not stop half way.

    Attributes
    ----------
    places : each row's number in the block
    passes, cost : the work spent so far
    values, gradients : of the objective and the constraints, as the certificate takes them
    excess, flattening : each constraint's value in the form above, and its slope in the true one
    multipliers, penalties : of the constraints in the form above, and their weights in the merit
    probe, step : a guess at the Hessian's top eigenvector, and one over its eigenvalue
    error, least, waited : the last error, the one to halve, and the steps since it was halved
    """

    def __init__(self, problem: Problem, points: Array) -> None:
        rows, self.problem, self.points = len(points), problem, points
        self.places, self.cost = np.arange(rows), np.zeros(rows)
        self.passes, self.waited = np.zeros((2, rows), dtype=int)
        self.multipliers, self.penalties = np.zeros((2, rows, problem.count))
        self.probe = np.tile(np.random.default_rng(0).standard_normal(problem.size), (rows, 1))
        self.step, self.error, self.least = np.full((3, rows), np.inf)
        self.move_to(
            points if problem.inner_set is None else problem.inner_set.project_rows(points)
        )

    def take(self, rows: Array) -> Iterates:
        """A copy of these rows."""
        part = copy.copy(self)
        vars(part).update({name: array[rows] for name, array in self._arrays()})
        return part

    def put(self, rows: Array, part: Iterates) -> None:
        """Overwrite these rows."""
        for name, array in self._arrays():
            array[rows] = getattr(part, name)

    def _arrays(self) -> list[tuple[str, Array]]:
        return [item for item in vars(self).items() if item[0] != "problem"]

    def move_to(self, x: Array) -> None:
        """Make one pass at these points, which must be finite."""
        self.x, self.passes = x, self.passes + 1
        self.values, self.gradients = evaluate_rows(self.problem, x, self.points)
        squares = row_dots(self.gradients, self.gradients)
        self.finite = np.isfinite(self.values.sum(axis=1) + squares.sum(axis=1))
        values = self.values[:, 1:]
        roots = np.sqrt(1 + np.maximum(values, 0.0) / self.problem.squared_radii)
        self.excess, self.flattening = values * (2 / (1 + roots)), 1 / roots

    def violations(self) -> Array:
        """By how much each constraint fails."""
        return np.where(self.problem.equal, np.abs(self.excess), np.maximum(self.excess, 0.0))

    def jacobian(self) -> tuple[Array, Array]:
        """The direction and the length of each constraint's gradient."""
        problem, curved = self.problem, self.problem.curved
        normals = np.empty((len(self.x), problem.count, problem.size))
        slopes = np.empty(self.excess.shape)
        slopes[:, :curved] = row_lengths(self.gradients[:, 1:]) + TINY
        np.divide(self.gradients[:, 1:], slopes[:, :curved, None], out=normals[:, :curved])
        if problem.linear_constraints is not None:
            rows, lengths = (
                problem.linear_constraints.matrix.stored(),
                problem.linear_constraints.norms + TINY,
            )
            rows = rows.toarray() if sparse.issparse(rows) else rows
            normals[:, curved:], slopes[:, curved:] = rows / lengths[:, None], lengths
        return normals, slopes * self.flattening

    def hessian(self) -> Callable[[Array], Array]:
        """The product with each row's Hessian of the Lagrangian. It counts its own passes."""
        problem, euclidean = self.problem, self.problem.objective.euclidean
        weights = np.full((len(self.x), 1 + problem.curved), float(not euclidean))
        weights[:, 1:] = (self.multipliers * self.flattening)[:, : problem.curved]
        used, costly = np.flatnonzero(weights.any(axis=0)).tolist(), weights.any(axis=1)
        hessians = [
            problem.terms[i].hessians(self.x, self.gradients[:, i], np.flatnonzero(weights[:, i]))
            for i in used
        ]
        curvature = Curvature(hessians, weights[:, used], np.arange(len(weights)))

        def product(vectors: Array) -> Array:
            self.passes += costly & vectors.any(axis=1)
            images = curvature.apply(vectors)
            if euclidean:
                images += 2 * vectors
            return images

        return product

    def reached(self, row: int) -> Reached:
        """One row as it stands, sharing no memory with the others."""
        multipliers = self.multipliers[row] * self.flattening[row]
        x, values, gradients = (a[row].copy() for a in (self.x, self.values, self.gradients))
        return Reached(x, multipliers, values, gradients, int(self.passes[row]))
