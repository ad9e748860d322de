"""Measure nearpoint beside its peers, and write docs/benchmarks.md with its plots."""

import argparse
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path

import nearpoint as npt
from benchmarks import machine
from benchmarks.records import Record
from benchmarks.report.page import write_page
from benchmarks.runner import Runner
from benchmarks.suites import SUITES
from benchmarks.timing import FRESH_HEAP, set_heap

ROOT = Path(__file__).resolve().parent.parent


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, add_mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    mode = {"action": "store_const", "dest": "mode"}
    add_mode("--full", const="full", help="every size: about 25 minutes, not 3", **mode)
    add_mode("--smoke", const="smoke", help="tiny sizes, to see that every suite runs", **mode)
    add_mode("--page", const="page", help="only rebuild the page from saved results", **mode)
    add("--only", nargs="+", choices=SUITES, metavar="SUITE", help=f"of {', '.join(SUITES)}")
    add("--no-peers", action="store_true", help="for tuning: run no peer and save nothing")
    add("--into", type=Path, metavar="FOLDER", help="write the results and the page there instead")
    parser.set_defaults(mode="quick", only=SUITES)
    return parser.parse_args(arguments)


def run_suite(name: str, mode: str, peers: bool) -> Record:
    suite = import_module(f"benchmarks.suites.{name}")
    record = Record(name, mode, machine.describe())
    print(f"\n=== {name}: {suite.TITLE} ===", flush=True)
    start = time.perf_counter()
    try:
        suite.run(Runner(record, peers))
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
    results, docs = ROOT / "benchmarks" / "results", ROOT / "docs"
    if options.into or options.mode == "smoke":
        results = docs = options.into or results / "smoke"
    for name in npt.__all__:
        getattr(npt, name)  # load the solvers now, so that no row pays for their import
    set_heap(FRESH_HEAP)
    failures = 0
    for name in options.only if options.mode != "page" else ():
        record = run_suite(name, options.mode, not options.no_peers)
        failures += sum(row.role == "ours" and row.status != "ok" for row in record.rows)
        if not options.no_peers:
            record.save(results)
    files = [results / f"{name}.json" for name in SUITES]
    records = [Record.load(file) for file in files if file.exists()]
    if records and not options.no_peers:
        print(f"\nWrote {write_page(records, docs)}")
    elif options.mode == "page":
        sys.exit(f"There are no saved results in {results}. Run the benchmarks first.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
