"""A `Monitor` set up from the user's options, with their callback and progress display."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from nearpoint._api.options import Options
from nearpoint._linalg.dense import EPS, SINGLE_EPS, Array
from nearpoint._model.inputs.space import Space
from nearpoint._model.status import Step
from nearpoint._solvers.monitor import Monitor


def shown(progress: bool, tol: float) -> AbstractContextManager[Any]:
    """The progress display, or None in its place."""
    if not progress:
        return nullcontext()
    from nearpoint._api.report.progress import Progress

    return Progress(tol)


def new_monitor(options: Options, space: Space, passes: int, display: Any = None) -> Monitor:
    """A run that has spent `passes` on checks, and shows its steps on `display`."""
    callback, narrow = options.callback, space.dtype != np.float64

    def watch(step: Step, x: Callable[[], Array]) -> bool:
        if display is not None:
            display.update(step)
        if callback is None:
            return False
        try:
            answer = callback(step._replace(x=space.restore(x().copy())))
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return Monitor(
        max(options.tol, SINGLE_EPS / 8) if narrow else options.tol,
        passes=passes,
        max_passes=options.max_passes,
        time_limit=options.time_limit,
        strict=options.strict,
        precision=SINGLE_EPS if narrow else EPS,
        narrow=_to_single if narrow else None,
        watch=None if display is None and callback is None else watch,
    )


def _to_single(x: Array) -> Array:
    return x.astype(np.float32).astype(np.float64)
