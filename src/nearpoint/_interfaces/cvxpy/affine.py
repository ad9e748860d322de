"""Affine CVXPY expressions as a matrix and an offset. All is flattened by columns, as CVXPY does.

Nothing here asks CVXPY for an expression's curvature or sign, since the answer can cost an
eigenvalue computation.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nearpoint._errors import NonConvexError
from nearpoint._extras import require
from nearpoint._linalg.dense import Array

cp = require("cvxpy", "cvxpy")
_operators = require("cvxpy.atoms.affine.binary_operators", "cvxpy")
_AffineAtom = require("cvxpy.atoms.affine.affine_atom", "cvxpy").AffAtom
_Addition = require("cvxpy.atoms.affine.add_expr", "cvxpy").AddExpression
_Negation = require("cvxpy.atoms.affine.unary_operators", "cvxpy").NegExpression

_QUOTED = 160  # characters of an expression that a message shows


class UnsupportedError(ValueError, cp.SolverError):  # type: ignore[name-defined]
    """A problem that nearpoint cannot take. Code that falls back on `SolverError` catches it."""


class NonConvexProblemError(NonConvexError, UnsupportedError):
    """A problem that is not strongly convex. Another solver may take it if it is only singular."""


def quote(item: Any) -> str:
    """An expression or constraint on one short line."""
    with np.printoptions(threshold=6, edgeitems=2):
        text = " ".join(str(item).split()).replace(", None, False)", ")")
    return text if len(text) <= _QUOTED else f"{text[: _QUOTED // 2]} … {text[-_QUOTED // 2 :]}"


class Affine(NamedTuple):
    """matrix @ x + offset, with a dense or sparse matrix."""

    matrix: Any
    offset: Array

    def __call__(self, x: Array) -> Array:
        return self.matrix @ x + self.offset

    def scaled(self, factors: Array) -> Affine:
        """Each row times its factor."""
        return Affine(_product(_diagonal(factors), self.matrix), factors * self.offset)

    def take(self, rows: Array) -> Affine:
        """Only those rows."""
        return Affine(self.matrix[rows], self.offset[rows])

    def selection(self) -> tuple[Array, Array] | None:
        """Each row's column and coefficient, if no row involves two entries of x."""
        matrix = self.matrix
        if not sparse.issparse(matrix) and np.count_nonzero(matrix[0]) > 1:
            return None
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.eliminate_zeros()
        counts = np.diff(matrix.indptr)
        if counts.max() > 1:
            return None
        columns, coefficients = np.zeros(counts.size, dtype=np.intp), np.zeros(counts.size)
        columns[counts == 1], coefficients[counts == 1] = matrix.indices, matrix.data
        return columns, coefficients

    def diagonal(self) -> Array | None:
        """The diagonal, if the matrix is diagonal and invertible."""
        rows, columns = self.matrix.shape
        if rows != columns or (picked := self.selection()) is None:
            return None
        return picked[1] if picked[1].all() and (picked[0] == np.arange(rows)).all() else None

    def multiple(self) -> float | None:
        """s, if the matrix is s times the identity."""
        diagonal = self.diagonal()
        return None if diagonal is None or np.ptp(diagonal) else float(diagonal[0])


def constant(expression: Any) -> Any:
    """The value of an expression without variables, dense or sparse, and not copied."""
    value = expression.value
    if np.iscomplexobj(value):
        raise UnsupportedError(f"{quote(expression)} is complex.")
    return sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value, dtype=float)


def flat(value: Any, shape: tuple[int, ...]) -> Array:
    """A value broadcast to `shape`, as a dense vector."""
    value = value.toarray() if sparse.issparse(value) else np.asarray(value, dtype=float)
    if value.size == np.prod(shape):
        return value.ravel(order="F")
    return np.broadcast_to(value, shape).ravel(order="F")


def varies(expression: Any) -> bool:
    """Whether an expression involves the variable."""
    return bool(expression.variables())


def is_affine_atom(expression: Any) -> bool:
    """Whether the outermost operation is affine in those arguments that vary."""
    return isinstance(expression, _AffineAtom) and expression.is_atom_affine()


def is_affine(expression: Any) -> bool:
    """Whether the whole expression is affine."""
    if not expression.args or not varies(expression):
        return True
    return is_affine_atom(expression) and all(map(is_affine, expression.args))


def affine(expression: Any, size: int) -> Affine:
    """An expression in a variable with `size` entries."""
    if not varies(expression):
        offset = flat(constant(expression), expression.shape)
        return Affine(sparse.csr_array((offset.size, size)), offset)
    if isinstance(expression, cp.Variable):
        return Affine(_diagonal(np.ones(size)), np.zeros(size))
    if not is_affine_atom(expression):
        raise UnsupportedError(f"{quote(expression)} stands where only an affine expression can.")
    total, offset = None, intercept(expression)
    for argument, jacobian in jacobians(expression):
        inner = affine(argument, size)
        part = _product(jacobian, inner.matrix)
        total = part if total is None else total + part
        if inner.offset.any():
            offset = offset + jacobian @ inner.offset
    return Affine(sparse.csr_array(total) if sparse.issparse(total) else total, offset)


def intercept(atom: Any) -> Array:
    """The value of an affine atom when its varying arguments are zero."""
    if all(map(varies, atom.args)) or isinstance(atom, _operators.MulExpression):
        return np.zeros(atom.size)
    values = [np.zeros(a.shape) if varies(a) else constant(a) for a in atom.args]
    return flat(atom.numeric(values), atom.shape)


def jacobians(atom: Any) -> Iterator[tuple[Any, Any]]:
    """Each varying argument of an affine atom, with the matrix that the atom applies to it."""
    varying = [k for k, argument in enumerate(atom.args) if varies(argument)]
    known = [_known_jacobian(atom, k) for k in varying]
    if any(jacobian is None for jacobian in known):
        # CVXPY differentiates the atom alone, on placeholders for its arguments.
        arguments = list(atom.args)
        for k in varying:
            arguments[k] = cp.Variable(arguments[k].shape)
            arguments[k].save_value(np.zeros(arguments[k].shape))
        gradients = atom.copy(arguments).grad
        found = [gradients[arguments[k]] for k in varying]
        known = [sparse.csr_array(g.T if sparse.issparse(g) else np.atleast_2d(g).T) for g in found]
    return zip((atom.args[k] for k in varying), known, strict=True)


def _known_jacobian(atom: Any, position: int) -> Any:
    """The commonest cases, where CVXPY would make a sparse copy of a dense matrix, or be slow."""
    argument = atom.args[position]
    if type(atom) is _operators.MulExpression and max(a.ndim for a in atom.args) <= 2:
        factor = constant(atom.args[1 - position])
        if not factor.ndim or not argument.ndim:
            return None
        factor = factor.reshape(1, -1) if factor.ndim == 1 else factor if position else factor.T
        copies = argument.size // factor.shape[1]
        if copies == 1:
            return factor
        identity = _diagonal(np.ones(copies))
        return sparse.kron(*((identity, factor) if position else (factor, identity)), format="csr")
    if argument.shape != atom.shape:
        return None
    if isinstance(atom, _Addition | _Negation):
        return _diagonal(np.full(atom.size, 1.0 if isinstance(atom, _Addition) else -1.0))
    if isinstance(atom, cp.multiply | _operators.DivExpression):
        factors = flat(constant(atom.args[1 - position]), atom.shape)
        return _diagonal(factors if isinstance(atom, cp.multiply) else 1 / factors)
    return None


def _diagonal(entries: Array) -> Any:
    steps = np.arange(entries.size + 1)
    return sparse.csr_array((entries, steps[:-1], steps), shape=(entries.size, entries.size))


def _is_identity(matrix: Any) -> bool:
    order = matrix.shape[0]
    square = sparse.issparse(matrix) and matrix.shape[1] == order == matrix.nnz
    return square and bool((matrix.diagonal() == 1).all())


def _product(left: Any, right: Any) -> Any:
    """left @ right, which is one of the two, not a copy, if the other is the identity."""
    return right if _is_identity(left) else left if _is_identity(right) else left @ right
