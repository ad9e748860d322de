"""Strictly convex problems of the Maros–Meszaros collection, named with their rows × variables, and
judged to six digits of the published optimum and the constraints.
"""

import numpy as np

import nearpoint as npt
from benchmarks.peers import CLARABEL, DAQP, PIQP, QUADPROG
from benchmarks.problems import maros_meszaros
from benchmarks.problems.real import MANY_ROWS, MAROS_MESZAROS
from benchmarks.records import Figure, Row, ratio, speedup
from benchmarks.runner import OURS, SIX_DIGITS, Runner

TITLE = "Quadratic programs"
LARGEST_DENSE = 200  # up to so many variables, every solver that takes arrays is given them
SHOWN = ("HS118", "DUAL1", "HUESTIS", "BOYD1", "CONT-050", "AUG2DC")


def run(bench: Runner) -> None:
    rows, boyd, many = [], [], []
    with bench.table("Maros–Meszaros"):
        for name in bench.pick([*MAROS_MESZAROS, *MANY_ROWS], ["HS35"]):
            ours, peers = _program(bench, name)
            rows.append(ours)
            if name == "BOYD1":
                boyd.append(speedup(ours, peers.values()))
            if name in MANY_ROWS:
                many.append(ratio(ours, peers[PIQP]))
        bench.show(*(row.case for row in rows if row.case.split()[0] in SHOWN))
    errors = [Figure(row.get("error"), row.case) for row in rows]
    bench.target("BOYD1, speed over the fastest peer", "≥", None, boyd)
    bench.target("Many sparse rows, time over PIQP's", "≤", 5, many)
    bench.target("Error against the published optima", "≤", SIX_DIGITS, errors, "")


def _program(bench: Runner, name: str) -> tuple[Row, dict[str, Row]]:
    program, names = maros_meszaros(name), [PIQP, CLARABEL]
    case = f"{name} ({program.A.shape[0]:,} × {program.q.size:,})"
    if program.q.size <= LARGEST_DENSE and name not in MANY_ROWS:
        program.P, program.A = program.P.toarray(), np.ascontiguousarray(program.A.toarray())
        names = [DAQP, QUADPROG, *names]

    def job() -> npt.Result:
        return npt.minimize(program.objective(), program.constraints())

    ours = bench.measure(case, OURS, job, program.error, accuracy=SIX_DIGITS, limit=10)
    return ours, bench.peers(case, program, names, accuracy=SIX_DIGITS)
