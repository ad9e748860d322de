"""Whatever the project shows a user must run: pages, docstrings and the examples folder."""

import doctest
import importlib
import importlib.util
import os
import re
import subprocess
import sys
import types
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANY_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
HAS_TORCH = importlib.util.find_spec("torch") is not None


def read(path):
    return path.read_text(encoding="utf-8")


def name(path):
    return path.relative_to(ROOT).as_posix()


@contextmanager
def skipping_without_torch():
    try:
        yield
    except ModuleNotFoundError as error:
        if error.name not in ("torch", "jax"):
            raise
        pytest.skip(f"{error.name} is not installed")


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in read(page)], ids=name)
def test_the_python_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A real module, so that what a page defines can be pickled.
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    text = read(page)
    blocks = list(PYTHON_BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is indented, or not closed"
    with skipping_without_torch(), np.printoptions():
        for block in blocks:
            padding = "\n" * text.count("\n", 0, block.start(1))  # for true line numbers
            exec(compile(padding + block[1], page, "exec"), vars(module))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", ANY_BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", ANY_BLOCK.sub("", read(page)))
    broken = []
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}" if anchor else file)
    assert not broken


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_an_example_runs(example, tmp_path):
    if not HAS_TORCH and re.search(r"^(import|from) \S*torch", read(example), re.MULTILINE):
        pytest.skip("PyTorch is not installed")
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", example],
        cwd=tmp_path,
        env={key: value for key, value in os.environ.items() if key != "NEARPOINT_DATA"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout


WITH_DOCTESTS = [file for file in sorted(ROOT.glob("src/**/*.py")) if ">>> " in read(file)]


@pytest.mark.parametrize("file", WITH_DOCTESTS, ids=name)
def test_the_docstring_examples_give_what_they_show(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dotted = ".".join(file.relative_to(ROOT / "src").with_suffix("").parts)
    with skipping_without_torch():
        module = importlib.import_module(dotted.removesuffix(".__init__"))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    # A public class may give its package as its module, and doctest would then pass it over.
    defined = re.findall(r"^class (\w+)", read(file), re.MULTILINE)
    moved = [c for c in defined if getattr(module, c).__module__ != module.__name__]
    for public in moved:
        monkeypatch.setattr(getattr(module, public), "__module__", module.__name__)
    failed, attempted = doctest.testmod(module, optionflags=flags, verbose=False)
    assert attempted and not failed
