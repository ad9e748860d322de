"""Arrays of other libraries keep their meaning: precision, labels, masks and broadcasting."""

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


PAIRS = pd.MultiIndex.from_product([[0, 1], [0, 1]], names=["plant", "week"])
CAPS = np.array([1.0, 2.0, 3.0, 4.0])


def test_the_levels_of_a_multiindex_are_matched_by_name():
    point, caps = pd.Series(9.0, PAIRS), pd.Series(CAPS, PAIRS)
    for swapped in (caps.swaplevel(), caps.swaplevel().sort_index()):
        assert npt.project(point, npt.Box(upper=swapped)).x.tolist() == CAPS.tolist()
    matrix = pd.DataFrame(np.diag(CAPS), PAIRS, PAIRS).swaplevel().sort_index()
    expected = npt.project(np.full(4, 9.0), npt.Ellipsoid(CAPS)).x
    for form in (matrix, matrix.T):
        assert npt.project(point, npt.Ellipsoid(form)).x.to_numpy() == pytest.approx(expected)
    onto = npt.Projector(npt.Box(upper=caps))
    assert onto(point).tolist() == [1, 2, 3, 4]
    assert onto(point.swaplevel().sort_index()).tolist() == [1, 3, 2, 4]
    with pytest.raises(ValueError, match="levels"):
        npt.project(point, npt.Box(upper=caps.rename_axis(["week", "shift"])))


def test_a_stacked_series_is_matched_to_a_table():
    caps = pd.Series(CAPS, PAIRS)
    point = 0 * caps.unstack() + 9
    x = npt.project(point, npt.Box(upper=caps.swaplevel().sort_index())).x
    assert x.to_numpy().tolist() == [[1, 2], [3, 4]]


def test_a_list_of_series_is_matched_by_label():
    rows = [pd.Series({"b": 1.0, "a": 0.0}), pd.Series({"a": 1.0, "b": 0.0})]
    x = npt.project(pd.Series({"a": 9.0, "b": 9.0}), npt.Linear(rows, upper=[1, 2])).x
    assert x.to_dict() == pytest.approx({"a": 2, "b": 1})


def test_xarray_is_matched_by_dimension_and_coordinate():
    xr = pytest.importorskip("xarray")
    coordinates = {"plant": ["p", "q"], "week": [1, 2]}
    caps = xr.DataArray(CAPS.reshape(2, 2), coordinates, dims=("plant", "week"))
    point = 0 * caps + 9
    by_plant = caps.isel(week=0, drop=True)
    for form in (caps.T, caps[::-1], caps[:, ::-1].T, caps.drop_vars("week").T, by_plant[::-1]):
        expected = np.minimum(point, form).transpose(*point.dims).to_numpy()
        x = npt.project(point, npt.Box(upper=form)).x
        assert (type(x), x.tolist()) == (np.ndarray, expected.tolist())
    batch = npt.Projector(npt.Box(upper=caps.sel(plant="p", drop=True)[::-1])).batch(point)
    assert batch.x.tolist() == [[1, 2], [1, 2]]
    row = xr.DataArray([[1.0, 0.0]], {"plant": ["q", "p"]}, dims=("row", "plant"))
    assert npt.project(by_plant, npt.Linear(row, upper=0)).x == pytest.approx([1, 0])
    for form in (caps.assign_coords(week=[1, 3]), caps.rename(week="day")):
        with pytest.raises(ValueError, match="to_numpy"):
            npt.project(point, npt.Box(upper=form))
    with pytest.raises(ValueError, match="different orders"):
        npt.project(np.zeros((2, 2)), npt.Box(-caps, caps.T))


def masked_forms():
    hidden = np.ma.masked_equal([[1.0, -9999.0], [0.0, 1.0]], -9999)
    yield from (hidden, list(hidden), [[1.0, np.ma.masked], [0.0, 1.0]])
    lazy = pytest.importorskip("dask.array").from_array(hidden, asarray=False, chunks=1)
    yield from (lazy, list(lazy))


@pytest.mark.parametrize(
    "call",
    [
        lambda value: npt.project(value, npt.Ball()),
        lambda value: npt.Box(value),
        lambda value: npt.Linear(value, upper=1),
        lambda value: npt.norms.Group(value),
        lambda value: npt.Projector(npt.Ball()).batch(value),
        lambda value: npt.kernels.Gaussian(1.0)(value),
        lambda value: npt.kernels.KernelDiscriminant().fit(value, [0, 1]),
    ],
)
def test_a_masked_entry_is_never_used(call):
    for value in masked_forms():
        with pytest.raises(ValueError, match="masked entries"):
            call(value)


@pytest.mark.parametrize("shape", [(3, 1, 1), (1, 4, 1), (3, 1, 5), (1, 1, 1)])
def test_axes_of_length_one_are_broadcast(shape):
    random = np.random.default_rng(0)
    y, small = 3 * random.standard_normal((3, 4, 5)), random.uniform(0.5, 1, shape)
    assert np.array_equal(npt.project(y, npt.Box(-small, small)).x, np.clip(y, -small, small))
    for make in (
        lambda value: npt.Ball(1, center=value),
        lambda value: npt.Ellipsoid(np.ones(60), center=value),
        lambda value: npt.Halfspace(value, -50),
        lambda value: npt.Quadratic(np.ones(60), value, bound=1),
        lambda value: npt.Ball(npt.norms.Group(value)),
    ):
        expected = npt.project(y, make(np.broadcast_to(small, y.shape))).x
        assert np.array_equal(npt.project(y, make(small)).x, expected)
