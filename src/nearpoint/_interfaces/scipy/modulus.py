"""An estimate of the objective's modulus of strong convexity, which SciPy has no way to give."""

from collections.abc import Callable

import numpy as np

from nearpoint._errors import input_error
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._interfaces.scipy.probes import ROUNDING
from nearpoint._linalg.dense import Array
from nearpoint._linalg.lanczos import lanczos, ritz_values
from nearpoint._model.functions.convexity import negative_curvature

_LANCZOS_STEPS = 12  # each costs a gradient
_STEP = 1e-3  # between two gradients, relative to the size of x
_SAFETY = 0.25  # of the least curvature found, since other points and directions may have less
_FLAT = 1e-7  # change in the gradient, relative to its size, that differences cannot resolve
_SINGULAR = 1e-6  # the ratio of the least curvature to the largest, below which it counts as none
_MIN_SECOND_DIFFERENCE = 1e-6  # over one unit, relative to the objective's value
_UNITS = [10.0**power for power in range(16)]

NOT_CONVEX = 'nearpoint needs a convex objective. Use method="SLSQP" or "trust-constr".'


def unit_length(objective: VectorFunction, x: Array) -> float:
    """1, or more if the minimiser is so far from x that rounding hides the curvature at 1."""
    direction = np.random.default_rng(0).uniform(-1, 1, x.size)
    for unit in _UNITS:
        center, reach = objective.bounds.room(x, np.full(x.size, unit))
        behind, value, ahead = (
            float(objective.probe(center + side * reach * direction)[0]) for side in (-1, 0, 1)
        )
        least = max(_MIN_SECOND_DIFFERENCE * abs(value), ROUNDING * (abs(ahead) + abs(behind)))
        if not abs(ahead + behind - 2 * value) < least:
            return unit
        if reach.max() < unit:
            break
    return 1.0


def estimate_modulus(objective: VectorFunction, x: Array) -> float:
    """A fraction of the Hessian's least eigenvalue near x, or zero if it seems singular.

    It comes from Lanczos's method on differences of gradients, in the entries with room to move.
    """
    step = _STEP * float(objective.extent(x).max())
    center, reach = objective.bounds.room(x, np.full(x.size, step))
    movable = reach > _STEP * reach.max()
    if not movable.any() or not np.isfinite(objective.probe(center)).all():
        return 0.0
    step, gradient = float(reach[movable].min()), objective.jacobian(center)[0, movable]

    def product(direction: Array) -> Array | None:
        for length in (step, -step, step * _STEP, -step * _STEP):
            point = center.copy()
            point[movable] += length * direction
            if np.isfinite(objective.probe(point)).all():
                image = (objective.jacobian(point)[0, movable] - gradient) / length
                if np.isfinite(image).all():
                    return image
        return None

    order = gradient.size
    steps = list(lanczos(product, order, min(_LANCZOS_STEPS, order), perturbation=_STEP))
    if not steps:
        return 0.0
    curvatures = ritz_values(steps)
    least, largest = float(curvatures[0]), float(np.abs(curvatures).max())
    noise = (_FLAT * np.linalg.norm(gradient) + 10 * objective.errors[0]) / step
    if least < -noise and (least := _measured_downward(product, order)) < -noise:
        raise input_error(
            "nonconvex",
            objective.what,
            f"has the curvature {least:.3g} along one direction near x0. {NOT_CONVEX}",
        )
    return _SAFETY * least if curvatures[0] > max(_SINGULAR * largest, noise) else 0.0


def _measured_downward(product: Callable[[Array], Array | None], order: int) -> float:
    """A negative curvature between two points, or zero. Near a kink Ritz values prove nothing."""

    def gradient_change(direction: Array) -> tuple[float, Array]:
        image = product(direction) if direction.any() else direction
        return 0.0, np.full(order, np.nan) if image is None else image

    start = np.random.default_rng(0).standard_normal(order)
    found = negative_curvature(gradient_change, np.zeros(order), start, 1.0)
    if found is None:
        return 0.0
    found = found / np.linalg.norm(found)
    return float(found @ gradient_change(found)[1])
