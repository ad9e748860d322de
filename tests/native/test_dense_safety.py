"""No array, thread or signal crashes the dense solver, hangs it or changes its answer."""

import gc
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from dense_tools import KINDS, Mix, by_core, definite, without_core
from fixtures import needs_core
from numpy.testing import assert_allclose, assert_array_equal

import nearpoint as npt

pytestmark = needs_core
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and /proc")


def arrays():
    rng = np.random.default_rng(0)
    vectors = {key: rng.uniform(0.5, 1, 4) for key in ("y", "center", "upper", "b", "normal")}
    vectors["y"] *= 5
    return vectors | {"A": definite(rng, 4), "H": definite(rng, 4), "G": rng.random((4, 4))}


def limits(a):
    return [
        npt.Ellipsoid(a["A"], center=a["center"]),
        npt.Linear(a["G"], upper=a["b"]),
        npt.Box(upper=a["upper"]),
        npt.Halfspace(a["normal"], 1.0),
    ]


def solve(a, **options):
    return npt.project(a["y"], limits(a), metric=a["H"], **options)


def misaligned(array):
    moved = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


def in_records(array):
    records = np.zeros(array.shape, [("flag", "u1"), ("value", array.dtype)])
    records["value"] = array
    return records["value"]


LAYOUTS = {
    "strided": lambda a: np.repeat(a, 3, axis=-1)[..., ::3],
    "every other row": lambda a: np.repeat(a, 2, axis=0)[::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "rows reversed": lambda a: a[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "read-only": lambda a: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape),
    "byte-swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "misaligned": misaligned,
    "in records": in_records,
    "subclass": lambda a: a.view(type("Own", (np.ndarray,), {})),
    "long double": lambda a: a.astype(np.longdouble),
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_layout_of_an_array_changes_nothing(layout):
    plain = arrays()
    odd = {key: layout(value) for key, value in plain.items()}
    assert_allclose(solve(odd).x, solve(plain).x, atol=1e-8)
    for dtype in (np.float64, np.float32):
        points = (plain["G"] * 5).astype(dtype)
        for found, expected in ((limits(odd), limits(plain)), (npt.Simplex(), npt.Simplex())):
            x = npt.Projector(expected).batch(points).x
            assert_allclose(npt.Projector(found).batch(layout(points)).x, x, atol=1e-6)
        by_row = npt.Projector(npt.Box(upper=npt.PerRow(layout(points / 2))))
        assert_array_equal(by_row.batch(points).x, points / 2)


def test_broadcast_and_empty_arrays():
    onto = npt.Projector([npt.Ball(), npt.Linear(np.zeros((0, 4)), upper=np.zeros(0))])
    assert_allclose(onto(np.broadcast_to(3.0, 4)), 0.5)
    assert_allclose(onto.batch(np.broadcast_to(3.0, (5, 4))).x, 0.5)
    assert onto.batch(np.zeros((0, 4))).x.shape == (0, 4)
    for call in (
        lambda: onto(np.zeros(0)),
        lambda: onto.batch(np.zeros((3, 0))),
        lambda: npt.project(np.ones(2), npt.Box(np.zeros(0))),
        lambda: npt.project(np.ones(2), npt.Ellipsoid(np.zeros((0, 0)))),
    ):
        with pytest.raises(ValueError, match=r"empty|shape|entries"):
            call()


@pytest.mark.parametrize("axes", [0, 3, 8, 9, 20])
def test_any_number_of_axes(axes):
    y = np.full((1,) * axes, 3.0)
    assert_array_equal(npt.project(y, npt.Ball()).x, y / 3, strict=True)
    if axes:
        assert_array_equal(npt.Projector(npt.Ball()).batch(y[None]).x, y[None] / 3, strict=True)


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("key", arrays())
def test_a_value_that_is_not_finite_gets_the_same_error(key, bad):
    given = arrays()
    given[key].flat[0] = bad
    with pytest.raises((ValueError, npt.InfeasibleError)) as compiled:
        solve(given)
    with without_core(), pytest.raises(compiled.type) as python:
        solve(given)
    assert str(compiled.value) == str(python.value)


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e-100, 1e100, 1e160, 1e300])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "quadratic"])
def test_extreme_scales_are_solved_or_admitted(kind, scale):
    for mix in (Mix([kind]), Mix([kind, "rows"], metric="diagonal")):
        with suppress(npt.ConvergenceError, ValueError):
            scaled = mix.constraints(scale)
            x = npt.project(scale * mix.y, scaled, metric=mix.metric, max_passes=30).x
            mix.assert_same(x / scale, mix.project().x)


def reshape(array):
    array.resize((2, array.size // 2), refcheck=False)


CHANGES = {
    "nan": lambda array: array.fill(np.nan),
    "negated": lambda array: np.negative(array, out=array),
    "reshaped": reshape,
    "shrunk": lambda array: array.resize(1, refcheck=False),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("key", [key for key in arrays() if key != "y"])
def test_arrays_changed_between_calls_give_an_error_or_a_finite_answer(key, change):
    given = {name: value.copy() for name, value in arrays().items()}
    constraints = limits(given)
    compiled = npt.Projector(constraints, metric=given["H"])._compiled
    assert compiled.point(given["y"]) is not None
    CHANGES[change](given[key])
    x = compiled.point(given["y"])
    assert x is None or (np.isfinite(x).all() and change != "nan")
    with suppress(ValueError, npt.InfeasibleError, npt.ConvergenceError):
        result = npt.project(given["y"], constraints, metric=given["H"], max_passes=50)
        assert np.isfinite(result.x).all() and change != "nan"


def test_a_projector_takes_points_of_other_shapes_in_turn():
    onto = npt.Projector([npt.Ball(), npt.Box(upper=0.25)])
    for shape in [(4,), (2, 2), (64,), (3,), (4,)]:
        expected = np.full(shape, min(0.25, np.prod(shape) ** -0.5))
        assert_allclose(onto(np.ones(shape)), expected, strict=True)


def test_a_subclass_keeps_its_name_and_its_arguments():
    class Disc(npt.Ellipsoid):
        def __init__(self, size):
            super().__init__(np.ones(2), radius=size, name="own")
            self.size = size

    result = npt.project([3.0, 4.0], Disc(2))
    assert_allclose(result.x, [1.2, 1.6])
    assert "Disc 'own'" in str(result)


def many_calls(given, count):
    rows = np.tile(given["y"], (2, 1))
    for _ in range(count):
        result = solve(given)
        solve(given, start=result).multipliers  # noqa: B018
        onto = npt.Projector(limits(given))
        onto(given["y"][::-1]), onto(given["y"].tolist()), onto.batch(rows.T.copy().T)
        npt.project(
            given["y"], [npt.Ball(), npt.Halfspace([1, 0, 0, 0], -2)], raise_on_failure=False
        )
        npt.minimize(npt.QuadraticObjective(given["H"], given["y"]), npt.Simplex())


def test_calls_leak_no_references_and_no_memory():
    given = arrays()
    watched = list(given.values())
    many_calls(given, 5)
    gc.collect()
    counts = [sys.getrefcount(each) for each in watched]
    tracemalloc.start()
    try:
        many_calls(given, 100)
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert [sys.getrefcount(each) for each in watched] == counts
    assert kept < 100 * 24  # less than one float object in each round


@pytest.mark.parametrize("kinds", [["simplex"], ["rows", "box"], ["ellipsoid", "l1", "cone"]])
def test_a_batch_does_not_depend_on_the_number_of_threads(kinds, monkeypatch):
    onto = npt.Projector(Mix(kinds, n=20).constraints())
    points = np.random.default_rng(0).normal(size=(20000 if kinds == ["simplex"] else 300, 20))
    batches = []
    for threads in "1", "2", "5":
        monkeypatch.setenv("NEARPOINT_NUM_THREADS", threads)
        batches.append(onto.batch(points))
    for batch in batches[1:]:
        assert by_core(batch[-1])
        for name in ("x", "objective", "passes", "violation"):
            assert_array_equal(getattr(batch, name), getattr(batches[0], name))


def test_python_threads_may_share_constraints():
    mix = Mix(["ellipsoid", "rows", "box"], n=120, metric="dense")  # large enough to free the GIL
    constraints, points = mix.constraints(), np.random.default_rng(0).normal(size=(8, 120))

    def nearest(y):
        return npt.project(y, constraints, metric=mix.metric).x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(nearest, points)), [nearest(y) for y in points])


FORK_AND_INTERRUPT = """
import os, signal, threading, time
import numpy as np, nearpoint as npt

rng = np.random.default_rng(0)
onto = npt.Projector(npt.Linear(rng.normal(size=(300, 100)), upper=1.0))
points = rng.normal(size=(8, 100))
x = onto.batch(points).x
if (child := os.fork()) == 0:
    signal.alarm(60)
    os._exit(0 if np.array_equal(onto.batch(points).x, x) else 1)
assert os.waitpid(child, 0)[1] == 0

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
before = time.process_time()
try:
    onto.batch(np.broadcast_to(points[0], (100_000, 100)))  # minutes of work
except KeyboardInterrupt:
    print(time.process_time() - before < 20, np.array_equal(onto.batch(points).x, x))
"""


@on_linux
def test_a_batch_runs_after_fork_and_stops_at_ctrl_c():
    environment = os.environ | {"NEARPOINT_NUM_THREADS": "2"}
    command = [sys.executable, "-c", FORK_AND_INTERRUPT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["True", "True"], done.stderr
