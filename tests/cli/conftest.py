"""Running the command in a folder of its own."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from nearpoint._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write some files, run the command among them, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, files=None, code=0):
        for name, text in (files or {}).items():
            Path(name).write_text(text, encoding="utf-8")
        outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome

    return run
