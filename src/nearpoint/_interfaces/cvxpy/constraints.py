"""CVXPY's kinds of constraint, and the attributes of its variable, added to a `Model`."""

import math
from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy import atoms, forms
from nearpoint._interfaces.cvxpy.affine import Affine, affine
from nearpoint._interfaces.cvxpy.errors import UnsupportedError, cp
from nearpoint._interfaces.cvxpy.model import Answer, Model, Reader
from nearpoint._interfaces.cvxpy.normals import Member
from nearpoint._interfaces.cvxpy.terms import Norm, Terms, as_norm, norm_and_gradient
from nearpoint._linalg.dense import Array

_MAX_ENTRIES = 100  # of a nonlinear constraint on a vector; each becomes a constraint of its own
_POSITIVE, _NEGATIVE = (0.0, math.inf), (-math.inf, 0.0)
_SIGNS = {"nonneg": _POSITIVE, "pos": _POSITIVE, "nonpos": _NEGATIVE, "neg": _NEGATIVE}
_SYMMETRIC = {"symmetric": 0.0, "PSD": 1.0, "NSD": -1.0}
_EQUALITIES, _INEQUALITIES = ("Equality", "Zero"), ("Inequality", "NonNeg", "NonPos")


def add_attributes(model: Model, variable: Any) -> None:
    """Add what the variable's declaration implies."""
    for attribute, value in variable.attributes.items():
        if value is None or value is False or _is_off(value):
            continue
        if attribute in _SYMMETRIC:
            spectrum = model.symmetric()
            if sign := _SYMMETRIC[attribute]:
                spectrum.add(sign, 0.0)
            continue
        if attribute != "bounds" and attribute not in _SIGNS:
            raise UnsupportedError(f"the variable {variable} has the attribute {attribute}.")
        lower, upper = (
            atoms.flat(
                atoms.constant(end) if isinstance(end, cp.Expression) else end, variable.shape
            )
            for end in _SIGNS.get(attribute, value)
        )
        model.rows(affine(variable, model.size), lower, upper, attribute)


def _is_off(flag: Any) -> bool:
    """CVXPY reads a flag by its truth, so np.False_, 0 and [] are all off."""
    return (
        not flag
        if np.isscalar(flag) or isinstance(flag, list | tuple)
        else (np.ndim(flag) == 0 and not flag)
    )


def is_linear(constraint: Any) -> bool:
    """Whether a constraint is made of linear rows."""
    kind = type(constraint).__name__
    return kind in _EQUALITIES + _INEQUALITIES and all(map(atoms.is_affine, constraint.args))


def add_linear(model: Model, constraint: Any, name: str) -> Reader:
    """Add a constraint that `is_linear`. What is read is its dual value, flat."""
    if (sign := _symmetry(constraint)) and model.spectrum is None:
        model.symmetric()

        def read(answer: Answer) -> Array:
            normal = answer.spectral_normal.reshape(model.shape)
            return sign * (normal - normal.T).ravel() / 4

        return read
    rows = affine(_expression(constraint), model.size)
    return model.rows(
        rows, 0.0 if type(constraint).__name__ in _EQUALITIES else -math.inf, 0.0, name
    )


def _symmetry(constraint: Any) -> int:
    """1 for X == X.T and −1 for X.T == X, where X is the whole variable; otherwise 0."""
    if type(constraint).__name__ == "Equality" and len(shape := constraint.shape) == 2:
        for sign in (1, -1):
            plain, turned = constraint.args[::sign]
            if isinstance(plain, cp.Variable) and type(turned).__name__ == "transpose":
                swapped = turned.axes is None or tuple(turned.axes) == (1, 0)
                return sign * (
                    turned.args[0] is plain and swapped and shape == plain.shape == turned.shape
                )
    return 0


def add(model: Model, constraint: Any, name: str) -> Reader:
    """Add any constraint. What is read is its dual value, flat."""
    kind = type(constraint).__name__
    if is_linear(constraint):
        return add_linear(model, constraint, name)
    if kind == "SOC":
        return _cones(model, constraint, name)
    if kind == "PSD" and len(constraint.args[0].shape) == 2:
        return _semidefinite(model, constraint.args[0], name)
    if kind in _EQUALITIES:
        raise UnsupportedError("an equality is convex only if both sides are affine.")
    if kind not in _INEQUALITIES:
        raise UnsupportedError(f"it is a {kind} constraint.")
    if (each := _for_each_entry(constraint)) is not None:
        read = add(model, each, name)
        return lambda answer: np.sum(read(answer))
    return _entrywise(model, constraint, name) or _entry_by_entry(model, constraint, name)


def _expression(constraint: Any) -> Any:
    """What the constraint keeps at or below zero."""
    return -constraint.expr if type(constraint).__name__ == "NonNeg" else constraint.expr


def _for_each_entry(constraint: Any) -> Any:
    """max(u) <= t as u <= t, and t <= min(u) as t <= u. None for any other constraint."""
    if len(constraint.args) != 2 or constraint.size != 1:
        return None
    left, right = constraint.args
    if isinstance(left, cp.max) and as_norm(left) is None:
        return left.args[0] <= right
    return left <= right.args[0] if isinstance(right, cp.min) else None


def _entrywise(model: Model, constraint: Any, name: str) -> Reader | None:
    """abs(affine) <= affine, which is linear rows however many there are."""
    if len(constraint.args) != 2:
        return None
    left, right = constraint.args
    if not isinstance(left, cp.abs) or left.shape != constraint.shape or not atoms.is_affine(right):
        return None
    inner = affine(left.args[0], model.size)
    limits = affine(right, model.size).then(atoms.broadcasting(right.shape, left.shape))
    if not atoms.varies(right):
        rows = model.rows(inner, -limits.offset, limits.offset, name)
        return lambda answer: np.abs(rows(answer))
    both = Affine.stack([limits.plus(inner), limits.plus(inner.scaled(-1.0))])
    rows = model.rows(both, 0.0, math.inf, name)
    return lambda answer: -rows(answer).reshape(2, -1).sum(axis=0)


def _entry_by_entry(model: Model, constraint: Any, name: str) -> Reader:
    expression = _expression(constraint)
    names = _names(expression.size, name)
    readers = [
        forms.inequality(model, Terms(expression, np.eye(1, len(names), k)[0], model.size), each)
        for k, each in enumerate(names)
    ]
    return lambda answer: [read(answer) for read in readers]


def _names(count: int, name: str) -> list[str]:
    if count > _MAX_ENTRIES:
        raise UnsupportedError(
            f"it stands for {count:,} nonlinear constraints, and the limit is {_MAX_ENTRIES}. "
            "Write limits on single entries as bounds."
        )
    return [name] if count == 1 else [f"{name}[{k}]" for k in range(count)]


def _semidefinite(model: Model, matrix: Any, name: str) -> Reader:
    """CVXPY's `>> 0`, which is about the symmetric part of the matrix."""
    inner, order = affine(matrix, model.size), matrix.shape[0]
    multiple, shift = inner.multiple(), float(inner.offset[0])
    scalar = np.array_equal(inner.offset, shift * np.eye(order).ravel())
    if model.spectrum is not None and multiple is not None and scalar:
        dual = model.spectrum.add(multiple, shift)
        return lambda answer: dual(answer.spectral_normal)
    turned = inner.take(np.arange(order**2).reshape(order, order).T.ravel())
    member = Member([npt.Semidefinite(name=name)], (order, order), inner.plus(turned).scaled(0.5))
    read = model.member(member, name)
    return lambda answer: -read(answer)


def _cones(model: Model, constraint: Any, name: str) -> Reader:
    """SOC(t, X). CVXPY takes the dual values cone by cone, each with the entry for t first."""
    limits, vectors = (affine(argument, model.size) for argument in constraint.args)
    count, by_rows = limits.offset.size, constraint.axis == 1
    numbers = np.arange(vectors.offset.size)
    entries = numbers.reshape(-1, count).T if by_rows else numbers.reshape(count, -1)
    readers = []
    for k, each in enumerate(_names(count, name)):
        vector, limit = vectors.take(entries[k]), limits.take(np.array([k]))
        picked = limit.selection()
        if picked is None or picked.coefficients.any() or not limit.offset[0] > 0:
            readers.append(forms.cone(model, vector, limit, each))
        else:
            readers.append(
                _round_ball(model, Norm(1.0, vector, 2, constraint), limit.offset[0], each)
            )
    return lambda answer: np.concatenate([read(answer) for read in readers])


def _round_ball(model: Model, term: Norm, radius: float, name: str) -> Reader:
    multiplier = forms.norm_limit(model, term, float(radius), name)

    def read(answer: Answer) -> Any:
        return multiplier(answer) * np.r_[1.0, -norm_and_gradient(term.inner(answer.x), 2)[1]]

    return read
