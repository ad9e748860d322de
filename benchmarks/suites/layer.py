"""One forward and one backward pass through a projection onto two dense ellipsoids of the easy
family. Building each layer is not timed, and every call gets a new batch. cvxpylayers runs on its
default solver with the tolerance that the accuracy needs. The note gives the error of the first
row's gradient, against the optimality conditions differentiated in NumPy.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

import nearpoint as npt
from benchmarks.known import answered, scattered, worst_error
from benchmarks.peers.conic import root
from benchmarks.problems import Problem, planted
from benchmarks.problems.refine import newton_step
from benchmarks.records import Answer, Row, speedup
from benchmarks.report.tables import tiny
from benchmarks.runner import OURS, TOL, Runner

TITLE = "The PyTorch layer"


def run(bench: Runner) -> None:
    count, n = bench.pick(smoke=(2, 5), quick=(64, 100), full=(64, 100))
    problem, speedups = planted(n), []
    with bench.table("Forward and backward"):
        import torch  # noqa: F401  (here, so that its absence omits only this table)

        ours = _measure(bench, problem, count, OURS, _our_layer)
        peer = _measure(bench, problem, count, "cvxpylayers", _cvxpy_layer, role="peer", limit=30)
        speedups.append(speedup(ours, [peer]))
    bench.target("The layer, speed over cvxpylayers", "≥", 20, speedups)


def _our_layer(problem: Problem) -> Any:
    return npt.torch.ProjectionLayer(problem.constraints(), tol=TOL)


def _cvxpy_layer(problem: Problem) -> Any:
    from cvxpylayers.torch import CvxpyLayer

    x, point = cp.Variable(problem.x0.size), cp.Parameter(problem.x0.size)
    limits = [cp.norm(root(t.matrix) / t.radius @ (x - t.center)) <= 1 for t in problem.terms]
    # A norm, not its square, is the form that a cone solver takes without a further cone.
    program = cp.Problem(cp.Minimize(cp.norm(x - point)), limits)
    layer = CvxpyLayer(program, [point], [x], solver_args={"eps": TOL})
    return lambda points: layer(points)[0]


def _measure(
    bench: Runner, problem: Problem, count: int, name: str, build: Callable, **options: Any
) -> Row:
    import torch

    rng = np.random.default_rng(0)
    slope = rng.normal(size=problem.x0.size)

    @contextmanager
    def setup() -> Iterator[Any]:
        yield build(problem)

    def job(layer: Any) -> tuple[Any, Any]:
        points = torch.from_numpy(scattered(problem, count, rng)).requires_grad_()
        x = layer(points)
        (x @ torch.from_numpy(slope)).sum().backward()
        return points, x

    def review(tensors: tuple[Any, Any]) -> Answer:
        points, x = (tensor.detach().numpy() for tensor in tensors)
        exact = _gradient(answered(replace(problem, x0=points[0])), slope)
        error = np.linalg.norm(tensors[0].grad[0].numpy() - exact) / np.linalg.norm(exact)
        return Answer((points, x), note=f"gradient's error {tiny(error)}")

    def error(pair: tuple[np.ndarray, np.ndarray]) -> float:
        return worst_error(problem, *pair)

    case = f"batch {count}, n = {problem.x0.size}"
    return bench.measure(case, name, job, error, setup=setup, review=review, **options)


def _gradient(known: Problem, slope: np.ndarray) -> np.ndarray:
    """The gradient of slopeᵀx with respect to x0. The Jacobian is symmetric."""
    normals = known.evaluate(known.x)[1][known.multipliers > 0]
    levels = np.zeros(len(normals))
    return newton_step(known, known.multipliers, normals, slope, levels, tol=1e-13)[0]
