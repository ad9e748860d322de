"""CVXPY's affine atoms as linear maps. All is flattened by columns, as CVXPY does.

Nothing here asks CVXPY for an expression's curvature or sign, since the answer can cost an
eigenvalue computation.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._extras import require
from nearpoint._interfaces.cvxpy import linear
from nearpoint._interfaces.cvxpy.errors import UnsupportedError, cp, quote
from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import canonical

_AffineAtom = require("cvxpy.atoms.affine.affine_atom", "cvxpy").AffAtom
_Wrap = require("cvxpy.atoms.affine.wraps", "cvxpy").Wrap
# Atoms go by name, since not every version has each. These only move and repeat entries.
_REARRANGING = frozenset(
    ("index", "special_index", "transpose", "reshape", "Promote", "broadcast_to")
) | {"Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"}
_PRODUCTS = frozenset(("MulExpression", "multiply", "kron", "conv", "convolve"))
_AGREEMENT = 1e-9  # relative, between CVXPY's gradient of an atom and its values

Part = tuple[Any, Any]  # an argument, and the linear map that the atom applies to it


def constant(expression: Any) -> Any:
    """The value of an expression without variables, dense or sparse, and not copied."""
    value = expression.value
    if value is None:
        names = [each.name() for each in expression.parameters() if each.value is None]
        raise cp.error.ParameterError(
            f"The parameter {', '.join(names)} has no value. Set it before solving."
        )
    if np.iscomplexobj(value):
        raise UnsupportedError(f"{quote(expression)} is complex.")
    if sparse.issparse(value):
        return sparse.csr_array(canonical(value), dtype=float)
    return np.asarray(value, dtype=float)


def flat(value: Any, shape: tuple[int, ...]) -> Array:
    """A value broadcast to `shape`, as a dense vector."""
    value = value.toarray() if sparse.issparse(value) else np.asarray(value, dtype=float)
    size = math.prod(shape)
    if value.size == size:
        return value.ravel(order="F")
    if value.size == 1:
        return np.full(size, value.item())
    return np.broadcast_to(value, shape).ravel(order="F")


def varies(expression: Any) -> bool:
    """Whether an expression involves the variable."""
    arguments = expression.args
    return any(map(varies, arguments)) if arguments else isinstance(expression, cp.Variable)


def is_affine_atom(expression: Any) -> bool:
    """Whether the outermost operation is affine in those arguments that vary."""
    if not isinstance(expression, _AffineAtom):
        return False
    name = type(expression).__name__
    if name in _PRODUCTS:
        return not all(map(varies, expression.args))
    return (
        not varies(expression.args[1]) if name == "DivExpression" else expression.is_atom_affine()
    )


def is_affine(expression: Any) -> bool:
    """Whether the whole expression is affine."""
    if not expression.args or not varies(expression):
        return True
    return is_affine_atom(expression) and all(map(is_affine, expression.args))


def broadcasting(shape: tuple[int, ...], wider: tuple[int, ...]) -> linear.Selection:
    """The map that repeats an array of one shape to fill a wider one."""
    size, count = math.prod(shape), math.prod(wider)
    if size == count:
        return linear.identity(size)
    numbers = np.arange(size).reshape(shape, order="F")
    return linear.Selection(np.broadcast_to(numbers, wider).ravel(order="F"), np.ones(count), size)


def rearrangement(atom: Any) -> linear.Selection | None:
    """For an atom that only moves entries, its map from all its arguments laid end to end."""
    if isinstance(atom, _Wrap):
        return linear.identity(atom.size)
    if type(atom).__name__ not in _REARRANGING:
        return None
    # The atom is applied to the entries' numbers, counted from 1 so that 0 can stand for a zero.
    numbers, total = [], 0
    for argument in atom.args:
        size = math.prod(argument.shape)
        numbers.append(np.arange(total + 1.0, total + size + 1).reshape(argument.shape, order="F"))
        total += size
    sources = flat(atom.numeric(numbers), atom.shape)
    columns = sources.astype(np.intp) - 1
    if columns.size == total and (columns == np.arange(total)).all():
        return linear.identity(total)
    return linear.Selection(np.maximum(columns, 0), np.minimum(sources, 1.0), total)


def linearised(atom: Any) -> tuple[list[Part], Array | None]:
    """An affine atom as a map for each varying argument, and its value where they are zero."""
    name, arguments, shape = type(atom).__name__, atom.args, atom.shape
    if name == "AddExpression":
        parts, offset = [], None
        for argument in arguments:
            if varies(argument):
                parts.append((argument, broadcasting(argument.shape, shape)))
            else:
                value = flat(constant(argument), shape)
                offset = value if offset is None else offset + value
        return parts, offset
    if name == "NegExpression":
        return [(arguments[0], linear.diagonal(np.full(math.prod(shape), -1.0)))], None
    if name == "Sum":
        return [(arguments[0], _summing(atom))], None
    if name in ("multiply", "DivExpression", "MulExpression"):
        position = 0 if varies(arguments[0]) else 1
        argument, factor = arguments[position], constant(arguments[1 - position])
        if name != "MulExpression" or not factor.ndim or not argument.shape:
            factors, spread = flat(factor, shape), broadcasting(argument.shape, shape)
            with np.errstate(divide="ignore"):
                factors = 1 / factors if name == "DivExpression" else factors
            return [(argument, linear.product(linear.diagonal(factors), spread))], None
        if max(factor.ndim, len(argument.shape)) <= 2:
            return [(argument, _multiplying(factor, argument.size, on_left=position == 1))], None
    return _differentiated(atom)


def _summing(atom: Any) -> Any:
    shape = atom.args[0].shape
    if atom.size == 1:
        return np.ones((1, math.prod(shape)))
    return linear.as_sparse(broadcasting(reduced_shape(shape, atom.axis), shape)).T.tocsr()


def reduced_shape(shape: tuple[int, ...], axis: Any) -> tuple[int, ...]:
    """The shape after a sum along one axis or several, which keep the length 1."""
    axes = {each % len(shape) for each in np.atleast_1d(axis).tolist()}
    return tuple(1 if each in axes else length for each, length in enumerate(shape))


def _multiplying(factor: Any, size: int, *, on_left: bool) -> Any:
    factor = factor.reshape(1, -1) if factor.ndim == 1 else factor if on_left else factor.T
    copies = size // factor.shape[1]
    if copies == 1:
        return factor.tocsr() if sparse.issparse(factor) else factor
    identity = sparse.eye_array(copies)
    return sparse.csr_array(sparse.kron(*((identity, factor) if on_left else (factor, identity))))


def _differentiated(atom: Any) -> tuple[list[Part], Array]:
    """Any other atom, by CVXPY's gradient. That is wrong or fails for some, so it is checked."""
    varying = [k for k, argument in enumerate(atom.args) if varies(argument)]
    values = [np.zeros(a.shape) if k in varying else constant(a) for k, a in enumerate(atom.args)]
    # With three axes SciPy's sparse products fail, and older versions of CVXPY's gradient crash.
    plain = max(len(each.shape) for each in (atom, *atom.args)) <= 2
    values = values if plain else [linear.as_dense(value) for value in values]
    offset, parts = flat(atom.numeric(values), atom.shape), []
    for k in varying:
        argument = atom.args[k]

        def apply(vector: Array, k: int = k) -> Array:
            given = [*values[:k], vector.reshape(values[k].shape, order="F"), *values[k + 1 :]]
            return flat(atom.numeric(given), atom.shape) - offset

        matrix = _gradient(atom, varying, k) if plain else None
        probe = np.random.default_rng(0).random(argument.size)
        if matrix is None or not np.allclose(
            matrix @ probe, apply(probe), 0, _AGREEMENT * (abs(matrix) @ probe).max()
        ):
            columns = (apply(np.eye(1, probe.size, j)[0]) for j in range(probe.size))
            matrix = sparse.vstack([sparse.csr_array(c[None]) for c in columns]).T.tocsr()
        parts.append((argument, matrix))
    return parts, offset


def _gradient(atom: Any, varying: list[int], position: int) -> Any:
    arguments = list(atom.args)
    for k in varying:
        arguments[k] = cp.Variable(arguments[k].shape)
        arguments[k].save_value(np.zeros(arguments[k].shape))
    try:
        found = atom.copy(arguments).grad[arguments[position]]
        matrix = sparse.csr_array(found.T if sparse.issparse(found) else np.atleast_2d(found).T)
    except (ValueError, TypeError, IndexError, AttributeError, NotImplementedError):
        return None
    return matrix if matrix.shape == (atom.size, arguments[position].size) else None
