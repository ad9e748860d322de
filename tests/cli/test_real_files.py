"""Files as funds, vendors, R and pandas write them: read rightly, with every choice reported."""

import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nearpoint._cli.files.numerals import name_in

SIMPLEX, FREE = "type = 'simplex'", "type = 'box'"


@pytest.fixture
def project(run):
    """The result, with what was said on standard error; or only that, if the input is refused."""

    def project(point, constraint=FREE, *options, code=0, **files):
        text = f"point = {point}\n[[constraint]]\n" + constraint.replace("; ", "\n")
        files = {"p.toml": text} | {f"{name}.csv": content for name, content in files.items()}
        outcome = run("project", "p.toml", "--json", *options, files=files, code=code)
        return outcome.stderr if code else json.loads(outcome.stdout) | {"said": outcome.stderr}

    return project


def centred(value):
    return f"type = 'ball'; radius = 0; center = {value}"


def test_one_line_for_each_file(project):
    result = project("'a.csv'", centred("'b.csv'"), a="asset,w\nA,1\nB,2\n", b="3\n4\n")
    assert result["said"].splitlines() == [
        "Read a.csv: 2 numbers from column 2 ('w'); labels from column 1 ('asset').",
        "Read b.csv: 2 numbers from column 1; no labels.",
        "Note: b.csv: matched to the point (a.csv) by position, not by label.",
    ]


@pytest.mark.parametrize(
    "centre",
    [
        '"","ticker","bench"\n"1","MSFT",0.3\n"2","AAPL",0.7\n',
        ",ticker,bench\n7,MSFT,0.3\n3,AAPL,0.7\n",
        "Unnamed: 0,ticker,bench\n0,MSFT,0.3\n1,AAPL,0.7\n",
        "id,ticker,bench\n1,MSFT,0.3\n2,AAPL,0.7\n",
        "date,name,ticker,bench\n2024-01-31,Microsoft,MSFT,0.3\n2024-01-31,Apple,AAPL,0.7\n",
    ],
)
def test_names_behind_a_row_index_are_matched(project, centre):
    result = project("{ AAPL = 0.7, MSFT = 0.3 }", centred("'c.csv'"), c=centre)
    assert result["distance"] == 0
    assert "'ticker'" in result["said"]


@pytest.mark.parametrize("index", ["", "id", "rownames"])
def test_two_row_indices_do_not_match_each_other(project, index):
    a, b = (f"{index},ticker,w\n1,{rows}\n" for rows in ("A,1\n2,B,2", "B,2\n2,A,1"))
    assert project("'a.csv'", centred("'b.csv'"), a=a, b=b)["distance"] == 0
    assert "lacks 'A'" in project("'a.csv'", centred("'b.csv'"), b=b.replace("A", "C"), code=2)


def test_numeric_identifiers_are_matched_or_asked_about(project):
    def solve(heading, setting="", code=0):
        rows = ["101,0.6\n", "145,0.3\n", "934,0.1\n"]
        a, b = (f"{heading},weight\n" + "".join(order) for order in (rows, rows[::-1]))
        point, centre = (f"{{ file = '{n}.csv', column = 'weight'{setting} }}" for n in "ab")
        return project(point, centred(centre), a=a, b=b, code=code)

    assert solve("permno")["distance"] == solve("secno", ", labels = true")["distance"] == 0
    assert "labels = true" in solve("secno", code=2)
    assert solve("secno", ", labels = false")["x"] == [0.1, 0.3, 0.6]


def test_an_identifier_is_not_a_factor(project):
    risk = "type = 'ellipsoid'; radius = 0.1; matrix = { F = 'f.csv', diagonal = 0.01 }"
    expected = project([5, 3, 2], risk, f="0.2,0.01\n0.15,0.05\n0.3,0.1\n")["x"]
    first = "permno,mkt,smb\n101,0.2,0.01\n145,0.15,0.05\n934,0.3,0.1\n"
    later = "ticker,mkt,gvkey,smb\nA,0.2,101,0.01\nB,0.15,145,0.05\nC,0.3,934,0.1\n"
    assert (
        project([5, 3, 2], risk, f=first)["x"] == project([5, 3, 2], risk, f=later)["x"] == expected
    )
    assert "labels = true" in project([5, 3, 2], risk, f=first.replace("permno", "stock"), code=2)


def test_an_asset_may_be_called_id(project):
    limits = "type = 'linear'; matrix = 'm.csv'; upper = 1"
    for m in (
        "limit,A,ID\nfirst,1,0\nsecond,0,1\n",
        "A,ID\n1,0\n0,1\n",
        ",n,A,ID\n0,p,1,0\n1,q,0,1\n",
    ):
        assert_allclose(project("{ ID = 3, A = 0 }", limits, m=m)["x"], [1, 0], atol=1e-7)


@pytest.mark.parametrize("name", ["% Equity", "# of shares", "# Equity", "// Equity"])
def test_a_name_that_looks_like_a_comment(project, name):
    def solve(setting, code=0):
        limits = f"type = 'linear'; upper = 0.6; matrix = {{ file = 'm.csv'{setting} }}"
        m = f"limit,A,B,C\nCash,0,0,1\nBonds,0,1,0\n{name},1,1,0\n"
        return project([0.5, 0.4, 0.1], limits, m=m, code=code)

    if name in ("% Equity", "# of shares"):
        assert_allclose(solve("")["x"], [0.35, 0.25, 0.1], atol=1e-7)
    else:
        assert "comments = false" in solve("", code=2)
    assert_allclose(solve(", comments = false")["x"], [0.35, 0.25, 0.1], atol=1e-7)
    assert "left out as a comment: line 4" in solve(", comments = true")["said"]


@pytest.mark.parametrize(
    "rows",
    [
        "A,0.5\nB,0.3\nC,0.2\nTotal Portfolio,1.0",
        "A,0.5\nB,0.3\nC,0.2\nPortfolio,1.0",
        "Total,1.0\nA,0.5\nB,0.3\nC,0.2",
        "A,0.5\nB,0.3\nSubtotal,0.8\nC,0.2",
        "A,0.5\nB,0.3\nEquity total,0.8\nC,0.2\nCash total,0.2\nGrand Total,100%",
    ],
)
def test_a_total_by_any_name(project, rows):
    assert "totals = true" in project("'a.csv'", SIMPLEX, a=f"asset,weight\n{rows}\n", code=2)
    result = project("{ file = 'a.csv', totals = true }")
    assert (result["labels"], result["x"]) == (["A", "B", "C"], [0.5, 0.3, 0.2])
    assert len(project("{ file = 'a.csv', totals = false }")["x"]) == len(rows.splitlines())


def test_holdings_that_resemble_totals_are_read(project):
    assert len(project("'a.csv'", a="A,0.3\nB,0.2\nVanguard Total Stock Market,0.5\n")["x"]) == 3
    assert "look like totals: 'Book'" in project("'a.csv'", a="A,5\nB,3\nC,2\nBook,10\n")["said"]


def test_several_columns_of_numbers_are_pointed_out(project):
    said = project("'a.csv'", SIMPLEX, a="Ticker,Weight,Price\nA,0.5,101.5\nB,0.3,20.1\n")["said"]
    assert "2 rows of 2 numbers" in said
    assert 'column = "Weight"' in said


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("ticker,weight\nA,0.5\nB,0.5\n\nSource: a vendor", "line 5 is left out"),
        ("ticker,weight\nA,0.5\nB,0.5\nSource: a vendor\n", "line 4 is left out"),
        ("ticker,weight\nA,0.5\nB,0.5\n\nAs of January 31, 2024\n", "line 5 is left out"),
        ("ticker;weight\nA;0,5\nB;0,5\n;\nNotes;\nWe own 2, or 3, funds.;\n", "lines 5 to 6"),
        ('ticker,weight,note\nA,0.5,ok\nB,0.5,"two\nlines"', "'note'"),
        ('ticker,weight,note\nA,0.5,"a\n\n# b"\nB,0.5,\n', "'note'"),
        ("ticker,weight\nA,0.5\nB,0.5\n```\n", "comment: line 4"),
        ("ticker,weight\nA,0.5\n# C,0.1\nB,0.5\n", "comment: line 3"),
    ],
)
def test_what_is_left_out_is_said(project, text, said):
    result = project("'a.csv'", a=text)
    assert (result["labels"], result["x"]) == (["A", "B"], [0.5, 0.5])
    assert said in result["said"]


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        ("Fund,ABC\nDate,2024-01-31\nTicker,Weight\nA,0.5\nB,0.5\n", "skip = 2"),
        ("Fund,ABC\nShares,1000\nTicker,Weight\nA,0.5\nB,0.5\n", "skip = 2"),
        ("Ticker,Weight\nA,0.5\nB,0.5\nBonds,Weight\nC,1\n", "end = 3"),
    ],
)
def test_a_message_gives_the_setting_that_finds_the_table(project, text, setting):
    assert setting in project("'a.csv'", a=text, code=2)
    assert project(f"{{ file = 'a.csv', {setting} }}")["labels"] == ["A", "B"]


DOWNLOAD = """Example Index Fund
Holdings as of,"Jan 31, 2024"
Shares outstanding,"1,200,000.00"
Net assets,"98,765.43"
Bond,"-"
\xa0
Name,Ticker,Sector,Market value,Weight (%),Price
"Alpha, Inc.","AAA","Energy","59,259.26","60.00","12.50"
"Beta plc","BBB","Energy","39,506.17","40.00","-"
\xa0
"Holdings are subject to change.
They are shown for information only, as of 2024."
"""


def test_a_funds_download(project):
    assert "column =" in project("'a.csv'", a=DOWNLOAD, code=2)
    risk = "type = 'ellipsoid'; matrix = 'c.csv'; radius = 1000"
    c = ",BBB,AAA\nBBB,2,0\nAAA,0,1\n"
    for setting, labels in (
        (", labels = 'Ticker'", ["AAA", "BBB"]),
        ("", ["Alpha, Inc.", "Beta plc"]),
    ):
        result = project(f"{{ file = 'a.csv', column = 'Weight (%)'{setting} }}", risk, c=c)
        assert (result["labels"], result["x"]) == (labels, [60, 40])
        assert result["constraints"][0]["value"] == pytest.approx((60**2 + 2 * 40**2) ** 0.5)


@pytest.mark.parametrize(
    ("covariance", "said"),
    [
        (",A,B\nA,0.04,\nB,0.01,0.05", "mirrored"),
        (",A,B\nA,0.04\nB,0.01,0.05", "mirrored"),
        (",B,A\nB,0.05,0.01\nA,,0.04", "mirrored"),
        ("0.04\n0.01 0.05\n", "mirrored"),
        (",C,B,A\nC,9,,\nB,0.02,0.05,\nA,0,0.01,0.04", "mirrored"),
        (",C,B,A\nC,9,0.02,0\nB,0.02,0.05,0.01\nA,0,0.01,0.04", "not in the point"),
    ],
)
def test_a_triangle_or_a_larger_covariance(project, covariance, said):
    result = project("{ A = 1, B = 2 }", "type = 'ellipsoid'; matrix = 'c.csv'", c=covariance)
    assert result["constraints"][0]["value"] == pytest.approx((0.04 + 0.04 + 0.2) ** 0.5)
    assert said in result["said"]


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ("date,A,B\n2024-01-31,0.1,0.2\n2024-02-29,0.3,0.1\n2024-03-31,0,0.1\n", "not square"),
        (",A,B,C\nA,1,,0\nB,0,1,0\nC,0,0,1\n", "empty"),
        (",A,B\nB,1,\nA,0.5,1\n", "order"),
        (",A,C\nA,1,0\nC,0,1\n", "lacks 'B'"),
    ],
)
def test_what_is_no_covariance_of_the_point(project, covariance, message):
    risk = "type = 'ellipsoid'; matrix = 'c.csv'"
    assert message in project("{ A = 1, B = 2 }", risk, c=covariance, code=2)


def test_negatives_in_brackets_and_a_version_in_quotes(project):
    a = 'A,(0.007)\nB,"($1,200.50)"\nC,(5%)\n'
    assert project("'a.csv'\nversion = '1'", a=a)["x"] == [-0.007, -1200.5, -0.05]


def test_a_limit_on_one_name(project):
    box = "type = 'box'; upper = { A = 0.02 }; lower = { c = 0 }"
    assert project("{ A = 1, B = 2, C = -3 }", box)["x"] == [0.02, 2, 0]
    assert "extra 'D'" in project("{ A = 1, B = 2 }", box.replace("c =", "D ="), code=2)
    assert "lacks 'B'" in project("{ A = 1, B = 2 }", centred("{ A = 1 }"), code=2)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ("{ BRK.B = 0.5 }", '"BRK.B"'),
        ("[" * 40 + "1" + "]" * 40, "nested at most"),
        ("[" * 5000 + "1" + "]" * 5000, "nested at most"),
        ("{ a" + ".a" * 40_000 + " = 1 }", "nested at most"),
        ("[1]\n'a'" + ".'a'" * 40_000 + " = 1", "nested at most"),
        ("{ " + "a" * 5000 + " = 1 }", "at most 1,000 characters"),
    ],
    ids=range(6),
)
def test_limits_of_the_problem_file(project, point, message):
    assert message in project(point, code=2)


def test_matlab_73_is_known_by_its_content(project):
    Path("a.mat").write_bytes(b"MATLAB 7.0 MAT-file\n".ljust(512, b"\0") + b"\x89HDF\r\n")
    assert "-v7" in project("'a.mat'", code=2)


def test_formatted_empty_cells_cost_nothing(project):
    book = openpyxl.Workbook()
    for row in range(1, 301):
        book.active.cell(row, 1, row + 0.5)
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save("a.xlsx")
    project("'a.xlsx'")
    assert peak_memory(lambda: project("'a.xlsx'")) < 5e6


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.csv", "./a.csv", "link.csv"])
def test_an_input_is_never_overwritten(project, name):
    Path("a.csv").write_text("3\n4\n")
    os.link("a.csv", "link.csv")
    assert "also an input" in project([1, 2], centred("'a.csv'"), "-o", name, code=2)
    assert Path("a.csv").read_text() == "3\n4\n"


AWKWARD = ["\x1b[2J", "1.5", "NA", "(1)", "% a", "Total", "=A1", "1 2:3", "sep=", "007", "a\0", "-"]


@settings(
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.lists(st.sampled_from(AWKWARD) | st.text(max_size=4), min_size=1, max_size=4, unique=True),
    st.sampled_from(["out.csv", "out.xlsx"]),
)
def test_output_always_reads_back(project, labels, name):
    assume(all(map(name_in, labels)) and len({name_in(s).lower() for s in labels}) == len(labels))
    keys = ("".join(f"\\U{ord(c):08x}" for c in label) for label in labels)
    point = ", ".join(f'"{key}" = {(i + 1) / 7}' for i, key in enumerate(keys))
    first = project(f"{{ {point} }}", FREE, "-o", name)
    again = project(f"{{ file = '{name}', column = '{'x' if 'csv' in name else 'after'}' }}")
    assert (again["labels"], again["x"]) == (first["labels"], first["x"])


def test_the_workbook_has_the_moves_and_labels_as_text(project):
    result = project("{ '007' = 3.0, '=A1' = 4.0 }", "type = 'ball'", "-o", "x.xlsx")
    header, *rows = openpyxl.load_workbook("x.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == ["label", "before", "after", "change"]
    assert [row[0].data_type for row in rows] == ["s", "s"]
    expected = [
        [n, b, a, a - b] for n, b, a in zip(["007", "=A1"], [3, 4], result["x"], strict=True)
    ]
    assert [[cell.value for cell in row] for row in rows] == expected


def test_the_report_lists_the_largest_moves(run):
    pd.Series(np.arange(500.0), [f"S{i}" for i in range(500)]).to_csv("a.csv")
    problem = "point = 'a.csv'\n[[constraint]]\ntype = 'box'\nupper = 100"
    lines = run("project", "p.toml", files={"p.toml": problem}).stdout.splitlines()
    assert lines[-11].split() == ["largest", "moves", "before", "after", "change"]
    assert [line.split() for line in lines[-10:]] == [
        [f"S{i}", str(i), "100", str(100 - i)] for i in range(499, 489, -1)
    ]


@pytest.fixture
def fit(run):
    def fit(text, *options, name="t.csv"):
        arguments = ("kernels", "fit", name, "-o", "m.npz", "--json", *options)
        outcome = run(*arguments, files={name: text})
        return json.loads(outcome.stdout) | {"said": outcome.stderr}

    return fit


def predict(run, text, name="n.csv"):
    arguments = ("kernels", "predict", "m.npz", name, "--json", "--probabilities")
    return json.loads(run(*arguments, files={name: text}).stdout)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("rownames,u,v,kind", "{i},{u},{v},{kind}"),
        ("customer_id,u,v,kind", "{pair},{u},{v},{kind}"),
        ("u,customer_id,v,kind", "{u},{pair},{v},{kind}"),
        (",name,u,v,kind", "{i},n{i},{u},{v},{kind}"),
        ("u,v,kind,remarks", "{u},{v},{kind},{remark}"),
        ("name,u,seen,v,kind", "n{i},{u},on day {i},{v},{kind}"),
    ],
)
def test_identifiers_and_remarks_are_no_features(run, fit, header, row):
    values = [(i, i % 2 + i / 50, i % 3 / 2, "ab"[i % 2]) for i in range(12)]
    rows = [
        row.format(i=i + 1, pair=100 + i // 2, u=u, v=v, kind=kind, remark="ok" * (i < 2))
        for i, u, v, kind in values
    ]
    text = "\n".join([header, *rows])
    report = fit(text)
    assert (report["features"], report["classes"]) == (2, {"a": 6, "b": 6})
    assert report["said"].startswith("Read t.csv: 12 rows of 2 features; classes from column")
    assert predict(run, text)["accuracy"] == 1


def test_a_heading_that_looks_like_a_comment(run, fit):
    fit("# visits,score,class\n1,9,a\n2,8,a\n8,2,b\n9,1,b\n")
    assert predict(run, "score,# visits\n9,1\n1,9\n")["predicted"] == ["a", "b"]


def test_classes_stay_as_typed(run, fit):
    classes = ["1.1", "1.10", "007", "5%"]
    text = "".join(f"{i + d},{i * i},{name}\n" for i, name in enumerate(classes) for d in (0, 0.1))
    assert sorted(fit(text)["classes"]) == sorted(classes)
    assert predict(run, text)["predicted"][::2] == classes


def test_a_huge_libsvm_index_takes_no_memory_and_changes_no_answer(run, fit):
    def chances(last):
        train = f"1 1:1 {last}:2\n1 1:2\n-1 2:1\n-1 2:2 3:1\n"
        fit(train, "-k", "gaussian:2", "-k", "laplacian:2", "-k", "linear", name="t.svm")
        return predict(run, f"1 1:1 7:1 9:2\n-1 2:1 {last}:1\n", "n.svm")["probabilities"]

    expected, found = chances(2000), []
    assert peak_memory(lambda: found.extend(chances(20_000_000))) < 3e7
    assert_allclose(found, expected, atol=1e-7)
