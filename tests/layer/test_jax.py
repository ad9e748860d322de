"""`nearpoint.jax.project` under each of JAX's transforms."""

import numpy as np
import pytest
from layer_cases import KINDS, METRIC, OUTSIDE_THE_CORE, POINTS, WIDE, by_row
from numpy.testing import assert_allclose
from scipy import sparse

import nearpoint as npt

jax = pytest.importorskip("jax")
import jax.numpy as jnp  # noqa: E402
from jax.test_util import check_grads  # noqa: E402

from nearpoint._interfaces.layers import solution  # noqa: E402
from nearpoint.jax import project  # noqa: E402

JACOBIAN = [[0.128, -0.096], [-0.096, 0.072]]


@pytest.fixture
def x64():
    # Only for this thread, which compiled code does not call back on.
    with (jax.enable_x64 if hasattr(jax, "enable_x64") else jax.experimental.enable_x64)():
        yield


def onto_disc(y, radius=1.0, center=0.0):
    return project(y, npt.Ball(radius=radius, center=center))


def by_hand(y, radius=1.0, center=0.0):
    return center + (y - center) * jnp.minimum(1, radius / jnp.linalg.norm(y - center))


def assert_trees_close(found, expected, tolerance):
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=tolerance, strict=True), found, expected)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_and_argument(name):
    make, values = KINDS[name]

    def one(y, metric, values):
        square = name in ("ellipsoid", "quadratic")
        values = values | ({"A": (values["A"] + values["A"].T) / 2} if square else {})
        return project(y, make(**values), metric=(metric + metric.T) / 2, tol=1e-10)

    rows = POINTS, by_row(METRIC), {key: by_row(value) for key, value in values.items()}
    modes = ["rev"] if name in OUTSIDE_THE_CORE else ["fwd", "rev"]
    check_grads(jax.vmap(one), jax.tree.map(lambda each: each[:2], rows), 1, modes, eps=1e-5)


def summed(f):
    return lambda *given: (f(*given) * jnp.arange(1, 5)).sum()


def nested(f):
    return jax.vmap(jax.vmap(f, (0, None, 0)), (None, 0, None))


def scanned(f):
    def run(ys, radii, centers):
        def step(state, inputs):
            state = f(state + inputs[0], inputs[1], centers[0])
            return state, state

        return jax.lax.scan(step, centers[1], (ys, jnp.tile(radii, 2)[:3]))[1]

    return run


EVERY = (0, 1, 2)
TRANSFORMS = {
    "nested vmap": nested,
    "grad of vmap": lambda f: jax.grad(summed(nested(f)), EVERY),
    "vmap of grad": lambda f: nested(jax.grad(summed(f), EVERY)),
    "jacrev": lambda f: jax.jacrev(nested(f), EVERY),
    "jacfwd": lambda f: jax.jacfwd(nested(f), EVERY),
    "vmap of jacrev": lambda f: nested(jax.jacrev(f, EVERY)),
    "scan": lambda f: jax.value_and_grad(summed(scanned(f)), EVERY),
    "checkpoint": lambda f: jax.grad(jax.checkpoint(summed(nested(f))), EVERY),
}


@pytest.mark.parametrize(
    ("name", "double"), [*((name, True) for name in TRANSFORMS), ("scan", False), ("jacrev", False)]
)
def test_transforms_agree_with_the_closed_form(name, double, request):
    if double:
        request.getfixturevalue("x64")
    given = jnp.array(POINTS), jnp.array([0.7, 2.6]), jnp.array(POINTS[::-1] / 9)
    ours, expected = TRANSFORMS[name](onto_disc), jax.jit(TRANSFORMS[name](by_hand))(*given)
    assert_trees_close(jax.jit(ours)(*given), expected, 1e-9 if double else 2e-5)
    if not double:
        assert_trees_close(ours(*given), expected, 2e-5)


def test_a_nest_of_vmaps_is_one_call(monkeypatch):
    counts, stack = [], solution.Stack
    monkeypatch.setattr(solution, "Stack", lambda *given: counts.append(given[-1]) or stack(*given))
    nested(onto_disc)(jnp.array(POINTS), jnp.ones(2), jnp.zeros((3, 4)))
    assert counts == [6]


def limited(y, bound, **options):
    return project(y, [npt.Halfspace(jnp.ones(4), bound), npt.Box(-1, 1)], **options)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("bad", [-9.0, np.nan])
def test_a_row_that_fails_is_nan_with_no_gradient(bad):
    ys, bounds = jnp.array(POINTS), jnp.array([0.0, bad, 1.0])
    with pytest.raises(ValueError if np.isnan(bad) else npt.InfeasibleError, match=r"[Rr]ow 1"):
        jax.vmap(limited)(ys, bounds)
    lenient = jax.vmap(lambda *given: limited(*given, raise_on_failure=False))
    for f in (jax.jit(jax.vmap(limited)), lenient):
        x, pull = jax.vjp(f, ys, bounds)
        assert np.isnan(x).all(axis=1).tolist() == [False, True, False]
        for_y, for_bounds = pull(x)
        assert not for_y[1].any()
        assert_allclose(for_bounds[1:], [0, 0.25], atol=1e-6)


def test_other_forms_of_arguments():
    def f(y, first):
        limits = [npt.Linear(sparse.csr_array(WIDE[:, :2]), upper=99), npt.Ball(center=[first, 0])]
        return project(y, limits, tol=1e-9)

    assert_allclose(jax.jit(f)(jnp.array([4, 4]), 1), [1.6, 0.8], rtol=1e-6)
    assert_allclose(jax.jacrev(f)(jnp.array([4.0, 4.0]), 1.0), JACOBIAN, rtol=1e-5)
    half = jax.jit(jax.grad(lambda y: onto_disc(y)[0]))(jnp.array([3, 4], jnp.bfloat16))
    assert half.dtype == jnp.bfloat16
    assert_allclose(half.astype(float), JACOBIAN[0], rtol=1e-2)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda y: onto_disc(y, center=y[:3]), ValueError, "Ball: center has shape"),
        (lambda y: onto_disc(y, npt.PerRow(y)), TypeError, "radius is PerRow.*vmap"),
        (lambda y: project(y, npt.Ball(), start=None), TypeError, "start is no option"),
        (lambda y: project(y, npt.ConvexSet(abs)), TypeError, "cannot differentiate"),
        (jax.hessian(lambda y: onto_disc(y)[0]), NotImplementedError, "first derivatives"),
    ],
)
def test_refusals_keep_their_class_under_jit(call, error, words):
    with pytest.raises(error, match=words):
        jax.jit(call)(jnp.ones(4))
