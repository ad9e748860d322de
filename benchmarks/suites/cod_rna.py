"""`KernelDiscriminant` with the paper's three widths and its default memory budget on the whole
training file, standardised, where one Gram matrix would take 28 GB. The yardstick is one blockwise
evaluation of the three kernels by `rbf_kernel`, timed on the stated share of the blocks and scaled
up. `SVC` is not tuned: it has C = 1 and the middle one of the three widths. Accuracy is on the
test file's 271,617 rows, or on as many of them, drawn at random, as the note says.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from sklearn.svm import SVC

from benchmarks.problems import data
from benchmarks.problems.paper import WIDTHS
from benchmarks.records import Answer, Figure
from benchmarks.report.tables import duration
from benchmarks.runner import OURS, THREADED, Runner
from benchmarks.suites.kernels import GAP, build, fit, report
from benchmarks.timing import ONCE

BLOCK_ROWS = 256
TIMED_SHARE = 0.05  # of the yardstick's blocks
FIT_LIMIT, SVC_LIMIT = 1200.0, 400.0  # generous, so that a slow fit misses its target with a figure
SCORING_SECONDS = 100.0  # for the test file, on top of what the fit left of its limit
SCORED_AT_ONCE = 8192


def run(bench: Runner) -> None:
    n, tested = bench.pick((None, None), (200, 200))
    options = bench.pick({}, {})
    times, memory, accuracy = [], [], []
    with bench.table("Kernels that do not fit in memory", THREADED):
        X, y, X_test, y_test = _split(n, tested)
        case = f"{len(X):,} rows"

        def review(model: Any, deadline: float, threads: int = 1) -> Answer:
            answer = Answer(None) if isinstance(model, SVC) else report(model)
            percent, note = _score(model, X_test, y_test, deadline + SCORING_SECONDS, threads)
            answer.note = "; ".join(filter(None, [answer.note, note]))
            answer.facts["percent"] = percent
            return answer

        measure = partial(bench.measure, case, pace=ONCE)
        job = partial(fit, X, y, **options)
        score = partial(review, deadline=time.perf_counter() + FIT_LIMIT)
        ours = measure(OURS, job, abs, accuracy=GAP, limit=FIT_LIMIT, review=score)
        blocks = measure("rbf_kernel, some blocks", partial(_some_blocks, X), role="reference")
        job = partial(SVC(gamma=WIDTHS[1] ** -2, cache_size=2000).fit, X, y)
        # `SVC` predicts on one core, so it is given threads of its own.
        score = partial(review, deadline=time.perf_counter() + SVC_LIMIT, threads=2)
        measure("SVC", job, role="peer", limit=SVC_LIMIT, review=score)
        times.append(Figure(ours.get("seconds") / blocks.get("all"), case))
        memory.append(Figure(ours.get("memory") / 1e9, case))
        accuracy.append(Figure(ours.get("percent"), case))
    bench.target("Fit on cod-rna, time in blockwise evaluations of its kernels", "≤", 10, times)
    bench.target("Fit on cod-rna, peak memory", "≤", 8, memory, "GB")
    bench.target("Accuracy on cod-rna's test file", "≥", None, accuracy, "%")


def _split(n: int | None, tested: int | None) -> tuple[np.ndarray, ...]:
    """Shuffled rows of both files, standardised as the training rows are."""
    rng = np.random.default_rng(0)
    (X, y), (X_test, y_test) = data.cod_rna("train"), data.cod_rna("test")
    train, test = rng.permutation(y.size)[:n], rng.permutation(y_test.size)[:tested]
    mean, deviation = X[train].mean(axis=0), X[train].std(axis=0)
    return (X[train] - mean) / deviation, y[train], (X_test[test] - mean) / deviation, y_test[test]


def _some_blocks(X: np.ndarray) -> Answer:
    build(X[:BLOCK_ROWS], X)  # to warm up
    blocks = max(1, round(TIMED_SHARE * len(X) / BLOCK_ROWS))
    rows = X[: blocks * BLOCK_ROWS]
    start = time.perf_counter()
    for block in np.array_split(rows, blocks):
        build(block, X)
    share = len(rows) / len(X)
    seconds = (time.perf_counter() - start) / share
    note = f"{share:.0%} of the blocks; {duration(seconds)} for all"
    return Answer(None, note=note, facts={"all": seconds})


def _score(
    model: Any, X: np.ndarray, y: np.ndarray, deadline: float, threads: int
) -> tuple[float, str]:
    start, right, done = time.perf_counter(), 0, 0
    with ThreadPoolExecutor(threads) as pool:
        while done < len(X) and time.perf_counter() < deadline:
            rows = slice(done, done + SCORED_AT_ONCE)
            labels = np.concatenate([*pool.map(model.predict, np.array_split(X[rows], threads))])
            right, done = right + np.sum(labels == y[rows]), done + labels.size
    percent, seconds = 100 * right / done, time.perf_counter() - start
    return percent, f"accuracy {percent:.2f}% on {done:,} rows in {duration(seconds)}"
