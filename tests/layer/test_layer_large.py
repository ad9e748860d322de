"""The backward pass above the size of stacked factorisations, on problems with planted answers."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt

torch = pytest.importorskip("torch")
from nearpoint._kkt.derivative.conditions import DENSE_SIZE  # noqa: E402
from nearpoint.torch import ProjectionLayer, smooth  # noqa: E402


def backward(constraints, points, upstream):
    y = torch.tensor(points, requires_grad=True)
    x = ProjectionLayer(constraints)(y)
    x.backward(torch.tensor(upstream))
    return x.detach().numpy(), y.grad.numpy()


def matrices(form, size, spread, rng):
    """A matrix in the given form with eigenvalues up to about `spread`, and its entries."""
    spectrum = rng.permutation(np.geomspace(1, spread, size))
    if form == "diagonal":
        return spectrum, np.diag(spectrum)
    if form == "low rank":
        factor = rng.standard_normal((size, 3))
        return npt.LowRank(factor, diagonal=spectrum), factor @ factor.T + np.diag(spectrum)
    root = sparse.diags_array([np.sqrt(spectrum), np.full(size - 1, 0.5)], offsets=[0, 1])
    banded = (root.T @ root).tocsr()
    if form == "operator":
        return LinearOperator(banded.shape, matvec=banded.dot, dtype=float), banded.toarray()
    return banded if form == "sparse" else banded.toarray(), banded.toarray()


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("spread", [10, 1e6])
@pytest.mark.parametrize(
    ("form", "size"),
    [
        ("dense", 100),
        *((form, 2 * DENSE_SIZE) for form in ("dense", "sparse", "diagonal", "low rank")),
        ("operator", 520),
    ],
)
def test_against_the_written_out_conditions(form, size, spread, simplex):
    rng = np.random.default_rng(0)
    if form == "operator":
        spread = min(spread, 1e3)  # it cannot be factorised, so the steps grow with the spread
    matrix, entries = matrices(form, size, spread, rng)
    x, normal, upstream = rng.uniform(0.5, 1, size), *rng.standard_normal((2, size))
    held = np.arange(size) < (10 if simplex else 0)
    x[held] = 0
    constraints = [
        npt.Ellipsoid(matrix, radius=np.sqrt(x @ entries @ x)),
        npt.Halfspace(normal, normal @ x),
    ]
    weight = 1.0 if spread == 10 or not simplex else 1e-2
    y = x + weight * entries @ x + normal - held
    normals = [entries @ x, normal]
    if simplex:
        constraints.append(npt.Simplex(x.sum()))
        normals += [np.ones(size), *np.eye(size)[held]]
    rows = np.array([row / np.linalg.norm(row) for row in normals])
    system = np.block(
        [[np.eye(size) + weight * entries, rows.T], [rows, np.zeros((len(rows),) * 2)]]
    )
    expected = np.linalg.solve(system, np.concatenate([upstream, np.zeros(len(rows))]))[:size]

    # The second row has no loss, and that of the third is scaled far down.
    _, found = backward(constraints, np.array([y, x, y]), np.outer([1, 0, 1e-30], upstream))
    assert np.linalg.norm(found[0] - expected) <= 1e-5 * np.linalg.norm(expected)
    assert not found[1].any()
    assert np.linalg.norm(1e30 * found[2] - expected) <= 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "constraints",
    [
        [npt.Ball("nuclear", radius=20), npt.Ellipsoid(np.geomspace(0.1, 10, 180), radius=6)],
        [npt.Ball(3, radius=3), smooth(lambda x: x.flatten().logsumexp(0) - 5.25)],
        [npt.Box(-1, 1), npt.LogSumExp(np.random.default_rng(1).standard_normal((9, 180)))],
    ],
)
def test_against_a_directional_difference(constraints):
    points, upstream, direction = np.random.default_rng(0).standard_normal((3, 3, 12, 15))
    _, found = backward(constraints, points, upstream)
    layer, step = ProjectionLayer(constraints), 1e-5
    ahead, behind = (layer(torch.tensor(points + s * direction)).numpy() for s in (step, -step))
    measured = ((ahead - behind) * upstream).sum(axis=(1, 2)) / (2 * step)
    np.testing.assert_allclose((found * direction).sum(axis=(1, 2)), measured, rtol=1e-5)


def test_no_square_matrix_is_formed():
    size, rng = 20_000, np.random.default_rng(0)
    spectrum, products = rng.uniform(1, 4, size), []

    def matvec(vector):
        products.append(None)
        return spectrum * vector

    x = rng.standard_normal(size)
    matrix = LinearOperator((size, size), matvec=matvec, dtype=float)
    radius = torch.tensor(np.sqrt(x @ (spectrum * x)), requires_grad=True)
    y = torch.tensor((1 + spectrum) * x, requires_grad=True)
    projected = ProjectionLayer(npt.Ellipsoid(matrix, radius=radius))(y)
    products.clear()
    tracemalloc.start()
    projected.sum().backward()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    solved = spectrum * x / (1 + spectrum)
    reaction = solved.sum() / (solved @ (spectrum * x))
    np.testing.assert_allclose(y.grad, 1 / (1 + spectrum) - reaction * solved, atol=1e-9)
    assert radius.grad.item() == pytest.approx(reaction * radius.item(), rel=1e-7)
    assert len(products) < 30
    assert peak < 50 * 8 * size


def test_rows_in_several_blocks_match_the_closed_form():
    points, upstream = np.random.default_rng(0).standard_normal((2, 150, DENSE_SIZE))
    points[::3] *= 0.01
    x, found = backward(npt.Ellipsoid(np.eye(DENSE_SIZE)), points, upstream)
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    along = (upstream - x * (x * upstream).sum(axis=1, keepdims=True)) / lengths
    np.testing.assert_allclose(found, np.where(lengths > 1, along, upstream), atol=1e-9)
