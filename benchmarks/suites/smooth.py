"""Planted problems with constraints that are not quadratic: a log-sum-exp and a logistic loss on
dense data, and sums over the entries that are given to `Smooth` as a value and a gradient. IPOPT is
called through CasADi, with exact sparse Hessians.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt
from benchmarks.peers import IPOPT, SLSQP
from benchmarks.problems import (
    Problem,
    cg_floor,
    lbfgs_floor,
    matrices,
    plant,
    planted,
    planted_losses,
    planted_smooth,
)
from benchmarks.problems.terms import Separable
from benchmarks.records import Figure, Row, ratio, speedup
from benchmarks.runner import OURS, Runner

TITLE = "Smooth constraints"
FAMILIES = ("easy", "medium", "hard")


def run(bench: Runner) -> None:
    _floors(bench)
    _uneven(bench)
    _float32(bench)
    _active_sets(bench)


def _floors(bench: Runner) -> None:
    """The floor is the passes of `cg` or L-BFGS-B when it is told the optimal multipliers."""
    n, families = bench.pick((20_000, FAMILIES), (30, FAMILIES[:1]))
    quadratic, smooth, speedups = [], [], []

    def beside_floor(case: str, problem: Problem, floor: int, peers: list[str]) -> Row:
        ours = bench.ours(case, problem, floor=floor)
        speedups.append(speedup(ours, bench.peers(case, problem, peers).values()))
        return ours

    with bench.table("Matrix-free ellipsoids"):
        for family, m in product(families, bench.pick([1, 3], [2])):
            problem = planted(n, m, family, form="operator")
            quadratic.append(beside_floor(f"{family}, m = {m}", problem, cg_floor(problem), []))
    with bench.table("Two Huber sums"):
        for family in families:
            problem = planted_smooth(n, 2, family)
            smooth.append(
                beside_floor(f"{family}, n = {n:,}", problem, lbfgs_floor(problem), [IPOPT])
            )
        bench.show(f"easy, n = {n:,}", f"hard, n = {n:,}")
    with bench.table("Two losses"):
        for n, scale in bench.pick([(10, 1), (200, 1), (200, 100)], [(6, 1)]):
            case, problem = f"λ ≈ {scale}, n = {n}", planted_losses(n, scale=scale)
            smooth.append(beside_floor(case, problem, lbfgs_floor(problem), [IPOPT, SLSQP]))
        bench.show("λ ≈ 1, n = 10", "λ ≈ 1, n = 200")
    for text, rows, allowance in [
        ("Passes on quadratics, over 1.5 × floor + 8", quadratic, lambda floor: 1.5 * floor + 8),
        ("Passes on smooth constraints, over 2 × floor + 10", smooth, lambda f: 2 * f + 10),
    ]:
        shares = [Figure(r.get("passes") / allowance(r.facts["floor"]), r.label) for r in rows]
        bench.target(text, "≤", 1, shares)
    bench.target("Smooth constraints, speed over the fastest peer", "≥", None, speedups)


def _uneven(bench: Runner) -> None:
    """Curvature that differs by orders of magnitude between entries, and functions on a domain."""
    n = bench.pick(200, 4)
    steps, scales = np.linspace(-5, 5, n), np.geomspace(1e-2, 1e2, n)
    weights = np.arange(n, 0, -1) / (n * (n + 1) / 2)
    fourth = Separable(lambda _, x: (scales * x) ** 4, lambda x: 4 * scales * (scales * x) ** 3)
    logarithms = Separable(lambda lib, x: -lib.log(x), lambda x: -1 / x)
    entropy = Separable(lambda lib, x: x * lib.log(n * x), lambda x: np.log(n * x) + 1)
    problems = {
        "exponentials": plant(steps, [Separable(lambda lib, x: lib.exp(x), np.exp)], [1.0]),
        "fourth powers": plant(1 / scales, [fourth], [0.5]),
        "logarithms": plant(np.exp(steps / 3), [logarithms], [2.0], (0, np.inf)),
    }
    passes = []
    with bench.table("One Smooth sum"):
        for name, problem in problems.items():
            case = f"{name}, n = {n}"
            passes.append(bench.ours(case, problem))
            bench.peers(case, problem, [IPOPT, SLSQP])
        problem = plant(weights, [entropy], [2.0])
        limits = [*problem.constraints(), npt.Simplex()]
        passes.append(_solve(bench, f"entropy on a simplex, n = {n}", problem, limits))
        bench.show(f"exponentials, n = {n}")
    figures = [Figure(row.get("passes"), row.label) for row in passes]
    bench.target("Passes under uneven curvature, and on a domain", "≤", 300, figures, "")


def _solve(
    bench: Runner, case: str, problem: Problem, limits: Any, metric: Any = None, **options: Any
) -> Row:
    def job() -> npt.Result:
        return npt.project(problem.x0, limits, metric=metric)

    return bench.measure(case, options.pop("solver", OURS), job, problem.error, limit=8, **options)


def _operator(shape: tuple[int, int], apply: Callable, transposed: Callable, dtype: type) -> Any:
    def cast(function: Callable) -> Callable:
        return lambda v: function(v.ravel().astype(dtype)).ravel().astype(dtype)

    return LinearOperator(shape, cast(apply), cast(transposed), dtype=dtype)


def _float32(bench: Runner) -> None:
    side, rng, shares, equalities = bench.pick(64, 4), np.random.default_rng(0), [], []
    n, frequencies = side**2, fft.fftfreq(side)
    gains = np.exp(-20 * (frequencies[:, None] ** 2 + frequencies**2))

    def blur(v: np.ndarray) -> np.ndarray:
        return fft.ifft2(gains.astype(v.dtype) * fft.fft2(v.reshape(side, side))).real.ravel()

    with bench.table("LeastSquares on an operator"):
        x, residual = rng.uniform(size=n), 0.1 * rng.normal(size=n)
        problem, rows = Problem(x + 10 * blur(residual), [], x), []
        for dtype, accuracy in [(np.float32, 1e-4), (np.float64, 1e-7)]:
            M = _operator((n, n), blur, blur, dtype)
            limit = npt.LeastSquares(M, blur(x) - residual, radius=np.linalg.norm(residual))
            given = replace(problem, x0=problem.x0.astype(dtype))
            case = f"a {dtype.__name__} blur, {side} × {side}"
            rows.append(_solve(bench, case, given, limit, accuracy=accuracy))
        shares.append(ratio(*rows, "passes"))
        n, m = bench.pick((8192, 2500), (16, 5))
        M = _operator(
            (m, n),
            lambda v: fft.dct(v, norm="ortho")[:m],
            lambda v: fft.idct(v, n=n, norm="ortho"),
            float,
        )
        x0, b = rng.normal(size=n), rng.normal(size=m)
        problem, limit = Problem(x0, [], x0 - M.T @ (M @ x0 - b)), npt.LeastSquares(M, b, radius=0)
        row = _solve(bench, f"{m:,} DCT rows, radius zero", problem, limit)
        equalities.append(Figure(row.get("passes"), row.label))
    bench.target("Passes with a float32 operator, over those in float64", "≤", 1.5, shares)
    bench.target("Passes for `LeastSquares` of radius zero", "≤", None, equalities, "")


def _active_sets(bench: Runner) -> None:
    n, rng, spellings, slack = bench.pick(200, 6), np.random.default_rng(0), [], []
    with bench.table("An ill-conditioned metric"):
        H, D = matrices.dense(n, 300, rng), np.eye(n, n) - np.eye(n, n, 1)
        drops = rng.uniform(0.1, 1, n) * (rng.random(n) < 0.3) * (np.arange(n) < 0.7 * n)
        x = np.cumsum(drops[::-1])[::-1]
        normal = -(rng.uniform(size=n) * (drops == 0)) @ D - rng.uniform(size=n) * (x == 0)
        problem, case = Problem(x + np.linalg.solve(H, normal), [], x), f"ordered weights, n = {n}"
        box = _solve(bench, case, problem, [npt.Linear(D[:-1], lower=0), npt.Box(0)], H)
        rows = npt.Linear(np.vstack([D[:-1], np.eye(n)]), lower=0)
        spellings.append(ratio(box, _solve(bench, case, problem, rows, H, solver="bounds as rows")))
        problem = Problem(np.array([2.0, 1, 0]), [], np.array([-1, 2 / 3, 5 / 3]))
        limits = [
            npt.Linear([[2, 1, -1], [0, -2, -1], [-1, -3, -1]], upper=[-3, -3, -2]),
            npt.Box([-1, -1, 0], [1, 1, np.inf]),
        ]
        row = _solve(bench, "a slack of weight 1e10", problem, limits, [1, 1, 1e10])
        slack.append(Figure(row.get("passes"), row.label))
    bench.target("Time with bounds as a `Box`, over that with bounds as rows", "≤", 1.5, spellings)
    bench.target("Passes with a heavy slack", "≤", 300, slack, "")
