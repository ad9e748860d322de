"""The dual values of sets, for which nearpoint reports no multipliers.

Stationarity leaves one vector that is normal to the intersection of all the sets. It is split here
into a normal of each.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nearpoint._api.presolve import Presolve
from nearpoint._interfaces.cvxpy.affine import Affine
from nearpoint._interfaces.cvxpy.bounds import Bounds
from nearpoint._linalg.dense import Array, norm
from nearpoint._model.inputs.space import Space

_MAX_SWEEPS = 5_000  # of Dykstra's method
_SPLIT_TOL = 1e-10  # change in the normals, relative to the normal, at which they are accepted
_AT_KINK = 1e-7  # the size of a term of a 1-norm, relative to the largest, that counts as zero
_FACE_TOL = 1e-6  # relative error in stationarity at which normals read from the faces are accepted
_POWER_STEPS, _POWER_MARGIN = 20, 1.1  # for an upper bound on ‖M‖²


class Member(NamedTuple):
    """inner(x), or x itself if that is None, lies in the intersection of `sets` in this shape."""

    sets: list[Any]
    shape: tuple[int, ...]
    inner: Affine | None = None
    l1: tuple[Array, Array, float] | None = None  # weights, centre and radius of a 1-norm's ball


def split_normal(
    normal: Array,
    x: Array,
    members: Sequence[Member],
    known: Sequence[Array | None],
    bounds: Bounds,
    box: Member | None,
) -> list[Array]:
    """A z for each member, normal to its set at inner(x), with Σ Mᵀz = normal; the box's last.

    Those that are `known` are kept.
    """
    others = []
    for member, z in zip(members, known, strict=True):
        if z is None:
            others.append(member)
        else:
            normal = normal - (z if member.inner is None else member.inner.back(z))
    found = iter(_split(normal, x, others, bounds, box))
    return [next(found) if z is None else z for z in (*known, None)]


def _split(
    normal: Array, x: Array, members: Sequence[Member], bounds: Bounds, box: Member | None
) -> list[Array]:
    if not members:
        return [normal]
    if box is None and len(members) == 1 and members[0].inner is None:
        return [normal, np.zeros_like(normal)]
    if all(member.l1 for member in members) and (found := _by_faces(normal, x, members, bounds)):
        return found
    if box is None:
        return [*_by_dykstra(normal, x, members), np.zeros_like(normal)]
    return _by_dykstra(normal, x, [*members, box])


def _by_faces(
    normal: Array, x: Array, members: Sequence[Member], bounds: Bounds
) -> list[Array] | None:
    """For 1-norms, the entries at no kink or bound give the multipliers, if there are enough."""
    low, high = bounds.touched(x)
    free, slopes, kinks = ~(low | high), [], []
    for weights, center, radius in filter(None, (member.l1 for member in members)):
        terms = weights * (x - center)
        active = np.abs(terms).sum() >= (1 - _FACE_TOL) * radius
        kink = active * weights * (np.abs(terms) <= _AT_KINK * np.abs(terms).max())
        slopes.append(active * weights * np.sign(terms) * (kink == 0))
        kinks.append(kink)
        free &= kink == 0
    if not np.any(slopes):
        return [*slopes, normal]
    columns = np.array([*slopes, np.full(x.size, float(bounds.total is not None))])
    *multipliers, level = np.linalg.lstsq(columns[:, free].T, normal[free])[0]
    normals = [max(mu, 0.0) * slope for mu, slope in zip(multipliers, slopes, strict=True)]
    rest = normal - level - sum(normals)
    for own, mu, kink in zip(normals, np.maximum(multipliers, 0.0), kinks, strict=True):
        share = np.clip(rest, -mu * kink, mu * kink)
        own += share
        rest -= share
    error = np.where(rest > 0, ~high, ~low) * rest
    return [*normals, rest + level] if norm(error) <= _FACE_TOL * norm(normal) else None


def _by_dykstra(normal: Array, x: Array, members: Sequence[Member]) -> list[Array]:
    """x is the projection of x + t·normal, whose dual variables tend to t times the normals.

    This is block coordinate ascent on that dual. A block with a matrix takes a proximal step.
    """
    blocks = [_Block(member, x.size) for member in members]
    ends = np.cumsum([block.size for block in blocks])
    size = norm(normal)
    if not size:
        return np.split(np.zeros(ends[-1]), ends[:-1])
    length = min(min(block.diameter for block in blocks), norm(x) or 1.0) or 1.0
    target = x + normal * (length / size)
    normals = extrapolated = np.zeros(ends[-1])
    run = 0
    for _ in range(_MAX_SWEEPS):
        swept = extrapolated.copy()
        parts = np.split(swept, ends[:-1])
        point = target - sum(block.back(z) for block, z in zip(blocks, parts, strict=True))
        for block, z in zip(blocks, parts, strict=True):
            shifted = block.image(point) + z
            change = shifted - block.project(shifted) - z
            point -= block.back(change)
            z += change
        if (
            norm(point - x) <= _SPLIT_TOL * length
            or norm(swept - extrapolated) <= _SPLIT_TOL * length
        ):
            break
        # Nesterov's momentum, restarted whenever a sweep moves against it.
        run = 0 if np.vdot(swept - extrapolated, swept - normals) < 0 else run + 1
        normals, extrapolated = swept, swept + run / (run + 3) * (swept - normals)
    else:
        warnings.warn(
            "The dual values of the bounds, norm balls and cones may be inaccurate, because those "
            "sets meet at a very narrow angle. The variable's value is not affected.",
            stacklevel=2,
        )
    return [z * (size / length * block.scale) for block, z in zip(blocks, parts, strict=True)]


class _Block:
    """A member with its matrix scaled to a norm of at most 1."""

    def __init__(self, member: Member, size: int) -> None:
        (self._set,) = Presolve(member.sets, Space(member.shape), "vaidya", euclidean=True).sets
        self._inner, self.size, self.scale = member.inner, size, 1.0
        self.diameter = self._set.diameter
        if (inner := member.inner) is not None:
            vector = np.cos(np.arange(size) ** 2.0)
            for _ in range(_POWER_STEPS):
                vector = inner.back(inner.matrix @ (vector / (norm(vector) or 1.0)))
            self.size, self.scale = inner.offset.size, (_POWER_MARGIN * norm(vector) or 1.0) ** -0.5
            self.diameter *= self.scale

    def image(self, x: Array) -> Array:
        return x if self._inner is None else self.scale * self._inner(x)

    def back(self, z: Array) -> Array:
        return z if self._inner is None else self.scale * self._inner.back(z)

    def project(self, image: Array) -> Array:
        return self.scale * self._set.project(image / self.scale)
