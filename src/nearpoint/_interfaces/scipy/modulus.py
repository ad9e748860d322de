"""An estimate of the objective's modulus of strong convexity, which SciPy has no way to give."""

from functools import partial

import numpy as np

from nearpoint._errors import NonConvexError
from nearpoint._interfaces.scipy.functions import VectorFunction
from nearpoint._linalg.dense import Array
from nearpoint._linalg.lanczos import lanczos, ritz_values

_LANCZOS_STEPS = 12  # each costs a gradient
_STEP = 1e-3  # between two gradients, relative to the size of x
_SAFETY = 0.25  # of the least curvature found, since other points and directions may have less
_FLAT = 1e-10  # change in the gradient, relative to its size, that is only rounding
_MIN_SECOND_DIFFERENCE = (
    1e-6  # the least second difference over one unit, relative to the objective's value
)
_UNITS = [10.0**power for power in range(16)]

NOT_STRONGLY_CONVEX = (
    "nearpoint needs a strongly convex objective. Square it if it is a norm, add a ridge term such "
    'as 1e-6 * x @ x if that suits the problem, or use method="SLSQP" or "trust-constr".'
)


def unit_length(objective: VectorFunction, x: Array) -> float:
    """1, or more if the minimiser is so far from x that rounding hides the curvature at 1."""
    value, direction = objective.values(x)[0], np.random.default_rng(0).uniform(-1, 1, x.size)
    for unit in _UNITS:
        ends = objective.probe(x + unit * direction)[0], objective.probe(x - unit * direction)[0]
        if not abs(float(ends[0]) + float(ends[1]) - 2 * value) < _MIN_SECOND_DIFFERENCE * abs(
            value
        ):
            return unit
    return 1.0


def estimate_modulus(objective: VectorFunction, x: Array) -> float:
    """A fraction of the Hessian's least eigenvalue near x, by Lanczos's method on gradients."""
    gradient = objective.jacobian(x)[0]
    step = _STEP * float(objective.extent(x).max())
    product = partial(_hessian_product, objective, x, gradient, step=step)
    steps = list(lanczos(product, x.size, min(_LANCZOS_STEPS, x.size), perturbation=_STEP))
    if not steps:
        raise ValueError(
            "The objective or its gradient is not finite around x0, so its curvature cannot be "
            'estimated. Start inside its domain, or give options={"strong_convexity": ...}.'
        )
    curvatures = ritz_values(steps)
    size = np.linalg.norm(gradient) / step + curvatures[-1]
    if curvatures[-1] <= _FLAT * size or curvatures[0] < -_STEP * abs(curvatures[-1]):
        raise NonConvexError(
            f"The objective's curvature near x0 is {curvatures[0]:.3g} along one direction. "
            + NOT_STRONGLY_CONVEX
        )
    # Differences cannot tell a very small eigenvalue from zero. The solve checks the modulus.
    return _SAFETY * max(abs(float(curvatures[0])), _FLAT * float(curvatures[-1]))


def _hessian_product(
    objective: VectorFunction, x: Array, gradient: Array, direction: Array, step: float
) -> Array | None:
    for length in (step, -step, step * _STEP, -step * _STEP):
        point = x + length * direction
        if np.isfinite(objective.probe(point)).all():
            image = (objective.jacobian(point)[0] - gradient) / length
            if np.isfinite(image).all():
                return image
    return None
