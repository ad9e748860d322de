"""The projection and its derivative as primitives of JAX, which call NumPy on the host.

A `vmap` gives every array one more leading axis, of length 1 if it is not mapped, so that any nest
of them is one call. The derivative keeps nothing from the projection, and solves again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from nearpoint._errors import fault_of
from nearpoint._interfaces.layers.adjoints import Adjoints
from nearpoint._interfaces.layers.clipping import clipped
from nearpoint._interfaces.layers.derivative import pull_back, push_forward
from nearpoint._interfaces.layers.description import Description
from nearpoint._interfaces.layers.layout import (
    answer_shape,
    gradient_shape,
    mapped_axes,
    mapped_shape,
)
from nearpoint._interfaces.layers.solution import Solution
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import real_array


class Call:
    """A description that hashes by identity, as a primitive's parameter must hash somehow."""

    def __init__(self, description: Description) -> None:
        self.description = description

    def solution(self, arrays: Sequence[Any], depth: int) -> Solution:
        """The forward pass for these values of the arrays."""
        return Solution(self.description, list(map(_on_host, arrays)), depth)

    def without_raising(self) -> Call:
        """The same call, in which a row that is not solved becomes NaN."""
        options = dict(self.description.options) | {"raise_on_failure": ("constant", False)}
        return Call(self.description._replace(options=tuple(options.items())))


def _on_host(array: Any) -> Array:
    array = real_array(np.asarray(array), "an argument")
    return array.astype(np.float32) if array.dtype == np.float16 else array


def _mapped_first(arrays: Sequence[Any], axes: Sequence[int | None]) -> list[Any]:
    pairs = zip(arrays, axes, strict=True)
    return [
        jnp.expand_dims(a, 0) if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs
    ]


def _through_callback(function: Callable[..., Any], results: Sequence[Any], arrays: Any) -> Any:
    """`function` of the arrays in compiled code.

    They cross as bytes, because the callback's thread would narrow float64 to float32 when x64 is
    switched on only for the caller's.
    """
    dtypes = [array.dtype for array in arrays]

    def on_host(*packed: Any) -> list[Array]:
        given = [np.asarray(each) for each in packed]
        pairs = zip(given, dtypes, strict=True)
        found = function(*(a.view(t)[..., 0] if t.itemsize == 8 else a for a, t in pairs))
        return [a[..., None].view(np.uint32) if a.itemsize == 8 else a for a in found]

    def packed(array: Any) -> Any:
        wide = array.dtype.itemsize == 8
        return jax.lax.bitcast_convert_type(array, np.uint32) if wide else array

    shapes = [jax.eval_shape(packed, jax.ShapeDtypeStruct(r.shape, r.dtype)) for r in results]
    found = zip(jax.pure_callback(on_host, shapes, *map(packed, arrays)), results, strict=True)
    return [jax.lax.bitcast_convert_type(array, result.dtype) for array, result in found]


# The projection.


def _answer_type(*arrays: Any, call: Call, depth: int) -> Any:
    return ShapedArray(answer_shape(arrays, depth), arrays[0].dtype)


def _answer(*arrays: Any, call: Call, depth: int) -> list[Array]:
    x = clipped(call.description, list(map(_on_host, arrays)), depth)
    x = call.solution(arrays, depth).answer() if x is None else x
    return [np.asarray(x, arrays[0].dtype, order="C")]


def _placeholder(shape: tuple[int, ...]) -> Array:
    """An array that nearly any argument of this shape may be."""
    return np.eye(*shape) if len(shape) == 2 else np.ones(shape)


def _compiled_answer(*arrays: Any, call: Call, depth: int) -> Any:
    # A wrong shape or type is known now, and an error in compiled code would lose its class.
    try:
        call.solution([_placeholder(array.shape[depth:]) for array in arrays], 0)
    except (TypeError, ValueError) as error:
        if fault_of(error).kind in ("shape", "type"):
            raise
    answer = partial(_answer, call=call.without_raising(), depth=depth)
    return _through_callback(answer, [_answer_type(*arrays, call=call, depth=depth)], arrays)[0]


def _answer_jvp(primals: Any, tangents: Any, *, call: Call, depth: int) -> tuple[Any, Any]:
    x = projection.bind(*primals, call=call, depth=depth)
    given = {
        index: tangent
        for index, tangent in enumerate(tangents)
        if type(tangent) is not ad.Zero and tangent.dtype != jax.dtypes.float0
    }
    plan = {"call": call.without_raising(), "depth": depth, "count": len(primals)}
    return x, derivative.bind(*primals, *given.values(), **plan, chosen=tuple(given), axes=())[0]


def _mapped_answer(arrays: Any, axes: Any, *, call: Call, depth: int) -> tuple[Any, int]:
    return projection.bind(*_mapped_first(arrays, axes), call=call, depth=depth + 1), 0


projection = Primitive("nearpoint_project")
projection.def_impl(lambda *arrays, **plan: jnp.asarray(_answer(*arrays, **plan)[0]))
projection.def_abstract_eval(_answer_type)
mlir.register_lowering(projection, mlir.lower_fun(_compiled_answer, multiple_results=False))
ad.primitive_jvps[projection] = _answer_jvp
batching.primitive_batchers[projection] = _mapped_answer


# Its derivative. After the `count` inputs comes one vector, whose gradients for the `chosen` inputs
# keep these mapped `axes`. Without `axes`, a vector for each chosen input gives the change in x.


def _product_types(*arrays: Any, call: Call, depth: int, count: int, chosen: Any, axes: Any) -> Any:
    if not axes:
        return [_answer_type(*arrays, call=call, depth=depth)]
    return [
        ShapedArray(gradient_shape(arrays[count], depth, kept, own.shape[depth:]), own.dtype)
        for own, kept in zip((arrays[index] for index in chosen), axes, strict=True)
    ]


def _products(*arrays: Any, **plan: Any) -> list[Array]:
    depth, count, chosen = plan["depth"], plan["count"], plan["chosen"]
    results, mapped = _product_types(*arrays, **plan), mapped_shape(arrays[:count], depth)
    adjoints = Adjoints(plan["call"].solution(arrays[:count], depth))
    vectors = list(map(_on_host, arrays[count:]))
    if plan["axes"]:
        found = pull_back(adjoints, mapped, vectors[0], chosen, [each.shape for each in results])
    else:
        found = [push_forward(adjoints, mapped, vectors, chosen)]
    with np.errstate(over="ignore"):
        return [np.asarray(a, r.dtype, order="C") for a, r in zip(found, results, strict=True)]


def _compiled_products(*arrays: Any, **plan: Any) -> Any:
    return _through_callback(partial(_products, **plan), _product_types(*arrays, **plan), arrays)


def _products_jvp(arrays: Any, tangents: Any, **plan: Any) -> tuple[Any, Any]:
    count = plan["count"]
    if any(type(tangent) is not ad.Zero for tangent in tangents[:count]):
        raise NotImplementedError(
            "The projection has first derivatives only. Use jax.lax.stop_gradient on its output "
            "or its gradient before differentiating a second time."
        )
    vectors = map(ad.instantiate_zeros, tangents[count:])
    return derivative.bind(*arrays, **plan), derivative.bind(*arrays[:count], *vectors, **plan)


def _transposed_products(vectors: Any, *arrays: Any, **plan: Any) -> list[Any]:
    primals, linear = arrays[: plan["count"]], arrays[plan["count"] :]
    unknown = list(map(ad.is_undefined_primal, linear))
    if plan["axes"]:
        plan |= {"axes": ()}
    else:
        wanted = {
            i: each.aval for i, each, u in zip(plan["chosen"], linear, unknown, strict=True) if u
        }
        axes = tuple(mapped_axes(each, plan["depth"]) for each in wanted.values())
        plan |= {"chosen": tuple(wanted), "axes": axes}
    found = iter(derivative.bind(*primals, *map(ad.instantiate_zeros, vectors), **plan))
    return [None] * len(primals) + [next(found) if each else None for each in unknown]


def _mapped_products(arrays: Any, dimensions: Any, **plan: Any) -> tuple[Any, list[int]]:
    moved, depth = _mapped_first(arrays, dimensions), plan["depth"]
    if plan["axes"]:
        moved[-1] = jnp.broadcast_to(moved[-1], mapped_shape(moved, 1) + moved[-1].shape[1:])
    plan |= {"depth": depth + 1, "axes": tuple(kept | 1 << depth for kept in plan["axes"])}
    found = derivative.bind(*moved, **plan)
    return found, [0] * len(found)


derivative = Primitive("nearpoint_derivative")
derivative.multiple_results = True
derivative.def_impl(lambda *arrays, **plan: list(map(jnp.asarray, _products(*arrays, **plan))))
derivative.def_abstract_eval(_product_types)
mlir.register_lowering(derivative, mlir.lower_fun(_compiled_products, multiple_results=True))
ad.primitive_jvps[derivative] = _products_jvp
ad.primitive_transposes[derivative] = _transposed_products
batching.primitive_batchers[derivative] = _mapped_products
