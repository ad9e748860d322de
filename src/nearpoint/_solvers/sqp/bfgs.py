"""A limited-memory BFGS model of the Hessian of the Lagrangian.

Gradient differences are stored for each function apart, so the model is rebuilt for the current
multipliers at every step, and a change of multipliers discards no pairs.
"""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy.linalg import blas

from nearpoint._linalg.dense import Array, combination, difference, dot, is_swept
from nearpoint._model.problem import Point, Problem
from nearpoint._native.vectors import combine
from nearpoint._solvers.sqp.settings import Settings
from nearpoint._solvers.storage import spare_vectors, worth_reading


class LimitedMemoryBFGS:
    """Steps s, and the change in each term's gradient along them."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        terms = 1 + problem.curved
        room = min(
            max(spare_vectors(problem) // (terms + 2), settings.fewest_pairs), settings.most_pairs
        )
        room = worth_reading(
            problem, room, settings.enough_pairs, settings.reads_per_step * (terms + 1)
        )
        self._objective = problem.objective
        self._steps = np.empty((room, problem.size))
        self._changes = np.empty((room, terms, problem.size))
        self._order: deque[int] = deque(maxlen=room)
        self._times = problem.times
        # sᵢᵀyⱼ for each term, where step i is no later than step j
        self._products = np.zeros((terms, room, room))

    def add(self, old: Point, new: Point) -> None:
        order = self._order
        slot = order[0] if len(order) == order.maxlen else len(order)
        difference(new.x, old.x, self._steps[slot])
        difference(new.gradients, old.gradients, self._changes[slot])
        order.append(slot)
        steps = self._steps[: len(order)]
        self._products[:, : len(order), slot] = self._times(self._changes[slot], steps.T)

    def solve(self, multipliers: Array, rows: Array) -> Array:
        """The model's inverse Hessian times each row: L-BFGS's two loops, as matrix products."""
        objective, count, times = self._objective, len(self._order), self._times
        first = objective.solve
        weights = np.concatenate([[1.0], multipliers[: len(self._products) - 1]])
        products = np.einsum("t,tij->ij", weights, self._products)
        order = np.array([slot for slot in self._order if products[slot, slot] > 0], dtype=int)
        if not order.size:
            return rows / objective.modulus if first is None else first(rows)
        steps, changes = self._steps[:count], self._changes[:count].reshape(-1, rows.shape[1])
        upper, last = products[np.ix_(order, order)], order[-1]
        latest = times(weights, self._changes[last])
        scale = products[last, last] / dot(latest, latest if first is None else first(latest))
        forward, backward = np.zeros((2, count, len(rows)))
        forward[order] = blas.dtrsm(1.0, upper, times(steps, rows.T)[order])
        # The first matrix is `scale` times the objective's inverse Hessian, or times the identity.
        own, pairs = (
            np.eye(len(rows)),
            (forward[:, None] * -weights[:, None]).reshape(-1, len(rows)),
        )
        mix = scale * np.vstack([own, pairs]).T
        if first is None and is_swept(rows, mix.size):
            solved = np.empty(rows.shape)
            overlaps = combine(mix, (rows, changes), [solved], against=[changes])[:, :-1].T
        else:
            solved = combination(mix, (rows, changes), times=times)
            solved = solved if first is None else first(solved)
            overlaps = times(changes, solved.T)
        curvatures = weights @ overlaps.reshape(count, weights.size, -1)
        right = upper.diagonal()[:, None] * forward[order] - curvatures[order]
        backward[order] = blas.dtrsm(1.0, upper, right, trans_a=1)
        return combination(np.vstack([own, backward]).T, (solved, steps), solved, times)
