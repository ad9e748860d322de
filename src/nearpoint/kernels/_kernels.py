"""The kernels that users combine."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import check_array

from nearpoint._linalg.dense import Array
from nearpoint._model.inputs.arrays import canonical, checked_number, require_callable, unmasked
from nearpoint.kernels import _measures
from nearpoint.kernels._columns import column_positions, normal_columns, take_columns
from nearpoint.kernels._measures import Measure, Points

_MEDIAN_ROWS = 500  # whose distances give a median to about a percent
_DEFAULT_WIDTHS = (0.03, 10.0, 7)  # the least, the most and their number, in median distances

PRECOMPUTED = "precomputed"


@dataclass(frozen=True, repr=False)
class Kernel:
    """A function of one `Measure` of two points."""

    _: KW_ONLY
    columns: Any = None

    _MEASURE: ClassVar[type[Measure]]

    def __post_init__(self) -> None:
        self._set(columns=normal_columns(self.columns, f"{type(self).__name__}: columns"))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        named = sorted(fields(self), key=lambda field: field.name == "columns")
        pairs = [(field.name, getattr(self, field.name)) for field in named]
        shown = [f"{name}={_shown(value)}" for name, value in pairs if value is not None]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __call__(self, X: Any, Z: Any = None) -> Array:
        """The matrix of k(x, z) for the rows of X and of Z, which is X by default."""
        names, what = getattr(X, "columns", None), repr(self)
        X, Z = canonical(unmasked(X, "X")), canonical(unmasked(Z, "Z"))
        X = check_array(X, accept_sparse="csr", dtype=np.float64, input_name="X")
        Z = X if Z is None else check_array(Z, accept_sparse="csr", dtype=np.float64)
        if X.shape[1] != Z.shape[1]:
            raise ValueError(f"{what}: X has {X.shape[1]} columns, but Z has {Z.shape[1]}.")
        kernel = self._resolved(Z, names, what)
        X, Z = take_columns(X, kernel.columns), take_columns(Z, kernel.columns)
        return kernel._matrix(X, Z, what)

    def _matrix(self, left: Points, right: Points, what: str) -> Array:
        measure = self._measure(right, what)
        return self._finish(measure.between(measure.prepare(left), measure.prepare(right)))

    def _resolved(self, points: Points, names: Any, what: str) -> Self:
        """This kernel with its columns as positions, and its defaults taken from the data."""
        positions = column_positions(self.columns, points.shape[1], names, what)
        return replace(self, columns=positions)._completed(take_columns(points, positions))

    def _completed(self, points: Points) -> Self:
        return self

    def _measure(self, points: Points, what: str) -> Measure:
        return self._MEASURE(points)

    def _measure_key(self) -> Any:
        """Equal for kernels that can use one evaluation of their measure."""
        return self._MEASURE, self.columns

    def _finish(self, values: Array, out: Array | None = None) -> Array:
        """The kernel from its measure. It may be `values` itself, and it may use `out`."""
        return values


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return getattr(value, "__name__", repr(list(value) if isinstance(value, tuple) else value))


@dataclass(frozen=True, repr=False)
class Radial(Kernel):
    """exp(−(distance / width)ᵖ)."""

    width: float | None = None

    _POWER: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width is not None:
            what = f"{type(self).__name__}: width"
            self._set(width=checked_number(self.width, what, positive=True))

    @property
    def _decay_scale(self) -> float:
        """The measure at which the kernel is 1/e."""
        assert self.width is not None
        return min(max(math.prod([float(self.width)] * self._POWER), 1e-300), 1e300)

    def _completed(self, points: Points) -> Self:
        if self.width is not None:
            return self
        count = points.shape[0]
        if count > _MEDIAN_ROWS:
            points = points[np.random.default_rng(0).choice(count, _MEDIAN_ROWS, replace=False)]
        measure = self._MEASURE(points)
        points = measure.prepare(points)
        with np.errstate(all="ignore"):
            values = measure.between(points, points)
        apart = values[(values > 0) & np.isfinite(values)]  # duplicates say nothing about scale
        return replace(self, width=np.median(apart) ** (1 / self._POWER) if apart.size else 1.0)

    def _matrix(self, left: Points, right: Points, what: str) -> Array:
        measure = self._measure(right, what)
        return np.exp(
            measure.between(measure.prepare(left), measure.prepare(right)) / -self._decay_scale
        )


@dataclass(frozen=True, repr=False)
class Gaussian(Radial):
    """k(x, z) = exp(−‖x − z‖² / width²).

    Parameters
    ----------
    width : positive number, optional
        By default the median distance between training points that differ.
    columns : positions, names, a slice or a mask, optional
        The features that the kernel sees. By default all of them.

    Examples
    --------
    >>> Gaussian(2.0)([[0.0], [2.0]]).round(3)
    array([[1.   , 0.368],
           [0.368, 1.   ]])
    """

    _MEASURE = _measures.SquaredDistance
    _POWER = 2


@dataclass(frozen=True, repr=False)
class Laplacian(Radial):
    """k(x, z) = exp(−‖x − z‖₁ / width).

    Parameters
    ----------
    width : positive number, optional
        By default the median l1 distance between training points that differ.
    columns : as for `Gaussian`
    """

    _MEASURE = _measures.Manhattan
    _POWER = 1


@dataclass(frozen=True, repr=False)
class Linear(Kernel):
    """k(x, z) = xᵀz.

    Parameters
    ----------
    columns : as for `Gaussian`
    """

    _MEASURE = _measures.CentredInnerProduct

    def _matrix(self, left: Points, right: Points, what: str) -> Array:
        return Polynomial(1, scale=1.0, offset=0.0)._matrix(left, right, what)


@dataclass(frozen=True, repr=False)
class Polynomial(Kernel):
    """k(x, z) = (scale · xᵀz + offset)^degree.

    Parameters
    ----------
    degree : positive integer
    scale : positive number, optional
        By default one over the number of features that the kernel sees.
    offset : number, at least 0
    columns : as for `Gaussian`
    """

    degree: int = 3
    _: KW_ONLY
    scale: float | None = None
    offset: float = 1.0

    _MEASURE = _measures.InnerProduct

    def __post_init__(self) -> None:
        super().__post_init__()
        degree = checked_number(
            int(self.degree) if isinstance(self.degree, Integral) else self.degree,
            "Polynomial: degree",
            least=1,
        )
        if not degree.is_integer():
            raise ValueError(f"Polynomial: degree must be a whole number, not {degree:g}.")
        self._set(degree=int(degree))
        self._set(offset=checked_number(self.offset, "Polynomial: offset", least=0))
        if self.scale is not None:
            self._set(scale=checked_number(self.scale, "Polynomial: scale", positive=True))

    def _completed(self, points: Points) -> Self:
        return self if self.scale is not None else replace(self, scale=1 / points.shape[1])

    def _finish(self, values: Array, out: Array | None = None) -> Array:
        base = values * self.scale
        base += self.offset
        # Squaring and multiplying is several times faster than `power`.
        result = np.positive(base, out=out)
        for digit in f"{self.degree:b}"[1:]:
            result *= result
            if digit == "1":
                result *= base
        return result


@dataclass(frozen=True, repr=False)
class Custom(Kernel):
    """Your own kernel on some of the columns. On all of them, pass the function itself.

    Parameters
    ----------
    function : callable
        `function(X, Z)` returns the matrix of k(x, z) for the rows of X and of Z. It is called on
        blocks of rows, and k must be symmetric and positive semidefinite.
    columns : as for `Gaussian`
    """

    function: Callable[[Any, Any], Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_callable(self.function, "Custom: function")

    def _measure(self, points: Points, what: str) -> Measure:
        return _measures.Called(points, self.function, what)

    def _measure_key(self) -> Any:
        return id(self)


def resolved_kernels(kernels: Any, points: Points, names: Any) -> list[Kernel]:
    """The estimator's `kernels`, checked and fitted to the training points."""
    if kernels is None:
        median = Gaussian()._completed(points).width
        return [Gaussian(median * factor) for factor in np.geomspace(*_DEFAULT_WIDTHS)]
    if isinstance(kernels, str) or not (callable(kernels) or np.iterable(kernels)):
        raise ValueError(
            f'kernels must be a list such as [Gaussian(1.0), Linear()], "{PRECOMPUTED}" or None, '
            f"not {kernels!r}."
        )
    resolved = []
    for index, kernel in enumerate([kernels] if callable(kernels) else kernels):
        if isinstance(kernel, type) and issubclass(kernel, Kernel):
            raise TypeError(f"kernels[{index}] is a class. Call it: {kernel.__name__}(...).")
        if not callable(kernel):
            raise TypeError(
                f"kernels[{index}] must be a kernel from nearpoint.kernels, such as Gaussian(1.0), "
                f"or a function of two matrices of points, not {type(kernel).__name__}. For kernel "
                f'matrices, set kernels="{PRECOMPUTED}" and pass them as X.'
            )
        kernel = kernel if isinstance(kernel, Kernel) else Custom(kernel)
        resolved.append(kernel._resolved(points, names, f"kernels[{index}], {kernel!r}"))
    if not resolved:
        raise ValueError("kernels is empty. Give at least one kernel, or None for the default.")
    return resolved
