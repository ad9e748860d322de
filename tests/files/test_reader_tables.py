"""Text and spreadsheets as people save them: the right numbers, or a message that says why not."""

import bz2
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.matching import as_vector, positions
from nearpoint._cli.files.numerals import parse
from nearpoint._cli.files.reader import read_data, read_names
from nearpoint._cli.files.source import FileError, Source

WEIGHTS = [0.5, 0.25, -0.07]
NAMES = ["Nestlé", "Acme Corp", "C"]
CLEAN = "asset,weight\nNestlé,0.5\nAcme Corp,0.25\nC,-0.07\n"
SQUARE = [[4.0, 0.5], [0.5, 9.0]]


def plain(data):
    return data._replace(labels=tuple(names or None for names in data.labels))


@pytest.fixture
def read(tmp_path):
    def read(content, expect=Expect.EITHER, name="data.csv", **settings):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        data = read_data(Source(path, **settings), expect)
        return plain(data if expect is Expect.MATRIX else as_vector(data))

    return read


LABELLED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": 'Nestlé,"0,5"\nAcme Corp,"0,25"\nC,"-0,07"\n',
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "percentages": "Nestlé;50%\nAcme Corp;25,0 %\nC;−7%\n",
    "quotes and spaces": ' "Nestlé" , "0.5" \n\'Acme Corp\',\t0.25\n C ,-0.07 \n',
    "title": "Target weights\n" + CLEAN,
    "padded title": "Weights for 2024,\n,\n" + CLEAN,
    "title with a comma": "Weights, March\n\n" + CLEAN,
    "title with a time": "Exported 12:30\n" + CLEAN,
    "title over semicolons": "Weights, 31 March, 2024\n" + CLEAN.replace(",", ";"),
    "title without header": "Target weights\n\n" + CLEAN.partition("\n")[2],
    "comment": "# made by hand, 2024\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,\n"),
    "no header": CLEAN.partition("\n")[2],
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "margin": ",,\n" + "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "pandas": pd.Series(WEIGHTS, NAMES).to_csv(),
    "pandas, across": pd.Series(WEIGHTS, NAMES).to_frame().T.to_csv(),
    "R": '"x"\n"Nestlé" 0.5\n"Acme Corp" 0.25\n"C" -0.07\n',
    "row": "Nestlé,Acme Corp,C\n0.5,0.25,-0.07\n",
    "named row": "asset,Nestlé,Acme Corp,C\nweight,0.5,0.25,-0.07\n",
    "numpy's header": "# Nestlé,Acme Corp,C\n0.5,0.25,-0.07\n",
    "invisible marks": CLEAN.replace(",0", "\u200b,\u202a0"),
    "labels last": "0.5,Nestlé\n0.25,Acme Corp\n-0.07,C\n",
    "remarks": "asset,weight,note\nNestlé,0.5,new\nAcme Corp,0.25,\nC,-0.07,\n",
}


@pytest.mark.parametrize("case", LABELLED)
def test_a_labelled_vector_however_it_is_saved(read, case):
    data = read(LABELLED[case])
    assert data.values.tolist() == WEIGHTS
    assert data.labels == (NAMES,)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0.25\n-0.07",
        "0.5,0.25,-0.07",
        "0.5, 0.25, -0.07,\n",
        "  .5 \t +2.5e-1   -7.0D-02\n",
        "0,5;0,25;-0,07",
        "0,5 0,25 -0,07",
        "0,5\n0,25\n-0,07\n",
        "weight\n0,5\n0,25\n-0,07\n",
        '"0,5"\n"0,25"\n"-0,07"\n',
        "target weight\n0.5\n\n0.25\n-0.07\n",
        "Weights, in full\nweight\n50 %\n25 %\n-7 %\n",
        "０．５\n0.25\n-0.07\n",
    ],
)
def test_a_bare_vector_however_it_is_saved(read, text):
    data = read(text)
    assert (data.values.tolist(), data.labels) == (WEIGHTS, (None,))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("4,0.5\n0.5,9\n", (None, None)),
        ("4 0,5\n0,5 9\n", (None, None)),
        ("4\t\t0.5\n0.5\t9\n", (None, None)),
        ("Covariance\n4;0,5\n0,5;9\n", (None, None)),
        ("A,B\n4,0.5\n0.5,9\n", (None, ["A", "B"])),
        ("A,4,0.5\nB,0.5,9\n", (["A", "B"], None)),
        (",A,B\nA,4,0.5\nB,0.5,9\n", (["A", "B"],) * 2),
        ("Covariance,,\n,A,B\nA,4,0.5\nB,0.5,9\n", (["A", "B"],) * 2),
        ("     A    B\nA    4  0.5\nB  0.5    9\n", (["A", "B"],) * 2),
        ("\tA\tB\nA\t4\t0.5\nB\t0.5\t9\n", (["A", "B"],) * 2),
        (",0,1\n7,4,0.5\n3,0.5,9\n", (["7", "3"], ["0", "1"])),
        (",A,B\n0,4,0.5\n0,0.5,9\n", (["0", "0"], ["A", "B"])),
        ("# daily covariance\n4 0.5\n0.5 9\n", (None, None)),
        (",0,1\n0,4,0.5\n1,0.5,9\n", (["0", "1"],) * 2),
        ("stock,7203,6758\n7203,4,0.5\n6758,0.5,9\n", (["7203", "6758"],) * 2),
        (",7203,IBM\n7203,4,0.5\nIBM,0.5,9\n", (["7203", "IBM"],) * 2),
        (",NA,7203.T\nNA,4,0.5\n7203.T,0.5,9\n", (["NA", "7203.T"],) * 2),
    ],
)
def test_a_matrix_however_it_is_saved(read, text, labels):
    data = read(text, Expect.MATRIX)
    assert (data.values.tolist(), data.labels) == (SQUARE, labels)


@pytest.mark.parametrize(
    ("text", "expect", "values"),
    [
        ("2,1\n1,2\n", Expect.MATRIX, [[2, 1], [1, 2]]),
        ("0,8\n0,2\n", Expect.VECTOR, [0.8, 0.2]),
        ("3,4\n", Expect.VECTOR, [3, 4]),
        ("w\n0,8\n0,2\n", Expect.EITHER, [0.8, 0.2]),
        ("A;1,234\nB;2\n", Expect.VECTOR, [1.234, 2]),
        ("A;1.234\nB;2.000,5\n", Expect.VECTOR, [1234, 2000.5]),
        ('A,"1,234"\nB,"$2,000.50"\n', Expect.VECTOR, [1234, 2000.5]),
        ("A,1.234\nB,2\n", Expect.VECTOR, [1.234, 2]),
        ("id,w\n101,5\n102,7\n", Expect.EITHER, [5, 7]),
        ("101,0.5\n102,0.7\n", Expect.VECTOR, [0.5, 0.7]),
        ("name,count\nFund 1,5\nFund 2,7\n", Expect.VECTOR, [5, 7]),
        ("Fund 1,0.5\nS&P 500,0.7\n", Expect.VECTOR, [0.5, 0.7]),
        ("A,1\nB,0\nC,2\n", Expect.VECTOR, [1, 0, 2]),
        ("09:30,1\n09:31,2\n", Expect.VECTOR, [1, 2]),
        ("A,5\nB,1\nTotal,3\n", Expect.VECTOR, [5, 1, 3]),
    ],
)
def test_what_context_settles(read, text, expect, values):
    assert read(text, expect).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("asset,weight\n", "line 1: no numbers"),
        ("A,1\nB,\nC,3\n", "line 2, column 2: the cell is empty"),
        ("A,\nB,2\nC,3\n", "line 1, column 2: the cell is empty"),
        ("n,w\nA,\nB,2\nC,3\n", r"line 2, column 2 \('w'\): the cell is empty"),
        ("n,w\nA,oops\nB,2\nC,3\n", "line 2, column 2 .* 'oops' is not a number"),
        (",2.5,3\n4,5,6\n7,8,9\n", "line 1, column 1: the cell is empty"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1: the cell is empty"),
        ("1\t\t3\n4\t5\t6\n", "line 1, column 2: the cell is empty"),
        ('1.5\n""\n2.5\n', "line 2, column 1: the cell is empty"),
        ("?\n1\n2\n", r"line 1, column 1: '\?' marks a missing value"),
        ("A,?\nB,1\nC,2\n", r"line 1, column 2: '\?' marks a missing value"),
        ("1\nnan\n", "line 2.* missing value"),
        ("1\n#DIV/0!\n", "line 2.* missing value"),
        ("1\n1e999\n", "line 2.* infinite"),
        ("1\n1_000\n", "line 2.* not a number"),
        ("0.5x\n1\n2\n", "line 1.* not a number"),
        ("O.5\n1\n2\n", "line 1.* not a number"),
        ("1.2.3\n1\n2\n", "line 1.* not a number"),
        ("A,0.5x\nB,1\nC,2\n", "line 1.* not a number"),
        ("x,2.5,3\n4,5,6\n7,8,9\n", "line 1, column 1.* header = true"),
        ("1,2,3\nx,5,6\n7,8,9\n", "line 2, column 1.* not a number"),
        ("1\n0.5-\n", "minus sign"),
        ("1,2,3\n4,5\n7,8,9\n", "line 2: the table has 3 columns, but this row has 2"),
        ("1,2\n4,5,6\n7,8,9\n", "line 1: the table has 3 columns, but this row has 2"),
        ("1,2,3\n4,5,6\n7,8,9,1\n", "line 3: .* this row has 4"),
        ("A,1,2\nB,2\nC,3\n", "line 1: .* this row has 3"),
        ("a,b,c\n1.5,2\n3,4\n", "line 1: .* this row has 3"),
        ("a,b,c\n1.5,2,\n3,4,\n", "line 2, column 3 .* empty"),
        ("A,1\nB,2\nAcme Corp\n", "line 3: .* end = 2"),
        ('A,1\n"B,2\nC,3\n', "line 2: .* quotation mark"),
        ("A,1\n,2\nC,3\n", "line 2, column 1: the label is missing"),
        ("A,0.5\nB,0.5\nTotal,1\n", "line 3: 'Total' is the sum"),
        ("A;0,5\nB;0.5\n", "line 2.* decimal point, but '0,5' .* decimal comma"),
        ("A;1.234\nB;2\n", "line 1.* may mean 1.234 or 1234"),
        ("A;1.234\nB;0,5\n", "line 1.* may mean 1.234 or 1234"),
        ("A\t1,234\nB\t2\n", "line 1.* may mean 1234 or 1.234"),
        ("0,8\n0,2\n", "line 1: .* decimal comma or two columns"),
        ("A 0,8\nB 0,2\n", "line 1: .* decimal comma or two columns"),
        ("stock,w\n7203,0.5\n6758,0.5\n", "labels or values"),
        ("0,1,2\n0.5,0.5,1.0\n", "header or data"),
        ("Zoë,1\n".encode() + "Zoé,2\n".encode("cp1252"), "line 2: this is not UTF-8"),
        (b"1\n2\x00\x00\x01\n3,4,5,6\n", "line 2: the byte 0x00"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "compressed text"),
    ],
)
def test_what_is_broken_or_ambiguous_is_named(read, text, message):
    with pytest.raises(FileError, match=f"data.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "settings", "values"),
    [
        ("0,8\n0,2\n", {"decimal": ","}, [0.8, 0.2]),
        ("0,8\n0,2\n", {"delimiter": ",", "labels": False}, [[0, 8], [0, 2]]),
        ("A;1.234\nB;2\n", {"decimal": ","}, [1234, 2]),
        ("A;1.234\nB;2\n", {"decimal": "."}, [1.234, 2]),
        ("stock,w\n7203,0.5\n6758,0.25\n", {"labels": True}, [0.5, 0.25]),
        ("0,1,2\n0.5,0.5,1.0\n", {"header": True}, [0.5, 0.5, 1]),
        ("0,1,2\n0.5,0.5,1.0\n", {"header": False}, [[0, 1, 2], [0.5, 0.5, 1]]),
        ("2024\n1\n2\n", {"header": True}, [1, 2]),
        ("Year,2024\nn,w\nA,1\nB,2\n", {"skip": 1}, [1, 2]),
        ("n,old,new\nA,?,1\nB,3,2\n", {"column": "NEW"}, [1, 2]),
        ("A,5,1\nB,3,2\n", {"column": 3}, [1, 2]),
    ],
)
def test_each_setting_that_a_message_offers_works(read, text, settings, values):
    assert read(text, **settings).values.tolist() == values


def test_assumptions_are_reported(read):
    notes = []
    read(("Weights\n" + CLEAN).encode("cp1252"), notes=notes)
    assert "Windows-1252" in notes[1]
    assert "line 1 is left out as a title" in notes[2]
    assert read("Москва,1\nТверь,2\n".encode("cp1251"), encoding="cp1251").labels[0][0] == "Москва"


def test_a_fault_far_down_is_found(read):
    with pytest.raises(FileError, match="line 501, column 2"):
        read("1.5,2\n" * 500 + "1.5,?\n")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.floats(allow_nan=False))
def test_every_float_is_read_exactly(value):
    assert parse(repr(value)) == parse(repr(value).replace(".", ","), ",") == value


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.integers(2, 5),
    st.integers(2, 5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ".")]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 10**6),
)
def test_what_pandas_writes_is_read_back(tmp_path_factory, m, n, marks, header, index, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(m, n)) * 10.0 ** rng.integers(-8, 8, (m, n))
    frame = pd.DataFrame(values, [f"r{i}" for i in range(m)], [f"c{i}" for i in range(n)])
    path = tmp_path_factory.getbasetemp() / "frame.csv"
    frame.to_csv(path, sep=marks[0], decimal=marks[1], header=header, index=index)
    data = plain(read_data(Source(path), Expect.MATRIX))
    assert data.values.tolist() == values.tolist()
    assert data.labels == (list(frame.index) if index else None, list(frame) if header else None)


@settings(derandomize=True, deadline=None, max_examples=600)
@given(st.text('01 5.,;\t\n\n"-aA%?:#', max_size=30), st.sampled_from(Expect), st.booleans())
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, text, expect, names):
    path = tmp_path_factory.getbasetemp() / "noise.txt"
    path.write_text(text)
    try:
        data = read_names(Source(path), 2) if names else read_data(Source(path), expect)
    except FileError as error:
        assert str(error).startswith(str(path))
    else:
        assert 0 not in data.values.shape


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("tech\nbank\ntech\n", None),
        ("sector\ntech\nbank\ntech\n", None),
        ("tech,bank,tech\n", None),
        ("A,B,C\ntech,bank,tech\n", ["A", "B", "C"]),
        ("asset;sector\nA;tech\nB;bank\nC;tech\n", ["A", "B", "C"]),
        ("A,tech\nB,bank\nC,tech\n", ["A", "B", "C"]),
    ],
)
def test_names_of_groups(tmp_path, text, labels):
    (tmp_path / "sectors.csv").write_text(text)
    data = plain(read_names(Source(tmp_path / "sectors.csv"), 3))
    assert (data.values.tolist(), data.labels) == (["tech", "bank", "tech"], (labels,))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_with_a_title_a_margin_and_numbers_as_text(tmp_path):
    rows = [["Weights"], [], [None, "asset", "weight"], [None, NAMES[0], 0.5], []]
    rows += [[None, NAMES[1], "25%"], [None, NAMES[2], -0.07]]
    path = workbook(tmp_path / "book.XLSX", About=[["Read me"]], Target=rows)
    data = as_vector(read_data(Source(path), Expect.VECTOR))
    assert (data.values.tolist(), data.labels) == (WEIGHTS, (NAMES,))


def test_sheets_are_named_and_faults_have_a_cell(tmp_path):
    sheets = {"Risk": SQUARE, "Gap": [[1, 2], [3, None], [5, 6]], "Sum": [[1], ["=A1+1"], [3]]}
    path = workbook(tmp_path / "book.xlsx", **sheets)

    def read(name):
        return read_data(Source(path.with_name(f"book.xlsx{name}")), Expect.MATRIX)

    assert read("#risk").values.tolist() == SQUARE
    for name, message in {
        "": "several sheets: 'Risk', 'Gap', 'Sum'",
        "#Rsik": "Did you mean 'Risk'",
        "#Gap": "Gap, cell B2: the cell is empty",
        "#Sum": "Sum, cell A2: this formula has no saved value",
    }.items():
        with pytest.raises(FileError, match=message):
            read(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,0.5 # large\nB,0.25\nC,0.1\n", "line 1, column 2.*not a number"),
        ("1,000\n2,500\n", "may mean 1000 or 1"),
        ("stock,2024\nA,0.5\nB,0.25\n", "line 1.*years.*header = true"),
        ("2024\n0.5\n0.25\n", "line 1.*years"),
        ("0,1,2,3\n6,148,72,1\n1,85,66,0\n", "line 1.*counts 0, 1, 2"),
        ("A;0,5\nB;0,25\nSumme;0,75\n", "line 3.*sum of other rows"),
        ("name,a,b\n-,kg,-\nA,1,2\nB,3,4\n", "line 2.*units"),
        ("Fund,Alpha\nValue,1000\n\nasset,weight\nA,0.5\nB,0.2\n", "line 4.*skip = 3"),
        ("[0.5, 0.25, 0.1]", "Remove the brackets"),
    ],
)
def test_a_row_that_is_not_plainly_data_is_neither_read_nor_dropped(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


def test_a_year_among_large_numbers_is_data(read):
    assert read("A,2000\nB,1500.5\nC,30\n").values.tolist() == [2000, 1500.5, 30]


def test_groups_may_come_before_their_labels(tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text("sector,asset\nfood,A\ntech,B\nfood,C\n")
    data = read_names(Source(path), 3)
    assert (data.values.tolist(), data.labels) == (["food", "tech", "food"], (["A", "B", "C"],))


def test_letter_case_counts_only_where_it_tells_labels_apart():
    assert positions(["b", "A"], "one", ["a", "B"], "other").tolist() == [1, 0]
    assert positions(["a", "A"], "one", ["A", "a"], "other").tolist() == [1, 0]
    with pytest.raises(FileError, match="lacks 'b'"):
        positions(["a", "A", "B"], "one", ["a", "A", "b"], "other")


def test_a_large_table_keeps_every_digit_and_its_faults_keep_their_place(read):
    values = np.random.default_rng(0).normal(size=(20_000, 2))
    text = pd.DataFrame(values, [f"é, {i}" for i in range(20_000)], ["u", "v"]).to_csv()
    data = read(text, Expect.MATRIX)
    assert np.array_equal(data.values, values)
    assert data.labels[0][-1] == "é, 19999"
    with pytest.raises(FileError, match=r"line 20002: .* this row has 2"):
        read(text + "A,1\nB,1,2\n", Expect.MATRIX)
