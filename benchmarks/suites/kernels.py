"""`KernelDiscriminant.fit` with the paper's three widths on shuffled, standardised cod-rna, against
the time that scikit-learn's `rbf_kernel` takes only to build the three matrices. The error is the
fit's duality gap.

Accuracy is the mean over five stratified folds, with standardised features. In the full mode, sets
of under 1,000 rows are split three times, since one split moves their figure by a point or two.
`KernelDiscriminant` has its defaults. `SVC` searches C in {0.1, 1, 10, 100} and γ in
{0.01, 0.1, 1, 10}/features by three-fold cross-validation within each training set. The time is for
all the folds.
"""

from functools import partial

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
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
from benchmarks.problems.paper import WIDTHS
from benchmarks.records import Answer, Figure, ratio
from benchmarks.runner import OURS, THREADED, Runner
from benchmarks.timing import ONCE
from nearpoint.kernels import Gaussian, KernelDiscriminant

TITLE = "Kernel learning"
GAP = 1e-6  # the duality gap at which a fit counts as right
JUDGED = ("sonar", "ionosphere", "heart", "pima", "cod-rna")


def run(bench: Runner) -> None:
    times, memory, shortfalls = [], [], {}
    with bench.table("Fitting three kernels on cod-rna", THREADED):
        for n in bench.pick([4000, 10000, 11000], [60]):
            case, (X, y) = f"n = {n:,}", data.cod_rna_sample(n)
            ours = bench.measure(case, OURS, partial(fit, X, y), abs, accuracy=GAP, review=report)
            built = bench.measure(case, "rbf_kernel alone", partial(build, X, X), role="reference")
            times.append(ratio(ours, built))
            memory.append(Figure(ours.get("memory") / (8 * n**2), case))
    with bench.table("Held-out accuracy"):
        every = [*JUDGED, *data.MULTICLASS_SETS]
        for name in bench.pick(every, ["wine"]):
            shortfalls[name] = _shortfall(bench, name)
    judged = [figure for name, figure in shortfalls.items() if name in JUDGED]
    others = [figure for name, figure in shortfalls.items() if name not in JUDGED]
    bench.target("Kernel fit, time over building its matrices", "≤", 2, times)
    bench.target("Kernel fit, peak memory in n × n matrices", "≤", 4, memory, "")
    bench.target("Untuned accuracy below a tuned `SVC`, two classes", "≤", 1.5, judged, "points")
    bench.target("Untuned accuracy below a tuned `SVC`, more classes", "≤", None, others, "points")


def fit(X: np.ndarray, y: np.ndarray, **options: object) -> KernelDiscriminant:
    return KernelDiscriminant([Gaussian(width) for width in WIDTHS], **options).fit(X, y)


def report(model: KernelDiscriminant) -> Answer:
    """The duality gap stands in for x, so that `abs` judges it."""
    return Answer(model.duality_gap_, model.n_passes_, ", ".join(model.storage_))


def build(rows: np.ndarray, X: np.ndarray) -> Answer:
    for width in WIDTHS:
        rbf_kernel(rows, X, gamma=width**-2)
    return Answer(None)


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
