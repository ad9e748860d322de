"""Run seeded random problems, and report each that is not solved rightly."""

import argparse
import statistics
import sys
from collections import Counter, defaultdict

from benchmarks.fuzz import KINDS, build, judge, kind_of, seeds, trial
from benchmarks.fuzz.verdicts import OUTCOMES


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    parser.add_argument("--count", type=int, default=20 * len(KINDS), help="how many problems")
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    parser.add_argument("--seed", type=int, help="solve this one alone, and show its history")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, metavar="KIND",
                        help=", ".join(KINDS))  # fmt: skip
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each solve")
    return parser.parse_args()


def _show(seed, time_limit):
    case = build(seed)
    print(f"seed {seed} ({case.kind}) {case}")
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


def _run(chosen, time_limit):
    by_kind = defaultdict(list)
    for seed in chosen:
        case, verdict = trial(seed, time_limit=time_limit)
        by_kind[kind_of(seed)].append(verdict)
        if verdict.outcome != "right":
            print(f"{verdict.outcome.upper()} {seed} ({kind_of(seed)}) {verdict.reason} | {case}")
            sys.stdout.flush()
    everything = [verdict for verdicts in by_kind.values() for verdict in verdicts]
    heads = ["kind", "problems", *OUTCOMES, "worst error / tol", "median passes", "most", "CPU s"]
    print(f"\n| {' | '.join(heads)} |\n|---|{'--:|' * (len(heads) - 1)}")
    for kind, verdicts in (*by_kind.items(), ("all", everything)):
        print(_row(kind, verdicts))
    return all(verdict.outcome == "right" for verdict in everything)


def main():
    given = _arguments()
    if given.seed is not None:
        return _show(given.seed, given.time_limit)
    return _run(seeds(max(given.count, 1), given.start, given.kinds), given.time_limit)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
