"""Matrices known only through products."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from nearpoint._errors import COMPLEX_ADVICE, What, input_error
from nearpoint._linalg.arithmetic import Arithmetic
from nearpoint._linalg.dense import Array, matmul, norm
from nearpoint._linalg.operators import (
    CALL_COST,
    FLOP_COST,
    SPARSE_COST,
    Entries,
    Form,
    Operator,
)
from nearpoint._linalg.stored import stored_operator

_MAX_MATMAT_ORDER = 4_000  # a matvec that broadcasts a column by mistake takes order² memory
_GUESSED_COST = 20.0  # per entry of the result, for a product that cannot be inspected


def guessed_cost(length: int) -> float:
    """The cost assumed for a call to the user's code on a vector of this length."""
    return 5 * CALL_COST + _GUESSED_COST * length


class UserOperator(Operator):
    """The user's `LinearOperator`. It gets copies, and what it returns is copied and checked."""

    foreign = True

    def __init__(self, operator: Any, what: What, *, symmetric: bool) -> None:
        self.operator, self.what, self.symmetric = operator, what, symmetric
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.cost = guessed_cost(max(self.shape))
        self._products = Arithmetic(), Arithmetic()
        self._takes_blocks = None if max(self.shape) <= _MAX_MATMAT_ORDER else False

    @property
    def arithmetic(self) -> float:  # type: ignore[override]
        return max(each.precision for each in self._products)

    def apply(self, vector: Array) -> Array:
        image = self._checked(self.operator.matvec(vector.copy()), self.shape[0])
        self._products[0].observe(image)
        return image

    def adjoint(self, vector: Array) -> Array:
        if self.symmetric:
            return self.apply(vector)
        try:
            image = self._checked(self.operator.rmatvec(vector.copy()), self.shape[1])
        except (NotImplementedError, AttributeError) as error:
            raise input_error(
                "type", self.what, "has no transposed product. Give the operator an rmatvec."
            ) from error
        self._products[1].observe(image)
        return image

    def apply_rows(self, rows: Array) -> Array:
        if self._takes_blocks is None and len(rows):
            self._takes_blocks = self._try_block(rows[0])
        return self._block(rows) if self._takes_blocks else super().apply_rows(rows)

    def _block(self, rows: Array) -> Array:
        images = self.operator.matmat(np.array(rows.T))
        return self._checked(images, self.shape[0] * len(rows)).reshape(-1, len(rows)).T

    def _try_block(self, vector: Array) -> bool | None:
        """Whether `matmat` works. SciPy's default hands `matvec` a column, which few expect."""
        if not vector.any():
            return None
        try:
            gap = self._block(vector[None])[0] - (image := self.apply(vector))
        except (ValueError, TypeError, AttributeError, IndexError, MemoryError):
            return False
        return norm(gap) <= np.sqrt(self.precision) * norm(image)

    def _checked(self, image: Any, length: int) -> Array:
        if np.iscomplexobj(image):
            raise input_error("type", self.what, f"returned complex numbers. {COMPLEX_ADVICE}")
        image = np.array(image, dtype=np.float64).ravel()
        if image.size != length:
            raise input_error(
                "shape", self.what, f"returned {image.size} numbers; its shape says {length}."
            )
        return image


class Product(Operator):
    """A symmetric matrix given by a function."""

    estimate: Array | None = None  # of its diagonal

    def __init__(self, product: Callable[[Array], Array], order: int, cost: float) -> None:
        self._product = product
        self.shape = (order, order)
        self.cost = cost

    def apply(self, vector: Array) -> Array:
        return self._product(vector)


class Composed(Operator):
    """The product of two matrices."""

    def __init__(self, left: Operator, right: Operator) -> None:
        self.left, self.right, self.shape = left, right, (left.shape[0], right.shape[1])
        self.cost, self.foreign = left.cost + right.cost, left.foreign or right.foreign

    @staticmethod
    def of(left: Operator, right: Operator) -> Operator:
        """It written out, if both are."""
        if left.stored() is None or right.stored() is None:
            return Composed(left, right)
        return stored_operator(left.stored() @ right.stored())

    def apply(self, vector: Array) -> Array:
        return self.left.apply(self.right.apply(vector))

    def adjoint(self, vector: Array) -> Array:
        return self.right.adjoint(self.left.adjoint(vector))


class Reordered(Operator):
    """A matrix with its rows and columns taken in another order, without a copy."""

    def __init__(self, matrix: Operator, rows: Array | None, columns: Array | None) -> None:
        self.matrix, self.shape = matrix, matrix.shape
        self.cost, self.foreign, self.probes = matrix.cost, matrix.foreign, matrix.probes
        self.rows = np.arange(self.shape[0]) if rows is None else rows
        self.columns = np.arange(self.shape[1]) if columns is None else columns
        self._rows_back, self._columns_back = np.argsort(self.rows), np.argsort(self.columns)
        self.form = matrix.form

    def apply(self, vector: Array) -> Array:
        return self.matrix.apply(vector[self._columns_back])[self.rows]

    def adjoint(self, vector: Array) -> Array:
        return self.matrix.adjoint(vector[self._rows_back])[self.columns]

    def entries(self) -> Entries:
        base, factor = self.matrix.entries()
        if np.ndim(base) == 2:
            base = base[np.ix_(self.rows, self.columns)]
        elif np.ndim(base) == 1:
            base = base[self.rows]
        return Entries(base, None if factor is None else factor[self.rows])


class Gram(Operator):
    """Mᵀ diag(w) M for weights w ≥ 0. With `centred`, Mᵀ(diag(w) − wwᵀ)M for weights of sum 1."""

    def __init__(
        self, matrix: Operator, weights: Array | None = None, *, centred: bool = False
    ) -> None:
        rows, order = matrix.shape
        self.matrix, self.weights, self.centred = matrix, weights, centred
        self.shape = (order, order)
        self.cost, self.foreign = 2 * matrix.cost, matrix.foreign
        self._entries: Entries | None = None
        self.form = self._outline(matrix.stored(), rows, order)

    def _outline(self, array: Any, rows: int, order: int) -> Form | None:
        if array is None:
            return None
        used = slice(None) if self.weights is None or self.weights.ndim > 1 else self.weights != 0
        rows = int(np.count_nonzero(np.ones(rows)[used]))
        if sparse.issparse(array):
            lengths = np.diff(array.tocsr().indptr)[used].astype(float)
            long = lengths > _long_row(order)
            fill, rank = float(np.sum(lengths[~long] ** 2)), int(long.sum())
            if self.centred or fill > _MAX_FILL * (array.nnz + order) or rank > _MAX_FILL:
                return None
            return Form("sparse", rank, 5 * SPARSE_COST * fill)
        if 2 * rows < order:
            return Form("diagonal", rows)
        return Form("dense", 0, FLOP_COST * rows * order**2)

    def _weigh(self, images: Array) -> Array:
        if self.centred:
            images = images - np.sum(images * self.weights, axis=-1, keepdims=True)
        return images * self.weights

    def apply(self, vector: Array) -> Array:
        if self.weights is None:
            return self.matrix.normal(vector)
        return self.matrix.adjoint(self._weigh(self.matrix.apply(vector)))

    def apply_rows(self, rows: Array) -> Array:
        if self.weights is None:
            return self.matrix.normal(rows)
        return self.matrix.adjoint_rows(self._weigh(self.matrix.apply_rows(rows)))

    def entries(self) -> Entries:
        if self._entries is None:
            root = self.matrix.stored().astype(np.float64, copy=False)
            if self.weights is not None:
                if self.centred:
                    root = root - self.matrix.adjoint(self.weights)
                used = np.flatnonzero(self.weights)
                root = root.tocsr() if sparse.issparse(root) else root
                root = root[used] * np.sqrt(self.weights[used])[:, None]
            if sparse.issparse(root):
                root = root.tocsr()
                long = np.diff(root.indptr) > _long_row(self.shape[0])
                factor = root[long].toarray().T if long.any() else None
                root = root if factor is None else root[~long]
                self._entries = Entries((root.T @ root).tocsr(), factor)
            elif self.form is not None and self.form.base == "diagonal":
                self._entries = Entries(0.0, root.T if len(root) else None)
            else:
                self._entries = Entries(matmul(root.T, root))
        return self._entries


def _long_row(order: int) -> float:
    """The entries from which a sparse row would fill the product, and is kept as a factor."""
    return 10 * order**0.5


_MAX_FILL = 100  # entries of a sparse MᵀM for each entry of M
