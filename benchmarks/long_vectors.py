"""Long vectors and kernel learning: each figure beside its target.

Every contender runs in a fresh process, with the threads that the environment allows. Time is that
of the public call with its constructors, after a first call in which NumPy's allocations are
traced. The first release comes from the source tree that NEARPOINT_RELEASED names, or else from
git. The rows on cod-rna need NEARPOINT_DATA.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
RELEASE = "f9f4734"
TIMED_SECONDS, MOST_CALLS = 3.0, 9
MOST_ERROR = 1e-7  # relative to the distance moved

Figures = dict[str, float]
Line = tuple[str, float, float, str]  # what is measured, its figure, its target, and details


class Sizes(NamedTuple):
    sparse: int
    longest: int
    rows: int  # the length of the float32 rows
    training: int | None  # None is all of the file
    fewer_training: int
    tested: int | None
    spread: int  # the order of the matrices on Dask workers


FULL = Sizes(2 * 10**6, 10**7, 10**6, None, 7000, None, 7000)
QUICK = Sizes(10**6, 10**6, 10**6, 12_000, 3000, 20_000, 7000)


# Jobs. They import nearpoint late, so that a process can first choose the release.


def _measured(call: Callable[[], Any]) -> tuple[Any, Figures]:
    tracemalloc.start()
    answer = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times: list[float] = []
    while len(times) < MOST_CALLS and sum(times) < TIMED_SECONDS:
        times.append(_once(call)[1])
    return answer, {"seconds": statistics.median(times), "bytes": peak}


def _once(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _planted(kind: str, n: int) -> Any:
    """Every size has the same multipliers, and so the same conditioning."""
    from benchmarks.problems import plant, planted, planted_smooth

    made = planted_smooth(n) if kind == "smooth" else planted(n, form="sparse", box=kind == "box")
    pushed = made.x0 - made.multipliers @ made.evaluate(made.x)[1] / 2
    return plant(pushed, made.terms, (1.0, 1.5), made.box)


def _solved(problem: Any) -> Figures:
    import nearpoint as npt

    npt.project([1.0, 1.0], npt.Ellipsoid(np.eye(2)))  # so that imports are not counted
    result, figures = _measured(lambda: npt.project(problem.x0, problem.constraints()))
    if not problem.error(result.x) <= MOST_ERROR:
        raise RuntimeError(f"The answer is off by {problem.error(result.x):.1e}.")
    return figures | {"passes": result.passes}


def project(kind: str, n: int) -> Figures:
    return _solved(_planted(kind, n))


def cg(n: int) -> Figures:
    from benchmarks.problems import cg_floor, cg_told

    problem = _planted("sparse", n)
    steps = cg_floor(problem)
    return _measured(lambda: cg_told(problem, steps))[1] | {"passes": steps}


def gradient_projection(n: int) -> dict[str, Figures]:
    """The peer's dual has 20 variables, so which solver takes it makes no difference."""
    from scipy import linalg, optimize

    import nearpoint as npt

    rng = np.random.default_rng(0)
    G = rng.standard_normal((20, n), dtype=np.float32)
    G += 0.5 * rng.standard_normal(n, dtype=np.float32)  # the tasks are related
    g = rng.standard_normal(n) - 0.1 * G[::2].sum(axis=0) + 0.1 * G[1::4].sum(axis=0)

    def by_gram() -> np.ndarray:
        rows = G.astype(np.float64)
        root = linalg.cholesky(rows @ rows.T)
        weights = optimize.nnls(root, -linalg.solve_triangular(root, rows @ g, trans="T"))[0]
        return g + weights @ rows

    npt.project([1.0, 1.0], npt.Linear([[1.0, 1.0]], upper=0))
    x, ours = _measured(lambda: npt.project(g, npt.Linear(G, lower=0)).x)
    expected, peer = _measured(by_gram)
    if not np.linalg.norm(x - expected) <= MOST_ERROR * np.linalg.norm(g - expected):
        raise RuntimeError("The two answers differ.")
    return {"ours": ours, "peer": peer}


def learn(model: str, training: int | None, tested: int | None) -> Figures:
    from sklearn.svm import SVC

    from benchmarks.problems.paper import WIDTHS
    from benchmarks.suites.cod_rna import _split
    from nearpoint.kernels import Gaussian, KernelDiscriminant

    X, y, X_test, y_test = _split(training, tested)
    ours = KernelDiscriminant([Gaussian(width) for width in WIDTHS])
    estimator = SVC(gamma=WIDTHS[1] ** -2, cache_size=2000) if model == "SVC" else ours
    fit = _once(lambda: estimator.fit(X, y))[1]
    accuracy, predict = _once(lambda: estimator.score(X_test, y_test))
    return {"fit": fit, "predict": predict, "accuracy": accuracy, "rows": len(X)}


def spread(n: int) -> dict[str, Figures]:
    from benchmarks.problems import planted
    from benchmarks.suites.cluster import _client
    from nearpoint.dask import RowBlocks

    problem = planted(n)
    local = _solved(problem)
    with _client():
        terms = [replace(term, matrix=RowBlocks(term.matrix)) for term in problem.terms]
        return {"local": local, "workers": _solved(replace(problem, terms=terms))}


JOBS = {job.__name__: job for job in (project, cg, gradient_projection, learn, spread)}


def _serve(order: str) -> None:
    name, arguments, source = json.loads(order)
    if source is not None:
        # The finder of an editable install would come before the path.
        sys.meta_path[:] = [f for f in sys.meta_path if "ScikitBuild" not in type(f).__name__]
        sys.path.insert(0, source)
        import nearpoint

        assert Path(nearpoint.__file__).is_relative_to(source), nearpoint.__file__
    print(json.dumps(JOBS[name](*arguments)))


def _run(job: Callable[..., Any], *arguments: Any, source: Path | None = None) -> Any:
    order = json.dumps([job.__name__, arguments, source and str(source)])
    command = [sys.executable, "-m", "benchmarks.long_vectors", "--serve", order]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError((done.stderr.strip() or "Its process died.").splitlines()[-1])
    return json.loads(done.stdout.splitlines()[-1])


@contextmanager
def _released_source() -> Iterator[Path]:
    if given := os.environ.get("NEARPOINT_RELEASED"):
        yield Path(given).resolve() / "src"
        return
    done = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"git has no commit {RELEASE}. Set NEARPOINT_RELEASED to its source.")
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive,
    ):
        archive.extractall(folder, filter="data")
        yield Path(folder).resolve() / "src"


# Rows of the table.


def _ratio(name: str, ours: float, other: float, target: float) -> Line:
    return name, ours / other, target, f"{ours:.3g} s against {other:.3g} s"


def sparse_rows(sizes: Sizes) -> Iterator[Line]:
    n = sizes.sparse
    ours, peer = _run(project, "sparse", n), _run(cg, n)
    name = f"Two sparse ellipsoids, n = {n:,}"
    yield _ratio(f"{name}: time ÷ `cg`'s", ours["seconds"], peer["seconds"], 2)
    yield (
        f"{name}: passes",
        ours["passes"],
        1.5 * peer["passes"] + 8,
        f"`cg` takes {peer['passes']}",
    )
    yield f"{name}: memory in vectors", ours["bytes"] / (8 * n), 25, ""
    if (longest := sizes.longest) != n:
        ours = _run(project, "sparse", longest)
        yield f"The same, n = {longest:,}: memory in vectors", ours["bytes"] / (8 * longest), 25, ""
    tenth = _run(project, "sparse", longest // 10)
    yield _ratio("The same: time ÷ that at a tenth of n", ours["seconds"], tenth["seconds"], 12)


def release_rows(sizes: Sizes) -> Iterator[Line]:
    n = sizes.longest
    with _released_source() as source:
        for kind, title in (("smooth", "`Smooth`"), ("box", "Sparse with a box")):
            ours, old = (_run(project, kind, n, source=s)["seconds"] for s in (None, source))
            yield _ratio(f"{title}, n = {n:,}: time ÷ {RELEASE}'s", ours, old, 0.5)
            tenth = _run(project, kind, n // 10)["seconds"]
            yield _ratio("The same: time ÷ that at a tenth of n", ours, tenth, 12)


def float32_rows(sizes: Sizes) -> Iterator[Line]:
    ours, peer = _run(gradient_projection, sizes.rows).values()
    name = f"20 float32 rows of length {sizes.rows:,}"
    yield _ratio(f"{name}: time ÷ the Gram matrix's", ours["seconds"], peer["seconds"], 1)
    yield f"{name}: memory ÷ that of the rows", ours["bytes"] / (80 * sizes.rows), 0.5, ""


def kernel_rows(sizes: Sizes) -> Iterator[Line]:
    for training in (sizes.training, sizes.fewer_training):
        ours, peer = (_run(learn, model, training, sizes.tested) for model in ("ours", "SVC"))
        name = f"cod-rna, {ours['rows']:,} training rows"
        if training == sizes.training:
            yield _ratio(f"{name}: fit ÷ `SVC`'s", ours["fit"], peer["fit"], 2)
        *line, times = _ratio(f"{name}: prediction ÷ `SVC`'s", ours["predict"], peer["predict"], 1)
        yield *line, f"{times}; accuracy {ours['accuracy']:.2%} against {peer['accuracy']:.2%}"


def dask_rows(sizes: Sizes) -> Iterator[Line]:
    local, workers = _run(spread, sizes.spread).values()
    name = f"Two Dask workers, n = {sizes.spread:,}: time ÷ a local solve's"
    yield _ratio(name, workers["seconds"], local["seconds"], 4)


PARTS = {
    "sparse": sparse_rows,
    "release": release_rows,
    "float32": float32_rows,
    "kernels": kernel_rows,
    "dask": dask_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.long_vectors", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller sizes, in under 3 minutes")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        _serve(given.serve)
        return
    if given.quick:
        print("The targets are set for the full sizes.\n")
    print("| Work | Figure | At most | Met | Details |\n|---|--:|--:|---|---|")
    for part in given.only:
        try:
            for name, figure, target, details in PARTS[part](QUICK if given.quick else FULL):
                met = "yes" if figure <= target else "**no**"
                print(f"| {name} | {figure:.3g} | {target:g} | {met} | {details} |", flush=True)
        except RuntimeError as error:
            print(f"| {part} | | | not measured | {error} |", flush=True)


if __name__ == "__main__":
    main()
