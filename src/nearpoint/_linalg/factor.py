"""Factorisations of a weighted sum of symmetric matrices, in whatever form they share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from nearpoint._linalg.dense import Array, matmul
from nearpoint._linalg.memory import fits
from nearpoint._linalg.operators import (
    CALL_COST,
    FLOP_COST,
    SPARSE_COST,
    STREAM_COST,
    Entries,
    Form,
    Operator,
)

Solve = Callable[[Array], Array]  # applies the inverse to a vector, or to each row of a matrix

_WRITTEN_OUT = 500  # order up to which an operator may be written out column by column
_TINY_ORDER = 170  # up to which a dense factorisation takes less than setting up a sparse one
_SPARSE_FLOP_COST = 0.05  # SuperLU, per operation of the profile bound, which overcounts
_SPARSE_ENTRY_COST = 150.0  # its ordering and set-up, per stored entry


def form_of(operator: Operator) -> Form | None:
    """The form that `entries_of` gives, or None if the matrix can only be applied."""
    order = operator.shape[0]
    if operator.form is None and order <= _WRITTEN_OUT and operator.pool is None:
        return Form("dense", 0, order * operator.cost)
    if _tiny_sparse(operator):
        return Form("dense")
    return operator.form


def _tiny_sparse(operator: Operator) -> bool:
    form = operator.form
    return form is not None and form.base == "sparse" and operator.shape[0] <= _TINY_ORDER


def entries_of(operator: Operator) -> Entries:
    """The matrix written out."""
    if _tiny_sparse(operator):
        base, factor = operator.entries()
        return Entries(base.toarray(), factor)
    if operator.form is not None:
        return operator.entries()
    array = operator.dense()
    return Entries((array + array.T) / 2)


def least_factor_cost(operators: Sequence[Operator]) -> float:
    """A lower bound on `factor_cost`, which for sparse matrices takes much time and memory."""
    forms = [form_of(operator) for operator in operators]
    if any(form is None or form.base == "dense" for form in forms):
        return 0.0
    pairs = zip(operators, forms, strict=True)
    arrays = [operator.stored() for operator, form in pairs if form and form.base == "sparse"]
    counts = [np.count_nonzero(array.data) for array in arrays if array is not None]
    return _SPARSE_ENTRY_COST * max(counts, default=0)


def factor_cost(operators: Sequence[Operator]) -> float:
    """The cost of factorising a sum of these; infinite if it cannot be done in the memory."""
    forms = [form for operator in operators if (form := form_of(operator)) is not None]
    if len(forms) < len(operators):
        return math.inf
    order, rank = operators[0].shape[0], sum(form.rank for form in forms)
    bases = {form.base for form in forms}
    cost = 10 * CALL_COST + sum(form.cost for form in forms)
    if "dense" in bases:
        cost += FLOP_COST * order**2 * (order / 3 + rank) + 6 * STREAM_COST * len(forms) * order**2
        return cost if fits(16 * order**2) else math.inf
    fill = float(order)
    if "sparse" in bases:
        pairs = zip(operators, forms, strict=True)
        parts = [abs(operator.entries().base) for operator, form in pairs if form.base == "sparse"]
        pattern = sum(parts[1:], parts[0]).tocsr()
        widths = _profile(pattern)
        fill += widths.sum()
        cost += _SPARSE_ENTRY_COST * pattern.nnz + _SPARSE_FLOP_COST * np.sum(widths**2)
    cost += SPARSE_COST * fill * (1 + rank) + 2 * FLOP_COST * rank**2 * (order + rank)
    return cost if fits(24 * fill + 16 * rank * (order + rank)) else math.inf


def _profile(pattern: Any) -> Array:
    """Row widths of the band-like envelope that holds the factor in one good ordering."""
    order = pattern.shape[0]
    place = np.empty(order, dtype=np.intp)
    place[csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(order)
    filled = np.flatnonzero(np.diff(pattern.indptr))
    if not filled.size:
        return np.zeros(1)
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[filled])
    return np.maximum(place[filled] - first, 0).astype(float)


def weighted_sum(terms: Sequence[Entries], weights: Sequence[float] | Array) -> Entries:
    """Σ wᵢAᵢ for weights w ≥ 0, no denser than its densest term."""
    diagonal: Any = 0.0
    dense = scattered = None
    factors = []
    for (base, factor), weight in zip(terms, weights, strict=True):
        if weight == 0:
            continue
        if factor is not None:
            factors.append(math.sqrt(weight) * factor)
        if sparse.issparse(base):
            scattered = weight * base if scattered is None else scattered + weight * base
        elif np.ndim(base) < 2:
            diagonal = diagonal + weight * base
        else:
            base = base.T if base.flags.f_contiguous else base
            if dense is None:
                dense = np.multiply(base, weight, order="C")
            else:
                dense += weight * base
    factor = np.hstack(factors) if factors else None
    if dense is not None:
        dense.ravel()[:: len(dense) + 1] += diagonal
        if scattered is not None:
            listed = scattered.tocoo()
            dense[listed.row, listed.col] += listed.data
        if factor is not None:
            dense += matmul(factor, factor.T)
        return Entries(dense)
    if scattered is not None:
        added = sparse.diags_array(np.broadcast_to(diagonal, scattered.shape[:1]))
        return Entries((scattered + added).tocsr(), factor)
    return Entries(diagonal, factor)


def restricted(entries: Entries, free: Array) -> Entries:
    """The principal submatrix on the indices `free`."""
    base, factor = entries
    if sparse.issparse(base):
        base = base.tocsr()[free][:, free]
    elif np.ndim(base) == 2:
        base = (base.T if base.flags.f_contiguous else base).take(free, 0).take(free, 1)
    elif np.ndim(base) == 1:
        base = base[free]
    return Entries(base, None if factor is None else factor[free])


def sparse_pivots(matrix: Any) -> Any:
    """A symmetric sparse factorisation, or None unless the matrix is positive definite."""
    try:
        factors = _sparse_factors(matrix)
    except RuntimeError:
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and (factors.U.diagonal() > 0).all() else None


def _sparse_factors(matrix: Any) -> Any:
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def factorise(entries: Entries) -> Solve | None:
    """The inverse of a matrix from `weighted_sum`, whose dense base is overwritten.

    None if the matrix is not positive definite.
    """
    base, factor = entries
    solve = _factorise_base(base)
    if solve is None or factor is None:
        return solve
    # Woodbury: (B + FFᵀ)⁻¹ = B⁻¹ − B⁻¹F (I + FᵀB⁻¹F)⁻¹ FᵀB⁻¹
    solved = solve(factor.T)
    core = _factorise_base(np.eye(factor.shape[1]) + matmul(solved, factor))
    if core is None:
        return None

    def woodbury(rows: Array) -> Array:
        block = np.atleast_2d(rows)
        correction = matmul(core(matmul(block, solved.T)), solved)
        return solve(rows) - correction.reshape(rows.shape)

    return woodbury


def _factorise_base(base: Any) -> Solve | None:
    if sparse.issparse(base):
        factors = sparse_pivots(base)
        return None if factors is None else lambda rows: factors.solve(rows.T).T
    if np.ndim(base) < 2:
        return (lambda rows: rows / base) if np.min(base) > 0 else None
    triangle, failed = lapack.dpotrf(base.T, lower=1, clean=0, overwrite_a=1)
    return None if failed else lambda rows: lapack.dpotrs(triangle, rows.T, lower=1)[0].T
