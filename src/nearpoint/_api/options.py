"""The options that every entry point takes."""

import math
import operator
from collections.abc import Callable
from typing import Any

from nearpoint._errors import Fault, input_error, with_fault
from nearpoint._model.inputs.arrays import checked_number, require_callable

METHODS = ("auto", "bisection", "ellipsoid", "vaidya", "gravity")


class Options:
    """Checked options. `max_passes` and `time_limit` are infinite when there is none."""

    def __init__(
        self,
        method: str,
        tol: float,
        max_passes: int | None,
        time_limit: float | None,
        strict: bool,
        progress: bool,
        callback: Callable[..., Any] | None,
        raise_on_failure: bool,
    ) -> None:
        if method not in METHODS:
            listed = ", ".join(f'"{name}"' for name in METHODS)
            raise input_error("value", "method", f"must be one of {listed}, not {method!r}.")
        self.method, self.tol = method, checked_number(tol, "tol", positive=True)
        if self.tol >= 1:
            raise input_error(
                "value", "tol", f"is a relative error, so it must be below 1, not {self.tol:g}."
            )
        self.max_passes = self.time_limit = math.inf
        if max_passes is not None and max_passes != math.inf:
            self.max_passes = _count(max_passes)
        if time_limit is not None and time_limit != math.inf:
            self.time_limit = checked_number(time_limit, "time_limit", least=0)
        if callback is not None:
            require_callable(callback, "callback")
        if str in (type(strict), type(progress), type(raise_on_failure)):
            flags = {"strict": strict, "progress": progress, "raise_on_failure": raise_on_failure}
            name = next(name for name, value in flags.items() if type(value) is str)
            error = TypeError("strict, progress and raise_on_failure take True or False, not text.")
            raise with_fault(error, Fault("type", argument=name))
        self.strict, self.progress, self.callback = bool(strict), bool(progress), callback
        self.raise_on_failure = bool(raise_on_failure)


def _count(value: Any) -> int:
    try:
        count = operator.index(
            int(value) if isinstance(value, float) and value.is_integer() else value
        )
    except TypeError:
        raise input_error("type", "max_passes", f"must be a whole number, not {value!r}.") from None
    if count < 1:
        raise input_error("value", "max_passes", f"must be at least 1, not {count}.")
    return count
