"""The forward pass: a `Projector` for one set of values of the constraints and one point shape."""

from collections.abc import Sequence
from typing import Any

import torch

from nearpoint._api.projector import Projector
from nearpoint._errors import ConvergenceError
from nearpoint._kkt.derivative.conditions import Part
from nearpoint._linalg.dense import Array
from nearpoint._model.constraints.base import Constraint
from nearpoint._model.inputs.space import Space

USUAL_TOL = 1e-8
# Finite differences divide the error by their step, which is 1e-6 in gradcheck. So a float64 input
# that is small enough to be checked that way is solved more finely.
_FINE_TOL = 1e-12
_CHECKABLE_ENTRIES = 1_024


def default_tolerances(points: torch.Tensor, options: dict[str, Any]) -> tuple[float, ...]:
    """The tolerances to try in turn. A limit on the work is not spent on more than one."""
    checkable = points.dtype == torch.float64 and points.numel() <= _CHECKABLE_ENTRIES
    limited = options["max_passes"] is not None or options["time_limit"] is not None
    return (_FINE_TOL, USUAL_TOL) if checkable and not limited else (USUAL_TOL,)


class Solver:
    """Projects batches, at the first of `tolerances` that can be reached."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        tolerances: Sequence[float],
        options: dict[str, Any],
    ) -> None:
        self._constraints, self._options = constraints, options
        self.tol, *self._fallbacks = tolerances
        self._projector = Projector(constraints, tol=self.tol, **options)

    def batch(self, points: Array) -> Any:
        """The results for all rows, or the error of the last attempt."""
        while True:
            try:
                return self._projector.batch(points)
            except ConvergenceError:
                if not self._fallbacks:
                    raise
            self.tol = self._fallbacks.pop(0)
            self._projector = Projector(self._constraints, tol=self.tol, **self._options)


def bind_to_rows(
    constraints: Sequence[Constraint], labels: Sequence[str], shape: tuple[int, ...]
) -> tuple[Space, list[Part]]:
    """The space of one point in an input of this shape, and the constraints bound to it.

    A point takes all axes but the first, or else as many of the last as the constraints fit.
    """
    errors = []
    for start in range(1, len(shape)) or [0]:
        space = Space(shape[start:])
        try:
            pairs = zip(constraints, labels, strict=True)
            return space, [constraint._placed(space, label) for constraint, label in pairs]
        except ValueError as error:
            errors.append(error)
    errors[0].add_note(
        f"The layer's input has shape {shape}. Its first axis is the batch, unless it is the only "
        "one, and all rows share the same constraints."
    )
    raise errors[0]
