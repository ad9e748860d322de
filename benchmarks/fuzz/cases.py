"""One random problem with its answers, and the call that solves it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

import nearpoint as npt
from benchmarks.fuzz.objectives import Metric, Objective
from benchmarks.fuzz.pieces import Piece, Site


class Target(NamedTuple):
    """A point to project, as the user passes it, and its answer, flat."""

    x0: np.ndarray
    answer: np.ndarray | None  # None if only the status and feasibility can be judged
    curvature: np.ndarray | float = 0.0  # at most Σλ∇²h / 2, which damps the rounding of x0
    cancelled: float = 0.0  # Σλ‖∇h‖ / 2 where it far exceeds ‖x0 − x*‖, so that its rounding counts


@dataclass
class Case:
    """`project(x0, constraints, metric=metric.given, **options)`, or a variant: see `solve`."""

    site: Site
    pieces: list[Piece]
    targets: list[Target]  # several for a batch or a warm start, to be solved in order
    traits: set = field(default_factory=set)
    metric: Metric = field(default_factory=Metric)
    options: dict = field(default_factory=dict)
    objective: Objective | None = None  # for `minimize`
    earlier: list = field(default_factory=list)  # points solved first, to leave a warm start
    call: Callable | None = None  # (case, **options) → results, in place of the plain calls

    @property
    def constraints(self):
        return [piece.constraint for piece in self.pieces]

    @property
    def x0(self):
        return self.targets[0].x0

    @property
    def answer(self):
        return self.targets[0].answer

    @property
    def status(self):
        """The right one."""
        return next(iter(self.traits & {"infeasible", "unbounded"}), "solved")

    def checks(self):
        """The problem and the target that each result answers."""
        return [(self, target) for target in self.targets]

    def solve(self, **changes):
        """One `Result` for each target."""
        if self.call is not None:
            return self.call(self, **self.options, **changes)
        options = {**self.options, "raise_on_failure": False, **changes}
        if self.objective is not None:
            return [npt.minimize(self.objective.given, self.constraints, **options)]
        options["metric"] = self.metric.given
        points = [target.x0 for target in self.targets]
        if "batch" in self.traits:
            return list(npt.Projector(self.constraints, **options).batch(np.stack(points)))
        points = [*self.earlier, *points]
        if "Projector" in self.traits:
            projector = npt.Projector(self.constraints, **options)
            results = [projector.solve(point) for point in points]
        else:
            results = []
            for point in points:
                start = results[-1] if results else None
                results.append(npt.project(point, self.constraints, start=start, **options))
        return results[len(self.earlier) :]

    def __str__(self):
        distance = norm(self.x0.ravel() - self.answer) / self.site.unit
        parts = [f"shape {self.site.shape}", f"|x*| {self.site.unit:.0e}", f"moves {distance:.0e}"]
        parts += sorted(self.traits)
        parts += [f"{name}={value}" for name, value in self.options.items() if name != "strict"]
        if self.objective is not None:
            parts.append(type(self.objective.given).__name__)
        if self.metric.text:
            parts.append(f"H {self.metric.text}")
        return f"{', '.join(parts)}: {' + '.join(piece.text for piece in self.pieces)}"
