"""The objectives that `minimize` takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nearpoint import _native
from nearpoint._errors import input_error
from nearpoint._linalg.modulus import Curvature, strong_curvature
from nearpoint._model.functions.base import QuadraticFunction
from nearpoint._model.functions.objective import Objective
from nearpoint._model.functions.user import UserFunction
from nearpoint._model.inputs.arrays import (
    checked_number,
    checked_values,
    real_array,
    require_callable,
)
from nearpoint._model.inputs.matrices import checked_semidefinite
from nearpoint._model.inputs.space import Space, result_type
from nearpoint._native import blocks
from nearpoint._pickling import PickledByArguments


class QuadraticObjective(PickledByArguments):
    """½xᵀPx + qᵀx.

    Parameters
    ----------
    P : matrix, or 0 for a linear objective
        Symmetric and positive semidefinite. If it is singular, the result is one of the minimisers.
    q : array
        It gives the answer its shape, type and labels.

    Examples
    --------
    >>> import nearpoint as npt
    >>> bowl = npt.QuadraticObjective([2.0, 2.0], [-4.0, 0.0])
    >>> npt.minimize(bowl, npt.Halfspace([1.0, 0.0], 1.0)).x.round(6)
    array([1., 0.])
    """

    __slots__ = (
        "_block",
        "_function",
        "_matrix",
        "_objective",
        "_passes",
        "_q",
        "_scale",
        "_space",
    )
    _matrix_argument = "P"

    def __init__(self, P: Any, q: Any) -> None:
        arguments = self._arguments = {"P": P, "q": q}
        core, places = _native.core, ("P", "q", None, None)
        self._block = core and core.make_block(blocks.OBJECTIVE, None, arguments, places, 0)
        if self._block is None:
            self._check(P, q)

    def _construct(self) -> None:
        QuadraticObjective.__init__(self, **self._arguments)
        if self._block is not None:
            self._check(**self._arguments)

    def _check(self, P: Any, q: Any) -> None:
        linear = isinstance(P, int | float | np.number) and P == 0
        values = self._q = checked_values(q, ("QuadraticObjective", "q"))
        zeros = np.zeros(values.array.size) if linear else P
        matrix = checked_semidefinite(zeros, ("QuadraticObjective", "P"))
        self._matrix = None if linear else matrix
        order = matrix.operator.shape[0]
        labels = values.labels or (None if matrix.columns is None else (matrix.columns,))
        shape = values.array.shape or (order,)
        dtype = result_type(real_array(q, values.what))
        space = self._space = Space(
            shape, dtype, labels if len(labels or ()) == len(shape) else None
        )
        if space.size != order:
            raise input_error(
                "shape",
                ("QuadraticObjective", "P"),
                f"has shape {matrix.operator.shape}, but q has shape "
                f"{shape}. Give q one entry for each row of P.",
            )
        operator = space.operator(matrix)
        # Solvers take ½xᵀPx + qᵀx as half of xᵀPx + 2qᵀx, so that P need not be copied.
        doubled = 2 * np.broadcast_to(space.vector(values), order)
        function = self._function = QuadraticFunction(
            "QuadraticObjective", operator, linear=doubled
        )
        self._scale, self._passes = 0.5, operator.probes
        self._objective: Objective | None = None  # unless it is strongly convex
        if (curvature := strong_curvature(operator)) is not None:
            self._objective = Objective(function, np.zeros(order), curvature, projection=False)
            self._passes += curvature.passes


class SmoothObjective(PickledByArguments):
    """Any smooth, strongly convex function.

    Parameters
    ----------
    fun : callable
    grad : callable or True
        True means that `fun` returns (value, gradient).
    x0 : array
        A first guess. It gives the answer its shape, type and labels.
    strong_convexity : float
        A μ > 0 with Hessian ⪰ μI. `lower_bound` is proven only if it is true.
    smoothness : float, optional
        An L with Hessian ⪯ LI.

    Examples
    --------
    >>> import numpy as np, nearpoint as npt
    >>> f = npt.SmoothObjective(lambda x: np.cosh(x).sum(), np.sinh, x0=[3.0], strong_convexity=1)
    >>> npt.minimize(f, npt.Box(lower=1.0)).x.round(6)
    array([1.])
    """

    __slots__ = (
        "_fun",
        "_grad",
        "_modulus",
        "_passes",
        "_scale",
        "_smoothness",
        "_space",
        "_start",
    )

    def __init__(
        self,
        fun: Callable[..., Any],
        grad: Callable[..., Any] | bool,
        *,
        x0: Any,
        strong_convexity: float,
        smoothness: float | None = None,
    ) -> None:
        label = "SmoothObjective"
        require_callable(fun, (label, "fun"))
        if grad is not True:
            require_callable(grad, (label, "grad (unless it is True)"))
        modulus = checked_number(strong_convexity, (label, "strong_convexity"))
        if modulus <= 0:
            raise input_error(
                "modulus",
                (label, "strong_convexity"),
                f"must be positive, not {modulus:g}. For a linear "
                "objective, or a quadratic with a singular matrix, use QuadraticObjective.",
            )
        if smoothness is not None:
            smoothness = checked_number(smoothness, (label, "smoothness"), least=modulus)
        self._space, self._start = Space.of(x0, (label, "x0"))
        self._start = self._start.copy()
        self._fun, self._grad, self._smoothness, self._modulus = fun, grad, smoothness, modulus
        self._scale, self._passes = 1.0, 0
        self._arguments = {
            "fun": fun,
            "grad": grad,
            "x0": self._space.restore(self._start),
            "strong_convexity": modulus,
            "smoothness": smoothness,
        }

    @property
    def _objective(self) -> Objective:
        function = UserFunction(
            "SmoothObjective",
            self._space.shape,
            self._fun,
            self._grad,
            smoothness=self._smoothness,
            modulus=self._modulus,
        )
        return Objective(function, self._start, Curvature(self._modulus), projection=False)


class ConvexObjective:
    """A smooth convex function with no known modulus, as the SciPy adapter passes it on."""

    _objective, _scale, _passes = None, 1.0, 0

    def __init__(
        self, fun: Callable[..., Any], grad: Callable[..., Any] | bool, *, x0: Any
    ) -> None:
        self._space, self._start = Space.of(x0, ("ConvexObjective", "x0"))
        self._function = UserFunction("ConvexObjective", self._space.shape, fun, grad)
