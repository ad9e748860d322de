"""NumPy's files. Their headers are checked before any data is read."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from scipy import sparse

from nearpoint._cli.files.source import Source
from nearpoint._linalg import memory as _memory

_SPARSE_MEMBERS = {"format", "shape", "data"}  # what scipy.sparse.save_npz always writes


def _check_header(stream: IO[bytes], size: int, source: Source) -> int:
    """Check the header of a .npy stream of `size` bytes, and return the memory it needs."""
    version = np.lib.format.read_magic(stream)
    old, new = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
    shape, _, dtype = old(stream) if version == (1, 0) else new(stream)
    if dtype.hasobject:
        raise source.error(
            "it holds Python objects, and nearpoint never unpickles. Save numbers with "
            "numpy.save(file, array.astype(float)), or a sparse matrix with scipy.sparse.save_npz."
        )
    needed = math.prod(shape) * max(dtype.itemsize, 8)  # each entry ends up as a float64
    source.require_memory(needed, f"the array of shape {shape} that it declares")
    declared, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if present < declared:
        cause = f"it declares shape {shape}, which takes {declared:,} bytes, but has {present:,}."
        raise source.error(f"{cause} It was cut short; save or copy it again.")
    return needed


def read_npy(source: Source) -> Any:
    """An array, memory-mapped if it is large."""
    with source.parsing("a NumPy array"):
        size = source.path.stat().st_size
        with source.path.open("rb") as stream:
            _check_header(stream, size, source)
        mapped = size > _memory.SMALL_REQUEST
        return np.load(source.path, mmap_mode="r" if mapped else None, allow_pickle=False)


def npz_names(source: Source) -> list[str]:
    """The arrays in a .npz file."""
    with source.parsing("a .npz archive"), zipfile.ZipFile(source.path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def npz_arrays(source: Source, names: list[str]) -> dict[str, Any]:
    """Some arrays of a .npz file, if they fit in memory together."""
    with source.parsing("a .npz archive"), zipfile.ZipFile(source.path) as archive:
        needed = 0
        for name in names:
            with archive.open(f"{name}.npy") as stream:
                needed += _check_header(stream, archive.getinfo(f"{name}.npy").file_size, source)
        source.require_memory(needed)
        with np.load(source.path, allow_pickle=False) as arrays:
            return {name: arrays[name] for name in names}


def read_npz(source: Source) -> Any:
    """One array of an archive, or the sparse matrix that the whole archive is."""
    names = npz_names(source)
    if source.member is None and set(names) >= _SPARSE_MEMBERS:
        shape = npz_arrays(source, names)["shape"]
        with source.parsing("a SciPy sparse matrix"):
            source.require_shape(tuple(shape.tolist()), 0)
            return validated(sparse.load_npz(source.path))
    name = source.choose(names, "array")
    return npz_arrays(source, [name])[name]


def validated(matrix: Any) -> Any:
    """Refuse a sparse index out of range, which SciPy's compiled products would follow."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
