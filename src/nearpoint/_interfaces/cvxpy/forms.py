"""The forms of one convex inequality, `terms` ≤ 0, that nearpoint's constraints can express."""

import math
from typing import Any

import numpy as np

import nearpoint as npt
from nearpoint._interfaces.cvxpy import linear
from nearpoint._interfaces.cvxpy.affine import Affine, uniform
from nearpoint._interfaces.cvxpy.errors import UnsupportedError, quote
from nearpoint._interfaces.cvxpy.model import Model, Reader
from nearpoint._interfaces.cvxpy.normals import Member
from nearpoint._interfaces.cvxpy.quadric import quadric
from nearpoint._interfaces.cvxpy.sets import PositivePart, SumOfLargest, WeightedL1
from nearpoint._interfaces.cvxpy.terms import Norm, Piecewise, Terms, norm_and_gradient
from nearpoint._linalg.dense import Array, dot

_MAX_EXPONENT = 300.0  # of the factor by which a linear term may tilt a divergence's reference


def inequality(model: Model, terms: Terms, name: str) -> Reader:
    """Add terms ≤ 0."""
    if math.isnan(terms.constant):
        raise ValueError("it contains NaN. Replace that with a number.")
    if terms.constant == math.inf:
        return model.contradiction()
    if terms.constant == -math.inf:
        return lambda answer: 0.0
    if terms.kinked and (terms.squares or terms.divergences):
        raise _mixed(terms)
    if terms.kinked:
        return _kinked(model, terms, name)
    if terms.divergences:
        return _divergence(model, terms, name)
    if terms.squares:
        return _quadratic(model, terms, name)
    rows = model.rows(Affine.row(terms.linear, terms.constant), -math.inf, 0.0, name)
    return lambda answer: rows(answer)[0]


def _mixed(terms: Terms) -> Exception:
    return UnsupportedError(
        f"{quote(terms.kinked[0].source)} cannot be added to the other terms that involve the "
        "variable. Give it a limit of its own."
    )


def _quadratic(model: Model, terms: Terms, name: str) -> Reader:
    weight, inner, core = terms.squares[0]
    plain = not terms.linear.any()
    model.contradicted |= plain and terms.constant > 0
    if plain and len(terms.squares) == 1 and core is None:
        radius = math.sqrt(max(-terms.constant, 0.0) / weight)
        return model.function(_euclidean_ball(inner, radius, name), 1 / weight, terms.gradient)
    form = quadric(terms)
    if form.linear.any() or form.constant > 0:
        slope, constant = form.expanded()
        made: Any = npt.Quadratic(form.matrix, slope, bound=-constant, name=name)
    else:
        radius = math.sqrt(-form.constant)
        made = npt.Ellipsoid(form.matrix, center=form.center, radius=radius, name=name)
    return model.function(made, 1 / form.scale, terms.gradient)


def _euclidean_ball(inner: Affine, radius: float, name: str) -> Any:
    """‖inner(x)‖² ≤ radius²."""
    if (diagonal := inner.diagonal()) is None:
        matrix = linear.explicit(inner.matrix)
        return npt.LeastSquares(matrix, -inner.offset, radius=radius, name=name)
    return npt.Ellipsoid(diagonal**2, center=-inner.offset / diagonal, radius=radius, name=name)


def require_domains(model: Model, terms: Terms, name: str) -> None:
    """Add the inequalities that CVXPY implies for the arguments of divergences."""
    for term in terms.divergences:
        for inner in (term.first, term.second):
            model.rows(inner, 0.0, math.inf, f"the domain of {name}")


def _divergence(model: Model, terms: Terms, name: str) -> Reader:
    (weights, first, second), *others = terms.divergences
    multiple, reference = first.multiple() or 0.0, second.selection()
    plain = not others and not terms.squares and uniform(weights) and not first.offset.any()
    if plain and multiple > 0 and reference is not None and not reference.coefficients.any():
        # w·s x log(s x/r) + a x = w·s · x log(x / (r/s · exp(−a/(w·s))))
        scale = weights[0] * multiple
        if np.abs(terms.linear).max() <= _MAX_EXPONENT * scale and second.offset.min() >= 0:
            tilted = (second.offset / multiple * np.exp(-terms.linear / scale)).reshape(model.shape)
            made = npt.RelativeEntropy(tilted, bound=-terms.constant / scale, name=name)
            return model.function(made, 1 / scale, terms.gradient)
    require_domains(model, terms, name)
    smooth = npt.Smooth(
        lambda x: terms.value(x.ravel()), lambda x: terms.gradient(x.ravel()), name=name
    )
    return model.function(smooth, 1.0, terms.gradient)


def _kinked(model: Model, terms: Terms, name: str) -> Reader:
    rest, first = Affine.row(terms.linear, terms.constant), terms.kinked[0]
    alone, varying = len(terms.kinked) == 1, terms.linear.any()
    if isinstance(first, Piecewise) and first.largest is not None and alone:
        return _sum_of_largest(model, first, rest, name)
    if isinstance(first, Norm) and first.groups is None and alone:
        if not varying:
            return norm_limit(model, first, -terms.constant, name)
        if first.p == math.inf or first.inner.offset.size == 1:
            both = Affine.stack([first.inner, first.inner.scaled(-1.0)])
            return _sum_of_largest(
                model, Piecewise(first.weight, both, first.source, 1), rest, name
            )
        if first.p == 2:
            read = cone(model, first.inner, rest.scaled(-1 / first.weight), name)
            return lambda answer: read(answer)[0] / first.weight
    exponents = {term.p for term in terms.norms if term.inner.offset.size > 1} or {1}
    if len(exponents) > 1 or any(isinstance(p, str) for p in exponents):
        raise _mixed(terms)
    if not varying and not terms.piecewise:
        return norm_limit(model, _sum_of_norms(terms.norms, *exponents), -terms.constant, name)
    if exponents != {1} or any(term.largest is not None for term in terms.piecewise):
        raise _mixed(terms)
    parts = [term.inner.scaled(term.weight) for term in terms.piecewise]
    parts += [term.inner.scaled(sign * term.weight) for term in terms.norms for sign in (1, -1)]
    return _positive_part(model, Affine.stack(parts), rest, name)


def _sum_of_norms(norms: list[Norm], p: float | str) -> Norm:
    inner = Affine.stack([term.inner.scaled(term.weight) for term in norms])
    groups, start = [], 0
    for term in norms:
        groups.append(
            start + (np.zeros(term.inner.offset.size, int) if term.groups is None else term.groups)
        )
        start = groups[-1].max() + 1
    return Norm(1.0, inner, p, norms[0].source, None if p == 1 else np.concatenate(groups))


def cone(model: Model, vector: Affine, limit: Affine, name: str) -> Reader:
    """‖vector(x)‖ ≤ limit(x). What is read is the dual point, with the limit's entry first."""
    inner, slope = Affine.stack([vector, limit]), 1.0
    diagonal = inner.diagonal()
    if diagonal is not None and diagonal[-1] > 0 and (diagonal[:-1] == 1).all():
        inner, slope = Affine.stack([vector, limit.scaled(1 / diagonal[-1])]), float(diagonal[-1])
    member = Member([npt.SecondOrderCone(slope, name=name)], inner.offset.shape, inner)
    read = model.member(member, name)
    return lambda answer: -np.r_[read(answer)[-1] / slope, read(answer)[:-1]]


def _sum_of_largest(model: Model, term: Piecewise, rest: Affine, name: str) -> Reader:
    """The rest of the inequality moves into the sum, as an equal shift of every entry."""
    assert term.largest is not None
    count, scale = term.inner.offset.size, term.weight * term.largest
    inner = term.inner.plus(_sparse_row(rest).scaled(1 / scale).take(np.zeros(count, np.intp)))
    if term.largest <= 1:
        read = model.rows(inner, -math.inf, 0.0, name)
    else:
        read = model.member(Member([SumOfLargest(term.largest, name)], (count,), inner), name)
    return lambda answer: np.sum(read(answer)) / scale


def _sparse_row(row: Affine) -> Affine:
    return row._replace(matrix=row.selection() or linear.as_sparse(row.matrix))


def _positive_part(model: Model, inner: Affine, rest: Affine, name: str) -> Reader:
    """Σ max(innerᵢ, 0) + rest ≤ 0. The normal is μ times a subgradient that reaches 1."""
    limit = None if rest.matrix.any() else -float(rest.offset[0])
    if limit is None:
        inner = Affine.stack([inner, _sparse_row(rest)])
    elif limit < 0:
        return model.contradiction()
    if limit == 0:
        read = model.rows(inner, -math.inf, 0.0, name)
    else:
        read = model.member(Member([PositivePart(limit, name)], inner.offset.shape, inner), name)
    return lambda answer: max(read(answer).max(), 0.0)


def norm_limit(model: Model, term: Norm, limit: float, name: str) -> Reader:
    """Add term ≤ limit."""
    inner, radius, p = term.inner, limit / term.weight, term.p
    single = term.groups is None
    if radius <= 0 or (single and p == math.inf) or inner.offset.size == 1:
        rows = model.rows(inner, -radius, radius, name)
        return lambda answer: _dual_norm(rows(answer), term) / term.weight
    if single and p == 2:
        factor = 2 * radius / term.weight  # from ‖u‖² − r² to weight·(‖u‖ − r)
        return model.function(_euclidean_ball(inner, radius, name), factor, term.gradient)
    picked = inner.selection() if p == 1 else None
    if picked is not None and (signs := _signs(model, picked, inner.offset)) is not None:
        rows = model.rows(inner.then(signs[None]), -math.inf, radius, name)
        return lambda answer: rows(answer)[0] / term.weight
    member = _ball(model, term, picked, radius, name)
    if member is None:

        def excess(point: Array) -> tuple[float, Array]:
            # The square is smooth at the centre too.
            length, gradient = norm_and_gradient(inner(point.ravel()), p)
            return length**2 - radius**2, 2 * length * inner.back(gradient)

        made = npt.Smooth(excess, True, name=name)
        return model.function(made, 2 * radius / term.weight, term.gradient)
    read = model.member(member, name)
    if member.inner is None:
        center = _center(inner, model.size)
        inner = Affine(linear.identity(model.size), -center)
    # The normal is μ times a subgradient s of the norm at u, and sᵀu is the norm itself.
    return lambda answer: max(dot(read(answer), inner(answer.x)), 0.0) / limit


def _signs(model: Model, picked: linear.Selection, offset: Array) -> Array | None:
    """The sign of each row, if the bounds settle it, which makes the 1-norm linear."""
    with np.errstate(invalid="ignore"):
        ends = [picked @ end + offset for end in (model.bounds.lower, model.bounds.upper)]
        positive, negative = np.minimum(*ends) >= 0, np.maximum(*ends) <= 0
    return np.where(positive, 1.0, -1.0) if (positive | negative).all() else None


def _center(inner: Affine, size: int) -> Array:
    """Where a map vanishes that picks each entry at most once."""
    picked, center = inner.selection(), np.zeros(size)
    assert picked is not None
    center[picked.columns] = -inner.offset / picked.coefficients
    return center


def _ball(
    model: Model, term: Norm, picked: linear.Selection | None, radius: float, name: str
) -> Member | None:
    """The set ‖inner(x)‖ ≤ radius. None for a smooth norm of a map, which is a function."""
    inner, shape = term.inner, term.inner.offset.shape
    kind: Any = term.p if term.groups is None else npt.norms.Group(term.groups, term.p)
    if isinstance(kind, str):
        shape = term.source.args[0].shape[::-1]
    multiple = inner.multiple()
    if multiple is not None and (shape == model.shape or not isinstance(kind, str)):
        center, radius = -inner.offset / multiple, radius / abs(multiple)
        ball = npt.Ball(kind, center=center.reshape(model.shape), radius=radius, name=name)
        l1 = (np.ones(model.size), center, radius) if kind == 1 else None
        return Member([ball], model.shape, l1=l1)
    if picked is not None and picked.coefficients.all() and np.bincount(picked.columns).max() == 1:
        weights = np.bincount(picked.columns, np.abs(picked.coefficients), model.size)
        center = _center(inner, model.size)
        weighted = WeightedL1(weights, center, radius, name)
        return Member([weighted], model.shape, l1=(weights, center, radius))
    if isinstance(kind, float) and kind > 1:
        return None
    return Member([npt.Ball(kind, radius=radius, name=name)], shape, inner)


def _dual_norm(values: Array, term: Norm) -> float:
    if isinstance(term.p, str):
        matrix = values.reshape(term.source.args[0].shape, order="F")
        return float(np.linalg.norm(matrix, 2 if term.p == "nuclear" else "nuc"))
    if term.groups is not None:
        return float(npt.norms.Group(term.groups, term.p).dual(values))
    exponent = math.inf if term.p == 1 else 1 / (1 - 1 / term.p)
    return float(np.linalg.norm(values, exponent))
