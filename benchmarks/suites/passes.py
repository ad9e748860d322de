"""The floor is the number of steps that SciPy's `cg`, or L-BFGS-B for other smooth constraints,
takes to the same error when it is told the optimal multipliers and is stopped by the known answer.
nearpoint's passes include its input checks and its certificate. The ellipsoids are matrix-free, so
that no factorisation can stand in for passes.
"""

from itertools import product

from benchmarks.peers import SLSQP, chosen
from benchmarks.problems import (
    Problem,
    cg_floor,
    lbfgs_floor,
    planted,
    planted_losses,
    planted_smooth,
)
from benchmarks.records import Answer, Figure, Row
from benchmarks.runner import Runner

TITLE = "Passes against the floor"
FAMILIES = ("easy", "medium", "hard")
LOSSES = {
    "losses": ("logsumexp", "logistic"),
    "losses, ellipsoid": ("logsumexp", "logistic", "ellipsoid"),
}


def run(bench: Runner) -> None:
    n = bench.pick(smoke=30, quick=5000, full=20000)
    families = bench.pick(smoke=FAMILIES[:1], quick=FAMILIES, full=FAMILIES)
    quadratic, smooth = [], []
    with bench.table(f"Ellipsoids, n = {n:,}", brief=True):
        for family, m in product(families, bench.pick(smoke=[2], quick=[1, 3], full=[1, 2, 3])):
            problem = planted(n, m, family, form="operator")
            quadratic.append(_beside_floor(bench, f"{family}, m = {m}", problem, cg_floor(problem)))
    with bench.table("Other smooth constraints", brief=True):
        for family in families:
            problem = planted_smooth(n, 2, family)
            case = f"Smooth, {family}, n = {n:,}"
            smooth.append(_beside_floor(bench, case, problem, lbfgs_floor(problem)))
        n = bench.pick(smoke=10, quick=200, full=300)
        for name, scale in product(LOSSES, bench.pick(smoke=[1], quick=[10], full=[1, 10, 100])):
            case, problem = f"{name}, s = {scale}", planted_losses(n, LOSSES[name], scale=scale)
            smooth.append(_beside_floor(bench, case, problem, lbfgs_floor(problem)))
            bench.peers(case, problem, chosen(SLSQP))
    for text, goal, rows, allowance in [
        ("Passes on quadratics, over 1.5 × floor + 8", 1, quadratic, lambda floor: 1.5 * floor + 8),
        ("Passes on quadratics, over the floor", None, quadratic, float),
        ("Passes on smooth constraints, over 2 × floor + 10", 1, smooth, lambda f: 2 * f + 10),
        ("Passes on smooth constraints, over the floor", None, smooth, float),
    ]:
        shares = [Figure(r.get("passes") / allowance(r.facts["floor"]), r.case) for r in rows]
        bench.target(text, "≤", goal, shares)


def _beside_floor(bench: Runner, case: str, problem: Problem, floor: int) -> Row:
    def review(result: object) -> Answer:
        return Answer(result.x, result.passes, f"{result.method}; the floor is {floor}")

    return bench.ours(case, problem, review=review, floor=floor)
