"""Loaders of the public data in the folder that the variable NEARPOINT_DATA names."""

import os
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

BINARY_SETS = ("sonar", "ionosphere", "heart", "pima", "breast-cancer")
MULTICLASS_SETS = ("wine", "glass", "seeds")
STIFFNESS_MATRICES = ("bcsstk14", "bcsstk15", "bcsstk18", "bcsstk25", "bcsstk27")
MATRICES = (*STIFFNESS_MATRICES, "1138_bus", "nos3", "bcsstm21", "bcsstm25")
_CSV_FILES = {
    "pima": "pima-indians-diabetes",
    "breast-cancer": "breast-cancer-wisconsin",
    "seeds": "wheat-seeds",
}
_WEEKS = 291


class MissingDataError(FileNotFoundError):
    """The public data is not on this machine."""


def available() -> bool:
    return bool(os.environ.get("NEARPOINT_DATA"))


def path(name: str) -> Path:
    if not available():
        raise MissingDataError("NEARPOINT_DATA does not name the folder of public data")
    file = Path(os.environ["NEARPOINT_DATA"], name)
    if not file.exists():
        raise MissingDataError(f"the folder NEARPOINT_DATA has no {name}")
    return file


@cache
def cod_rna(part: str = "train") -> tuple[np.ndarray, np.ndarray]:
    """Features and labels ±1 of "train" (59,535 rows) or "test" (271,617), as in the file."""
    with zipfile.ZipFile(path("cod-rna/rna_dataset.zip")) as archive:
        text = archive.read({"train": "cod-rna.txt", "test": "cod-rna.t"}[part])
    features, labels = _libsvm(text.decode())
    features.flags.writeable = labels.flags.writeable = False  # they are cached
    return features, labels


def cod_rna_sample(n: int | None = None, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """n training rows (or all), shuffled and standardised."""
    features, labels = cod_rna()
    rows = np.random.default_rng(seed).permutation(labels.size)[:n]
    sample = features[rows]
    return (sample - sample.mean(axis=0)) / sample.std(axis=0), labels[rows]


def classification(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Unscaled features and labels of a small set, without the rows that have a missing value."""
    if name == "heart":
        return _libsvm(path("classification/heart_scale").read_text())
    lines = path(f"classification/{_CSV_FILES.get(name, name)}.csv").read_text().split()
    cells = np.array([line.split(",") for line in lines if "?" not in line])
    return cells[:, :-1].astype(float), cells[:, -1]


def matrix(name: str) -> Any:
    """One of `MATRICES`, in CSR form."""
    return sparse.csr_array(io.mmread(path(f"matrices/{name}.mtx"), spmatrix=False))


def portfolio(number: int) -> tuple[np.ndarray, np.ndarray]:
    """Mean returns and covariance of OR-Library's port1 to port5."""
    numbers = _numbers(f"orlib/port{number}.txt")
    n = int(numbers[0])
    means, deviations = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    rows, columns, values = numbers[1 + 2 * n :].reshape(-1, 3).T
    rows, columns = rows.astype(int) - 1, columns.astype(int) - 1
    correlation = np.zeros((n, n))
    correlation[rows, columns] = correlation[columns, rows] = values
    return means, correlation * np.outer(deviations, deviations)


def frontier(number: int) -> np.ndarray:
    """The 2,000 published rows (return, least variance) of that long-only portfolio."""
    return _numbers(f"orlib/portef{number}.txt").reshape(-1, 2)


def stock_returns(number: int) -> np.ndarray:
    """Weekly log returns of the stocks of indtrack1 to indtrack7: 290 rows, no index."""
    prices = _numbers(f"orlib/indtrack{number}.txt")[2:].reshape(-1, _WEEKS)
    return np.diff(np.log(prices[1:].T), axis=0)


def _numbers(name: str) -> np.ndarray:
    return np.array(path(name).read_text().split(), float)


def _libsvm(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Read LIBSVM lines with indices from 1, apart from the reader that is under test."""
    lines = text.strip().splitlines()
    counts = np.array([line.count(":") for line in lines])
    numbers = np.array(text.replace(":", " ").split(), float)
    starts = np.r_[0, np.cumsum(1 + 2 * counts)[:-1]]
    columns, values = np.delete(numbers, starts).reshape(-1, 2).T
    features = np.zeros((len(lines), int(columns.max())))
    features[np.repeat(np.arange(len(lines)), counts), columns.astype(int) - 1] = values
    return features, numbers[starts].astype(int)
