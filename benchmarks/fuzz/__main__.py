"""Run seeded random problems, and report each that is not solved rightly."""

import argparse
import functools
import multiprocessing
import statistics
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from benchmarks.fuzz import FAMILIES, KINDS, build, judge, schedule, seeds, trial
from benchmarks.fuzz.verdicts import OUTCOMES


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=500, help="how many problems, over all the families")
    add("--start", type=int, default=0, help="the first seed of each family")
    add("--family", nargs="+", choices=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    add("--kinds", nargs="+", choices=KINDS, metavar="KIND",
        help=f"only these kinds of the general family: {', '.join(KINDS)}")  # fmt: skip
    add("--seed", type=int, help="show this seed's history; it is of the general family by default")
    add("--jobs", type=int, default=1, help="how many processes")
    add("--time-limit", type=float, default=10.0, help="seconds for each solve")
    return parser.parse_args()


def _show(seed, family, time_limit):
    case = build(seed, family)
    print(f"--family {family} --seed {seed}: {case}")
    results = case.solve(time_limit=time_limit)
    for result in results:
        print(f"\n{result.status}: {result.message}")
        for step in result.history:
            print(
                f"{step.passes:7} {step.method:12} stationarity {step.stationarity:8.1e}  "
                f"violation {step.violation:8.1e}  complementarity {step.complementarity:8.1e}"
            )
    verdict = judge(case, results)
    print(f"\n{verdict.outcome} {verdict.reason}")
    return verdict.outcome == "right"


def _row(name, verdicts):
    counts = Counter(verdict.outcome for verdict in verdicts)
    cells = [
        name,
        len(verdicts),
        *(counts[outcome] for outcome in OUTCOMES),
        f"{max(verdict.error for verdict in verdicts):.2g}",
        f"{statistics.median(verdict.passes for verdict in verdicts):.0f}",
        max(verdict.passes for verdict in verdicts),
        f"{sum(verdict.seconds for verdict in verdicts):.1f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def _try(time_limit, chosen):
    seed, family = chosen
    case, verdict = trial(seed, family, time_limit=time_limit)
    if verdict.outcome != "right":
        name = f"--family {family} --seed {seed}"
        print(f"{verdict.outcome.upper()} {name}: {verdict.reason} | {case}", flush=True)
    return verdict


def _run(chosen, time_limit, jobs):
    work = functools.partial(_try, time_limit)
    if jobs == 1:
        everything = list(map(work, chosen))
    else:
        context = multiprocessing.get_context("fork")
        with threadpool_limits(1), ProcessPoolExecutor(jobs, context) as pool:
            everything = list(pool.map(work, chosen, chunksize=20))
    by_family = defaultdict(list)
    for (_, family), verdict in zip(chosen, everything, strict=True):
        by_family[family].append(verdict)
    heads = ["family", "problems", *OUTCOMES, "worst error / tol", "median passes", "most", "CPU s"]
    print(f"\n| {' | '.join(heads)} |\n|---|{'--:|' * (len(heads) - 1)}")
    for family, verdicts in (*by_family.items(), ("all", everything)):
        print(_row(family, verdicts))
    return all(verdict.outcome == "right" for verdict in everything)


def main():
    given = _arguments()
    if given.seed is not None:
        return _show(given.seed, (given.family or ["general"])[0], given.time_limit)
    count = max(given.count, 1)
    if given.kinds:
        chosen = [(seed, "general") for seed in seeds(count, given.start, given.kinds)]
    else:
        chosen = list(schedule(count, given.start, given.family))
    return _run(chosen, given.time_limit, max(given.jobs, 1))


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
