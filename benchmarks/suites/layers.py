"""A forward and a backward pass through a batch in which every sample has its own constraints and
all share bounds. Cases are named by batch × variables. The gradient goes to the points and to all
the constraints' data. qpax is a JAX library, and the others use PyTorch. The images are float32,
each projected onto its own ball within [0, 1], forward only, against the usual batched bisection
or clipping in PyTorch.
"""

from functools import partial
from importlib import import_module
from itertools import cycle
from typing import Any

import numpy as np

import nearpoint as npt
from benchmarks.known import worst_distance
from benchmarks.peers import layers
from benchmarks.problems.samples import Samples, planted_samples
from benchmarks.records import Answer, Figure, ratio, speedup
from benchmarks.report.tables import tiny
from benchmarks.runner import OURS, THREADED, Runner, Tuned

TITLE = "Batches and layers"
RADII = {1: 12.0, 2: 0.5, np.inf: 8 / 255}  # the usual ones for attacks on CIFAR-10


def run(bench: Runner) -> None:
    linear, curved, images = [], [], []
    with bench.table("Per-row linear limits", THREADED):
        import_module("nearpoint.torch")  # here, so that no row pays for it
        for count, n, m in bench.pick([(1024, 8, 12), (256, 50, 10)], [(3, 4, 2)]):
            batches = [planted_samples(count, n, m, seed) for seed in range(3)]
            linear.append(_layers(bench, f"{count:,} × {n}, {m} rows", batches, layers.FOR_ROWS))
        bench.show()
    with bench.table("Per-row ellipsoids", THREADED):
        for count, n in bench.pick([(1024, 10), (256, 50)], [(3, 4)]):
            batches = [planted_samples(count, n, None, seed) for seed in range(3)]
            curved.append(_layers(bench, f"{count:,} × {n}", batches, layers.FOR_ELLIPSOIDS))
        bench.show()
    with bench.table("128 images", THREADED):
        images = [_images(bench, p) for p in RADII]
        bench.show()
    bench.target("Per-row linear limits, speed over Moreau's fastest method", "≥", 4, linear)
    bench.target("A per-row ellipsoid, speed over Moreau", "≥", 4, curved)
    bench.target("Images onto their own balls, time over code by hand", "≤", 1.5, images)


def _our_layer(samples: Samples, tol: float) -> Any:
    def solve(x0: Any, matrix: Any, vector: Any) -> Any:
        if samples.linear:
            limit = npt.Linear(npt.PerRow(matrix), upper=npt.PerRow(vector))
        else:
            limit = npt.LeastSquares(npt.PerRow(matrix), npt.PerRow(vector))
        return npt.torch.project(x0, [limit, npt.Box(-1, 1)], tol=tol)

    return layers.with_torch(solve)


def _layers(bench: Runner, case: str, batches: list[Samples], peers: dict) -> Figure | None:
    def job(prepare: Any, tol: float) -> Any:
        step, following = prepare(batches[0], tol), cycle(batches)
        return lambda: (samples := next(following), *step(samples))

    def review(found: tuple[Samples, np.ndarray, np.ndarray]) -> Answer:
        samples, x, gradient = found
        error = np.linalg.norm(gradient - samples.gradient) / np.linalg.norm(samples.gradient)
        note = f"gradient's error {tiny(error)}"
        return Answer(worst_distance(samples.x0, samples.x, x), note=note)

    measure = partial(bench.measure, case, error=abs, review=review)
    ours = measure(OURS, Tuned(partial(job, _our_layer), [1e-8]))
    rows = [
        measure(name, Tuned(partial(job, prepare), tolerances), role="peer", limit=4)
        for name, (prepare, tolerances) in peers.items()
    ]
    return speedup(ours, [row for row in rows if row.solver.startswith("Moreau")])


def _images(bench: Runner, p: float) -> Figure | None:
    import torch

    rng, shape = np.random.default_rng(0), bench.pick((128, 3, 32, 32), (2, 3, 2, 2))
    images = rng.normal(0.5, 0.3, shape).clip(0, 1).astype(np.float32)
    points = images + rng.normal(0, bench.pick(0.05, 3), shape).astype(np.float32)
    x0, centers = torch.from_numpy(points), torch.from_numpy(images)

    def ours() -> Any:
        ball = npt.Ball(p, center=npt.PerRow(centers), radius=RADII[p])
        return npt.torch.project(x0, [ball, npt.Box(0, 1)])

    def error(x: Any) -> float:
        exact = layers.ball_in_unit_box(x0.double(), centers.double(), p, RADII[p], steps=60)
        return worst_distance(points, exact.numpy(), x.numpy())

    measure = partial(bench.measure, f"l{p} balls".replace("inf", "∞"), error=error, accuracy=1e-5)
    row = measure(OURS, ours)
    hand = partial(layers.ball_in_unit_box, x0, centers, p, RADII[p], steps=20)
    return ratio(row, measure("by hand", hand, role="peer"))
