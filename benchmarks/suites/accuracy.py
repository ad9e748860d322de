"""Held-out accuracy of `KernelDiscriminant` with its defaults, against a tuned `SVC`.

It is the mean over five stratified folds, with standardised features. Sets of under 1,000 rows are
split three times, since one split moves their figure by a point or two. `SVC` searches C in
{0.1, 1, 10, 100} and γ in {0.01, 0.1, 1, 10}/features by three-fold cross-validation within each
training set. The time is for all the folds.
"""

from functools import partial

import numpy as np
from sklearn.model_selection import (
    GridSearchCV,
    RepeatedStratifiedKFold,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.problems import data
from benchmarks.records import Answer, Figure
from benchmarks.runner import OURS, Runner
from benchmarks.timing import ONCE
from nearpoint.kernels import KernelDiscriminant

JUDGED = ("sonar", "ionosphere", "heart", "pima", "cod-rna")


def run(bench: Runner) -> None:
    two, more = [], []
    with bench.table("Cross-validating a classifier"):
        for name in bench.pick([*JUDGED, *data.MULTICLASS_SETS], ["wine"]):
            (two if name in JUDGED else more).append(_shortfall(bench, name))
    bench.target("Untuned accuracy below a tuned `SVC`, two classes", "≤", 1.5, two, "points")
    bench.target("Untuned accuracy below a tuned `SVC`, more classes", "≤", None, more, "points")


def _shortfall(bench: Runner, name: str) -> Figure:
    X, y = data.cod_rna_sample(2000) if name == "cod-rna" else data.classification(name)
    splits, repeats = bench.pick((5, 3 if len(X) < 1000 else 1), (2, 1))
    folds = RepeatedStratifiedKFold(n_splits=splits, n_repeats=repeats, random_state=0)
    grid = {"C": [0.1, 1, 10, 100], "gamma": np.array([0.01, 0.1, 1, 10]) / X.shape[1]}

    def score(model: object) -> Answer:
        pipeline = make_pipeline(StandardScaler(), model)
        percent = 100 * cross_val_score(pipeline, X, y, cv=folds, error_score="raise").mean()
        return Answer(None, note=f"accuracy {percent:.1f}%", facts={"percent": percent})

    case = f"{name}, {len(X):,} rows"
    ours = bench.measure(case, OURS, partial(score, KernelDiscriminant()), pace=ONCE)
    inner = StratifiedKFold(3, shuffle=True, random_state=0)  # some files are sorted
    tuned = partial(score, GridSearchCV(SVC(), grid, cv=inner))
    peer = bench.measure(case, "SVC, grid search", tuned, role="peer", limit=30, pace=ONCE)
    return Figure(peer.get("percent") - ours.get("percent"), case)
