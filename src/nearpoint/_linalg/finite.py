"""The check that an array holds no NaN or infinity."""

from __future__ import annotations

import numpy as np

from nearpoint._linalg.dense import Array


def require_finite(array: Array, what: str, *, infinite: bool = False) -> None:
    """Name the first NaN, or infinity unless that is allowed."""
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if np.count_nonzero(good) < good.size:
        place = tuple(int(i) for i in np.unravel_index(np.argmin(good), array.shape))
        found = "NaN" if np.isnan(array[place]) else "infinity"
        where = f" at index {place[0] if len(place) == 1 else place}" if place else ""
        raise ValueError(f"{what} contains {found}{where}. Replace it with a finite number.")
