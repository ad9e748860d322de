"""`nearpoint project` and `nearpoint demo`."""

from __future__ import annotations

import dataclasses
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nearpoint
from nearpoint._cli.terminal import (
    FILE,
    NOT_SOLVED,
    Positive,
    activity,
    failing_plainly,
    say,
    say_notes,
)
from nearpoint._errors import fault_of, too_many_multipliers
from nearpoint._extras import require

if TYPE_CHECKING:
    from nearpoint._api.result import Result
    from nearpoint._cli.files.problem import Problem

_METHODS = ("auto", "bisection", "ellipsoid", "vaidya", "gravity")
_PICTURES = (".png", ".svg", ".pdf")
_OPTIONS = (
    click.option(
        "-o",
        "--output",
        type=FILE,
        help="Write the point to a .csv, .npy or .json file, if solved. A .xlsx file has each "
        "entry before and after, and its change.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object."),
    click.option("--plot", type=FILE, help="Draw the convergence to a .png, .svg or .pdf file."),
    click.option("--tol", type=Positive(), help="Relative accuracy.  [default: 1e-8]"),
    click.option(
        "--method",
        type=click.Choice(_METHODS, case_sensitive=False),
        default="auto",
        help="auto is the fast one; the others are cutting-plane methods.",
    ),
    click.option("--strict", is_flag=True, help="Make every inequality hold exactly."),
    click.option(
        "--max-passes",
        type=click.IntRange(min=1),
        metavar="N",
        help="Stop after N passes over the constraints.",
    ),
    click.option(
        "--time-limit", type=Positive(), metavar="SECONDS", help="Stop solving after this long."
    ),
)
_PROJECT_EXAMPLES = """\b
A problem file, in which each value is a number, a list, or a path relative to the file:
  point = "target.csv"
  [[constraint]]
  type = "ellipsoid"
  name = "tracking error"
  matrix = "covariance.csv"
  center = { file = "holdings.csv", column = "benchmark" }
  radius = 0.02
  [[constraint]]
  type = "simplex"

\b
Types: ellipsoid, quadratic, least_squares, halfspace, linear, log_sum_exp,
       logistic_loss, relative_entropy, box, simplex, ball, second_order_cone,
       semidefinite, preimage.
Data:  CSV, TSV, text, .xlsx, .npy, .npz, .mtx, .mat, LIBSVM; "book.xlsx#Sheet" names a part.
       Beside file go column (the numbers to read), labels (the column of names), skip, end,
       header, totals, comments, transpose, decimal, delimiter and encoding.

\b
Examples:
  nearpoint project problem.toml -o answer.csv
  nearpoint project problem.toml --json --tol 1e-10
  nearpoint project problem.toml --method vaidya --plot convergence.png

Exit codes: 0 solved, 1 not solved, 2 bad input.
"""
_DEMO_EXAMPLES = """\b
Examples:
  nearpoint demo
  nearpoint demo --size 1000000
  nearpoint demo --method vaidya --plot convergence.png
"""


def _solving(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command(epilog=_PROJECT_EXAMPLES)
@click.argument("problem", type=FILE, metavar="PROBLEM.toml")
@_solving
def project(
    problem: Path, output: Path | None, plot: Path | None, as_json: bool, **options: Any
) -> None:
    """Solve the problem in a TOML file."""
    with failing_plainly(problem):
        from nearpoint._cli.files.problem import read_problem
        from nearpoint._cli.output import require_distinct

        _check_destinations(output, plot)
        with activity("reading"):
            loaded = read_problem(problem)
        for path in filter(None, (output, plot)):
            require_distinct(path, loaded.inputs)
        result = _solve(loaded, options)
        _deliver(result, loaded, output, plot, as_json)


@click.command(epilog=_DEMO_EXAMPLES)
@click.option(
    "-n",
    "--size",
    type=click.IntRange(min=5),
    default=20_000,
    metavar="N",
    show_default=True,
    help="The number of dimensions.",
)
@_solving
def demo(size: int, output: Path | None, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Solve a generated problem whose exact answer is known."""
    with failing_plainly():
        from nearpoint._cli.planted import planted_problem, relative_error
        from nearpoint._native import absence

        _check_destinations(output, plot)
        problem, answer = planted_problem(size)
        import_module("nearpoint._api.project")  # before the clock starts
        began = time.perf_counter()
        result = _solve(problem, options)
        seconds = time.perf_counter() - began
        if not as_json:
            say(f"Projecting a point in {size:,} dimensions onto two ellipsoids and a halfspace.\n")
        error = relative_error(result.x, answer, problem.point)
        remark = (
            f"The solve took {seconds:.2g} s. The error against the known answer is {error:.1e} of "
            "the distance moved.\nFor your own data, see: nearpoint project --help"
        )
        _deliver(result, problem, output, plot, as_json, remark)
        say_notes([f"Note: {note}" for note in absence()])


def _check_destinations(output: Path | None, plot: Path | None) -> None:
    from nearpoint._cli.output import SUFFIXES, require_writable

    if output is not None:
        require_writable(output, SUFFIXES)
    if plot is not None:
        require_writable(plot, _PICTURES)
        require("matplotlib", "plot")


def _solve(problem: Problem, options: dict[str, Any]) -> Result:
    from nearpoint._api.messages import OptionNames, message_for

    given = {name: value for name, value in options.items() if value is not None}
    try:
        result = nearpoint.project(
            problem.point,
            problem.constraints,
            metric=problem.metric,
            progress=True,
            raise_on_failure=False,
            **given,
        )
    except ValueError as error:
        fault = fault_of(error)
        if fault.kind != "method":
            raise
        raise too_many_multipliers(**fault.data, option="--method {}") from error
    flags = OptionNames("--tol", "--max-passes", "--time-limit", start=None)
    return dataclasses.replace(result, message=message_for(result, flags))


def _deliver(
    result: Result,
    problem: Problem,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    remark: str = "",
) -> None:
    from nearpoint._api.report.text import describe, largest_moves, printable
    from nearpoint._cli import output as files

    # Files come first, so that they are written even if nobody reads the report to its end.
    written = []
    if output is not None and result.success:
        rows = files.point_rows(result.x, problem.labels)
        if output.suffix.lower() == ".xlsx":
            rows = files.move_rows(problem.point, result.x, problem.labels)
        files.write(output, result.x, rows, files.result_fields(result, problem.labels))
        written.append(output)
    if plot is not None:
        figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
        result.plot(figure.subplots())
        with files.replacing(plot) as stream:
            figure.savefig(stream, format=plot.suffix[1:].lower(), dpi=150)
        written.append(plot)
    say_notes(problem.notes)
    if as_json:
        say(files.to_json(files.result_fields(result, problem.labels)))
    else:
        moves = largest_moves(problem.point, result.x, problem.labels) if result.success else ()
        shown = dataclasses.replace(result, _moves=moves)
        say(describe(shown, sys.stdout, labels=problem.labels[0], most_rows=None))
        closing = [f"Wrote {printable(path)}." for path in written] + remark.splitlines()
        if closing:
            say("\n".join(["", *closing]))
    if not result.success:
        if output is not None:
            say_notes([f"Note: {output} was not written, since the problem is not solved."])
        sys.exit(NOT_SOLVED)
