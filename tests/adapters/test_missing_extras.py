"""An adapter whose library is missing says how to install it."""

import importlib
import sys

import pytest


@pytest.mark.parametrize(
    ("extra", "missing"),
    [
        ("jax", "jax"),
        ("torch", "torch"),
        ("cvxpy", "cvxpy"),
        ("pyproximal", "pyproximal"),
        ("dask", "dask"),
        ("dask", "distributed"),
    ],
)
def test_the_message_gives_the_command(monkeypatch, extra, missing):
    for name in list(sys.modules):
        if name.startswith(
            (f"nearpoint.{extra}", "nearpoint._interfaces", "nearpoint._linalg.cluster")
        ):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(ImportError, match=rf'pip install "?{extra}.*"\.\[{extra}\]"'):
        importlib.import_module(f"nearpoint.{extra}")
