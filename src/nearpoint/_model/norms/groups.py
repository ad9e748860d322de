"""The sum, and the largest, of the norms of disjoint groups of entries."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from nearpoint._linalg.dense import TINY, Array
from nearpoint._model.norms.base import Gauge, row_norms, unmoved
from nearpoint._model.norms.converted import Converted, Source
from nearpoint._model.norms.lp import L1, conjugate, lp
from nearpoint._model.sets.derivatives import Products


class Partition:
    """Groups laid out as the rows of a few tables, so that no loop runs over the groups.

    Groups within a factor of two in size share a table, padded with zeros, which change no norm.
    """

    def __init__(self, codes: Array) -> None:
        """`codes` numbers each entry's group, from 0 and without gaps."""
        counts = np.bincount(codes)
        self.size, self.count, self.longest = codes.size, counts.size, int(counts.max())
        order = np.append(np.argsort(codes, kind="stable"), self.size)
        starts, classes = counts.cumsum() - counts, np.frexp(counts)[1]
        self._tables = []
        for kind in np.unique(classes):
            members = np.flatnonzero(classes == kind)
            places = np.arange(counts[members].max())
            real = places < counts[members, None]
            self._tables.append(order[np.where(real, starts[members, None] + places, self.size)])
        # Groups are numbered afresh, in the order of the tables' rows.
        self.codes = np.argsort(np.argsort(classes, kind="stable"))[codes]

    def tables(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Each table's indices, and the entries there. Padding has the index `size`."""
        padded = np.zeros((*points.shape[:-1], self.size + 1))
        padded[..., :-1] = points
        return ((table, padded.take(table, axis=-1)) for table in self._tables)

    def norms(self, points: Array, p: float) -> Array:
        """The p-norm of each group, along the last axis."""
        return np.concatenate([row_norms(rows, p) for _, rows in self.tables(points)], axis=-1)

    def sums(self, points: Array) -> Array:
        """The sum over each group, along the last axis."""
        count = self.count * (points.size // self.size)
        codes = self.codes
        if count != self.count:
            codes = np.add.outer(np.arange(0, count, self.count), codes).ravel()
        return np.bincount(codes, points.ravel(), count).reshape(*points.shape[:-1], self.count)

    def spread(self, values: Array) -> Array:
        """Each group's value at each of its entries, along the last axis."""
        return values.take(self.codes, axis=-1)


def group_sum(groups: Partition, p: float) -> Gauge:
    """The sum of the groups' p-norms."""
    if p == 1:
        return lp(1.0, groups.size)
    return SumOfLengths(groups) if p == 2 else Converted(LargestGroup(groups, conjugate(p)))


class LargestGroup(Source):
    """The largest of the groups' p-norms. Its ball is a product of lp balls."""

    def __init__(self, groups: Partition, p: float) -> None:
        self.groups, self.p, self.size = groups, p, groups.size
        self._inner = lp(p, groups.longest)
        self.circumradius = math.sqrt(groups.count) * self._inner.circumradius
        self.dual_circumradius = self._inner.dual().circumradius

    def value(self, vector: Array) -> float:
        return float(self.groups.norms(vector, self.p).max())

    def dual_value(self, vector: Array) -> float:
        return float(self.groups.norms(vector, conjugate(self.p)).sum())

    def dual(self) -> Gauge:
        return group_sum(self.groups, conjugate(self.p))

    def project(self, vector: Array, radius: float) -> Array:
        nearest = self.project_rows(vector, radius)
        return vector if np.array_equal(nearest, vector) else nearest

    def project_rows(self, rows: Array, radius: float) -> Array:
        padded = np.empty((*rows.shape[:-1], self.size + 1))
        for table, entries in self.groups.tables(rows):
            moved = self._inner.project_rows(entries.reshape(-1, table.shape[1]), radius)
            padded[..., table] = moved.reshape(entries.shape)
        return np.ascontiguousarray(padded[..., :-1])

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Products:
        # Each group outside its ball has a `Face` of its own; here they are applied all at once.
        sums, spread = self.groups.sums, self.groups.spread
        rows, nearest = rows[:, None], nearest[:, None]
        outside = spread(self.groups.norms(rows, self.p) > radius)
        sizes = np.abs(nearest) / radius
        normal = np.sign(nearest) * outside * np.minimum(sizes, 1.0) ** (self.p - 1)
        distances = spread(sums(normal * (rows - nearest) / radius) / (sums(normal**2) + TINY))
        stiffness = (self.p - 1) * distances * np.abs(normal)
        at_zero = 1 / (1 + distances) if self.p == 2 else float(self.p > 2)
        damping = np.where(sizes > 0, sizes / (sizes + stiffness + TINY), at_zero)
        damping[~outside] = 1.0
        scaled_normal = damping * normal
        weights = sums(normal * scaled_normal) + TINY
        return Products(
            lambda d: damping * d - scaled_normal * spread(sums(scaled_normal * d) / weights)
        )


class SumOfLengths(Gauge):
    """The sum of the groups' Euclidean norms. Their vector is projected onto the l1 ball."""

    circumradius = 1.0

    def __init__(self, groups: Partition) -> None:
        self.groups, self.size = groups, groups.size
        self._outer = L1(1.0, groups.count)

    def value(self, vector: Array) -> float:
        return float(self.groups.norms(vector, 2).sum())

    def dual(self) -> Gauge:
        return LargestGroup(self.groups, 2.0)

    def project(self, vector: Array, radius: float) -> Array:
        lengths = self.groups.norms(vector, 2)
        moved = self._outer.project(lengths, radius)
        return vector if moved is lengths else self._resized(vector, lengths, moved)

    def project_rows(self, rows: Array, radius: float) -> Array:
        lengths = self.groups.norms(rows, 2)
        moved = self._outer.project_rows(lengths, radius)
        return np.where(unmoved(lengths, moved), rows, self._resized(rows, lengths, moved))

    def _resized(self, points: Array, lengths: Array, moved: Array) -> Array:
        resized = points / self.groups.spread(np.where(lengths > 0, lengths, 1.0))
        resized *= self.groups.spread(moved)
        return resized + 0.0  # turns −0 into 0

    def derivative_rows(self, rows: Array, nearest: Array, radius: float) -> Products:
        # Along its own direction a group moves as the l1 projection does; across it, it shrinks.
        groups, lengths = self.groups, self.groups.norms(rows, 2)
        moved = self._outer.project_rows(lengths, radius)
        radial = self._outer.derivative_rows(lengths, moved, radius)
        units = self._resized(rows, lengths, np.ones(groups.count))[:, None]
        shrinking = np.where(unmoved(lengths, moved), 1.0, moved / (lengths + TINY))[:, None]
        across = groups.spread(shrinking)

        def product(directions: Array) -> Array:
            along = groups.sums(units * directions)
            change = radial.apply(radial.trim(along)) - shrinking * along
            return across * directions + units * groups.spread(change)

        return Products(product)
