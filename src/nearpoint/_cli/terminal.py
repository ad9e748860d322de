"""What every command shares: printing, exit codes, and failure as one message."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from nearpoint._errors import ConvergenceError, InfeasibleError

NOT_SOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130
FILE = click.Path(path_type=Path, readable=False)


class Positive(click.ParamType):
    """A finite number above zero. click's own range lets nan through."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a positive number.", param, ctx)
        return number


def say(text: str, *, err: bool = False) -> None:
    """Print text, whatever characters the stream can take."""
    from nearpoint._api.report.text import encodable

    click.echo(encodable(text, sys.stderr if err else sys.stdout), err=err)


def say_notes(notes: list[str]) -> None:
    """Tell the user what was read, and what the reader assumed."""
    from nearpoint._api.report.text import printable

    for note in dict.fromkeys(notes):
        say(printable(note), err=True)


@contextmanager
def failing_plainly(subject: Path | None = None) -> Iterator[None]:
    """End with one message and an exit code. The library's errors are prefixed with `subject`."""
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted.", err=True)
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        raise  # click ends quietly
    except (
        ValueError,
        TypeError,
        MemoryError,
        OSError,
        ModuleNotFoundError,
        ConvergenceError,
        InfeasibleError,
    ) as error:
        from nearpoint._api.report.text import printable
        from nearpoint._cli.files.source import FileError

        message = str(error) or "there is not enough memory. Use a smaller problem."
        if subject is not None and not isinstance(error, FileError | OSError | ImportError):
            message = f"{subject}: {message}"
        say(f"Error: {printable(message)}", err=True)
        sys.exit(NOT_SOLVED if isinstance(error, RuntimeError) else BAD_INPUT)


def activity(description: str) -> Any:
    """A progress line for work that has no residual to show."""
    from nearpoint._api.report.progress import Progress

    return Progress(0.0, description)
