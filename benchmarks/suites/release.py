"""The longest vectors under `Smooth` and beside a box, against the first release.

That release comes from the source tree that NEARPOINT_RELEASED names, or else from git.
"""

import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.problems import Problem, planted_long
from benchmarks.problems.data import MissingDataError
from benchmarks.records import Answer, ratio
from benchmarks.runner import Runner
from benchmarks.timing import TWICE

RELEASE = "f9f4734"
LIMIT = 120.0


def run(bench: Runner) -> None:
    n, shares, growth = bench.pick(10**7, 100), [], []
    with bench.table("Two constraints", TWICE), _released_source() as source:
        for kind in ("Smooth", "sparse and a box"):
            tenth = bench.ours(f"{kind}, n = {n // 10:,}", planted_long(kind, n // 10))
            case, problem = f"{kind}, n = {n:,}", planted_long(kind, n)
            ours = bench.ours(case, problem, limit=LIMIT)
            options = {"role": "reference", "limit": LIMIT, "setup": partial(_imported, source)}
            old = bench.measure(case, RELEASE, partial(_project, problem), problem.error, **options)
            shares.append(ratio(ours, old))
            growth.append(ratio(ours, tenth))
    bench.target(f"Time over that of {RELEASE}", "≤", 0.5, shares)
    bench.target("Time for ten times the variables", "≤", 12, growth)


def _project(problem: Problem, package: Any) -> Answer:
    result = package.project(problem.x0, problem.constraints())
    return Answer(result.x, result.passes, result.method)


@contextmanager
def _imported(source: Path) -> Iterator[Any]:
    """Replace nearpoint by the one in `source`, for good. Call it in a process of its own."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "nearpoint"]:
        del sys.modules[name]
    # The finder of an editable install would come before the path.
    sys.meta_path[:] = [f for f in sys.meta_path if "ScikitBuild" not in type(f).__name__]
    sys.path.insert(0, str(source))
    package = import_module("nearpoint")
    if not Path(package.__file__).is_relative_to(source):
        raise RuntimeError(f"nearpoint was imported from {package.__file__}, not from {source}")
    for name in ("problem", "terms"):
        sys.modules[f"benchmarks.problems.{name}"].npt = package
    yield package


@contextmanager
def _released_source() -> Iterator[Path]:
    if given := os.environ.get("NEARPOINT_RELEASED"):
        yield Path(given).resolve() / "src"
        return
    command = ["git", "archive", RELEASE, "src"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if done.returncode:
        raise MissingDataError(f"git has no commit {RELEASE}, and NEARPOINT_RELEASED is not set")
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
        yield Path(folder).resolve() / "src"
