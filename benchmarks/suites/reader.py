"""The command's reader against `pandas.read_csv`."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.records import ratio
from benchmarks.runner import OURS, Runner
from benchmarks.timing import Pace
from nearpoint._cli.files.dataset import Request, read_dataset
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.reader import read_data
from nearpoint._cli.files.source import Source

PACE = Pace(2.0, 1.0, 6.0)  # the first few calls of either reader pay for fresh memory


def covariance(assets: int, path: Path) -> Any:
    """The numbers in a file, read as a constraint's matrix."""
    return read_data(Source(path), Expect.MATRIX, assets, "symmetric").values


def point(path: Path) -> Any:
    """The same, read as the point."""
    return read_data(Source(path), Expect.EITHER).values


def examples(path: Path) -> Any:
    """The same, read for `kernels fit`."""
    return read_dataset(Source(path), Request()).features


def cases(
    assets: int, rows: int
) -> Iterator[tuple[str, pd.DataFrame, dict[str, str], Callable[[Path], Any]]]:
    """A name, a table, the dialect that it is written in, and how the command reads it."""
    rng = np.random.default_rng(0)
    tickers = [f"S{i:06}" for i in range(rows)]
    factors = rng.normal(size=(assets, 10)) / 100
    square = pd.DataFrame(factors @ factors.T, tickers[:assets], tickers[:assets])
    weights = pd.DataFrame({"weight": rng.dirichlet(np.ones(rows))}, tickers)
    training = pd.DataFrame(rng.normal(size=(rows, 10)).round(4), tickers).add_prefix("x")
    yield f"covariance, {assets:,} × {assets:,}", square, {}, partial(covariance, assets)
    yield "the same to 8 decimals", square.round(8), {}, partial(covariance, assets)
    yield f"{rows:,} weights", weights, {}, point
    yield "the same with ; and decimal commas", weights, {"sep": ";", "decimal": ","}, point
    yield f"{rows:,} examples", training.assign(y=rng.choice(["a", "b"], rows)), {}, examples


def run(bench: Runner) -> None:
    ratios = []
    with bench.table("Reading a CSV file", PACE), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, frame, dialect, read in cases(*bench.pick((1600, 100_000), (4, 20))):
            frame.to_csv(path, **dialect)
            written = frame.select_dtypes(float).to_numpy()

            def error(values: Any, written: np.ndarray = written) -> float:
                return np.abs(np.reshape(values, written.shape) - written).max()

            ours = bench.measure(name, OURS, partial(read, path), error, accuracy=0)
            job = partial(pd.read_csv, path, **dialect)
            ratios.append(ratio(ours, bench.measure(name, "pandas", job, role="reference")))
    bench.target("The command's reader, time over `pandas.read_csv`", "≤", 3, ratios)
