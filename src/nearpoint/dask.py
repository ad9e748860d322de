"""Matrices that are too large for one machine, held by the workers of a Dask cluster."""

from nearpoint._interfaces.dask import RowBlocks

__all__ = ["RowBlocks"]
