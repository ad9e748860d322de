"""Seeded random problems with planted answers, and a judge that shares no code with nearpoint.

    python -m benchmarks.fuzz --count 4000

To look at one problem from Python:

    from benchmarks.fuzz import build, judge
    case = build(17)    # case.x0, case.constraints, case.options, case.answer
    results = case.solve()
    judge(case, results)
"""

from benchmarks.fuzz.cases import Case, build
from benchmarks.fuzz.plans import KINDS, kind_of, seeds
from benchmarks.fuzz.verdicts import Verdict, judge, trial

__all__ = ["KINDS", "Case", "Verdict", "build", "judge", "kind_of", "seeds", "trial"]
