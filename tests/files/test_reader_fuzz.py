"""Any bytes give a result or one message, and pandas reads what the general rules read."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nearpoint._cli.files import table
from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.reader import read_data
from nearpoint._cli.files.source import FileError, Source


@pytest.mark.skipif(os.name != "posix", reason="the cap on memory needs POSIX")
def test_damaged_files_give_no_traceback_and_no_hang():
    script = Path(__file__).with_name("fuzz_files.py")
    done = subprocess.run([sys.executable, script, "300"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


ODD = [
    "",
    " ",
    "1e",
    "1e 5",
    "1d5",
    "1_0",
    "True",
    "inf",
    "nan",
    "5%",
    "5%0",
    "1.234",
    "1,234",
    "0x1",
]
ODD += [
    "-",
    ".",
    "+.5",
    "5.",
    "1 ",
    "(2)",
    "9" * 25,
    '"1"',
    '"a,b"',
    'a"b',
    '"',
    "1.5.",
    "2,5",
    ";",
]
CELLS = st.sampled_from(ODD) | st.floats().map(repr)


@settings(
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["1.5", "2,5", "3"]),
    st.sampled_from(["{}", "{}{mark}", "{mark}{}"]),
    st.lists(st.tuples(st.integers(0, 3), CELLS | st.none()), max_size=2),
)
def test_pandas_agrees_with_the_general_rules(tmp_path, monkeypatch, mark, usual, margin, edits):
    rows = [["name", "u", "v"], *([name, usual, "7"] for name in "ABCDE")]
    for place, cell in edits:
        rows[-2][place : place + 1] = [] if cell is None else [cell]
    path = tmp_path / "a.csv"
    path.write_text("".join(margin.format(mark.join(row), mark=mark) + "\n" for row in rows))
    monkeypatch.setattr(table, "HEAD", 2)
    monkeypatch.setattr(table, "FEW_ROWS", 0)

    def read(large):
        monkeypatch.setattr(table, "LARGE", large)
        try:
            data = read_data(Source(path), Expect.MATRIX)
        except FileError as error:
            return str(error)
        return data.values.tolist(), data.labels

    assert read(0) == read(10**9)
