"""The layer's gradients against finite differences and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import nearpoint as npt

torch = pytest.importorskip("torch")
from nearpoint.torch import ProjectionLayer, smooth  # noqa: E402

N = 4
RNG = np.random.default_rng(0)
TALL, WIDE, FACTOR = (RNG.standard_normal(shape) for shape in [(5, N), (2, N), (N, 2)])
SQUARE = TALL.T @ TALL / 5 + 0.2 * np.eye(N)
BANDED = sparse.diags_array([-0.5, 2.0, -0.5], offsets=[-1, 0, 1], shape=(N, N)).tocsr()
SMALL, POSITIVE = 0.1 * RNG.standard_normal(N), RNG.uniform(0.5, 2, N)
SHIFT, SIGNS = 0.1 * RNG.standard_normal(5), np.array([1.0, -1, 1, 1, -1])
POINTS = np.vstack([[2.1, -1.3, 1.7, 0.4], [-0.9, 1.2, -1.6, 1.1], 0.02 * RNG.standard_normal(N)])


def tensor(value):
    return torch.tensor(value, dtype=torch.float64)


def leaf(value):
    return tensor(value).requires_grad_()


def jacobian(constraints, point):
    layer = ProjectionLayer(constraints)
    full = torch.autograd.functional.jacobian(lambda y: layer(y[None])[0], tensor(point))
    return full.reshape(np.size(point), -1).numpy()


def check(make, values, points=POINTS, along_one_direction=False):
    """gradcheck on one layer, whose tensors it changes in place. Each must have an effect."""
    y, parameters = leaf(points), [leaf(value) for value in values]
    layer = ProjectionLayer(make(*parameters))
    assert torch.autograd.gradcheck(
        lambda y, *_: layer(y), (y, *parameters), fast_mode=along_one_direction
    )
    x = layer(y)
    assert not torch.allclose(x, y)
    loss = (x * tensor(np.random.default_rng(1).standard_normal(x.shape))).sum()
    assert all(
        gradient.abs().max() > 1e-6 for gradient in torch.autograd.grad(loss, [y, *parameters])
    )


class Quartic(npt.Constraint):
    def value_and_gradient(self, x):
        return np.sum(x**4 + x**2) - 1, 4 * x**3 + 2 * x


def ellipsoid(A, center=SMALL, radius=0.8):
    return npt.Ellipsoid(A, center=center, radius=radius)


SMOOTH = {
    "ellipsoid": (ellipsoid, [SQUARE, SMALL, 0.8]),
    "diagonal": (ellipsoid, [POSITIVE, 0.05, [0.8]]),
    "low rank": (lambda F, d: ellipsoid(npt.LowRank(F, diagonal=d)), [FACTOR, POSITIVE]),
    "low rank, fixed factor": (lambda d: ellipsoid(npt.LowRank(FACTOR, diagonal=d)), [0.5]),
    "low rank, singular": (lambda F: ellipsoid(npt.LowRank(F)), [FACTOR]),
    "fixed array": (lambda c: ellipsoid(SQUARE, c), [SMALL]),
    "fixed sparse": (lambda c: ellipsoid(BANDED, c), [SMALL]),
    "fixed operator": (lambda c: ellipsoid(aslinearoperator(SQUARE), c), [SMALL]),
    "quadratic": (lambda A, b, t: npt.Quadratic(A, b, bound=t), [SQUARE, SMALL, 0.5]),
    "least squares": (lambda M, b, r: npt.LeastSquares(M, b, radius=r), [TALL, SHIFT, 1.0]),
    "least squares, fixed": (lambda b: npt.LeastSquares(TALL, b), [SHIFT]),
    "halfspace": (npt.Halfspace, [POSITIVE, 0.5]),
    "linear": (
        lambda A, low, high: npt.Linear(A, lower=low, upper=high),
        [WIDE, [-0.1, -0.2], [0.2, 0.1]],
    ),
    "one-sided": (lambda b: npt.Linear(BANDED, upper=b), [[0.5, math.inf, 0.4, 0.3]]),
    "equality": (lambda A, b: npt.Linear(A, lower=b, upper=b), [WIDE, [0.3, -0.2]]),
    "log-sum-exp": (lambda M, b, t: npt.LogSumExp(M, b, bound=t), [TALL, SHIFT, 1.8]),
    "logistic": (lambda X, t: npt.LogisticLoss(X, SIGNS, bound=t), [TALL, 0.5]),
    "smooth": (lambda: npt.Smooth(Quartic().value_and_gradient, True), []),
    "smooth with hessp": (
        lambda: npt.Smooth(
            Quartic().value_and_gradient, True, hessp=lambda x, v: (12 * x**2 + 2) * v
        ),
        [],
    ),
    "own kind": (Quartic, []),
    "autograd": (lambda w, t: smooth(lambda x: (w * x).cosh().sum() - t), [POSITIVE, 5.0]),
    "autograd, linear": (lambda a: smooth(lambda x: a @ x - 0.5), [POSITIVE]),
    "several": (
        lambda r, s, t: [
            ellipsoid(SQUARE, radius=r),
            npt.Ellipsoid(POSITIVE, radius=s),
            npt.Halfspace(POSITIVE, t),
        ],
        [0.65, 0.9, 0.3],
    ),
}


def ball(norm, radius):
    return lambda c, r: npt.Ball(norm, center=c, radius=r), [SMALL, radius]


GROUPS = [0, 0, 1, 1]
SETS = {
    "box": (npt.Box, [-POSITIVE / 4, POSITIVE / 3]),
    "box of numbers": (npt.Box, [-0.35, 0.45]),
    "orthant": (npt.Box, [-0.1]),
    "simplex": (npt.Simplex, [0.7]),
    **{f"l{p}": ball(p, r) for p, r in [(1, 1.2), (1.5, 0.9), (2, 0.8), (4, 0.6), (math.inf, 0.5)]},
    "group": ball(npt.norms.Group(GROUPS), 1.1),
    "group, p = 3": ball(npt.norms.Group(GROUPS, p=3), 1.1),
    "group, p = inf": ball(npt.norms.Group(GROUPS, p=math.inf), 0.9),
    "group, dual": ball(npt.norms.Group(GROUPS).dual, 0.6),
    "nuclear": ball("nuclear", 1.1),
    "spectral": ball("spectral", 0.7),
}


def shaped(name):
    return POINTS.reshape(-1, 2, 2) if name in ("nuclear", "spectral") else POINTS


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_constraint(name):
    check(*SMOOTH[name])


@pytest.mark.parametrize("name", SETS)
def test_set(name):
    check(*SETS[name], shaped(name))


@pytest.mark.parametrize("name", SETS)
def test_set_with_an_ellipsoid(name):
    make, values = SETS[name]
    points = (POINTS[:2] * [1, 0.15, 1, 0.2]).reshape(shaped(name)[:2].shape)  # not at a corner
    # The radius cuts a little off the widest projection onto the set, so both constraints bind.
    alone = ProjectionLayer(make(*values))(tensor(points)).reshape(-1, N).numpy()
    radius = 0.97 * math.sqrt(max(row @ SQUARE @ row for row in alone))
    check(
        lambda r, *rest: [make(*rest), npt.Ellipsoid(SQUARE, radius=r)],
        [radius, *values],
        points,
        along_one_direction=True,
    )


def test_rows_and_a_function_within_a_box():
    check(
        lambda b, t, upper: [
            npt.Linear(np.ones((1, N)), lower=b, upper=b),
            npt.Box(-1, upper),
            smooth(lambda x: x.exp().sum() - t),
        ],
        [0.5, 5.2, 0.6],
        along_one_direction=True,
    )


@pytest.mark.parametrize("shape", [(2, 3), (3, 2)])
@pytest.mark.parametrize("norm", ["nuclear", "spectral"])
def test_rectangular_matrices(norm, shape):
    points = np.random.default_rng(2).standard_normal((2, *shape))
    check(lambda r: npt.Ball(norm, radius=r), [1.2], points)


def test_matrix_checked_through_the_constructor():
    def project(A):
        return ProjectionLayer(ellipsoid(A))(tensor(POINTS))

    assert torch.autograd.gradcheck(project, leaf(SQUARE))


def test_matrix_gradient_is_symmetric():
    A = leaf(SQUARE)
    ProjectionLayer(ellipsoid(A))(tensor(POINTS))[:, 0].sum().backward()
    assert torch.equal(A.grad, A.grad.T)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
@pytest.mark.parametrize(
    "make", [ellipsoid, npt.LeastSquares, lambda F: ellipsoid(npt.LowRank(F, diagonal=1.0))]
)
def test_sparse_tensor_gets_the_dense_gradient_on_its_pattern(make, layout):
    dense = leaf(BANDED.toarray())
    scattered = torch.nn.Parameter(dense.detach().to_sparse(layout=layout))
    for matrix in (dense, scattered):
        ProjectionLayer(make(matrix))(tensor(POINTS))[:, 0].sum().backward()
    torch.testing.assert_close(scattered.grad.to_dense(), dense.grad * (dense != 0))


@pytest.mark.parametrize(
    "disc", [npt.Ball(), npt.Ellipsoid(np.eye(2)), smooth(lambda x: x @ x - 1)]
)
def test_derivative_at_the_centre(disc):
    full = torch.autograd.functional.jacobian(ProjectionLayer(disc), tensor([[0, 0], [3, 4]]))
    np.testing.assert_array_equal(full[0, :, 0], np.eye(2))
    np.testing.assert_allclose(full[1, :, 1], [[0.128, -0.096], [-0.096, 0.072]], atol=1e-9)
    assert not full[0, :, 1].any()


def test_repeated_singular_values():
    skew = tensor([[[0, 1], [-1, 0]]])
    layer = ProjectionLayer(npt.Ball("spectral"))
    x, change = torch.autograd.functional.jvp(layer, tensor(3 * np.eye(2)[None]), skew)
    np.testing.assert_allclose(x[0], np.eye(2), atol=1e-12)
    np.testing.assert_allclose(change, skew / 3, atol=1e-12)


@pytest.mark.parametrize("norm", ["nuclear", "spectral"])
@pytest.mark.parametrize("values", [(3, 3, 3), (3, 3, 0), (3, 0, 0)])
def test_repeated_and_zero_singular_values(norm, values):
    check(lambda r: npt.Ball(norm, radius=r), [1.0], np.diag(values)[None])


@pytest.mark.parametrize("name", [name for name in SETS if SETS[name][1][0] is SMALL])
def test_identity_at_the_centre_of_every_ball(name):
    make, values = SETS[name]
    center, radius = map(leaf, values)
    y = leaf(SMALL.reshape(shaped(name)[:1].shape))
    ProjectionLayer(make(center, radius))(y).sum().backward()
    assert (y.grad == 1).all()
    assert not center.grad.any()
    assert radius.grad == 0


def test_dependent_rows():
    normals = [[1, 1, 0], [2, 2, 0], [-1, -1, 0], [0, 0, 0]]
    found = jacobian([npt.Halfspace(a, 0) for a in normals], [3, 1, 5])
    np.testing.assert_allclose(found, [[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 1]], atol=1e-9)


@pytest.mark.parametrize(
    ("needed", "redundant"),
    [
        (ellipsoid(SQUARE), ellipsoid(1e6 * SQUARE, radius=800)),
        (npt.Ball(), npt.Ellipsoid(np.eye(N))),
        (npt.Simplex(), npt.Linear(np.ones((2, N)), lower=1, upper=1)),
        (npt.Box(-1, 1), npt.Halfspace([1, 0, 0, 0], 1)),
    ],
)
def test_a_redundant_constraint_changes_nothing(needed, redundant):
    expected = jacobian(needed, POINTS[0])
    np.testing.assert_allclose(jacobian([needed, redundant], POINTS[0]), expected, atol=1e-8)


def test_a_parameter_shared_by_dependent_constraints():
    check(lambda r: [ellipsoid(SQUARE, radius=r), ellipsoid(SQUARE, radius=r)], [0.8])


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda r: npt.Ball(radius=r), [0.6, 0.8]),
        (lambda r: npt.Ball(1, radius=r), [0, 1]),
        (lambda r: npt.Ball(math.inf, radius=r), [1, 1]),
        (npt.Simplex, [0, 1]),
    ],
)
def test_a_set_of_size_zero_can_grow(make, expected):
    found = torch.autograd.functional.jacobian(
        lambda r: ProjectionLayer(make(r))(tensor([3, 4])), tensor(0)
    )
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    def constraints(unit, weight):
        return [
            npt.Ellipsoid(weight * SQUARE, radius=unit * math.sqrt(weight)),
            npt.Halfspace(POSITIVE / weight, 0.3 * unit / weight),
        ]

    expected = jacobian(constraints(1, 1), POINTS[0])
    np.testing.assert_allclose(jacobian(constraints(1, scale), POINTS[0]), expected, atol=1e-8)
    np.testing.assert_allclose(
        jacobian(constraints(scale, 1), scale * POINTS[0]), expected, atol=1e-8
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([npt.Box(-0.3, 0.5), npt.Ball(1), npt.Ball(3)]))
def test_jacobian_is_a_symmetric_contraction(seed, convex_set):
    rng = np.random.default_rng(seed)
    constraints = [
        convex_set,
        npt.LeastSquares(rng.standard_normal((3, N))),
        npt.Linear(rng.standard_normal((2, N)), upper=0.1),
    ]
    found = jacobian(constraints, 2 * rng.standard_normal(N))
    np.testing.assert_allclose(found, found.T, atol=1e-9)
    assert np.abs(np.linalg.eigvalsh(found) - 0.5).max() <= 0.5 + 1e-9


def test_second_derivatives_are_refused_rather_than_zero():
    y = leaf(POINTS)
    (gradient,) = torch.autograd.grad(ProjectionLayer(npt.Ball())(y).sum(), y, create_graph=True)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        (gradient.square().sum() + y.sum()).backward()


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_gradient_that_is_not_finite_stays_in_its_row(bad):
    y, upstream = leaf(POINTS), torch.ones(3, N, dtype=torch.float64)
    upstream[0, 0] = bad
    ProjectionLayer(ellipsoid(SQUARE))(y).backward(upstream)
    assert y.grad[0].isnan().all()
    assert y.grad[1:].isfinite().all()
