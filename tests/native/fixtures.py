"""Running a test on the compiled core, and again on the NumPy references."""

import pytest

from nearpoint import _native

needs_core = pytest.mark.skipif(_native.core is None, reason="the compiled core is not built")


@pytest.fixture(scope="module", params=[pytest.param("core", marks=needs_core), "reference"])
def either(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "reference":
            patch.setattr(_native, "core", None)
        yield
