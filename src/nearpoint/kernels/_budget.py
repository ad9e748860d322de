"""How much memory the Gram matrices of a fit may take."""

import math
import re
from numbers import Real
from typing import Any

from nearpoint._linalg import memory as _memory
from nearpoint._linalg.memory import describe

DEFAULT_MEMORY = 4e9  # on one machine, unless less than twice that is free
_WORKER_FRACTION = 0.4  # of Dask workers' limits; they start to spill at 0.6
_SPARE = 0.1  # of the budget, for tiles in flight, the sample and the interpreter
# Vectors that the solver holds for each kernel, at least and typically.
_MIN_VECTORS, _USUAL_VECTORS = 8, 64
_ADVICE = 'Use storage="auto", which recomputes what does not fit, or allow more with memory=.'
_SIZE = re.compile(
    r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE
)


def parse_memory(memory: Any) -> float:
    """Bytes, from a number or from text such as "4GB" or "512 MiB"."""
    size = math.nan
    if isinstance(memory, Real) and not isinstance(memory, bool):
        size = float(memory)
    elif isinstance(memory, str) and (match := _SIZE.fullmatch(memory)):
        number, prefix, binary = match.groups()
        power = " kmgt".index((prefix or " ").lower())
        size = float(number) * (1024 if binary else 1000) ** power
    if not size > 0:
        raise ValueError(
            f'memory must be a positive number of bytes, or text such as "4GB", not {memory!r}.'
        )
    return size


class Budget:
    """The memory that is left for matrices, once the solver has what it needs.

    `length` is that of the solver's vectors. With a cluster, the budget is that of all its workers.
    """

    def __init__(self, memory: Any, length: int, kernels: int, cluster: Any) -> None:
        self.cluster, self.given = cluster, memory is not None
        vectors = 8.0 * length * (kernels + 1)
        advice = "Use fewer rows, kernels or classes."
        _memory.require_memory(
            _USUAL_VECTORS * vectors, "Fitting, even with no kernel stored,", advice
        )
        free = _memory.available()
        if self.given:
            self.total = parse_memory(memory)
            if self.total < _MIN_VECTORS * vectors:
                raise MemoryError(
                    f"Fitting needs about {describe(_MIN_VECTORS * vectors)} of memory even with "
                    f"no kernel stored, and memory allows {describe(self.total)}. Raise "
                    "memory, or use fewer rows, kernels or classes."
                )
        elif cluster is not None and math.isfinite(cluster.memory()):
            self.total = _WORKER_FRACTION * cluster.memory()
        else:
            self.total = min(DEFAULT_MEMORY, free / 2)
        self._solver = _USUAL_VECTORS * vectors
        self._free = max((1 - _SPARE) * free - self._solver, 0.0)
        self._held = self._free if cluster is None else _WORKER_FRACTION * cluster.memory()
        self._spent = 0.0

    @property
    def room(self) -> float:
        """Bytes for tiles, when the storage is chosen automatically."""
        allowed = (1 - _SPARE) * self.total - self._solver
        return max(min(allowed, self._held) - self._spent, 0.0)

    def local_room(self, *, forced: bool) -> float:
        """Bytes for a matrix in this process. A `forced` storage may exceed the default budget."""
        limit = self._free - self._spent
        if not forced:
            return min(self.room, limit)
        return min(self.total - self._spent, limit) if self.given else limit

    def spend(self, size: float) -> None:
        """Note that `size` bytes are in use."""
        self._spent += size

    def demand_stored(self, size: float) -> None:
        """Refuse to store `size` bytes of tiles if they do not fit."""
        if self.given and size > self.total:
            raise self.refusal("stored", size)
        require_memory = (
            _memory.require_memory if self.cluster is None else self.cluster.require_memory
        )
        require_memory(size, 'storage="stored"', _ADVICE)

    def refusal(self, storage: str, size: float, *, label: str = "") -> MemoryError:
        """The error for a storage that needs `size` bytes, or more than that for kernel `label`."""
        need = f"about {describe(self._spent + size)} of memory"
        if label:
            need = f"{need} or more once {label} is added"
        limited = self.given and self.total < size + self._spent
        have = f"memory allows {describe(self.total)}"
        have = have if limited else f"{describe(self._free)} is free"
        return MemoryError(f'storage="{storage}" needs {need}, and {have}. {_ADVICE}')
