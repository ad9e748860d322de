"""`KernelDiscriminant` learns the weights of three Gaussian kernels on shuffled, standardised rows
of cod-rna. scikit-learn's `SVC` is a different model with one kernel, and is not tuned: it has
C = 1 and the middle one of the three widths. It runs on one core, as it always does.
"""

import pickle
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from sklearn.svm import SVC

from benchmarks.problems import data
from benchmarks.problems.paper import WIDTHS
from benchmarks.records import Answer, Figure, ratio
from benchmarks.runner import OURS, Runner
from benchmarks.timing import ONCE
from nearpoint.kernels import Gaussian, KernelDiscriminant

TITLE = "Kernel learning"
GAP = 1e-6  # the duality gap at which a fit counts as right
LIMIT = 600.0  # generous, so that a slow fit misses its target with a figure


def run(bench: Runner) -> None:
    fitting, predicting = against_svc(bench, *bench.pick((7000, 100_000), (60, 60)))[:2]
    bench.target("Fitting, time over `SVC`'s", "≤", None, [fitting])
    bench.target("Predicting, time over `SVC`'s", "≤", 1, [predicting])


def against_svc(bench: Runner, n: int | None, tested: int | None) -> list[Figure | None]:
    """The ratios of the times to fit and to predict, the fit's gigabytes, and its accuracy."""
    figures: list[Figure | None] = [None] * 4
    with bench.table("cod-rna", ONCE):
        X, y, X_test, y_test = _split(n, tested)
        models = {
            OURS: KernelDiscriminant([Gaussian(width) for width in WIDTHS]),
            "SVC": SVC(gamma=WIDTHS[1] ** -2, cache_size=2000),
        }

        def scored(labels: np.ndarray) -> Answer:
            percent = 100 * np.mean(labels == y_test)
            return Answer(None, note=f"accuracy {percent:.2f}%", facts={"percent": percent})

        fits, predictions = [], []
        with TemporaryDirectory() as folder:
            for name, model in models.items():
                file, role = Path(folder, name), "ours" if name == OURS else "peer"
                measure = partial(bench.measure, solver=name, role=role, limit=LIMIT)
                fit, keep = partial(model.fit, X, y), partial(_keep, file)
                fits.append(
                    measure(
                        f"fitting {len(X):,} rows", job=fit, error=abs, accuracy=GAP, review=keep
                    )
                )
                if file.exists():
                    case = f"predicting {len(X_test):,} from {len(X):,}"
                    setup = partial(nullcontext, pickle.loads(file.read_bytes()))
                    predictions.append(
                        measure(
                            case,
                            job=lambda model: model.predict(X_test),
                            setup=setup,
                            review=scored,
                        )
                    )
        bench.show()
        if len(predictions) == 2:
            memory, percent = fits[0].get("memory") / 1e9, predictions[0].get("percent")
            figures = [
                ratio(*fits),
                ratio(*predictions),
                Figure(memory, fits[0].case),
                Figure(percent, case),
            ]
    return figures


def _keep(file: Path, model: Any) -> Answer:
    """Save the model for the process that predicts. The duality gap stands in for x."""
    file.write_bytes(pickle.dumps(model))
    if isinstance(model, SVC):
        return Answer(0.0)
    return Answer(model.duality_gap_, model.n_passes_, ", ".join(model.storage_))


def _split(n: int | None, tested: int | None) -> tuple[np.ndarray, ...]:
    """Shuffled rows of both files, standardised as the training rows are."""
    rng = np.random.default_rng(0)
    (X, y), (X_test, y_test) = data.cod_rna("train"), data.cod_rna("test")
    train, test = rng.permutation(y.size)[:n], rng.permutation(y_test.size)[:tested]
    mean, deviation = X[train].mean(axis=0), X[train].std(axis=0)
    return (X[train] - mean) / deviation, y[train], (X_test[test] - mean) / deviation, y_test[test]
