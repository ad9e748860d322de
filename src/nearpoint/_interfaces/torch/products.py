"""Products with every form of matrix, as operations that autograd can follow."""

from typing import Any

import torch

from nearpoint._interfaces.torch.smooth import widened
from nearpoint._linalg.operators import Operator
from nearpoint._model.inputs.arrays import real_array
from nearpoint._model.inputs.low_rank import LowRank
from nearpoint._model.inputs.matrices import checked_matrix
from nearpoint._model.inputs.tensors import is_sparse


def trained(value: Any) -> bool:
    """Whether an argument is, or holds, a tensor that needs a gradient."""
    if isinstance(value, LowRank):
        return any(map(trained, value._arguments.values()))
    return isinstance(value, torch.Tensor) and value.requires_grad


def multiply(
    matrix: Any, rows: torch.Tensor, *, transposed: bool = False, symmetric: bool = False
) -> torch.Tensor:
    """Mv, or Mᵀv, for each row v. With `symmetric`, the gradient for M is symmetric."""
    if isinstance(matrix, LowRank):
        factor, diagonal = matrix._arguments["F"], matrix._arguments["diagonal"]
        factor = factor if trained(factor) else _operator(factor)
        if not isinstance(diagonal, torch.Tensor):
            diagonal = torch.tensor(real_array(diagonal, "diagonal").astype(float), device="cpu")
        return multiply(factor, multiply(factor, rows, transposed=True)) + widened(diagonal) * rows
    if not trained(matrix):
        return _FixedProduct.apply(rows, _operator(matrix), transposed)
    if is_sparse(matrix):
        listed = matrix.to_sparse_coo().coalesce()
        into, source = listed.indices().cpu().flip(0) if transposed else listed.indices().cpu()
        images = rows.new_zeros(len(rows), matrix.shape[transposed])
        return images.index_add(1, into, widened(listed.values()) * rows[:, source])
    matrix = widened(matrix)
    if matrix.ndim == 1:
        return rows * matrix
    if symmetric:
        matrix = (matrix + matrix.T) / 2
    return rows @ (matrix if transposed else matrix.T)


def _operator(matrix: Any) -> Operator:
    return matrix if isinstance(matrix, Operator) else checked_matrix(matrix, "a matrix").operator


class _FixedProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, rows: torch.Tensor, matrix: Operator, transposed: bool) -> torch.Tensor:
        ctx.matrix, ctx.transposed = matrix, transposed
        product = matrix.adjoint_rows if transposed else matrix.apply_rows
        return torch.from_numpy(product(rows.detach().contiguous().numpy()))

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _FixedProduct.apply(gradient, ctx.matrix, not ctx.transposed), None, None
