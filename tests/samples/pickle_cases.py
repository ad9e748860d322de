"""One object of each kind that users pickle, and what each computes.

Pickles name the functions and classes of this module, so those must keep their names.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import nearpoint as npt

POINT = np.array([3.0, -2.0, 1.0, 2.5])
LABELLED = pd.Series(POINT, list("abcd"), name="weights")
TALL = np.cos(np.arange(20.0) ** 2).reshape(5, 4)
SQUARE = TALL.T @ TALL + np.eye(4)
FRAME = pd.DataFrame(SQUARE, list("dbca"), list("dbca"))


def disc(x):
    return (x * x).sum() - 1


def disc_gradient(x):
    return 2 * x


def clip(x):
    return np.clip(x, -1, 1)


class OwnDisc(npt.Constraint):
    def __init__(self, size):
        super().__init__(name="own")
        self.size = size

    def value_and_gradient(self, x):
        return x @ x - self.size**2, 2 * x


class OwnEllipsoid(npt.Ellipsoid):
    def __init__(self, size):
        super().__init__(SQUARE, radius=size, name="own")
        self.size = size


class OwnState(OwnEllipsoid):
    def __getstate__(self):
        return dict(vars(self))

    def __setstate__(self, state):
        vars(self).update(state)


def _matrices():
    return {
        "dense": SQUARE,
        "list": SQUARE.tolist(),
        "strided": np.kron(SQUARE, np.ones((2, 2)))[::2, ::2],
        "float32": SQUARE.astype(np.float32),
        "sparse": sparse.csr_array(SQUARE),
        "diagonal": np.arange(1.0, 5.0),
        "low rank": npt.LowRank(TALL.T[:, :2], diagonal=0.5),
        "sparse low rank": npt.LowRank(sparse.csc_array(TALL.T), np.arange(1.0, 5.0)),
        "operator": aslinearoperator(SQUARE),
        "labelled": FRAME,
        "labelled diagonal": pd.Series(np.arange(1.0, 5.0), list("dbca")),
        "labelled low rank": npt.LowRank(FRAME.iloc[:, :2], 0.5),
    }


def _norms():
    norms = {
        "group": npt.norms.Group(["u", "u", "v", "v"]),
        "owl": npt.norms.OWL([4.0, 3.0, 2.0, 1.0]),
        "top k": npt.norms.TopK(2),
        "induced": npt.norms.Induced(SQUARE),
        "from dual": npt.norms.FromDual(clip),
    }
    return norms | {f"{name} dual": norm.dual for name, norm in norms.items()}


def _constraints():
    center = [0.5, 0.0, 0.0, 0.0]
    cases = {
        "quadratic": npt.Quadratic(SQUARE, POINT, bound=1, name="risk"),
        "halfspace": npt.Halfspace(np.ones(4), 1),
        "linear": npt.Linear(TALL, lower=-0.5, upper=np.ones(5)),
        "least squares": npt.LeastSquares(TALL, np.full(5, 0.1), radius=2),
        "log sum exp": npt.LogSumExp(TALL, 0.1, bound=2),
        "logistic loss": npt.LogisticLoss(TALL, [1, -1, 1, -1, -1], bound=0.7),
        "smooth": npt.Smooth(disc, disc_gradient, smoothness=2),
        "box": npt.Box(0, LABELLED.abs()[::-1] / 2),
        "simplex": npt.Simplex(2),
        "convex set": npt.ConvexSet(clip),
        "polar": npt.Polar(clip, center=0.1, radius=2),
        "own kind": OwnDisc(2.0),
        "own subclass": OwnEllipsoid(2.0),
        "own state": OwnState(2.0),
        "reused list": npt.Ball(center=center),
    }
    center[0] = 9.0  # after the constructor has copied it
    for norm in (1, 2, 3, np.inf, "nuclear", "spectral"):
        cases[f"ball {norm}"] = npt.Ball(norm, center=0.1, radius=2)
    cases |= {f"ball {name}": npt.Ball(norm) for name, norm in _norms().items()}
    for name, matrix in _matrices().items():
        cases[f"ellipsoid {name}"] = npt.Ellipsoid(matrix, center=0.1)
        cases[f"least squares {name}"] = npt.LeastSquares(matrix)
    return cases


def _raised(function, *arguments):
    try:
        function(*arguments)
    except (ValueError, RuntimeError) as error:
        return error
    raise AssertionError("nothing was raised")


def objects():
    """Everything that pickles without PyTorch, by name."""
    limits = [npt.Ellipsoid(SQUARE, name="risk"), npt.Linear(TALL, upper=0.2), npt.Box(-1, 1)]
    apart = [npt.Ball(), npt.Halfspace(np.ones(4), -9)]
    result, rows = npt.project(LABELLED, limits), np.array([POINT, -POINT])
    cases = _constraints() | {f"norm {k}": v for k, v in _norms().items() if "from" not in k}
    for name, matrix in _matrices().items():
        cases[f"metric {name}"] = npt.Projector(limits, metric=matrix, tol=1e-10, max_passes=9999)
        cases[f"metric {name}"](LABELLED)
    return cases | {
        "started projector": npt.Projector(limits, start=result, strict=True),
        "smooth objective": npt.SmoothObjective(
            disc, disc_gradient, x0=LABELLED, strong_convexity=2
        ),
        "large objective": npt.QuadraticObjective(
            aslinearoperator(2 * sparse.eye_array(3000)), np.ones(3000)
        ),
        "solved": result,
        "infeasible": npt.project(POINT, apart, raise_on_failure=False),
        "history": result.history,
        "status": result.status,
        "batch": npt.Projector(limits).batch(rows),
        "labelled batch": npt.Projector(limits).batch(pd.DataFrame(rows, [7, 8], list("abcd"))),
        "infeasible error": _raised(npt.project, POINT, apart),
        "convergence error": _raised(npt.Projector(limits, max_passes=1), POINT),
        "batch error": _raised(npt.Projector(apart).batch, rows),
        "nonconvex error": _raised(npt.Ellipsoid, [1.0, -1.0]),
    }


def newer_objects():
    """What version 1 does not have."""
    centers = npt.PerRow(np.array([POINT, -POINT]) / 9)
    return {
        "cone": npt.SecondOrderCone(0.5, name="friction"),
        "semidefinite": npt.Semidefinite(0.1, 2),
        "entropy": npt.RelativeEntropy(LABELLED.abs()[::-1], bound=-2),
        "preimage": npt.Preimage(sparse.csr_array(TALL), npt.Ball(1), offset=0.1),
        "per row": npt.Projector([npt.Ball(center=centers), npt.Box(-0.5)]),
        "singular objective": npt.QuadraticObjective(0, POINT),
    }


def layers():
    """Layers, by name."""
    import torch

    from nearpoint.torch import ProjectionLayer, smooth

    def trained(value):
        return torch.nn.Parameter(torch.tensor(value, dtype=torch.float64))

    factor = npt.LowRank(trained(TALL.T), diagonal=torch.ones(4))
    cases = {
        "low rank": [npt.Ellipsoid(factor, radius=trained(2.0), name="risk"), npt.Box(-0.3, 1)],
        "rows": [npt.Linear(trained(TALL), upper=trained(0.2)), npt.Simplex(trained(0.1))],
        "smooth": smooth(disc, name="disc"),
        "group": npt.Ball(_norms()["group dual"], center=trained(POINT / 9)),
        "own": [OwnDisc(2.0), npt.Ball(1, radius=trained(3.0))],
    }
    return {name: ProjectionLayer(constraints) for name, constraints in cases.items()}


def outcome(name, item):
    """What an object computes or holds, as a list of text and arrays."""
    if isinstance(item, npt.Constraint):
        square = name in ("ball nuclear", "ball spectral", "semidefinite")
        point = POINT.reshape(2, 2) if square else LABELLED
        return [repr(item), getattr(item, "size", 0), np.asarray(npt.project(point, item).x)]
    if name == "per row":
        return [item.batch([POINT, POINT]).x]
    if isinstance(item, npt.Projector):
        return [np.asarray(item(LABELLED)), item.batch([-POINT]).x]
    if isinstance(item, npt.QuadraticObjective):
        return [npt.minimize(item, npt.Box(-1, 1)).x[:4]]
    if isinstance(item, npt.SmoothObjective):
        x = npt.minimize(item, npt.Halfspace(POINT, -1)).x
        return [x.name or "", "".join(x.index), np.asarray(x)]
    if isinstance(item, Exception):
        held = outcome(name, item.result) if hasattr(item, "result") else []
        return [type(item).__name__, str(item), *held]
    if hasattr(item, "multipliers"):
        multipliers = [value for value in item.multipliers if value is not None]
        fields = [str(item.status), str(item.message), str(item.history), item.objective]
        return [type(item.x).__name__, np.asarray(item.x), *fields, *multipliers]
    if hasattr(item, "state_dict"):
        import torch

        point = torch.tensor(POINT, requires_grad=True)
        x = item(point)
        gradients = torch.autograd.grad(x[0] + x[1] ** 2, [point, *item.parameters()])
        return [x.detach().numpy(), *(gradient.numpy() for gradient in gradients)]
    return [item(POINT)] if callable(item) else [repr(item)]
