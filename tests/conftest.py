"""Settings that every test shares."""

import os

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.problems.data import MissingDataError
from nearpoint import _native

os.environ.setdefault("MPLBACKEND", "Agg")

# The same examples on every run, and no verdict that depends on the machine's speed.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test that asks for public data which is not on this machine."""
    try:
        return (yield)
    except MissingDataError as error:
        pytest.skip(str(error))


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture
def in_python(monkeypatch):
    """Run without the compiled core."""
    monkeypatch.setattr(_native, "core", None)


@pytest.fixture(params=["compiled", "python"])
def either_way(request):
    """Run once with the compiled core, and once without."""
    if request.param == "python":
        request.getfixturevalue("in_python")
    elif _native.core is None:
        pytest.skip("the compiled core is not built")
