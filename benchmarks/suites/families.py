"""Dense planted ellipsoids. Clarabel is run at the smallest size only, since beyond it the section
above already shows it far behind.
"""

from benchmarks.peers import CLARABEL, PEERS
from benchmarks.problems import planted
from benchmarks.records import Figure, speedup
from benchmarks.runner import ACCURACY, Runner

TITLE = "Harder families and more constraints"
WITHOUT_CLARABEL = {name: solve for name, solve in PEERS.items() if name != CLARABEL}


def run(bench: Runner) -> None:
    families, counts, errors = [], [], []
    with bench.table("Two ellipsoids"):
        for n in bench.pick(smoke=[8], quick=[100], full=[100, 1000]):
            rivals = PEERS if n <= 100 else WITHOUT_CLARABEL
            bench.new_series()
            for family in bench.pick(
                smoke=["medium"], quick=["hard", "stiff"], full=["medium", "hard", "stiff"]
            ):
                case, problem = f"{family}, n = {n:,}", planted(n, 2, family)
                ours = bench.ours(case, problem)
                families.append(speedup(ours, bench.peers(case, problem, rivals).values()))
    with bench.table("From 1 to 50 ellipsoids of the easy family"):
        n = bench.pick(smoke=8, quick=200, full=500)
        for m in bench.pick(smoke=[3], quick=[1, 50], full=[1, 5, 15, 50]):
            case, problem = f"m = {m}, n = {n}", planted(n, m)
            ours = bench.ours(case, problem)
            peers = bench.peers(case, problem, WITHOUT_CLARABEL)
            counts.append(speedup(ours, peers.values()))
            errors.append(Figure(ours.get("error"), case))
    bench.target("Speed over the fastest peer, harder families", "≥", 1, families)
    bench.target("Speed over the fastest peer, m = 1 to 50", "≥", 1, counts)
    bench.target("Error, m = 1 to 50", "≤", ACCURACY, errors, "")
