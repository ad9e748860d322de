"""Every form of matrix and of point gives the same answer, in the form that came in."""

import numpy as np
import pandas as pd
import pylops
import pytest
from core_tools import PROBED, Counted, assert_nearest, assert_projects, disc, smooth_disc
from scipy import sparse

import nearpoint as npt
from benchmarks import problems


def memory_mapped(array, folder):
    np.save(folder / "matrix.npy", array)
    return np.load(folder / "matrix.npy", mmap_mode="r")


def with_repeated_entries(array, _):
    half = sparse.csr_array(array / 2)
    parts = (half.data.repeat(2), half.indices.repeat(2), 2 * half.indptr)
    return sparse.csr_matrix(parts, shape=array.shape)


MATRICES = {
    "C order": lambda array, _: np.ascontiguousarray(array),
    "Fortran order": lambda array, _: np.asfortranarray(array),
    "strided": lambda array, _: array.repeat(2, axis=1)[:, ::2],
    "big-endian": lambda array, _: array.astype(">f8"),
    "memory-mapped": memory_mapped,
    "lists": lambda array, _: array.tolist(),
    "DataFrame": lambda array, _: pd.DataFrame(array),
    "csc_matrix": lambda array, _: sparse.csc_matrix(array),
    "coo_array": lambda array, _: sparse.coo_array(array),
    "lil_array": lambda array, _: sparse.lil_array(array),
    "repeated entries": with_repeated_entries,
    "LinearOperator": lambda array, _: Counted(array),
    "PyLops": lambda array, _: pylops.MatrixMult(array),
}


@pytest.mark.parametrize("n", [12, PROBED])
@pytest.mark.parametrize("form", MATRICES)
def test_forms_of_a_symmetric_matrix(form, n, tmp_path):
    problem = problems.planted(n, 1, form="sparse")
    (term,) = problem.terms
    A = MATRICES[form](term.matrix.toarray(), tmp_path)
    ellipsoid = npt.Ellipsoid(A, center=term.center, radius=term.radius)
    assert_projects(problem.x0, ellipsoid, problem.x)


@pytest.mark.parametrize("form", MATRICES)
def test_forms_of_a_rectangular_matrix(form, tmp_path):
    rng = np.random.default_rng(0)
    array, x, b = rng.standard_normal((5, 12)), rng.standard_normal(12), rng.standard_normal(5)
    M, image = MATRICES[form](array, tmp_path), array @ x
    cases = [
        (npt.LeastSquares(M, image - b, radius=np.linalg.norm(b)), b),
        (npt.Linear(M, lower=image, upper=image), b),
        (npt.LogSumExp(M, b, bound=np.log(np.exp(image + b).sum())), np.exp(image + b - 3)),
        (npt.LogisticLoss(M, 1, bound=np.log1p(np.exp(-image)).mean()), -1 / (1 + np.exp(image))),
    ]
    for constraint, slopes in cases:
        assert_projects(x + slopes @ array, constraint, x)
    factored = npt.Ellipsoid(
        npt.LowRank(M, diagonal=2), radius=np.hypot(*map(np.linalg.norm, (b @ array, 2**0.5 * b)))
    )
    assert_projects(3 * b + array @ (b @ array), factored, b)


def test_a_vector_is_a_diagonal_matrix_everywhere():
    assert_projects([5, 0], npt.LeastSquares([2, 1], [2, 0], radius=2), [2, 0])
    assert_projects([5, 5], npt.Linear([2, -1], upper=[4, -6]), [2, 6])
    assert_projects([9, 9], npt.LogSumExp([2, 2]), [-np.log(2) / 2] * 2)


@pytest.mark.parametrize("dtype", [bool, np.uint8, int, np.float16, np.float32])
def test_matrices_of_other_types(dtype):
    for matrix in (np.eye(2, dtype=dtype), np.ones(2, dtype)):
        assert_projects([3, 4], npt.Ellipsoid(matrix), [0.6, 0.8])


@pytest.mark.parametrize("shape", [(), (1,), (6, 1), (2, 3), (1, 2, 3)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_point_keeps_its_shape_and_is_flattened_by_rows(order, shape):
    n = int(np.prod(shape))
    diagonal, offset = np.arange(1.0, n + 1), np.linspace(1, 2, n)
    center = np.array(np.arange(n).reshape(shape), order=order)
    x0 = np.array(center + (offset + diagonal * offset).reshape(shape), order=order)
    limit = npt.Ellipsoid(diagonal, center=center, radius=np.sqrt(diagonal @ offset**2))
    assert_projects(x0, limit, center + offset.reshape(shape))


@pytest.mark.parametrize("point", [[3, 4], (3, 4), np.array([3, 4], np.uint8), range(3, 5)])
def test_integers_come_back_as_float64(point):
    assert assert_projects(point, disc(), [0.6, 0.8]).x.dtype == np.float64


@pytest.mark.parametrize("n", [20, 2000])
@pytest.mark.parametrize("box", [False, True])
def test_float32_is_solved_to_what_it_can_hold(box, n):
    problem = problems.planted(n, 2, form="sparse", box=box)
    x = npt.project(problem.x0.astype(np.float32), problem.constraints()).x
    assert x.dtype == np.float32
    assert_nearest(x, problem.x, problem.x0, np.finfo(np.float32).eps)


@pytest.mark.parametrize("constraints", [[], disc(), smooth_disc(), [disc(), npt.Box(-1, 1)]])
def test_a_feasible_point_comes_back_as_an_exact_copy(constraints):
    point = np.array([0.1, 0.7])
    result = npt.project(point, constraints)
    assert result.x.tolist() == [0.1, 0.7]
    assert not np.shares_memory(result.x, point)
    assert result.objective == result.violation == 0
    assert not any(result.multipliers)


def test_constraints_come_in_any_sequence():
    for collect in (list, tuple, iter):
        assert_projects([0, 2], collect([disc(), npt.Halfspace([-1, 0], -0.8)]), [0.8, 0.6])


@pytest.mark.parametrize("n", [7, 1100])
def test_every_labelled_input_is_matched_by_label(n):
    rng = np.random.default_rng(0)
    names = [f"stock {i}" for i in range(n)]
    x0, center, a, d = (pd.Series(row, names) for row in rng.uniform(0.5, 2, (4, n)))
    M = pd.DataFrame(rng.standard_normal((3, n)), list("abc"), names)
    A, b = M.T @ M / n + np.diag(d), M @ center

    def solve(give):
        low_rank = npt.LowRank(give(M.T), diagonal=give(d))
        constraints = [
            npt.Ellipsoid(give(A), center=give(center), radius=0.5 * n**0.5),
            npt.Ellipsoid(low_rank, center=give(center), radius=0.5 * n**0.5),
            npt.Quadratic(give(d), give(-2 * d * center), bound=0.25 * n - d @ center**2),
            npt.LeastSquares(give(M), give(b), radius=0.1),
            npt.Linear(give(M), upper=give(b)),
            npt.Halfspace(give(a), a @ center),
            npt.Box(lower=give(center - 0.4)),
        ]
        return npt.project(x0, constraints, metric=give(A)).x

    def shuffled(table):
        return table.iloc[tuple(rng.permutation(size) for size in table.shape)]

    x = solve(shuffled)
    assert list(x.index) == names
    assert_nearest(x, solve(np.asarray), x0)


def test_a_series_keeps_its_name_and_type():
    x = npt.project(pd.Series([3, 4], list("ab"), np.float32, name="weights"), disc()).x
    assert (x.name, x.dtype, list(x.index)) == ("weights", np.float32, ["a", "b"])


def test_a_table_is_matched_along_both_axes():
    center = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], list("ab"), list("uv"))
    x = npt.project(center + 5, npt.Ellipsoid(np.ones(4), center=center.iloc[::-1, ::-1])).x
    pd.testing.assert_frame_equal(x, center + 0.5)


@pytest.mark.parametrize(
    ("index", "columns"), [(None, ["b", "a"]), (["b", "a"], None), ([2, 1], ["2", "1"])]
)
def test_a_square_table_needs_its_labels_on_one_axis_only(index, columns):
    point = pd.Series([3.0, 0.0], (index or columns)[::-1])
    A = pd.DataFrame(np.diag([1.0, 4.0]), index, columns)
    assert_projects(point, npt.Ellipsoid(A), [0.5, 0])


@pytest.mark.parametrize(
    ("labels", "words"), [("AC", "lacks 'B' and has the extra 'C'"), ("AA", "repeats the labels")]
)
def test_labels_that_do_not_match_are_quoted(labels, words):
    with pytest.raises(ValueError, match=f"center.*{words}"):
        npt.project(pd.Series([3, 4], list("AB")), disc(pd.Series([1, 2], list(labels))))


def test_a_plain_point_cannot_choose_between_two_orders():
    discs = [disc(pd.Series([0.1, 0.2], list(labels))) for labels in ("AB", "BA")]
    with pytest.raises(ValueError, match="different orders"):
        npt.project([3, 4], discs)


def test_tensors_are_read_as_arrays():
    torch = pytest.importorskip("torch")
    eye = torch.eye(2, dtype=torch.float64)
    for matrix in (eye.to_sparse(), eye.bfloat16(), eye.requires_grad_()):
        assert_projects([3, 4], npt.Ellipsoid(matrix, radius=torch.tensor(2.5)), [1.5, 2])
