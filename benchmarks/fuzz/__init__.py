"""Seeded random problems with planted answers, and a judge that shares no code with nearpoint.

    python -m benchmarks.fuzz --count 4000 --jobs 2

To look at one problem from Python:

    from benchmarks.fuzz import build, judge
    case = build(17, "far")    # case.x0, case.constraints, case.options, case.answer
    results = case.solve()
    judge(case, results)
"""

from benchmarks.fuzz.cases import Case
from benchmarks.fuzz.families import FAMILIES, build, schedule
from benchmarks.fuzz.families.general import KINDS, seeds
from benchmarks.fuzz.verdicts import Verdict, judge, trial

__all__ = ["FAMILIES", "KINDS", "Case", "Verdict", "build", "judge", "schedule", "seeds", "trial"]
