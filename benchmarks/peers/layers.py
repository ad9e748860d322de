"""Differentiable solvers for batches of `Samples`.

Each takes one batch, for its shapes, and a tolerance. It returns a function from a batch to its
answers and the gradient of its loss with respect to the points.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.problems.samples import Samples

Step = Callable[[Samples], tuple[np.ndarray, np.ndarray]]


def with_torch(solve: Callable) -> Step:
    """The forward and backward pass of `solve(x0, matrix, vector)`."""
    import torch

    def step(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        inputs = [torch.from_numpy(array).requires_grad_() for array in samples[:3]]
        x = solve(*inputs)
        x.backward(torch.from_numpy(samples.slope))
        return x.detach().numpy(), inputs[0].grad.numpy()

    return step


def moreau(samples: Samples, tol: float, method: str) -> Step:
    """Rows of Ax + s = b: the bounds, and then the limits or the cone (1, Mx − v)."""
    import moreau
    import torch
    from moreau.torch import Solver

    count, m, n = samples.matrix.shape
    kept = np.ones((m, n)) if samples.linear else np.triu(np.ones((n, n)))
    apex = np.zeros((0 if samples.linear else 1, n))
    pattern = sparse.csr_array(np.vstack([np.eye(n), -np.eye(n), apex, kept]))
    if samples.linear:
        cones = moreau.Cones(num_nonneg_cones=2 * n + m)
    else:
        cones = moreau.Cones(num_nonneg_cones=2 * n, so_cone_dims=[n + 1])
    if method == "active_set":
        options = {"active_set_settings": moreau.ActiveSetSettings(primal_tol=tol)}
    else:
        gaps = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": max(tol, 1e-10)}
        options = {"ipm_settings": moreau.IPMSettings(**gaps)}
    settings = moreau.Settings(
        solver=method, device="cpu", batch_size=count, enable_grad=True, **options
    )
    structure = np.arange(n + 1), np.arange(n), pattern.indptr, pattern.indices
    solver = Solver(
        n, pattern.shape[0], *(torch.tensor(a).long() for a in structure), cones, settings
    )
    ones = torch.ones(count, n, dtype=torch.float64)
    entries, head = torch.from_numpy(np.flatnonzero(kept)), ones[:, : len(apex)]

    def solve(x0: Any, matrix: Any, vector: Any) -> Any:
        A = torch.hstack([ones, -ones, matrix.flatten(1)[:, entries]])
        return solver.solve(ones, A, -x0, torch.hstack([ones, ones, head, vector])).x

    return with_torch(solve)


def qpth(samples: Samples, tol: float) -> Step:
    import torch
    from qpth.qp import QPFunction

    count, _, n = samples.matrix.shape
    identity, none = torch.eye(n, dtype=torch.float64), torch.empty(0, dtype=torch.float64)
    bounds = torch.vstack([identity, -identity]).expand(count, -1, -1)
    ones = torch.ones(count, 2 * n, dtype=torch.float64)
    function = QPFunction(eps=tol, verbose=-1, check_Q_spd=False)

    def solve(x0: Any, matrix: Any, vector: Any) -> Any:
        G, h = torch.hstack([bounds, matrix]), torch.hstack([ones, vector])
        return function(identity, -x0, G, h, none, none)

    return with_torch(solve)


def cvxpylayers(samples: Samples, tol: float) -> Step:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    x, x0, M, v = (
        cp.Variable(samples.x0.shape[1]),
        *(cp.Parameter(a.shape[1:]) for a in samples[:3]),
    )
    limit = M @ x <= v if samples.linear else cp.norm(M @ x - v) <= 1
    # A norm, not its square, is the form that a cone solver takes without a further cone.
    program = cp.Problem(cp.Minimize(cp.norm(x - x0)), [limit, x >= -1, x <= 1])
    layer = CvxpyLayer(program, [x0, M, v], [x], solver_args={"eps": tol})
    return with_torch(lambda *inputs: layer(*inputs)[0])


def qpax(samples: Samples, tol: float) -> Step:
    """Compiled before it is timed. It differentiates a slightly relaxed problem."""
    import jax
    import qpax
    from jax import numpy as jnp

    jax.config.update("jax_enable_x64", True)
    n = samples.x0.shape[1]

    def solve(x0: Any, matrix: Any, vector: Any) -> Any:
        G, h = jnp.vstack([jnp.eye(n), -jnp.eye(n), matrix]), jnp.r_[jnp.ones(2 * n), vector]
        none = jnp.zeros((0, n)), jnp.zeros(0)
        return qpax.solve_qp_primal(jnp.eye(n), -x0, *none, G, h, solver_tol=tol, target_kappa=1e-8)

    @jax.jit
    def both(slope: Any, *inputs: Any) -> Any:
        x, pull_back = jax.vjp(jax.vmap(solve), *inputs)
        return x, pull_back(slope)

    def step(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        x, gradients = jax.block_until_ready(both(samples.slope, *samples[:3]))
        return np.asarray(x), np.asarray(gradients[0])

    step(samples)
    return step


def ball_in_unit_box(x0: Any, centers: Any, p: float, radius: float, steps: int) -> Any:
    """Each image onto its own ball within [0, 1], by clipping or by bisection, in PyTorch."""
    import torch

    if p == np.inf:
        return (centers + (x0 - centers).clamp(-radius, radius)).clamp(0, 1)
    move = (x0 - centers).flatten(1)
    sizes, room = move.abs(), torch.where(move > 0, 1 - centers.flatten(1), centers.flatten(1))

    def shrunk(level: Any) -> Any:
        return torch.minimum((sizes - level).clamp_(min=0) if p == 1 else sizes * (1 - level), room)

    low = torch.zeros_like(sizes[:, :1])
    high = sizes.amax(1, keepdim=True) if p == 1 else low + 1
    for _ in range(steps):
        middle = (low + high) / 2
        moves = shrunk(middle)
        outside = (moves.sum(1, True) if p == 1 else moves.norm(2, 1, True)) > radius
        low, high = torch.where(outside, middle, low), torch.where(outside, high, middle)
    return centers + (move.sign() * shrunk(high)).view_as(x0)


# Each peer, with the tolerances to try. Slow ones get only the one that they need.
FOR_ELLIPSOIDS = {
    "Moreau, interior point": (partial(moreau, method="ipm"), (1e-8, 1e-10, 1e-12, 1e-14)),
    "cvxpylayers": (cvxpylayers, (1e-9,)),
}
FOR_ROWS = {
    "Moreau, active set": (partial(moreau, method="active_set"), (1e-6, 1e-9)),
    **FOR_ELLIPSOIDS,
    "qpth": (qpth, (1e-8, 1e-12)),
    "qpax": (qpax, (1e-9,)),
}
