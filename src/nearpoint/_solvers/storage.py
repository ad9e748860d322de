"""How many vectors a limited-memory method may keep."""

from __future__ import annotations

from nearpoint._linalg.memory import SMALL_REQUEST, available
from nearpoint._linalg.operators import STREAM_COST
from nearpoint._model.problem import Problem

_LONG = 20_000  # entries of a vector, from which a few dozen no longer fit in the cache
_VECTORS_PER_TERM = 20  # with the working vectors, two constraints stay under 100
_ALWAYS_ALLOWED = 4 * 2**20  # bytes
_FRACTION_OF_MATRICES = 0.03


def worth_reading(problem: Problem, wanted: int, least: int, reads: int) -> int:
    """How many of `wanted` items to keep, when each costs a step `reads` reads of a vector.

    With long vectors that should not take longer than a pass, but `least` are always allowed.
    """
    if problem.size <= _LONG:
        return wanted
    return min(wanted, max(int(problem.cost / (reads * STREAM_COST * problem.size)), least))


def spare_vectors(problem: Problem) -> int:
    """Few beside the size of the matrices, and within the free memory."""
    vector = 8 * problem.size
    matrices = sum(term.cost for term in problem.terms if not term.foreign) * 8 / STREAM_COST
    size = max(
        _VECTORS_PER_TERM * (1 + problem.curved) * vector,
        _ALWAYS_ALLOWED,
        _FRACTION_OF_MATRICES * matrices,
    )
    if size > SMALL_REQUEST:
        size = min(size, available() / 2)
    return int(size / vector)
