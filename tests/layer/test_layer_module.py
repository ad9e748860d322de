"""The layer as a PyTorch module: shapes, types, state, training and refusals."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import nearpoint as npt

torch = pytest.importorskip("torch")
from torch.nn import Parameter  # noqa: E402
from torch.nn.utils import parametrize  # noqa: E402
from torch.testing import assert_close  # noqa: E402

from nearpoint._interfaces.layers import solution  # noqa: E402
from nearpoint.torch import ProjectionLayer, smooth  # noqa: E402

SAMPLES = Path(__file__).parents[1] / "samples"
POINT = torch.tensor([[3.0, 4.0]])
UNIT = POINT / 5


def randn(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def factor_layer():
    matrix = npt.LowRank(Parameter(torch.tensor([[1.0], [0.0]])), diagonal=torch.tensor(3.0))
    risk = npt.Ellipsoid(matrix, radius=Parameter(torch.tensor(1.0)), name="risk")
    return ProjectionLayer([risk, npt.Box(lower=0)])


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_dtype_is_kept(dtype):
    radius = Parameter(torch.tensor(1.0, dtype=dtype))
    y = POINT.to(dtype, copy=True).requires_grad_()
    x = ProjectionLayer(npt.Ellipsoid(torch.eye(2, dtype=dtype), radius=radius))(y)
    x[0, 0].backward()
    assert_close(x, torch.tensor([[0.6, 0.8]], dtype=dtype))
    assert_close(y.grad, torch.tensor([[0.128, -0.096]], dtype=dtype))
    assert_close(radius.grad, torch.tensor(0.6, dtype=dtype))


@pytest.mark.parametrize(
    ("constraint", "shape", "point_shape"),
    [
        (npt.Ball(), (3,), (3,)),
        (npt.Ball(), (2, 4, 3), (4, 3)),
        (npt.Ball(center=np.zeros(3)), (2, 4, 3), (3,)),
        (npt.Ellipsoid(np.ones(3)), (2, 1, 4, 3), (3,)),
        (npt.Ellipsoid(np.ones(12)), (2, 4, 3), (4, 3)),
        (npt.Ball("nuclear"), (2, 2, 4, 3), (4, 3)),
    ],
)
def test_batch_axes(constraint, shape, point_shape):
    y = randn(*shape).double() + 1
    rows = [npt.project(row, constraint).x for row in y.reshape(-1, *point_shape).numpy()]
    assert_close(ProjectionLayer(constraint)(y), torch.tensor(np.array(rows)).reshape(shape))


def test_empty_batch():
    y = torch.zeros(0, 2, requires_grad=True)
    layer = factor_layer()
    layer(y).sum().backward()
    assert y.grad.shape == (0, 2)
    assert [parameter.grad.abs().sum() for parameter in layer.parameters()] == [0, 0]


def test_empty_batch_reaches_the_parameters_of_a_module():
    network = torch.nn.Linear(2, 1).double()
    ProjectionLayer(smooth(network))(torch.zeros(0, 2)).sum().backward()
    assert not network.weight.grad.any()


def test_input_is_untouched_and_output_can_be_written_to():
    y = torch.tensor([[3.0, 0.1], [4.0, 0.2]], dtype=torch.float64, requires_grad=True)
    before = y.detach().clone()
    ProjectionLayer(npt.Ellipsoid(np.ones(2)))(y.T).mul_(2)[:, 0].sum().backward()
    assert torch.equal(y, before)
    assert_close(y.grad.T, torch.tensor([[0.256, -0.192], [2, 0]], dtype=torch.float64))


def test_strict_holds_in_the_output_type():
    x = ProjectionLayer(npt.Ellipsoid(np.ones(5)), strict=True)(3 * randn(40, 5))
    assert (x.double().square().sum(dim=1) <= 1).all()


def test_tensors_are_registered():
    layer = factor_layer()
    parameters = {"constraints.0.radius", "constraints.0.A.F"}
    assert set(dict(layer.named_parameters())) == parameters
    assert set(layer.state_dict()) == parameters | {"constraints.0.A.diagonal"}
    assert "Ellipsoid 'risk'" in repr(layer)


@pytest.mark.parametrize(
    "change",
    [
        lambda layer: layer.constraints[0].radius.data.mul_(2),
        lambda layer: layer.load_state_dict({"constraints.0.radius": torch.tensor(2.0)}),
        lambda layer: setattr(layer.constraints[0], "radius", Parameter(torch.tensor(2.0))),
    ],
)
def test_changes_are_seen(change):
    layer = ProjectionLayer(npt.Ellipsoid(np.ones(2), radius=Parameter(torch.tensor(1.0))))
    assert_close(layer(POINT), UNIT)
    change(layer)
    assert_close(layer(POINT), 2 * UNIT)


def test_a_plain_number_can_be_reassigned():
    layer = ProjectionLayer(npt.Ball())
    layer(POINT)
    layer.constraints[0].radius = 2
    assert_close(layer(POINT), 2 * UNIT)


def test_set_up_is_kept_until_a_tensor_changes(monkeypatch):
    layer, made = factor_layer(), []
    stack = solution.Stack
    monkeypatch.setattr(solution, "Stack", lambda *given: made.append(None) or stack(*given))
    optimiser = torch.optim.SGD(layer.parameters(), lr=0.01)
    for _ in range(3):
        layer(POINT).sum().backward()
    assert len(made) == 1
    optimiser.step()
    layer(POINT)
    assert len(made) == 2


def test_training_recovers_an_ellipsoid():
    points = 3 * randn(30, 2)
    truth = torch.tensor([[2.0, 0.5], [0.5, 1.0]])
    targets = ProjectionLayer(npt.Ellipsoid(truth))(points)
    matrix = Parameter(torch.eye(2))
    layer = ProjectionLayer(npt.Ellipsoid(matrix))
    optimiser = torch.optim.LBFGS(layer.parameters(), line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        value = (layer(points) - targets).square().sum()
        value.backward()
        return value

    optimiser.step(loss)
    assert_close(matrix.detach(), truth, atol=1e-3, rtol=0)


def test_parametrize_and_functional_call():
    layer = ProjectionLayer(npt.Ball(radius=Parameter(torch.tensor(1.0))))
    swapped = torch.tensor(2.0, requires_grad=True)
    x = torch.func.functional_call(layer, {"constraints.0.radius": swapped}, POINT)
    x.sum().backward()
    assert_close((x, swapped.grad), (2 * UNIT, UNIT.sum()))
    parametrize.register_parametrization(layer.constraints[0], "radius", torch.nn.Sigmoid())
    assert_close(layer(POINT), UNIT * torch.tensor(1.0).sigmoid())


def test_double_keeps_a_matrix_that_has_single_rounding():
    factor = randn(6, 2)
    layer = ProjectionLayer(npt.Ellipsoid(factor @ factor.T))
    y = 3 * randn(3, 6)
    expected = layer(y)
    assert_close(layer.double()(y.double()).float(), expected)
    assert layer.constraints[0].A.dtype == torch.float64


def saved_and_loaded(layer):
    file = io.BytesIO()
    torch.save(layer, file)
    return torch.load(io.BytesIO(file.getvalue()), weights_only=False)


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, saved_and_loaded, lambda layer: pickle.loads(pickle.dumps(layer))]
)
def test_copies_are_independent(clone):
    layer = factor_layer()
    expected = layer(POINT)
    twin = clone(layer)
    assert_close(twin(POINT), expected)
    twin.constraints[0].radius.data.mul_(2)
    assert twin(POINT).norm() > 1.9 * expected.norm()
    assert_close(layer(POINT), expected)


def test_the_first_saved_format_opens():
    layer = torch.load(SAMPLES / "layer-v1.pt", weights_only=False)
    assert_close(layer(torch.tensor([[2.0, -1.0]])), torch.tensor([[0.5, 0.0]]))
    factor_layer().load_state_dict(layer.state_dict())


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode, torch.enable_grad])
def test_smooth_with_single_precision_tensors_in_any_mode(mode):
    matrix = torch.eye(2)
    disc = smooth(lambda x: x @ matrix @ x - 1)
    with mode():
        assert_close(ProjectionLayer(disc)(POINT), UNIT)
        np.testing.assert_allclose(npt.project([3.0, 4.0], disc).x, [0.6, 0.8], rtol=1e-7)


def test_smooth_may_fill_a_temporary():
    def disc(x):
        squares = torch.zeros(2)
        squares[0] = x[0] ** 2
        squares[1:].add_(x[1] ** 2)
        return squares.sum() - 1

    np.testing.assert_allclose(npt.project([3.0, 4.0], smooth(disc)).x, [0.6, 0.8], rtol=1e-7)


class Disc(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.weight = Parameter(torch.tensor(1.0))

    def forward(self, x):
        return self.weight * x.square().sum() - 1


def test_a_module_as_the_function_is_trained():
    layer = ProjectionLayer(smooth(Disc()))
    (weight,) = layer.parameters()
    layer(0.1 * POINT).sum().backward()
    assert weight.grad is None or weight.grad == 0
    layer(POINT).sum().backward()
    assert_close(weight.grad, -UNIT.sum() / 2)
    weight.data.fill_(4.0)
    assert_close(layer(POINT), UNIT / 2)


def test_backward_uses_the_function_as_it_was_in_forward():
    y = POINT.clone().requires_grad_()
    swapped = {"constraints.0.fun.weight": torch.tensor(4.0)}
    torch.func.functional_call(ProjectionLayer(smooth(Disc())), swapped, y)[0, 0].backward()
    assert_close(y.grad, torch.tensor([[0.064, -0.048]]))


@pytest.mark.parametrize(
    ("fun", "error", "words"),
    [
        (lambda x: (x @ x).item() - 1, TypeError, "must return a tensor"),
        (lambda x: x**2 - 1, ValueError, "one number"),
        (lambda x: x.detach().square().sum() - 1, ValueError, "no path from x"),
        (lambda x: 1 - x @ x / 100, npt.NonConvexError, "sign"),
    ],
)
def test_faults_of_a_function_are_named(fun, error, words):
    with pytest.raises(error, match=f"'mine'.*{words}"):
        npt.project([3.0, 4.0], smooth(fun, name="mine"))


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: npt.ConvexSet(np.abs, name="mine"), TypeError, "'mine'.*cannot differentiate"),
        (lambda: npt.Polar(np.abs), TypeError, "Polar.*cannot differentiate"),
        (lambda: npt.Ball(npt.norms.TopK(1)), TypeError, "TopK"),
        (lambda: npt.Ball(npt.norms.OWL([2, 1]).dual), TypeError, "OWL"),
        (lambda: npt.Ball(Parameter(torch.tensor(3.0))), ValueError, "p of a norm"),
        (lambda: npt.Ellipsoid([1, 1], radius=0), ValueError, "radius 0.*Linear"),
        (lambda: npt.LogisticLoss([[1]], Parameter(torch.ones(1)), bound=1), ValueError, "labels"),
        (lambda: [lambda x: x], TypeError, "onstraint"),
        (lambda: npt.Ellipsoid(Parameter(torch.tensor([[2.0, 3], [-1, 2]]))), ValueError, "symm"),
    ],
)
def test_refusals_come_at_construction(make, error, words):
    with pytest.raises(error, match=words):
        ProjectionLayer(make())


@pytest.mark.parametrize(
    ("points", "error", "words"),
    [
        (np.ones((1, 2)), TypeError, "takes a tensor"),
        (torch.ones(1, 2, dtype=torch.int64), TypeError, "int64"),
        (torch.tensor(1.0), ValueError, "no axes"),
        (torch.ones(2, 1), ValueError, "'risk'"),
        (torch.tensor([[1, 1], [1, float("nan")]]), ValueError, "NaN"),
    ],
)
def test_bad_input(points, error, words):
    with pytest.raises(error, match=words):
        factor_layer()(points)


def test_a_parameter_trained_out_of_range_is_named():
    layer = factor_layer()
    layer.constraints[0].radius.data.fill_(-1)
    with pytest.raises(ValueError, match=r"(?s)'risk': radius.*softplus"):
        layer(POINT)


def test_unsolved_rows_raise():
    apart = [npt.Ellipsoid([1, 1], name="left"), npt.Ellipsoid([1, 1], center=[3, 0], name="right")]
    with pytest.raises(npt.InfeasibleError, match="left"):
        ProjectionLayer(apart)(POINT)
    with pytest.raises(npt.ConvergenceError) as caught:
        ProjectionLayer(smooth(lambda x: x.cosh().sum() - 3), max_passes=3)(POINT)
    assert caught.value.result.status == ["limit"]
