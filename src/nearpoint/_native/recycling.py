"""Reusing the memory of long vectors within a solve."""

from contextlib import AbstractContextManager, nullcontext

from nearpoint import _native

_LEAST_SIZE = 2**19  # entries of a vector, below which the C library reuses its memory anyway
_NOTHING = nullcontext()


def recycling(size: int) -> AbstractContextManager[None]:
    """A context in which NumPy reuses large blocks instead of asking the system for new pages.

    It does not raise the peak of memory, and what it holds is freed on leaving.
    """
    return _NOTHING if size < _LEAST_SIZE or _native.core is None else _native.core.Recycling()
