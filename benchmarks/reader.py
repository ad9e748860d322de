"""The command's reader against `pandas.read_csv`, in CPU time. Run: python -m benchmarks.reader"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nearpoint._cli.files.dataset import Request, read_dataset
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.reader import read_data
from nearpoint._cli.files.source import Source

TARGET = 3.0
ASSETS, ROWS, REPEATS = 1600, 100_000, 3


def covariance(path: Path) -> Any:
    """The numbers in a file, read as a constraint's matrix."""
    return read_data(Source(path), Expect.MATRIX, ASSETS, "symmetric").values


def point(path: Path) -> Any:
    """The same, read as the point."""
    return read_data(Source(path), Expect.EITHER).values


def examples(path: Path) -> Any:
    """The same, read for `kernels fit`."""
    return read_dataset(Source(path), Request()).features


def cases() -> Iterator[tuple[str, pd.DataFrame, dict[str, str], Callable[[Path], Any]]]:
    """A name, a table, the dialect that it is written in, and how the command reads it."""
    rng = np.random.default_rng(0)
    tickers = [f"S{i:06}" for i in range(ROWS)]
    factors = rng.normal(size=(ASSETS, 10)) / 100
    square = pd.DataFrame(factors @ factors.T, tickers[:ASSETS], tickers[:ASSETS])
    weights = pd.DataFrame({"weight": rng.dirichlet(np.ones(ROWS))}, tickers)
    training = pd.DataFrame(rng.normal(size=(ROWS, 10)).round(4), tickers).add_prefix("x")
    yield "covariance, 1,600 x 1,600", square, {}, covariance
    yield "the same to 8 decimals", square.round(8), {}, covariance
    yield "100,000 weights", weights, {}, point
    yield "the same with ; and decimal commas", weights, {"sep": ";", "decimal": ","}, point
    yield "100,000 examples", training.assign(y=rng.choice(["a", "b"], ROWS)), {}, examples


def timed(read: Callable[..., Any], path: Path, **options: str) -> tuple[float, Any]:
    """The CPU time of one call, and its value."""
    began = time.process_time()
    value = read(path, **options)
    return time.process_time() - began, value


def main() -> None:
    """Print one line for each file."""
    print(f"{'file':36}{'reader':>9}{'pandas':>9}{'ratio':>7}  target")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, frame, dialect, read in cases():
            frame.to_csv(path, **dialect)
            ours = theirs = np.inf
            for _ in range(REPEATS):
                theirs = min(theirs, timed(pd.read_csv, path, **dialect)[0])
                seconds, values = timed(read, path)
                ours = min(ours, seconds)
            assert np.array_equal(values, frame.select_dtypes(float)), name
            verdict = f"<= {TARGET:g}, {'met' if ours <= TARGET * theirs else 'missed'}"
            print(f"{name:36}{ours:8.3f}s{theirs:8.3f}s{ours / theirs:7.1f}  {verdict}", flush=True)


if __name__ == "__main__":
    main()
