"""The cutting-plane method with approximate oracles: Algorithm 1."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from nearpoint._linalg.dense import Array
from nearpoint._solvers.cutting_plane.box import Box
from nearpoint._solvers.cutting_plane.localisers import Localiser

Leeway = Callable[[Array], float]  # the slack that is good enough for a cut with this gradient


class Supergradient(Protocol):
    """An approximate gradient g of d at λ, with gᵀ(λ* − λ) ≥ −slack at the best multipliers λ*."""

    @property
    def gradient(self) -> Array: ...

    @property
    def slack(self) -> float: ...


Reply = TypeVar("Reply", bound=Supergradient)


def cutting_planes(
    localiser: Localiser, box: Box, oracle: Callable[[Array, Leeway], Reply]
) -> Iterator[Reply]:
    """Maximise a concave d over the box, and yield the oracle's reply at each query inside it.

    The caller chooses among the replies and decides when to stop. The iteration itself ends only
    when there is nothing to cut: the gradient is zero, or the localiser's width is zero
    or has overflowed.
    """
    while True:
        normal, slack = box.separate(localiser.center), 0.0
        if normal is None:
            reply = oracle(localiser.center, localiser.leeway)
            yield reply
            normal, slack = -reply.gradient, reply.slack
        leeway = localiser.leeway(normal)
        if not 0 < leeway < math.inf:
            return
        localiser.cut(normal, min(slack, leeway))
