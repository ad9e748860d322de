"""Tensors made under inference mode, in half precision, or still owned by the caller."""

import pytest

import nearpoint as npt

torch = pytest.importorskip("torch")
from torch.testing import assert_close  # noqa: E402

from nearpoint.torch import ProjectionLayer, smooth  # noqa: E402

HALVES = [torch.bfloat16, torch.float16]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_smooth_may_capture_tensors_made_under_inference_mode(dtype):
    with torch.inference_mode():
        weights, order = torch.ones(2, dtype=dtype), torch.tensor([1, 0])
        network = torch.nn.Linear(2, 2, bias=False, dtype=dtype)
        network.weight.copy_(torch.eye(2))
        disc = smooth(lambda x: (weights * network(x)[order] ** 2).sum() - 1)
        y = torch.tensor([[3.0, 4.0]], dtype=dtype)
        assert_close(ProjectionLayer(disc)(y), y / 5)
        assert npt.project([3.0, 4.0], disc).x == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("dtype", HALVES)
def test_a_singular_matrix_in_half_precision_is_semidefinite(dtype):
    factor = torch.randn(8, 3, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    exact = factor @ factor.T
    y = 3 * factor.T
    expected = ProjectionLayer(npt.Ellipsoid(exact))(y)
    assert torch.linalg.eigvalsh(exact.to(dtype).double())[0] < -1e-4
    for layer in (
        ProjectionLayer(npt.Ellipsoid(exact.to(dtype))),
        ProjectionLayer(npt.Ellipsoid(exact.to(dtype).to_sparse())),
        ProjectionLayer(npt.Ellipsoid(torch.nn.Parameter(exact.to(dtype)))).double(),
        ProjectionLayer(npt.Ellipsoid(exact.float())).to(dtype),
    ):
        assert_close(layer(y), expected, atol=0.05, rtol=0)


@pytest.mark.parametrize("dtype", HALVES)
def test_half_precision_excuses_only_its_rounding(dtype):
    with pytest.raises(npt.NonConvexError, match=r"-0\.1"):
        npt.Ellipsoid(torch.tensor([[1.0, 1.125], [1.125, 1.0]], dtype=dtype))
    with pytest.raises(npt.NonConvexError):
        npt.Ellipsoid(torch.tensor([1.0, -0.01], dtype=dtype))
    with pytest.raises(ValueError, match="not symmetric"):
        npt.Ellipsoid(torch.tensor([[1.0, 0.25], [0.0, 1.0]], dtype=dtype))


def test_loading_leaves_the_callers_tensors_alone():
    center, factor, same = torch.zeros(2), torch.ones(2, 1), torch.tensor(1.0, requires_grad=True)
    layer = ProjectionLayer(npt.Ellipsoid(npt.LowRank(factor, 1.0), center=center, radius=same))
    loaded = {"constraints.0.center": torch.ones(2), "constraints.0.A.F": torch.zeros(2, 1)}
    layer.load_state_dict(loaded | {"constraints.0.radius": torch.tensor(1.0)})
    assert (center.tolist(), factor.tolist()) == ([0, 0], [[1], [1]])
    x = layer(torch.tensor([4.0, 5.0]))
    x.sum().backward()
    assert_close((x, same.grad), (torch.tensor([1.6, 1.8]), torch.tensor(1.4)))


def test_bounds_by_channel_get_the_gradient_of_a_clamp():
    y = torch.randn(2, 3, 4, 5, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    caps = torch.tensor([0.1, 0.5, 1.0], dtype=torch.float64).reshape(3, 1, 1).requires_grad_()
    found, expected = (
        torch.autograd.grad((x * y).sum(), caps)
        for x in (ProjectionLayer(npt.Box(upper=caps))(y), y.clamp(max=caps))
    )
    assert_close(found, expected)
