"""The projection under `torch.func`, forward mode, compilation, tracing and autocast."""

import io

import numpy as np
import pytest
from layer_cases import POINTS, WIDE
from scipy import sparse

import nearpoint as npt
from nearpoint import PerRow

torch = pytest.importorskip("torch")
from torch import func  # noqa: E402
from torch.autograd.functional import jacobian  # noqa: E402
from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402
from torch.testing import assert_close  # noqa: E402

from nearpoint.torch import ProjectionLayer, project, smooth  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
GIVEN = tuple(map(torch.tensor, (POINTS, np.array([0.7, 2.6, 0.9]), POINTS[0] / 9)))
EVERY = (0, 1, 2)


def ours(y, radii, center):
    return project(y, [npt.Ball(radius=PerRow(radii), center=center), npt.Box(-9, 9)])


def by_hand(y, radii, center):
    return center + (y - center) * (radii / (y - center).norm(dim=1)).clamp(max=1)[:, None]


def summed(f):
    return lambda *given: (f(*given) * torch.arange(1, 5)).sum()


def nested(f):
    def run(y, radii, center):
        inner = func.vmap(f, (1, None, None))
        many = torch.stack([y, -2 * y], 1), radii, torch.stack([center, -center, 0 * center])
        return func.vmap(inner, (None, None, 0))(*many)

    return run


def with_gradients(f, given=GIVEN):
    leaves = [tensor.clone().requires_grad_() for tensor in given]
    x = f(*leaves)
    return x, torch.autograd.grad((x * torch.arange(1, 5)).sum(), leaves)


TRANSFORMS = {
    "nested vmap": nested,
    "backward of vmap": lambda f: lambda *given: with_gradients(nested(f), given),
    "grad": lambda f: func.grad(summed(f), EVERY),
    "grad of vmap": lambda f: func.grad(summed(nested(f)), EVERY),
    "vmap of grad": lambda f: nested(func.grad(summed(f), EVERY)),
    "jacrev": lambda f: func.jacrev(nested(f), EVERY),
    "vmap of jacrev": lambda f: nested(func.jacrev(f, EVERY)),
    "jacfwd": lambda f: func.jacfwd(nested(f), EVERY),
    "jvp": lambda f: lambda *given: func.jvp(f, given, given),
    "double backward": lambda f: lambda *given: torch.autograd.functional.jvp(f, given, given),
    "vectorised": lambda f: lambda *given: jacobian(f, given, vectorize=True),
    "forward mode": lambda f: lambda *g: jacobian(f, g, vectorize=True, strategy="forward-mode"),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_agree_with_the_closed_form(name):
    assert_close(TRANSFORMS[name](ours)(*GIVEN), TRANSFORMS[name](by_hand)(*GIVEN))


@pytest.mark.usefixtures("in_python")
def test_transforms_without_the_core():
    transform = TRANSFORMS["vmap of grad"]
    assert_close(transform(ours)(*GIVEN), transform(by_hand)(*GIVEN))


def compiled(f, **options):
    torch.compiler.reset()
    return torch.compile(f, fullgraph=True, backend="aot_eager", **options)


def saved_trace(f):
    file = io.BytesIO()
    torch.jit.save(torch.jit.trace(f, GIVEN), file)
    return torch.jit.load(io.BytesIO(file.getvalue()))


class Wrapped(torch.nn.Module):
    def forward(self, y, radii, center):
        return ours(y, radii, center)


GRAPHS = {
    "compile": compiled,
    "dynamic": lambda f: compiled(f, dynamic=True),
    "jit.trace": saved_trace,
    "make_fx": lambda f: make_fx(f)(*GIVEN),
    "symbolic": lambda f: make_fx(f, tracing_mode="symbolic")(*GIVEN),
    "export": lambda f: torch.export.export(Wrapped(), GIVEN).module(),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_is_right_for_other_inputs(name):
    graph = GRAPHS[name](ours)
    for given in (GIVEN, (-GIVEN[0], GIVEN[1] / 2, 2 * GIVEN[2])):
        assert_close(with_gradients(graph, given), with_gradients(by_hand, given))


@pytest.mark.parametrize("name", ["grad of vmap", "vmap of grad"])
def test_transforms_compile(name):
    assert_close(compiled(TRANSFORMS[name](ours))(*GIVEN), TRANSFORMS[name](by_hand)(*GIVEN))


def test_a_module_compiles_with_arguments_of_every_form():
    factor = npt.LowRank(torch.nn.Parameter(torch.tensor(WIDE.T)), diagonal=np.ones(4))
    limits = [
        npt.Ellipsoid(factor, center=[0.1, 0, 0, 0], name="risk"),
        npt.Linear(sparse.csr_array(WIDE), upper=0.1),
        npt.Ball(npt.norms.Group([0, 0, 1, 1])),
        npt.Ball(np.inf, radius=0.5),
    ]
    layer = ProjectionLayer(limits, tol=1e-9, max_passes=10_000)
    found, expected = (
        (x := f(GIVEN[0]), torch.autograd.grad(x.sum(), list(layer.parameters())))
        for f in (compiled(layer), layer)
    )
    assert_close(found, expected)


def test_a_compiled_function_raises_for_an_infeasible_row():
    def limited(y, bound):
        return project(y, [npt.Halfspace([1, 1, 1, 1], bound), npt.Box(-1, 1)])

    graph = compiled(limited)
    for bound in (0.0, 0.5):
        assert_close(graph(GIVEN[0], bound), limited(GIVEN[0], bound))
    with pytest.raises(npt.InfeasibleError):
        graph(GIVEN[0], -9.0)


def test_a_function_of_tensors_breaks_the_graph_or_raises():
    layer, y = ProjectionLayer(smooth(lambda x: x @ x - 1)), torch.tensor([[3.0, 4.0]])
    assert_close(torch.compile(layer, backend="eager")(y), y / 5)
    for transformed in (func.vmap(layer), make_fx(layer)):
        with pytest.raises(NotImplementedError, match="smooth"):
            transformed(y)


def test_autocast():
    factors = torch.randn(3, 4, 2, generator=torch.Generator().manual_seed(0), requires_grad=True)

    def run():
        x = project(GIVEN[0].float(), npt.Ellipsoid(PerRow(factors @ factors.mT)))
        return x, torch.autograd.grad(x.sum(), factors)

    with torch.autocast("cpu", torch.bfloat16):
        found = run()
    assert_close(found, run(), atol=0.1, rtol=0.05)


@pytest.mark.parametrize("outer", [func.jacfwd, func.jacrev])
@pytest.mark.parametrize("inner", [func.jacfwd, func.jacrev])
def test_second_derivatives_raise(outer, inner):
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        outer(inner(summed(ours)))(*GIVEN)
