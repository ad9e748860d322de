"""One line of progress on standard error, for a terminal or a notebook."""

from __future__ import annotations

import math
import sys
import threading
import time
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from nearpoint._model.status import Step

DELAY = 0.5  # seconds before anything is drawn, so that a quick solve shows nothing
_INTERVAL = 0.1  # seconds between frames
_BAR = 20  # characters
# Only the outermost job draws. A solve inside it, on the same thread, reports its steps to it.
_LINE = threading.Lock()
_OUTERMOST: ContextVar[Progress | None] = ContextVar("outermost", default=None)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Progress:
    """A context manager that shows how near the residuals are to `tol`, and leaves no trace.

    A thread draws the line, so the clock runs during a long factorisation, and `update` costs the
    solver next to nothing. Nothing is written to a file or a pipe.
    """

    def __init__(self, tol: float, description: str = "solving") -> None:
        self._tol, self._description = tol, description
        self._step: Step | None = None
        self._fraction = 0.0
        self._finished = threading.Event()
        self._painter: threading.Thread | None = None

    def __enter__(self) -> Self:
        self._stream, self._notebook = sys.stderr, _in_notebook()
        terminal = getattr(self._stream, "isatty", lambda: False)()
        if (terminal or self._notebook) and _LINE.acquire(blocking=False):
            self._began = time.monotonic()
            _OUTERMOST.set(self)
            self._finished.clear()
            self._painter = threading.Thread(target=self._paint, daemon=True)
            self._painter.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._painter is not None:
            self._finished.set()
            try:
                self._painter.join()
            finally:
                self._painter = None
                _OUTERMOST.set(None)
                _LINE.release()

    def update(self, step: Step) -> None:
        """Note the latest step."""
        shown = _OUTERMOST.get()
        if shown is not None:
            shown._tol, shown._step = self._tol, step

    def _paint(self) -> None:
        if self._finished.wait(DELAY):
            return
        from rich.console import Console
        from rich.live import Live

        if self._notebook:
            self._paint_without_cursor()
            return
        console = Console(file=self._stream, force_jupyter=False)
        options = {"redirect_stdout": False, "redirect_stderr": False, "auto_refresh": False}
        with Live(console=console, transient=True, **options) as live:  # type: ignore[arg-type]
            while not self._finished.is_set():
                live.update(self._frame(), refresh=True)
                self._finished.wait(_INTERVAL)

    def _paint_without_cursor(self) -> None:
        # A notebook understands a carriage return, but no other cursor movement.
        width = 0
        while not self._finished.is_set():
            figures = self._figures()
            bar = ("#" * round(_BAR * self._fraction)).ljust(_BAR, ".")
            line = f"{self._description} [{bar}] {figures}"
            width = max(width, len(line))
            print("\r" + line.ljust(width), end="", file=self._stream, flush=True)
            self._finished.wait(_INTERVAL)
        print("\r" + " " * width, end="\r", file=self._stream, flush=True)

    def _frame(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Column, Table
        from rich.text import Text

        figures = self._figures()
        bar = ProgressBar(1.0, self._fraction, width=_BAR, pulse=self._step is None)
        row = Table.grid(*(Column(no_wrap=True) for _ in range(3)), padding=(0, 1))
        row.add_row(Text(self._description), bar, Text(figures))
        return row

    def _figures(self) -> str:
        """The text of the line. Also moves the bar, which counts digits gained and never falls."""
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        clock, step = f"{minutes}:{seconds:02}", self._step
        if step is None:
            return clock
        residual = max(step.stationarity, step.violation, step.complementarity)
        if residual <= self._tol:
            self._fraction = 1.0
        elif 0 < self._tol < residual < 1:
            self._fraction = max(self._fraction, math.log(residual) / math.log(self._tol))
        return f"{clock}  pass {step.passes:,}  residual {residual:.1e}, tol {self._tol:g}"
