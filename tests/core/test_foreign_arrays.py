"""Arrays of other libraries keep their meaning: precision, labels and masks."""

import numpy as np
import pytest

import nearpoint as npt

pd = pytest.importorskip("pandas")


@pytest.mark.parametrize("dtype", ["Float32", "float32", "float16", {0: "float32"}])
def test_a_table_is_judged_at_the_precision_of_its_columns(dtype):
    factor = np.random.default_rng(0).standard_normal((8, 3))
    y, exact = 3 * factor[:, 0], factor @ factor.T
    table = pd.DataFrame(exact.astype(np.float32)).astype(float).astype(dtype)
    expected = npt.project(y, npt.Ellipsoid(exact)).x
    assert npt.project(y, npt.Ellipsoid(table)).x == pytest.approx(expected, abs=5e-3)
    with pytest.raises(npt.NonConvexError):
        npt.Ellipsoid(pd.DataFrame(exact - 0.1 * np.eye(8)).astype(dtype))
