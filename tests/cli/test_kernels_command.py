"""`nearpoint kernels fit` and `predict`, and the model file between them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_iris
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.problems import data
from nearpoint._cli.files.dataset import Request, read_dataset
from nearpoint._cli.files.source import Source
from nearpoint._cli.model import load_model
from nearpoint.kernels import Gaussian, KernelDiscriminant, Linear

SAMPLE = Path(__file__).parents[1] / "samples" / "kernel-model-v1.npz"
_iris = load_iris()
FLOWERS = pd.DataFrame(_iris.data * [1, 10, 100, 1000], columns=list("abcd"))
FLOWERS["species"] = _iris.target_names[_iris.target]
TRAIN, TEST = FLOWERS[::3], FLOWERS[1::3]
KERNELS = ("-k", "Gaussian:2", "-k", "linear")
TINY = "1,2,a\n2,1,a\n5,6,b\n6,5,b\n"


def fit(run, *arguments, **keywords):
    return run("kernels", "fit", *arguments, "-o", "m.npz", **keywords)


def predict(run, *arguments, **keywords):
    outcome = run(
        "kernels", "predict", "m.npz", *arguments, "--json", "--probabilities", **keywords
    )
    return json.loads(outcome.stdout)


@pytest.fixture(scope="module")
def pipeline():
    model = make_pipeline(StandardScaler(), KernelDiscriminant([Gaussian(2), Linear()]))
    return model.fit(TRAIN.iloc[:, :4].to_numpy(), TRAIN["species"])


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("d.csv", lambda f, p: f.to_csv(p, index=False)),
        ("d.csv", lambda f, p: f.to_csv(p, sep=";", decimal=",", encoding="utf-16")),
        (
            "d.txt.gz",
            lambda f, p: f.iloc[:, [4, 0, 1, 2, 3]].to_csv(p, sep=" ", header=False, index=False),
        ),
        ("d.xlsx", lambda f, p: f.to_excel(p)),
        ("d.npy", lambda f, p: np.save(p, np.c_[f.iloc[:, :4], _iris.target[f.index]])),
        ("d", lambda f, p: dump_svmlight_file(f.iloc[:, :4], _iris.target[f.index], p)),
    ],
)
def test_the_commands_agree_with_a_pipeline_in_python(run, pipeline, name, save):
    save(TRAIN, name)
    report = json.loads(fit(run, name, *KERNELS, "--json").stdout)
    assert_allclose(report["weights"], pipeline[-1].weights_, atol=1e-5)
    save(TEST, name)
    result = predict(run, name)
    features = TEST.iloc[:, :4].to_numpy()
    assert_allclose(result["probabilities"], pipeline.predict_proba(features), atol=1e-4)
    assert result["accuracy"] == pipeline.score(features, TEST["species"])


def test_columns_are_matched_by_name_and_classes_are_optional(run, pipeline):
    TRAIN.to_csv("train.csv", index=False)
    fit(run, "train.csv", *KERNELS)
    expected = pipeline.predict(TEST.iloc[:, :4].to_numpy()).tolist()
    TEST[list("dbca")].assign(extra=1.5).to_csv("shuffled.csv", index=False)
    TEST[list("abcd")].to_csv("bare.csv", index=False, header=False)
    TEST.assign(species="?").to_csv("unknown.csv", index=False)
    for name in ("shuffled.csv", "bare.csv", "unknown.csv"):
        assert run("kernels", "predict", "m.npz", name).stdout.splitlines() == expected
    run("kernels", "predict", "m.npz", "bare.csv", "-o", "classes.npy")
    assert np.load("classes.npy").tolist() == expected
    TEST[list("abd")].to_csv("short.csv", index=False)
    assert "lacks 'c'" in run("kernels", "predict", "m.npz", "short.csv", code=2).stderr
    TEST[list("abd")].to_csv("short.csv", index=False, header=False)
    assert "takes 4 features" in run("kernels", "predict", "m.npz", "short.csv", code=2).stderr


def test_an_extra_column_is_never_mistaken_for_the_classes(run):
    files = {"t.csv": "1,0,2\n2,0,1\n5,1,6\n6,1,5\n", "numbered.csv": "1,6,7\n2,7,6\n"}
    fit(run, "t.csv", "--label", 2, files=files)
    assert predict(run, "t.csv")["accuracy"] == 1
    assert "--ignore" in run("kernels", "predict", "m.npz", "numbered.csv", code=2).stderr
    assert predict(run, "numbered.csv", "--ignore", 1)["predicted"] == ["1", "1"]


def test_row_names_come_back_and_stay_text(run):
    fit(run, "t.csv", files={"t.csv": TINY.replace("b", "=b")})
    run("kernels", "predict", "m.npz", "n.csv", "-o", "out.csv", files={"n.csv": "p,1,1\n@q,6,6\n"})
    assert Path("out.csv").read_text() == "name,class\np,a\n'@q,'=b\n"


def test_the_model_keeps_the_index_base(run):
    fit(run, "train", files={"train": "1 0:2 2:5\n-1 1:3\n", "test": "1 1:7\n", "wide": "1 3:7\n"})
    request = Request(trained=load_model(Path("m.npz")).columns)
    assert read_dataset(Source(Path("test")), request).features.toarray().tolist() == [[0, 7, 0]]
    assert predict(run, "test")["predicted"] == ["-1"]
    message = run("kernels", "predict", "m.npz", "wide", code=2).stderr
    assert "line 1: index 3" in message
    assert "--index-base 1" in message


def test_wide_sparse_data_stays_sparse(run):
    lines = "".join(f"{i % 2} {1 + i % 2}:1 {5000 + i}:1\n" for i in range(20))
    fit(run, "d.svm", "--no-standardize", files={"d.svm": lines})
    assert sparse.issparse(load_model(Path("m.npz")).estimator._points)
    fit(run, "d.svm", "--memory", "50MB")
    assert predict(run, "d.svm")["accuracy"] == 1


def test_cross_validation_agrees_with_scikit_learn(run):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(80, 5))
    classes = features[:, 0] + rng.normal(size=80) > 0
    np.save("noisy.npy", np.c_[features, classes])
    report = json.loads(fit(run, "noisy.npy", "-k", "gaussian", "--cv", 4, "--json").stdout)
    model = make_pipeline(StandardScaler(), KernelDiscriminant([Gaussian()]))
    folds = StratifiedKFold(4, shuffle=True, random_state=0)
    assert_allclose(report["fold_accuracies"], cross_val_score(model, features, classes, cv=folds))


def test_the_sample_of_version_1_still_opens(run):
    files = {"new.csv": "height,width\n1,1\n600,6\n"}
    assert run("kernels", "predict", SAMPLE, "new.csv", files=files).stdout == "small\nlarge\n"
    assert_allclose(load_model(SAMPLE).mean, [3.5, 350])


def test_a_damaged_model_is_refused(run):
    with np.load(SAMPLE) as archive:
        parts = dict(archive)

    def header(**changes):
        text = json.dumps(json.loads(parts["header"].tobytes()) | changes)
        return {"header": np.frombuffer(text.encode(), np.uint8)}

    def message():
        return run("kernels", "predict", "m.npz", "d.csv", files={"d.csv": "1,2\n"}, code=2).stderr

    for changes, expected in [
        (header(version=2), "Upgrade"),
        (header(classes=["one"]), "damaged"),
        (header(format="other"), "not a model"),
        ({"scale": np.zeros(2)}, "damaged"),
        ({"estimator_weights": np.zeros(99)}, "damaged"),
        ({"mean": np.array([print])}, "never unpickles"),
    ]:
        np.savez("m.npz", **parts | changes)
        assert expected in message()
    Path("m.npz").write_bytes(SAMPLE.read_bytes()[:-50])
    assert "damaged" in message()
    Path("m.npz").write_text(TINY)
    assert "not a model" in message()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TINY.replace("b", "a"), [], "every row has the class 'a'"),
        (TINY.replace("5,6,b", "5,6,?"), [], "line 3, column 3: the class is missing"),
        (TINY.replace("5,6", "5,?"), [], "--drop-incomplete"),
        ("".join(f"{i % 2},{i}.5\n" for i in range(30)), [], "--label"),
        ("x,colour,class\n1,red,a\n2,red,b\n3,blue,a\n4,blue,b\n", [], "--ignore 2"),
        ("x,x,class\n1,2,a\n2,1,b\n", [], "repeated"),
        ("1\n2\n", [], "no features"),
        ("1 1:2\n2:3\n-1 1:1\n", [], "line 2: the class is missing"),
        (TINY.replace("5,6", "1e200,6"), [], "feature 1 is too large"),
        (TINY, ["--label", "7"], "from 1 to 3"),
        (TINY, ["--cv", "5"], "too few rows"),
        (TINY, ["-k", "gausian"], "mean 'gaussian'"),
        (TINY, ["-k", "gaussian:-1"], "positive"),
        (TINY, ["--memory", "lots"], "4GB"),
        (TINY, ["--memory", "10"], "memory"),
    ],
)
def test_bad_input_exits_with_2_and_writes_no_model(run, text, options, message):
    assert message in fit(run, "d.csv", *options, files={"d.csv": text}, code=2).stderr
    assert not Path("m.npz").exists()


def test_the_data_is_never_overwritten(run):
    run("kernels", "fit", "d.csv", "-o", "./d.csv", files={"d.csv": TINY}, code=2)
    assert Path("d.csv").read_text() == TINY


@pytest.mark.parametrize(
    ("name", "shape", "classes", "fault", "fix"),
    [
        ("sonar.csv", (208, 60), 2, None, []),
        ("ionosphere.csv", (351, 34), 2, None, []),
        ("pima-indians-diabetes.csv", (768, 8), 2, None, []),
        ("wine.csv", (178, 13), 3, None, []),
        ("glass.csv", (214, 9), 6, None, []),
        ("wheat-seeds.csv", (210, 7), 3, None, []),
        ("heart_scale", (270, 13), 2, None, []),
        ("breast-cancer-wisconsin.csv", (683, 9), 2, "line 24, column 6", ["--drop-incomplete"]),
        ("sonar_scale.txt", (208, 60), 2, "line 1: '2 208 60'", ["--skip", "1"]),
        ("ionosphere_scale.txt", (351, 34), 2, "line 1: '2 351 34'", ["--skip", "1"]),
    ],
)
def test_public_data_with_its_real_flaws(run, name, shape, classes, fault, fix):
    path = data.path(f"classification/{name}")
    if fault:
        message = fit(run, path, code=2).stderr
        assert fault in message
        assert " ".join(fix) in message
    report = json.loads(fit(run, path, *fix, "-k", "gaussian", "--json").stdout)
    assert (report["rows"], report["features"], len(report["classes"])) == (*shape, classes)


def test_classes_may_follow_identifiers_and_headings_may_change_case(run):
    table = TRAIN[["species", *"abcd"]].rename_axis("PlantId")
    table.to_csv("train.csv")
    assert json.loads(fit(run, "train.csv", "--json").stdout)["features"] == 4
    table.rename(columns=str.upper).to_csv("upper.csv")
    assert predict(run, "upper.csv") == predict(run, "train.csv")


def test_a_feature_that_counts_the_rows_is_pointed_out(run):
    TRAIN.reset_index(drop=True).to_csv("train.csv", header=False)
    assert "--ignore 1" in fit(run, "train.csv").stderr


def test_classes_may_be_another_array_of_the_file(run):
    np.savez("iris.npz", X=_iris.data[::3], y=_iris.target[::3], short=[0, 1])
    fit(run, "iris.npz#X", "--label", "y", *KERNELS)
    found = predict(run, "iris.npz#X", "--label", "y")
    assert predict(run, "iris.npz#X")["predicted"] == found["predicted"]
    np.save("joined.npy", np.column_stack([_iris.data, _iris.target])[::3])
    fit(run, "joined.npy", *KERNELS)
    expected = predict(run, "joined.npy")
    assert found["accuracy"] == expected["accuracy"]
    assert_allclose(found["probabilities"], expected["probabilities"], atol=1e-8)
    assert "one class" in fit(run, "iris.npz#X", "--label", "short", code=2).stderr
