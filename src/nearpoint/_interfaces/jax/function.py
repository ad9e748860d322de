"""The projection of one point, as a function of JAX arrays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp

from nearpoint._api.presolve import checked_constraints
from nearpoint._errors import input_error
from nearpoint._interfaces.jax.primitives import Call, projection
from nearpoint._interfaces.layers.description import Description, Node, describe, described_options
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.inputs.precision import precision_of


def project(
    x: Any, constraints: Constraint | Iterable[Constraint], *, metric: Any = None, **options: Any
) -> jax.Array:
    """The nearest point to x, with derivatives for x, the metric and every argument.

    It projects one point. `jax.vmap` gives batches and arguments that differ by row, in one call
    to the solver. The work is done in float64 on the CPU.

    Parameters
    ----------
    x : array of any shape
    constraints : one constraint or a sequence
        Any argument may be traced.
    metric : matrix, optional
    **options
        `tol`, `strict`, `max_passes`, `time_limit` and `raise_on_failure`, as for
        `nearpoint.project`. With `raise_on_failure=False`, and always under `jax.jit`, a point
        that is not solved comes back as NaN and passes back a gradient of zero.

    Examples
    --------
    >>> import jax, jax.numpy as jnp, nearpoint as npt
    >>> def onto_disc(radius):
    ...     return project(jnp.array([3.0, 4.0]), npt.Ball(radius=radius))
    >>> print(jax.vmap(onto_disc)(jnp.array([1.0, 2.5])))
    [[0.6 0.8]
     [1.5 2. ]]
    >>> print(jax.grad(lambda radius: onto_disc(radius).sum())(1.0))
    1.4
    """
    point = jnp.asarray(x)
    if jnp.iscomplexobj(point):
        raise input_error("type", "x", "is complex. Stack its real and imaginary parts.")
    arrays = [point if jnp.issubdtype(point.dtype, jnp.floating) else point.astype(float)]
    if options.get("strict") and arrays[0].dtype not in (jnp.float32, jnp.float64):
        raise TypeError(f"strict=True needs float32 or float64 input, not {point.dtype}.")

    def terminal(value: Any, _: float) -> Node:
        if not _holds_arrays(value):
            return ("constant", value)
        arrays.append(jnp.asarray(value))
        return ("leaf", len(arrays) - 1, precision_of(arrays[-1]))

    nodes = tuple(describe(each, terminal, whole=True) for each in checked_constraints(constraints))
    own = describe(metric, terminal, whole=True)
    description = Description(nodes, own, described_options(options, terminal), batched=False)
    return projection.bind(*arrays, call=Call(description), depth=0)


def _holds_arrays(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_arrays, value))
    return isinstance(value, jax.Array)
