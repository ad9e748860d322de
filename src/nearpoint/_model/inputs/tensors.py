"""Matrices that come as PyTorch tensors. This module does not import PyTorch."""

from typing import Any

import numpy as np
from scipy import sparse

_MAX_ASYMMETRY = 1e-3  # relative; as much as a finite-difference check of a gradient may cause


def is_sparse(tensor: Any) -> bool:
    """Whether a tensor has any of the sparse layouts."""
    return "sparse" in str(tensor.layout)


def tensor_matrix(tensor: Any, *, trained_symmetric: bool = False) -> Any:
    """A tensor as a NumPy or SciPy array, which shares its memory where it can.

    Only the symmetric part of a trained symmetric matrix counts, so that single entries can be
    perturbed. One that is far from symmetric is left as it is, for the checks to reject.
    """
    tensor = tensor.detach().cpu()
    if tensor.is_floating_point() and tensor.element_size() < np.dtype(np.float32).itemsize:
        tensor = tensor.float()
    if is_sparse(tensor):
        listed = tensor.to_sparse_coo().coalesce()
        array = sparse.coo_array(
            (listed.values().numpy(), tuple(listed.indices().numpy())), shape=tuple(listed.shape)
        )
    else:
        array = tensor.resolve_conj().resolve_neg().numpy()
    return symmetric_part(array) if trained_symmetric else array


def symmetric_part(array: Any) -> Any:
    """That of a matrix which is nearly symmetric. Any other array is returned as it is."""
    if array.ndim == 2 and array.shape[0] == array.shape[1] > 0:
        with np.errstate(all="ignore"):
            if 0 < abs(array - array.T).max() <= _MAX_ASYMMETRY * abs(array).max():
                return (array + array.T) / 2
    return array
