"""Arguments whose values cannot be read yet. This module imports neither PyTorch nor JAX."""

import sys
from typing import Any

from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.per_row import PerRow


def is_deferred(value: Any) -> bool:
    """Whether a constructor must leave this argument to be checked where it is used.

    A traced value has no entries. Tensors in a `PerRow` do, but a layer checks them in each call,
    and a second check of every row would cost a good part of the solve.
    """
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if torch is None and jax is None:
        return False
    if isinstance(value, PerRow):
        return _is_tensor(value.array) or is_deferred(value.array)
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {float, int} and any(map(is_deferred, value))
    if isinstance(value, LowRank) or hasattr(type(value), "_places"):  # or an inner constraint
        return any(map(is_deferred, value._arguments.values()))
    if _is_tensor(value):
        assert torch is not None
        return torch._C._are_functorch_transforms_active() or is_recorded(value)
    return jax is not None and isinstance(value, jax.core.Tracer)


def is_recorded(*tensors: Any) -> bool:
    """Whether PyTorch is recording a graph, or any of these tensors is a placeholder."""
    torch = sys.modules["torch"]
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    modes = torch._C._len_torch_dispatch_stack() or torch._C._len_torch_function_stack()
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor") if modes else None
    if proxies is not None and proxies.get_proxy_mode() is not None:
        return True
    return any(t.is_meta or isinstance(t, torch._subclasses.FakeTensor) for t in tensors)


def _is_tensor(value: Any) -> bool:
    return (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor)
