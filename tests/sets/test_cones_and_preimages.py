"""Cones, relative entropy and preimages through the public calls, against Clarabel and formulas."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import rel_entr

import nearpoint as npt
from benchmarks.problems import cones
from benchmarks.problems.real import maros_meszaros

cp = pytest.importorskip("cvxpy")

N, SHAPE = 9, (3, 3)
_rng = np.random.default_rng(0)
INSIDE = (np.eye(3) / 4 + 1 / 36).ravel()  # of every set below
REFERENCE, M, ROOT = (
    _rng.dirichlet(np.full(N, 9.0)),
    _rng.normal(size=(4, N)),
    _rng.normal(size=(N, N)),
)
H, POINTS = ROOT.T @ ROOT / N + np.eye(N) / 2, _rng.normal(size=(3, *SHAPE))
CENTRED = -M @ INSIDE


def square(x, order):
    return cp.reshape(x, (order, order), order="C")


def spectrum_within(X, lower, upper):
    identity = np.eye(X.shape[0])
    return [X == X.T, X >> lower * identity, X << upper * identity]


def in_cone(z, slope):
    return [cp.norm(z[:-1]) <= slope * z[-1]]


def preimage(inner, model, middle=0.0, shape=(4,)):
    offset = CENTRED + middle
    return (
        lambda: npt.Preimage(M, inner(), offset=offset.reshape(shape)),
        lambda x: model(M @ x + offset),
    )


# A constructor, and the same set in CVXPY.
SETS = {
    "cone": (lambda: npt.SecondOrderCone(2), lambda x: in_cone(x, 2)),
    "semidefinite": (npt.Semidefinite, lambda x: spectrum_within(square(x, 3), 0, 50)),
    "spectrum": (
        lambda: npt.Semidefinite(0.1, 0.5),
        lambda x: spectrum_within(square(x, 3), 0.1, 0.5),
    ),
    "entropy": (
        lambda: npt.RelativeEntropy(REFERENCE.reshape(SHAPE), bound=0.8),
        lambda x: [cp.sum(cp.rel_entr(x, REFERENCE)) <= 0.8],
    ),
    "of l1": preimage(lambda: npt.Ball(1), lambda z: [cp.norm1(z) <= 1]),
    "of l2": preimage(lambda: npt.Ball(center=0.1), lambda z: [cp.norm(z - 0.1) <= 1]),
    "of box": preimage(lambda: npt.Box(-0.2, 0.3), lambda z: [z >= -0.2, z <= 0.3]),
    "of cone": preimage(npt.SecondOrderCone, lambda z: in_cone(z, 1), np.eye(4)[3] / 4),
    "of semidefinite": preimage(
        npt.Semidefinite, lambda z: spectrum_within(square(z, 2), 0, 50), np.eye(2).ravel() / 4
    ),
    "of nuclear": preimage(
        lambda: npt.Ball("nuclear"), lambda z: [cp.normNuc(square(z, 2)) <= 1], shape=(2, 2)
    ),
    "of entropy": preimage(
        lambda: npt.RelativeEntropy(0.25, bound=0.1),
        lambda z: [cp.sum(cp.rel_entr(z, 0.25)) <= 0.1],
        0.25,
    ),
    "of preimage": preimage(
        lambda: npt.Preimage(ROOT[:3, :4], npt.Ball(1)), lambda z: [cp.norm1(ROOT[:3, :4] @ z) <= 1]
    ),
}
OTHERS = {
    "alone": (list, lambda x: []),
    "simplex": (lambda: [npt.Simplex()], lambda x: [x >= 0, cp.sum(x) == 1]),
    "ellipsoid and box": (
        lambda: [npt.Ellipsoid(H, center=INSIDE.reshape(SHAPE), radius=0.7), npt.Box(-0.1, 0.4)],
        lambda x: [cp.quad_form(x - INSIDE, H) <= 0.49, x >= -0.1, x <= 0.4],
    ),
}
every_set = pytest.mark.parametrize("name", SETS)


def clarabel(objective, constraints):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(cp.Minimize(objective), constraints)
        return problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


@cache
def nearest(name, other="alone", weighted=False):
    x = cp.Variable(N)
    distance = cp.quad_form(x - POINTS[0].ravel(), H if weighted else np.eye(N))
    value = clarabel(distance, SETS[name][1](x) + OTHERS[other][1](x))
    return x.value.reshape(SHAPE), value


@every_set
@pytest.mark.parametrize(
    ("other", "weighted"), [*((other, False) for other in OTHERS), ("alone", True)]
)
def test_against_clarabel(name, other, weighted, either_way):
    limits = [SETS[name][0](), *OTHERS[other][0]()]
    result = npt.project(POINTS[0], limits, metric=H if weighted else None, max_passes=5000)
    x, value = nearest(name, other, weighted)
    assert_allclose(result.x, x, atol=1e-4)
    assert result.objective == pytest.approx(value, rel=1e-6)
    assert result.lower_bound <= value * (1 + 1e-7)
    assert type(limits[0]).__name__ in str(result)


@every_set
def test_batches_pickles_and_float32(name):
    onto = pickle.loads(pickle.dumps(npt.Projector(SETS[name][0]())))
    batch = onto.batch(POINTS)
    assert_allclose(batch.x[0], nearest(name)[0], atol=1e-4)
    assert_allclose(batch.x[2], npt.project(POINTS[2], SETS[name][0]()).x, atol=1e-6)
    single = onto(POINTS[0].astype(np.float32))
    assert_allclose(single, batch.x[0].astype(np.float32), atol=1e-5, strict=True)


EXACTLY = {
    "cone": lambda x: np.linalg.norm(x[:-1]) <= 2 * x[-1],
    "semidefinite": lambda x: np.linalg.eigvalsh(x.reshape(SHAPE))[0] >= 0,
    "entropy": lambda x: rel_entr(x, REFERENCE).sum() <= 0.8,
    "of l1": lambda x: np.abs(M @ x + CENTRED).sum() <= 1,
    "of l2": lambda x: np.linalg.norm(M @ x + CENTRED - 0.1) <= 1,
    "of cone": lambda x: np.linalg.norm((z := M @ x + CENTRED)[:3]) <= z[3] + 0.25,
}


@pytest.mark.parametrize("name", EXACTLY)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("other", ["alone", "ellipsoid and box"])
def test_strict(name, other, dtype, either_way):
    limits = [SETS[name][0](), *OTHERS[other][0]()]
    x = npt.project(POINTS[0].astype(dtype), limits, strict=True, max_passes=5000).x
    assert EXACTLY[name](x.astype(float).ravel())
    assert_allclose(x, nearest(name, other)[0], atol=1e-4)


FORMS = {
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "csr": sparse.csr_array,
    "coo matrix": sparse.coo_matrix,
    "operator": aslinearoperator,
    "frame": pd.DataFrame,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["of l1", "of box", "of cone"])
def test_every_form_of_matrix(name, form):
    given = SETS[name][0]()._arguments
    limit = npt.Preimage(FORMS[form](M), given["constraint"], offset=given["offset"])
    assert_allclose(npt.project(POINTS[0].ravel(), limit).x, nearest(name)[0].ravel(), atol=1e-4)


def test_a_low_rank_matrix():
    y, low_rank = POINTS[0].ravel(), npt.LowRank(M.T, 0.5)
    x = npt.project(y, npt.Preimage(M.T @ M + np.eye(N) / 2, npt.Ball(1))).x
    assert_allclose(npt.project(y, npt.Preimage(low_rank, npt.Ball(1))).x, x, atol=1e-6)


def test_labels_are_matched():
    y, order = pd.Series([0.9, 0.3, -0.2], list("abc")), list("cab")
    reference = pd.Series([0.2, 0.3, 0.5], y.index)
    frame = pd.DataFrame([[1.0, -1, 0], [0, 2, -1]], list("uv"), y.index)
    offset, center = pd.Series([0.1, 0.4], frame.index), pd.Series([0.0, 0.2], frame.index)

    def limits(reference, frame, offset, center):
        near = npt.Ball(1, center=center, radius=0.3)
        return [npt.RelativeEntropy(reference, bound=0.1), npt.Preimage(frame, near, offset=offset)]

    plain = npt.project(
        y.values, limits(reference.values, frame.values, offset.values, center.values)
    )
    x = npt.project(y, limits(reference[order], frame[order], offset[::-1], center[::-1])).x
    assert_allclose(x[list("abc")], plain.x, atol=1e-7)
    table = pd.DataFrame([[1.0, 3.0], [3.0, 1.0]], list("ab"), list("ab"))
    pd.testing.assert_frame_equal(npt.project(table, npt.Semidefinite()).x, 0 * table + 2)


@pytest.mark.parametrize("beside", ["alone", "simplex", "row", "metric", "objective"])
@pytest.mark.parametrize("weight", [0.0, 0.7])
def test_the_multiplier_of_relative_entropy(beside, weight, either_way):
    bound = rel_entr(INSIDE, REFERENCE).sum() + (weight == 0)
    limits = [npt.RelativeEntropy(REFERENCE, bound=bound)]
    limits += {"simplex": [npt.Simplex()], "row": [npt.Halfspace(M[0], 99)]}.get(beside, [])
    normal = weight * (1 + np.log(INSIDE / REFERENCE)) + (beside == "simplex")
    if beside == "objective":
        result = npt.minimize(npt.QuadraticObjective(H, -H @ INSIDE - normal), limits)
    elif beside == "metric":
        result = npt.project(INSIDE + np.linalg.solve(H, normal) / 2, limits, metric=H)
    else:
        result = npt.project(INSIDE + normal / 2, limits)
    assert_allclose(result.x, INSIDE, atol=1e-7)
    assert result.multipliers[0] == pytest.approx(weight, abs=1e-6)


def test_closed_forms(either_way):
    for y, limit, x in [
        ([3, 4, -9], npt.SecondOrderCone(), [0, 0, 0]),
        ([3, 4, 2], npt.SecondOrderCone(0), [0, 0, 2]),
        ([0, 0, -2], npt.SecondOrderCone(0), [0, 0, 0]),
        ([-2], npt.SecondOrderCone(), [0]),
        ([[1, 4], [0, -9]], npt.Semidefinite(-np.inf, np.inf), [[1, 2], [2, -9]]),
        ([[1, 4], [0, -9]], npt.Semidefinite(2, 2), [[2, 0], [0, 2]]),
        ([3, 3], npt.RelativeEntropy([1, 0], bound=0), [1, 0]),
        ([1, 0], [npt.RelativeEntropy([0.3, 0.7], bound=0), npt.Simplex()], [0.3, 0.7]),
        ([3, 1], npt.Preimage([[1, 1]], npt.Ball(1, radius=0)), [1, -1]),
        ([3, 1], npt.Preimage(np.zeros((2, 2)), npt.Ball(1)), [3, 1]),
    ]:
        assert_allclose(npt.project(y, limit).x, x, atol=1e-7)


def test_the_nearest_correlation_matrix_of_higham():
    lower, upper = (np.where(np.eye(3), 1, far) for far in (-np.inf, np.inf))
    x = npt.project(
        [[1, 1, 0], [1, 1, 1], [0, 1, 1]], [npt.Semidefinite(), npt.Box(lower, upper)]
    ).x
    assert_allclose(x[np.triu_indices(3, 1)], [0.7607, 0.1573, 0.7607], atol=5e-5)


@pytest.mark.parametrize(
    ("make", "size"),
    [(cones.correlation, 40), (cones.divergence, 5000), (cones.total_variation, 24)],
)
def test_planted_answers(make, size, either_way):
    problem = make(size)
    assert problem.error(npt.project(problem.x0, problem.constraints()).x) <= 1e-6


@pytest.mark.parametrize("lifted", range(4))
def test_friction_cones(lifted, either_way):
    problem, x = cones.friction_cones(lifted, ROOT.ravel()[:12]), cp.Variable(12)
    problem.objective = clarabel(cp.sum_squares(x - problem.x0), problem.model(cp, x))
    assert problem.error(npt.project(problem.x0, problem.constraints()).x) <= 1e-6


@pytest.mark.parametrize("name", ["AUG2DC", "AUG3DCQP", "LASER", "MOSARQP2", "QPCBLEND"])
def test_published_optima_with_many_sparse_rows(name):
    program = maros_meszaros(name)
    assert program.error(npt.minimize(program.objective(), program.constraints()).x) <= 1e-6


BAD = {
    "slope": (lambda: npt.SecondOrderCone(-1, name="k"), 3, "slope"),
    "slope not finite": (lambda: npt.SecondOrderCone(np.nan, name="k"), 3, "slope"),
    "slopes": (lambda: npt.SecondOrderCone([1, 2], name="k"), 3, "slope"),
    "not square": (lambda: npt.Semidefinite(name="k"), (2, 3), "square"),
    "flat": (lambda: npt.Semidefinite(name="k"), 4, "square"),
    "crossed": (lambda: npt.Semidefinite(2, 1, name="k"), (2, 2), "crossed"),
    "reference": (lambda: npt.RelativeEntropy([1, -1], bound=1, name="k"), 2, "negative"),
    "short reference": (lambda: npt.RelativeEntropy([1, 1], bound=1, name="k"), 3, "reference"),
    "matrix": (lambda: npt.Preimage(M, npt.Ball(1), name="k"), 3, r"\bM\b"),
    "matrix of a cone": (lambda: npt.Preimage(M, npt.SecondOrderCone(), name="k"), 3, r"\bM\b"),
    "offset": (
        lambda: npt.Preimage(M, npt.SecondOrderCone(), offset=[1, 2], name="k"),
        N,
        "offset",
    ),
    "image": (lambda: npt.Preimage(M, npt.Box([0, 0]), name="k"), N, "lower"),
    "image not square": (lambda: npt.Preimage(M[:3], npt.Semidefinite(), name="k"), N, "square"),
    "no set": (lambda: npt.Preimage(M, "l1", name="k"), N, "constraint"),
    "function": (lambda: npt.Preimage(M, npt.Ellipsoid(np.ones(4)), name="k"), N, "must be a set"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_names_the_constraint(case, either_way):
    make, shape, words = BAD[case]
    with pytest.raises((ValueError, TypeError), match=f"'k'.*{words}"):
        npt.project(np.ones(shape), make())


EMPTY = {
    "entropy": lambda: [npt.RelativeEntropy(1, bound=-2, name="k")],
    "entropy on a simplex": lambda: [npt.RelativeEntropy(0.1, bound=0.1, name="k"), npt.Simplex()],
    "spectrum in a box": lambda: [npt.Semidefinite(1, name="k"), npt.Box(upper=0.5)],
    "cone": lambda: [npt.SecondOrderCone(name="k"), npt.Box(upper=-1)],
    **{
        f"preimage of {inner}": lambda inner=inner: [
            npt.Preimage(
                np.outer([1, -1, 1, -1], np.ones(4)), inner, offset=[3, 3, -3, -3], name="k"
            )
        ]
        for inner in (npt.Ball(1), npt.Ball(2), npt.Box(0, 1), npt.Simplex(), npt.SecondOrderCone())
    },
}


@pytest.mark.parametrize("case", EMPTY)
def test_an_empty_set_is_proven_and_named(case, either_way):
    with pytest.raises(npt.InfeasibleError, match="'k'"):
        npt.project(np.ones((2, 2)), EMPTY[case](), max_passes=2000)
