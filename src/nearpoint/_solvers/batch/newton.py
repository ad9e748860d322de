"""Newton's method on the optimality conditions of many projections at once.

Let Π be the projection onto the set and the constraints' tangent planes at x, H the Lagrangian's
Hessian and K = γH − I. The step s of sequential quadratic programming solves x + s = Π(p − Ks)
for p = x − γ∇f. A first projection Π(p) finds the face, conjugate gradients find s along it, and
a second projection lets that step leave it.

Nothing is factorised, since no two rows have the same Hessian and face. A row that is too stiff
for that is given up, and solved alone.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearpoint._kkt.derivative.conjugate import solve_iteratively
from nearpoint._kkt.derivative.tangent import Tangent
from nearpoint._linalg.dense import EPS, TINY, Array, row_lengths
from nearpoint._model.problem import Problem
from nearpoint._model.sets.base import derivatives_at
from nearpoint._solvers.batch.budget import Budget
from nearpoint._solvers.batch.cuts import Cuts, project_cut
from nearpoint._solvers.batch.iterates import Iterates
from nearpoint._solvers.batch.passes import Reached, tallest
from nearpoint._solvers.batch.search import Arc, search

_AIM = 0.5  # share of `tol` that each residual is brought to
_NOISE = 4 * EPS
_MOST_STEPS, _MOST_INNER = 100, 300
_WAIT = 16  # steps that do not halve the error
_SETTLED = 1e-2  # error below which the Hessian no longer changes enough to matter to γ
_ROUGHEST, _FINEST = 0.1, 1e-6  # relative residuals of conjugate gradients
_ENOUGH = 0.3  # share of `tol` beyond which they need not reduce the error
_OUT_OF_REACH = 1e150  # how far off the tangent plane is put where a gradient is zero


class _Model(NamedTuple):
    """The tangent planes at each row's x, and the first projection."""

    normals: Array
    offsets: Array
    slopes: Array  # what the normals were divided by
    target: Array  # p
    z: Array  # from here on, a `Projection`
    shifted: Array
    weights: Array
    found: Array
    tries: Array


class Newton:
    """Solves block after block of rows under one problem's constraints."""

    method, fewest_rows = "newton", 6

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol, self._budget = problem, _AIM * tol, Budget(problem)
        vectors = 20 + 6 * problem.count
        entries = vectors * problem.size + (3 + problem.curved) * tallest(problem)
        self.row_bytes = 8 * (entries + 6 * problem.count**2)

    def advance(self, points: Array, may_pass: Callable[[int], bool]) -> list[Reached | None]:
        """Where each row ends, or None for one that leaves the domain of a function."""
        reached: list[Reached | None] = [None] * len(points)
        now = Iterates(self.problem, points)
        for left in reversed(range(_MOST_STEPS)):
            if not now.finite.all():
                now = now.take(now.finite)
            if not len(now.x):
                break
            model = self._model(now)
            near = self._measure(now, model)
            ended = near | ~model.found | (now.waited > _WAIT) | self._budget.spent(now)
            ended |= not (left and may_pass(int(now.passes.max()) + 3))
            for row in np.flatnonzero(ended).tolist():
                reached[now.places[row]] = now.reached(row)
            if ended.all():
                break
            if ended.any():
                now = now.take(~ended)
                model = _Model(*(array[~ended] for array in model))
            moved = search(now, self._arc(now, model, may_pass))
            now.waited[~moved] += _WAIT // 2
        return reached

    def _model(self, now: Iterates) -> _Model:
        """Choose γ and project. This also gives the multipliers that suit x."""
        problem, unsettled = self.problem, ~(now.error < _SETTLED)
        if unsettled.any():
            probes = now.probe * unsettled[:, None]
            images = now.hessian()(probes)[unsettled]
            sizes = row_lengths(images)
            stretch = np.fmax(sizes / row_lengths(probes[unsettled]), problem.objective.modulus)
            now.step[unsettled] = 1 / stretch
            now.probe[unsettled] = np.nan_to_num(images / sizes[:, None])
        normals, slopes = now.jacobian()
        offsets = np.maximum(now.excess / slopes, -_OUT_OF_REACH)
        target, units = now.x - now.step[:, None] * now.gradients[:, 0], slopes * now.step[:, None]
        cuts = Cuts(now.x, normals, offsets, problem.equal)
        first = project_cut(problem.inner_set, cuts, target, now.multipliers * units)
        now.multipliers = np.where(first.found[:, None], first.weights / units, now.multipliers)
        self._budget.charge(now, first.tries + 2)  # with the probe, and the pass that gave x
        return _Model(normals, offsets, slopes, target, *first)

    def _measure(self, now: Iterates, model: _Model) -> Array:
        """Record each row's error, and say which should pass the certificate."""
        objective, jump = self.problem.objective, model.z - now.x
        size, moved = row_lengths(now.x), row_lengths(jump)
        noise = _NOISE * (size + row_lengths(model.target) + row_lengths(model.weights))
        reach = np.sqrt(2 * np.abs(now.values[:, 0]))
        error = objective.dual_norms(jump) / (now.step * reach + TINY)
        now.error = np.where(moved <= noise, 0.0, error)

        broken = np.maximum(now.violations() - noise[:, None] * model.slopes, 0.0)
        violation = (broken / (self.problem.scales + TINY)).max(axis=1, initial=0.0)
        halved = now.error < now.least / 2
        now.least = np.where(halved, now.error, now.least)
        now.waited = np.where(halved, 0, now.waited + 1)
        return np.maximum(now.error, violation) <= self.tol

    def _arc(self, now: Iterates, model: _Model, may_pass: Callable[[int], bool]) -> Arc:
        """The Newton step."""
        problem, hessian, jump = self.problem, now.hessian(), model.z - now.x

        def apply_k(vectors: Array) -> Array:
            images = hessian(vectors)
            images *= now.step[:, None]
            images -= vectors
            return images

        def go_on(count: int, live: Array) -> bool:
            self._budget.charge(now, live)
            affordable = count < _MOST_INNER and not self._budget.spent(now)[live].all()
            return affordable and may_pass(int(now.passes.max()) + 1)

        active = (model.weights != 0) | problem.equal
        # Each row's active normals come first, so that slack constraints cost no room.
        order = np.argsort(~active, axis=1, kind="stable")[:, : active.sum(axis=1).max()]
        taken = np.arange(len(order))[:, None], order
        derivatives = derivatives_at(problem.inner_set, model.shifted, model.z)
        tangent = Tangent(derivatives, model.normals[taken] * active[taken][..., None])
        enough = _ENOUGH * self.tol / (now.error + TINY)
        accuracy = np.clip(np.maximum(np.sqrt(now.error), enough), _FINEST, _ROUGHEST)
        correction = apply_k(jump)
        if correction.any():
            correction += apply_k(
                solve_iteratively(tangent, apply_k, -correction, accuracy, go_on)[0]
            )

        cuts = Cuts(now.x, model.normals, model.offsets, problem.equal)
        second = project_cut(problem.inner_set, cuts, model.target - correction, model.weights)
        self._budget.charge(now, second.tries + 2)  # with the two products outside the iteration
        found, units = second.found[:, None], model.slopes * now.step[:, None]
        end = np.where(found, second.z, model.z)
        changes = model.slopes * (model.normals @ (end - now.x)[..., None])[..., 0]
        multipliers = np.where(found, second.weights, model.weights) / units
        return Arc(model.z, end, multipliers, changes, model.slopes)
