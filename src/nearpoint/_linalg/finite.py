"""The check that an array holds no NaN or infinity."""

from __future__ import annotations

import numpy as np

from nearpoint._errors import What, input_error
from nearpoint._linalg.dense import Array


def require_finite(array: Array, what: What, *, infinite: bool = False, part: str = "") -> None:
    """Name the first NaN, or infinity unless that is allowed. `part` says what `array` is of it."""
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if np.count_nonzero(good) < good.size:
        place = tuple(int(i) for i in np.unravel_index(np.argmin(good), array.shape))
        found = "NaN" if np.isnan(array[place]) else "infinity"
        where = f" at index {place[0] if len(place) == 1 else place}" if place else ""
        raise input_error(
            "not_finite", what, f"{part}contains {found}{where}. Replace it with a finite number."
        )
