"""`nearpoint.torch.project`: arguments that differ by row, metrics, several sets and failures."""

import copy
import tracemalloc

import numpy as np
import pytest
from layer_cases import KINDS, METRIC, OUTSIDE_THE_CORE, POINTS, POSITIVE, SQUARE, WIDE, by_row

import nearpoint as npt
from nearpoint import PerRow

torch = pytest.importorskip("torch")
from torch.testing import assert_close  # noqa: E402

from nearpoint.torch import ProjectionLayer, project, smooth  # noqa: E402


def leaf(value):
    return torch.tensor(np.asarray(value), dtype=torch.float64, requires_grad=True)


def check(make, values, marked, points=POINTS, effective=True):
    """gradcheck along random directions, for the point and each value."""

    def projected(y, *tensors):
        given = {k: PerRow(t) if k in marked else t for k, t in zip(values, tensors, strict=True)}
        metric = given.pop("metric", None)
        return project(y, make(**given), metric=metric, tol=1e-10)

    inputs = [
        leaf(points),
        *(leaf(by_row(v)[: len(points)] if k in marked else v) for k, v in values.items()),
    ]
    torch.manual_seed(0)
    assert torch.autograd.gradcheck(
        projected, inputs, eps=1e-5, fast_mode=True, rtol=1e-5, atol=1e-6
    )
    loss = (projected(*inputs) * torch.randn(points.shape)).sum()
    assert not effective or all(
        gradient.abs().max() > 1e-6 for gradient in torch.autograd.grad(loss, inputs)
    )


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_and_argument(name):
    make, values = KINDS[name]
    check(make, values, [])
    if name not in OUTSIDE_THE_CORE:
        check(make, values | {"metric": METRIC}, values, effective=False)
        check(make, values | {"metric": POSITIVE}, ["metric", *list(values)[1::2]], effective=False)


@pytest.mark.usefixtures("in_python")
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_and_argument_without_the_core(name):
    make, values = KINDS[name]
    check(make, values | {"metric": METRIC}, list(values)[::2], POINTS[:2], effective=False)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_images_in_their_own_balls(norm):
    rng = np.random.default_rng(0)
    center = rng.uniform(0.05, 0.95, (2, 3, 3))
    radius = {1: 4.0, 2: 1.5, np.inf: 0.3}[norm]
    values = {"center": center, "radius": radius, "upper": np.reshape([1.0, 1.1], (2, 1, 1))}
    points = center + 0.7 * rng.standard_normal((3, *center.shape))
    for marked in (["center"], ["center", "radius", "upper"]):
        check(
            lambda upper, **ball: [npt.Ball(norm, **ball), npt.Box(0, upper)],
            values,
            marked,
            points,
        )


def test_sets_that_are_no_faces_meet():
    def make(first, second):
        return [
            npt.Ball("nuclear", radius=first),
            npt.Ball(npt.norms.Group([0, 1, 1, 0]), radius=second),
            npt.Box(-0.6, 0.6),
        ]

    check(make, {"first": 1.2, "second": 1.25}, ["first"], POINTS.reshape(3, 2, 2))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.usefixtures("either_way")
def test_the_units_of_the_metric_do_not_matter(scale):
    def jacobian(metric):
        limits = [npt.Ball(1, radius=1.4), npt.Box(-0.6, 0.6), npt.Ellipsoid(SQUARE, radius=0.6)]
        return torch.autograd.functional.jacobian(
            lambda y: project(y, limits, metric=metric), leaf(POINTS[0])
        )

    assert_close(jacobian(scale * METRIC), jacobian(METRIC))


def test_a_function_beside_arguments_that_differ_by_row():
    def make(budget, bound):
        return [smooth(lambda x: x.cosh().sum() - budget), npt.Halfspace(POSITIVE, bound)]

    check(make, {"budget": 4.5, "bound": 0.2, "metric": METRIC}, ["bound"])


def test_per_row_runs_along_the_first_of_several_batch_axes():
    y, matrices = leaf(np.stack([POINTS, -POINTS], axis=1)), leaf(by_row(WIDE))
    together = project(y, npt.Linear(PerRow(matrices), upper=PerRow([0.1, 0.2, 0.3])))
    apart = [project(y[k], npt.Linear(matrices[k], upper=0.1 * (k + 1))) for k in range(3)]
    found, expected = (
        (x, torch.autograd.grad(x[..., 0].sum(), [y, matrices]))
        for x in (together, torch.stack(apart))
    )
    assert_close(found, expected)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("fault", ["infeasible", "point", "bound"])
def test_a_row_that_fails_is_nan_with_no_gradient(fault):
    def run(rows, **options):
        y, a, bounds, metric = map(leaf, (POINTS, POSITIVE, [0.0, 0.0, 1.0], METRIC))
        (y if fault == "point" else bounds).data[1] = -99.0 if fault == "infeasible" else np.nan
        limits = [npt.Halfspace(a, PerRow(bounds[rows])), npt.Box(-1, 1)]
        x = project(y[rows], limits, metric=metric, **options)
        return x, torch.autograd.grad(x.square().sum(), [y, a, bounds, metric])

    with pytest.raises((npt.InfeasibleError, ValueError), match=r"[Rr]ow 1"):
        run([0, 1, 2])
    (x, gradients), expected = run([0, 1, 2], raise_on_failure=False), run([0, 2])
    assert x[1].isnan().all()
    assert_close((x[[0, 2]], gradients), expected)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: npt.Ball(radius=PerRow(torch.ones(2))), ValueError, "Ball: radius.*2.*3 rows"),
        (lambda: npt.Ball(radius=PerRow(torch.tensor([1, 1, -1]))), ValueError, "row 2.*radius"),
        (lambda: npt.Ball(center=torch.ones(3, 4)), ValueError, "center.*PerRow"),
        (lambda: npt.Ball(PerRow(leaf([2, 3, 4]))), ValueError, "p of a norm"),
        (lambda: npt.Ellipsoid(SQUARE, radius=PerRow([1, 0, 1])), ValueError, "radius 0"),
        (lambda: npt.Ellipsoid(PerRow([npt.LowRank(leaf(SQUARE))] * 3)), TypeError, "list of Low"),
        (lambda: npt.Quadratic(leaf(SQUARE)), ValueError, "no multiplier"),
    ],
)
def test_bad_input(make, error, words):
    with pytest.raises(error, match=words):
        project(leaf(POINTS), make()).sum().backward()


def test_tensors_may_change_before_the_backward_pass():
    y, radii = leaf([[3, 4]]), leaf([1])
    x = project(y, npt.Ball(radius=PerRow(radii)))
    with torch.no_grad():
        y.neg_(), radii.mul_(9)
    x[0, 0].backward()
    assert_close((y.grad, radii.grad), (leaf([[0.128, -0.096]]), leaf([0.6])))


def test_a_shared_matrix_gets_no_gradient_for_each_row():
    rng = np.random.default_rng(0)
    matrix, bounds = leaf(rng.standard_normal((60, 60))), PerRow(rng.uniform(1, 2, (200, 60)))
    x = project(leaf(0.1 * rng.standard_normal((200, 60))), npt.Linear(matrix, upper=bounds))
    tracemalloc.start()
    x.sum().backward()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.grad.any()
    assert peak < 8 * 200 * 60 * 60 / 2


def test_the_module_holds_per_row_tensors_and_the_metric():
    centers, metric = (torch.nn.Parameter(leaf(value)) for value in (POINTS / 9, METRIC))
    limits = [npt.Ball(1, center=PerRow(centers)), npt.Box(-0.5, 0.5)]
    layer = ProjectionLayer(limits, metric=metric, raise_on_failure=False)
    assert set(layer.state_dict()) == {"metric", "constraints.0.center"}
    assert_close(copy.deepcopy(layer)(leaf(POINTS)), project(leaf(POINTS), limits, metric=metric))
    centers.data[1] = 9.0
    assert layer(leaf(POINTS)).isnan().all(dim=1).tolist() == [False, True, False]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_clipping_gives_the_answers_of_a_batch(dtype):
    points, center = np.random.default_rng(0).standard_normal((2, 3, 37)).astype(dtype)
    caps = np.where(center > 1, np.inf, center.astype(float) + 0.1)
    for limits in (
        [npt.Ball(np.inf, center=PerRow(center), radius=PerRow(dtype([0.3, 0, 8 / 255])))],
        [npt.Box(upper=PerRow(caps)), npt.Ball("inf", center=PerRow(center)), npt.Box(-9, 9)],
        [npt.Box(center[0], np.inf), npt.Box(upper=4)],
    ):
        expected = npt.Projector(limits).batch(points).x
        np.testing.assert_array_equal(project(torch.tensor(points), limits), expected, strict=True)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("key", ["y", "center", "radius", "lower", "upper"])
def test_clipping_hides_no_bad_value(key, bad):
    given = {"y": torch.ones(2, 37), "center": torch.zeros(2, 37), "radius": torch.ones(2)}
    given |= {"lower": -torch.ones(2, 37), "upper": torch.ones(2)}
    given[key].view(-1)[-1] = bad
    center, radius, lower, upper = (PerRow(given[k]) for k in list(given)[1:])
    limits = [npt.Ball(np.inf, center=center, radius=radius), npt.Box(lower, upper)]
    if (key, bad) in (("lower", -np.inf), ("upper", np.inf)):
        assert_close(project(given["y"], limits), given["y"])
    else:
        with pytest.raises(ValueError, match=r"[Rr]ow 1"):
            project(given["y"], limits)
