"""Measure nearpoint beside its peers, and write docs/benchmarks.md with its data and plots."""

import argparse
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path

import nearpoint as npt
from benchmarks import machine, records
from benchmarks.records import Record, Row
from benchmarks.report.page import DATA_FILE, write_page
from benchmarks.report.tables import target_line
from benchmarks.runner import Runner
from benchmarks.suites import EXTRA_SUITES, SUITES
from benchmarks.timing import FRESH_HEAP, set_heap

ROOT = Path(__file__).resolve().parent.parent


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, choose = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    choose("--only", nargs="+", choices=SUITES, metavar="SUITE", help=f"of {', '.join(SUITES)}")
    choose("--full", action="store_true", help=f"also run {', '.join(EXTRA_SUITES)}")
    choose("--page", action="store_true", help="only write the page and print the saved targets")
    add("--smoke", action="store_true", help="tiny sizes, to see that every suite runs")
    add("--rounds", type=int, default=1, help="run each suite so often; keep the quickest medians")
    add("--no-peers", action="store_true", help="for tuning: run no peer and save nothing")
    add("--match", default="", metavar="TEXT", help="for tuning: only such cases; save nothing")
    add("--into", type=Path, metavar="FOLDER", help="keep the data and the page there, not in docs")
    return parser.parse_args(arguments)


def run_suite(name: str, options: argparse.Namespace, earlier: list[Row]) -> Record:
    record = Record(name, "smoke" if options.smoke else "full", machine.describe())
    print(f"\n=== {name} ===", flush=True)
    start = time.perf_counter()
    try:
        import_module(f"benchmarks.suites.{name}").run(
            Runner(record, not options.no_peers, options.match, earlier)
        )
    except Exception as error:  # keep the rows so far, and go on to the next suite
        traceback.print_exc()
        record.omissions.append(f"The suite ended early with {type(error).__name__}: {error}")
    record.seconds = time.perf_counter() - start
    print(f"\n{name} took {record.seconds:.0f} s", flush=True)
    return record


def main(arguments: list[str] | None = None) -> int:
    """Returns 1 if nearpoint failed on any case. A missed target is no failure."""
    options = parse(arguments)
    if sys.platform != "linux":
        sys.exit("The benchmarks need Linux, to fork contenders and read their memory.")
    folder = options.into or ROOT / ("benchmarks/results" if options.smoke else "docs")
    file = folder / DATA_FILE
    saved = {record.suite: record for record in records.load(file)} if file.exists() else {}
    if options.page and not saved:
        sys.exit(f"There are no saved results in {file}. Run the benchmarks first.")
    everything = options.full or options.smoke
    names = options.only or [name for name in SUITES if everything or name not in EXTRA_SUITES]
    for name in npt.__all__:
        getattr(npt, name)  # load the solvers now, so that no row pays for their import
    set_heap(FRESH_HEAP)
    measured, keep = [], not (options.no_peers or options.match)
    for name in () if options.page else names:
        rows = []
        for _ in range(max(options.rounds, 1)):
            saved[name] = run_suite(name, options, rows)
            rows = saved[name].rows
        measured.append(saved[name])
        if keep:
            records.save([saved[name] for name in SUITES if name in saved], file)
    print("\n=== targets: the worst of each one's cases ===")
    for record in measured or saved.values():
        print(f"\n{record.suite}", *map(target_line, record.targets), *record.omissions, sep="\n  ")
    if keep:
        print(f"\nWrote {write_page(records.load(file), folder)}")
    ours = [row for record in measured for row in record.rows if row.role == "ours"]
    return int(any(row.status != "ok" for row in ours))


if __name__ == "__main__":
    sys.exit(main())
