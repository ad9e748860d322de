"""Problem files, against answers that are known in closed form."""

import inspect
import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nearpoint as npt
from nearpoint._cli.files import schema

SAMPLES = Path(__file__).parents[1] / "samples"
ROOT2 = math.sqrt(2)


def problem(point, *constraints, top=""):
    blocks = ["[[constraint]]\n" + text.replace("; ", "\n") for text in constraints]
    return "\n".join([f"point = {point}", *top.splitlines(), *blocks]) + "\n"


@pytest.fixture
def solve(run):
    def solve(text, **files):
        files = {f"{name}.csv": content for name, content in files.items()}
        return json.loads(
            run("project", "p.toml", "--json", files={"p.toml": text, **files}).stdout
        )

    return solve


@pytest.mark.parametrize(
    ("point", "constraint", "answer"),
    [
        ([3, 0], "type = 'ellipsoid'; matrix = [[4, 0], [0, 1]]", [0.5, 0]),
        ([3, 1], "Type = 'ELLIPSOID'; A = [4, 1]; center = [0, 1]; check = 'Full'", [0.5, 1]),
        ([2, 0], "type = 'ellipsoid'; matrix = { F = [[1], [0]], diagonal = 3 }", [0.5, 0]),
        ([2, 5], "type = 'ellipsoid'; matrix.factor = [1, 0]", [1, 5]),
        ([3, 4], "type = 'ellipsoid'; matrix = { diagonal = 4 }; radius = '200%'", [0.6, 0.8]),
        ([3, 0], "type = 'quadratic'; matrix = [1, 0]; b = [0, -1]; bound = 0", [1, 1]),
        ([5, 7], "type = 'LeastSquares'; M = [[1, 0]]; b = [2]", [3, 7]),
        ([2, 1], "type = 'half-space'; a = [1, 1]; bound = 0", [0.5, -0.5]),
        ([1, 2], "type = 'linear'; matrix = [[1, 1]]; lower = 1; upper = 1", [0, 1]),
        ([3, 2], "type = 'linear'; matrix = [[1, 0], [0, 1]]; upper = [1, inf]", [1, 2]),
        ([9, 9], "type = 'log_sum_exp'; matrix = [1, 1]", [-math.log(2)] * 2),
        ([-3], f"type = 'logistic_loss'; X = [[1]]; y = [1]; bound = {math.log(2)}", [0]),
        ([-1, 3], "type = 'box'; lower = 0; upper = ['inf', 1]", [0, 1]),
        ([2, 1, -1], "type = 'simplex'; total = 2", [1.5, 0.5, 0]),
        ([3, 4, 0], "type = 'second_order_cone'", [1.5, 2, 2.5]),
        ([[1, 2], [2, 1]], "type = 'semidefinite'", [[1.5, 1.5], [1.5, 1.5]]),
        ([[1, 2], [2, 1]], "type = 'Semidefinite'; lower = -inf; upper = 1", [[0, 1], [1, 0]]),
        ([9], f"type = 'relative_entropy'; reference = [1]; bound = {math.e}", [math.e]),
        (
            [3, 0],
            "type = 'preimage'; M = [[1, -1]]; constraint = { type = 'ball', norm = 1 }",
            [2, 1],
        ),
        (
            [3, 0],
            "type = 'preimage'; matrix = [[1, -1]]; offset = 1; [constraint.constraint]; "
            "type = 'box'; upper = [2]",
            [2, 1],
        ),
        ([3, 4], "type = 'ball'", [0.6, 0.8]),
        ("{ A = [3, 0], B = [0, 4] }", "type = 'ball'", [[0.6, 0], [0, 0.8]]),
        ([3, -2.5], "type = 'ball'; norm = 1", [0.75, -0.25]),
        ([3, 0.5], "type = 'ball'; norm = 'Inf'", [1, 0.5]),
        ([1.5, 6], f"type = 'ball'; norm = 4; radius = {17**0.25}", [1, 2]),
        ([[3, 0], [0, 1]], "type = 'ball'; norm = 'Nuclear'", [[1, 0], [0, 0]]),
        ([[3, 0], [0, 0.5]], "type = 'ball'; norm = 'spectral'", [[1, 0], [0, 0.5]]),
        (
            [3, 4, 1],
            "type = 'ball'; norm = { type = 'group', groups = ['a', 'a', 'b'], p = 2 }",
            [0.6, 0.8, 0],
        ),
        (
            [3, 4, 2],
            "type = 'ball'; norm = { type = 'group', groups = [1, 1, 2], dual = true }",
            [0.6, 0.8, 1],
        ),
        ([3, 3], "type = 'ball'; norm = { type = 'OWL', weights = [3, 1] }", [0.25, 0.25]),
        ([3, 0.5], "type = 'ball'; [constraint.norm]; type = 'TopK'; k = 1", [1, 0.5]),
        ([3, 0], "type = 'ball'; norm = { type = 'induced', matrix = [4, 1] }", [0.5, 0]),
    ],
)
def test_every_type(solve, point, constraint, answer):
    assert_allclose(solve(problem(point, constraint))["x"], answer, atol=1e-6)


def test_the_schema_mirrors_every_constructor():
    def takes_no_function(name):
        return name not in ("Constraint", "Smooth", "ConvexSet", "Polar", "FromDual", "Norm")

    classes = [name for name in npt.__all__ if inspect.isclass(getattr(npt, name))]
    constraints = [name for name in classes if issubclass(getattr(npt, name), npt.Constraint)]
    for module, names, kinds in [
        (npt, constraints, schema.CONSTRAINTS),
        (npt.norms, npt.norms.__all__, schema.NORMS),
    ]:
        assert {kind.__name__ for kind in kinds.values()} == set(filter(takes_no_function, names))
        for kind in kinds.values():
            parameters = inspect.signature(getattr(module, kind.__name__)).parameters
            assert set(kind._roles) == set(parameters) - {"name"}


@pytest.mark.parametrize(
    "metric", ["[1, 4]", "[[1, 0], [0, 4]]", "{ F = [0, 1], diagonal = [1, 3] }"]
)
def test_a_metric(solve, metric):
    limits = ("type = 'halfspace'; a = [1, 1]; bound = 0", "type = 'box'; upper = [inf, 0.5]")
    result = solve(problem([1, 1], *limits, top=f"metric = {metric}"))
    assert_allclose(result["x"], [-0.5, 0.5], atol=1e-7)


def test_the_sample_of_version_1_still_opens(run):
    result = json.loads(run("project", SAMPLES / "problem-v1.toml", "--json").stdout)
    assert result["labels"] == ["A", "B"]
    assert_allclose(result["x"], [0.3, 0.7], atol=1e-7)


TARGET = "asset,weight\nA,1\nB,0\n"
RISK = ("type = 'ellipsoid'; matrix = 'cov.csv'; radius = 0.25", "type = 'simplex'")


@pytest.mark.parametrize(
    "cov",
    [
        ",A,B\nA,0.09,0\nB,0,0.16\n",
        ",B,A\nB,0.16,0\nA,0,0.09\n",
        ",B,A\nA,0,0.09\nB,0.16,0\n",
        "B,A\n0.16,0\n0,0.09\n",
        "B,0.16,0\nA,0,0.09\n",
        ",0,1\nB,0.16,0\nA,0,0.09\n",
        ",B,A\n0,0.16,0\n1,0,0.09\n",
        ",0,1\n0,0.09,0\n1,0,0.16\n",
        "0.09,0\n0,0.16\n",
        "B;16%\nA;9%\n",
        "B,A\n0.16,0.09\n",
    ],
)
def test_a_matrix_is_matched_by_label(solve, cov):
    result = solve(problem("'target.csv'", *RISK), target=TARGET, cov=cov)
    assert result["labels"] == ["A", "B"]
    assert_allclose(result["x"], [0.78, 0.22], atol=1e-7)


def test_vectors_rows_factors_and_groups_are_matched_by_label(solve):
    point = "'target.csv'"
    target = "A,3\nB,4\nC,2\n"
    ball = "type = 'ball'; center = 'c.csv'; radius = 0"
    assert solve(problem(point, ball), target=target, c="C,A,B\n3,1,2\n")["x"] == [1, 2, 3]
    rows = "type = 'linear'; matrix = 'm.csv'; upper = 'u.csv'"
    m, u = "sector,C,B,A\ntech,0,1,1\nbank,1,0,0\n", "bank,1\ntech,5\n"
    assert_allclose(solve(problem(point, rows), m=m, u=u)["x"], [2, 3, 1], atol=1e-7)
    factored = "type = 'ellipsoid'; matrix = { F = 'f.csv', diagonal = 'd.csv' }"
    f, d = ",f1,f2\nC,0,0\nB,0,0\nA,1,1\n", "B,0\nA,2\nC,0\n"
    assert_allclose(solve(problem(point, factored), f=f, d=d)["x"], [0.5, 4, 2], atol=1e-7)
    grouped = "type = 'ball'; norm = { type = 'group', groups = 'g.csv', dual = true }"
    g = "asset,sector\nC,bank\nA,tech\nB,tech\n"
    assert_allclose(solve(problem(point, grouped), g=g)["x"], [0.6, 0.8, 1], atol=1e-7)


def test_an_inner_constraint_is_matched_to_the_rows_of_its_matrix(solve):
    limit = (
        "type = 'preimage'; matrix = 'm.csv'; constraint = { type = 'box', upper = { tech = 5 } }"
    )
    m = "sector,C,B,A\nbank,1,0,0\ntech,0,1,1\n"
    assert_allclose(
        solve(problem("{ A = 3, B = 4, C = 9 }", limit), m=m)["x"], [2, 3, 9], atol=1e-7
    )


@pytest.mark.parametrize(
    "point", [",A,B\nA,1,2\nB,2,1\n", ",B,A\nA,2,1\nB,1,2\n", ",A,B\nA,1\nB,2,1\n"]
)
def test_a_labelled_matrix_is_made_semidefinite(solve, point):
    result = solve(problem("'y.csv'", "type = 'semidefinite'"), y=point)
    assert result["labels"] == result["column_labels"] == ["A", "B"]
    assert_allclose(result["x"], np.full((2, 2), 1.5), atol=1e-7)


def test_columns_of_one_table(solve):
    table = "asset,sector,target,index\nA,tech,0.8,0.2\nB,bank,0.2,0.8\n"
    ball = f"type = 'ball'; center = {{ file = 't.csv', column = 'index' }}; radius = {0.1 * ROOT2}"
    result = solve(problem("{ file = 't.csv', column = 'target' }", ball), t=table)
    assert_allclose(result["x"], [0.3, 0.7], atol=1e-7)


def test_a_labelled_matrix_as_the_point(solve):
    ball = "type = 'ball'; norm = 'spectral'; center = 'c.csv'"
    y, c = ",u,v\nA,3,0\nB,0,5\n", ",v,u\nB,5,0\nA,0,0\n"
    result = solve(problem("'y.csv'", ball), y=y, c=c)
    assert (result["labels"], result["column_labels"]) == (["A", "B"], ["u", "v"])
    assert_allclose(result["x"], [[1, 0], [0, 5]], atol=1e-7)


def test_one_column_as_one_row(solve):
    budget = "type = 'linear'; matrix = { file = 'a.csv', transpose = true }; upper = 1"
    assert_allclose(solve(problem([1, 2], budget), a="1\n1\n")["x"], [0, 1], atol=1e-7)


def test_a_libsvm_file_gives_the_matrix_and_the_classes(solve):
    loss = f"type = 'logistic_loss'; matrix = 'd.csv'; y = 'd.csv'; bound = {math.log(2)}"
    assert_allclose(solve(problem([-3, 7], loss), d="+1 1:1\n-1 1:-1\n")["x"], [0, 7], atol=1e-6)


def test_paths_are_relative_to_the_problem_file(run, tmp_path):
    (tmp_path / "case" / "data").mkdir(parents=True)
    np.save(tmp_path / "case" / "data" / "y.npy", np.float32([[3], [4]]))
    text = problem(r"'data\y.npy'", "type = 'ball'")
    (tmp_path / "case" / "p.toml").write_text(text, encoding="utf-16")
    run("project", "case/p.toml", "-o", "x.npy")
    assert np.load("x.npy").dtype == np.float32
    assert_allclose(np.load("x.npy"), [0.6, 0.8], rtol=1e-6)


BALL = "type = 'ball'"
FILES = {
    "t.csv": TARGET,
    "other.csv": "A,1\nC,2\n",
    "twice.csv": "A,1\nA,2\n",
    "swapped.csv": "B,1\nA,2\n",
    "three.csv": "1\n2\n3\n",
    "two.csv": "1\n2\n",
    "wide.csv": "1.5,2\n3,4\n",
}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (problem([1], BALL, f"{BALL}; radus = 2"), ["line 6 (constraint 2)", "mean 'radius'"]),
        (problem([1], "type = 'elipsoid'"), ["line 3", "mean 'ellipsoid'"]),
        (problem([1], "typ = 'ball'"), ["line 3", "mean 'type'"]),
        (problem([1], "radius = 1"), ["type is missing"]),
        (problem([1], "type = 'preimage'; M = [[1]]; constraint = 'ball'"), ["line 5", "a table"]),
        (problem([1], "type = 'preimage'; M = [[1]]; constraint.type = 'bal'"), ["mean 'ball'"]),
        (problem([1], "type = 'smooth'"), ["runs no code"]),
        (problem([1], "type = 'ellipsoid'"), ["line 2", "matrix is missing"]),
        (problem([1], "type = 'ellipsoid'; A = [1]; matrix = [1]"), ["Keep one"]),
        (problem([1], "type = 'ellipsoid'; matrix = 2"), ["diagonal = 2"]),
        (problem([1], f"{BALL}; radius = 1; Radius = 2"), ["given twice"]),
        (problem([1], f"{BALL}; metric = [1]"), ["line 4", "above the first"]),
        (problem([1], BALL, top="tol = 1e-3"), ["line 2", "--tol"]),
        (problem([1], BALL, top="version = 2"), ["line 2", "Upgrade"]),
        (problem([1], BALL).replace("constraint", "constraints"), ["line 2", "mean 'constraint'"]),
        (problem([1]), ["no constraint"]),
        ("[[constraint]]\ntype = 'ball'", ["point is missing"]),
        (problem([1], f"{BALL}; radius = 0,5"), ["line 4", "decimal point"]),
        (problem([1], f"{BALL}; radius = .5"), ["line 4", "0.5"]),
        (problem("t.csv", BALL), ["line 1", "quotes"]),
        (problem([1], f"{BALL}; radius = -1; name = 'cap'"), ["'cap'", "radius", "negative"]),
        (problem([1], f"{BALL}; radius = true"), ["line 4", "not a number"]),
        (problem([1], f"{BALL}; radius = nan"), ["line 4", "not a number"]),
        (problem([1], f"{BALL}; radius = [1, 2]"), ["line 4", "one number"]),
        (problem([1], f"{BALL}; name = 3"), ["line 4", "name must be"]),
        (problem([1], f"{BALL}; norm = 'nuclaer'"), ["mean 'nuclear'"]),
        (problem([1], f"{BALL}; norm = {{ type = 'top_k', n = 1 }}"), ["unknown key 'n'"]),
        (problem("[[1, 2], [3]]", BALL), ["differ in length"]),
        (problem("[]", BALL), ["empty"]),
        (problem("[1, inf]", BALL), ["infinity"]),
        (problem("'t.cvs'", BALL), ["line 1", "no such file", "mean 't.csv'"]),
        (problem("'.'", BALL), ["cannot be opened"]),
        (problem("{ flie = 't.csv' }", BALL), ["mean 'file'"]),
        (problem("{ file = 't.csv', column = 'wieght' }", BALL), ["mean 'weight'"]),
        (problem("{ file = 't.csv', decimal = 'comma' }", BALL), ["decimal must be"]),
        (problem("'twice.csv'", BALL), ["twice.csv", "repeated labels: 'A'"]),
        (problem("'t.csv'", f"{BALL}; center = 'twice.csv'"), ["twice.csv", "repeated"]),
        (problem("'t.csv'", f"{BALL}; center = 'other.csv'"), ["other.csv", "t.csv", "lacks 'B'"]),
        (problem("'t.csv'", f"{BALL}; center = 'three.csv'"), ["three.csv", "3 entries", "has 2"]),
        (problem("'t.csv'", f"{BALL}; center = 'wide.csv'"), ["wide.csv", "column ="]),
        (problem([1, 2], "type = 'box'; lower = 't.csv'; upper = 'swapped.csv'"), ["order"]),
        (problem([1, 2], "type = 'linear'; matrix = 'two.csv'"), ["one row or a diagonal"]),
        (problem([1, 2], "type = 'ellipsoid'; matrix = [[2, 3], [-1, 2]]"), ["symmetr"]),
        (problem([1, 2], "type = 'ellipsoid'; matrix = [[1, 2], [2, 1]]"), ["line 2", "-1"]),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(run, text, parts):
    outcome = run("project", "p.toml", "--json", files={"p.toml": text, **FILES}, code=2)
    assert outcome.stdout == ""
    assert len(outcome.stderr.splitlines()) == 1
    assert all(part in outcome.stderr for part in parts), outcome.stderr
