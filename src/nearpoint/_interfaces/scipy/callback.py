"""Counting iterations, and calling the user's callback in any of SciPy's three styles."""

import inspect
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from nearpoint._interfaces.scipy.constraints import takes
from nearpoint._interfaces.scipy.functions import VectorFunction


class Callback:
    """What nearpoint calls with each step. `stopped` says how the user's callback ended it."""

    def __init__(self, callback: Any, maxiter: int | None, objective: VectorFunction) -> None:
        self._callback, self.maxiter, self._objective = callback, maxiter, objective
        self.iterations, self.stopped = 0, ""
        try:
            names = set(inspect.signature(callback).parameters)
        except (TypeError, ValueError):  # no callback, or a built-in one without a signature
            names = set()
        self._by_name = names == {"intermediate_result"}
        self._with_state = callback is not None and not takes(callback, 1)

    @property
    def exhausted(self) -> bool:
        """Whether `maxiter` is reached."""
        return self.maxiter is not None and self.iterations >= self.maxiter

    def __call__(self, step: Any) -> bool:
        self.iterations += 1
        answer, x = None, self._objective.bounds.clipped(step.x)
        try:
            if self._by_name:
                answer = self._callback(intermediate_result=self._state(x, step))
            elif self._with_state:
                answer = self._callback(x.copy(), self._state(x, step))
            elif self._callback is not None:
                self._callback(x)  # SciPy ignores what a callback of this style returns
        except StopIteration:
            self.stopped = "`callback` raised `StopIteration`."
        if answer is True or answer is np.True_:
            self.stopped = "`callback` returned True."
        return bool(self.stopped) or self.exhausted

    def _state(self, x: Any, step: Any) -> OptimizeResult:
        objective = self._objective
        return OptimizeResult(
            x=x,
            fun=float(objective.given(x)[0]),
            nit=self.iterations,
            niter=self.iterations,
            nfev=objective.calls,
            njev=objective.jacobian_calls,
            optimality=step.stationarity,
            constr_violation=step.violation,
        )
