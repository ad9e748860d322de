"""`nearpoint project` and `nearpoint demo`: reports, output files and exit codes."""

import csv
import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import nearpoint as npt
from benchmarks.problems import data
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.reader import read_data
from nearpoint._cli.files.source import Source

RISK = """point = { A = 1, B = 0 }
[[constraint]]
type = "ellipsoid"
name = "[red]risk[/] in $US$"
matrix = [0.09, 0.16]
radius = 0.25
[[constraint]]
type = "simplex"
"""
SOLVABLE, INFEASIBLE = {"p.toml": RISK}, {"p.toml": RISK.replace("0.25", "0.2")}


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_report_is_in_the_users_units(run):
    outcome = run("project", "p.toml", files=SOLVABLE)
    lines = outcome.stdout.splitlines()
    assert lines[0].split()[:2] == ["status", "solved"]
    assert float(lines[1].split()[1]) == pytest.approx(0.22 * 2**0.5, rel=1e-5)
    assert "A: 0.78, B: 0.22" in lines[2]
    *_, value, relation, limit, multiplier = next(
        s for s in lines if "[red]risk[/] in $US$" in s
    ).split()
    assert (value, relation, limit) == ("0.25", "≤", "0.25")
    assert float(multiplier) == pytest.approx(0.44 / 0.035, rel=1e-5)
    assert outcome.stderr == ""


def test_json_has_every_field_of_the_result(run):
    result = strict_json(run("project", "p.toml", "--json", "-o", "x.json", files=SOLVABLE).stdout)
    public = {field.name for field in dataclasses.fields(npt.Result) if field.name[0] != "_"}
    assert set(result) >= public | {"version", "labels", "success"}
    assert (result["version"], result["status"], result["multipliers"][1]) == (1, "solved", None)
    assert result == strict_json(Path("x.json").read_text())


def test_json_keeps_the_keys_and_meaning_of_version_1(run):
    samples = Path(__file__).parents[1] / "samples"
    old = strict_json((samples / "result-v1.json").read_text())
    new = strict_json(run("project", samples / "problem-v1.toml", "--json").stdout)
    assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}
    for key in ("x", "objective", "distance"):
        assert_allclose(new[key], old[key], rtol=1e-6)
    for key in ("constraints", "history"):
        assert set(old[key][0]) <= set(new[key][0])


def test_an_unsolved_problem_exits_with_1_and_leaves_the_output_alone(run):
    outcome = run("project", "p.toml", "-o", "x.csv", files={**INFEASIBLE, "x.csv": "old"}, code=1)
    assert "infeasible" in outcome.stdout
    assert outcome.stdout.count("violated") == 1
    assert "not written" in outcome.stderr
    assert Path("x.csv").read_text() == "old"
    result = strict_json(run("project", "p.toml", "--json", code=1).stdout)
    assert (result["status"], result["success"]) == ("infeasible", False)
    assert "risk" in result["message"]


def test_the_options_reach_the_solver(run):
    def demo(*options, code=0):
        return strict_json(run("demo", "-n", 1000, "--json", *options, code=code).stdout)

    assert demo("--tol", "1e-3")["passes"] < demo()["passes"]
    stopped = demo("--max-passes", 2, code=1)
    assert stopped["status"] == "limit"
    assert "--max-passes" in stopped["message"]
    assert demo("--time-limit", "1e-9", code=1)["status"] == "limit"
    assert "vaidya" in demo("--method", "Vaidya", "--tol", "1e-3")["method"]
    loose = demo("--strict", "--tol", "1e-3")
    assert all(row["value"] <= row["limit"] for row in loose["constraints"])


def test_the_demo_says_how_to_get_a_missing_core(run, monkeypatch):
    monkeypatch.delenv("NEARPOINT_NATIVE", raising=False)
    monkeypatch.setattr("nearpoint._native.core", None)
    notes = " ".join(run("demo", "-n", 50).stderr.split())
    assert "core is missing" in notes and "compiler" in notes


def test_the_demo_finds_its_planted_answer(run):
    report = run("demo", "--plot", "plot.PNG").stdout
    assert float(report.split("known answer is ")[1].split()[0]) < 1e-7
    assert Path("plot.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tol", "nan"], "positive"),
        (["--time-limit", "-1"], "positive"),
        (["-o", "x.doc"], ".csv, .json, .npy"),
        (["-o", "absent/x.csv"], "does not exist"),
        (["-o", "."], "folder"),
        (["--plot", "x.csv"], ".png"),
    ],
)
def test_bad_options_exit_with_2(run, options, message):
    assert message in run("project", "p.toml", *options, files=SOLVABLE, code=2).stderr


def test_a_missing_extra_gives_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run("demo", "--plot", "x.png", code=2).stderr


def test_output_keeps_labels_and_every_digit(run):
    labels = ["=1+1", "@cmd", "-x", "007", "a,b", "c;d", "# e", 'f"g', "Zürich", "'=h", "NA"]
    point = pd.Series(np.random.default_rng(0).normal(size=len(labels)) / 3, labels)
    inline = ", ".join(f"{json.dumps(label)} = {value!r}" for label, value in point.items())
    files = {"p.toml": f"point = {{ {inline} }}\n[[constraint]]\ntype = 'ball'\nradius = 0.1"}
    result = strict_json(run("project", "p.toml", "--json", "-o", "x.CSV", files=files).stdout)
    run("project", "p.toml", "-o", "x.npy")
    assert np.load("x.npy").tolist() == result["x"]
    with open("x.CSV", encoding="utf-8-sig", newline="") as stream:
        assert not any(row[0].startswith(("=", "@", "-", "+")) for row in csv.reader(stream))
    again = read_data(Source(Path("x.CSV")), Expect.EITHER)
    assert again.values.ravel().tolist() == result["x"]
    assert again.labels[0] == result["labels"]
    assert again.labels[0][:-2] == labels[:-2]


@pytest.mark.parametrize(("fault", "code"), [(KeyboardInterrupt, 130), (OSError(28, "Full"), 2)])
def test_a_failed_write_leaves_the_old_file_and_no_other(run, monkeypatch, fault, code):
    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    run("project", "p.toml", "-o", "x.csv", files={**SOLVABLE, "x.csv": "old"}, code=code)
    assert Path("x.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["p.toml", "x.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and permission bits")
def test_output_keeps_a_link_and_its_permissions(run):
    Path("real.csv").touch(mode=0o600)
    Path("x.csv").symlink_to("real.csv")
    run("project", "p.toml", "-o", "x.csv", files=SOLVABLE)
    assert Path("x.csv").is_symlink()
    assert Path("real.csv").read_text().startswith("label,x\nA,0.7")
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_help_has_examples_and_loads_no_numerical_library():
    script = """
import sys
from nearpoint._cli import main
for command in ("", "demo", "project", "kernels", "kernels fit", "kernels predict"):
    main([*command.split(), "--help"], standalone_mode=False)
assert not {"numpy", "scipy", "sklearn", "rich"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Examples:") == 6


def test_the_module_runs_where_the_terminal_is_not_utf8(tmp_path):
    (tmp_path / "p.toml").write_text(RISK.replace("risk", "风险"), encoding="utf-8")
    command = [sys.executable, "-m", "nearpoint", "project", tmp_path / "p.toml"]
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"<=" in done.stdout


def nearest_by_clarabel(point, constraints):
    x = cp.Variable(len(point))
    problem = cp.Problem(cp.Minimize(cp.norm(x - point)), constraints(x))
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return x.value, problem.value


def test_a_real_tracking_error_agrees_with_clarabel(run):
    mean, covariance = data.portfolio(2)
    n = len(mean)
    names = np.array([f"stock {i}" for i in range(n)])
    target = np.where(mean >= np.sort(mean)[-10], 0.1, 0)
    benchmark = np.arange(1, n + 1) / (n * (n + 1) / 2)
    # Each file has its own order and dialect, as if from three desks.
    order = np.random.default_rng(0).permutation(n)
    pd.Series(target, names).to_csv("target.csv")
    pd.Series(benchmark, names, name="weight")[::-1].to_excel("index.xlsx")
    frame = pd.DataFrame(covariance, names, names).iloc[order, order]
    frame.to_csv("covariance.csv", sep=";", decimal=",", encoding="utf-16")
    text = """point = "target.csv"
        [[constraint]]
        type = "ellipsoid"
        matrix = "covariance.csv"
        center = "index.xlsx"
        radius = "0.4%"
        [[constraint]]
        type = "simplex"
    """
    result = strict_json(run("project", "p.toml", "--json", files={"p.toml": text}).stdout)
    root = np.linalg.cholesky(covariance).T / 0.004
    x, distance = nearest_by_clarabel(
        target, lambda x: [cp.norm(root @ (x - benchmark)) <= 1, x >= 0, cp.sum(x) == 1]
    )
    assert result["labels"] == names.tolist()
    assert result["distance"] == pytest.approx(distance, rel=1e-6)
    assert_allclose(result["x"], x, atol=1e-5)


def test_a_real_stiffness_matrix_agrees_with_clarabel(run):
    path = data.path("matrices/nos3.mtx")
    matrix = data.matrix("nos3")
    point = np.random.default_rng(0).normal(size=matrix.shape[0])
    np.save("point.npy", point)
    text = (
        f"point = 'point.npy'\n[[constraint]]\ntype = 'ellipsoid'\nmatrix = '{path}'\nradius = 50"
    )
    result = strict_json(run("project", "p.toml", "--json", files={"p.toml": text}).stdout)
    root = sparse.csr_array(np.linalg.cholesky(matrix.toarray()).T / 50)
    x, distance = nearest_by_clarabel(point, lambda x: [cp.norm(root @ x) <= 1])
    assert result["distance"] == pytest.approx(distance, rel=1e-6)
    assert np.linalg.norm(result["x"] - x) < 1e-4 * distance


def test_advice_is_in_the_words_of_the_command(run):
    outcome = run("demo", "-n", 20, "--method", "bisection", code=2)
    assert (outcome.stdout, "--method vaidya" in outcome.stderr) == ("", True)
    Path("p.toml").write_bytes("point = { é = 1, ".encode() + b"\xff = 2 }")
    assert run("project", "p.toml", code=2).stderr.endswith("save the file as UTF-8.\n")
