"""The options of `nearpoint kernels`. The work is in `learning`, which loads scikit-learn."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from nearpoint._cli.terminal import FILE, Positive, failing_plainly

_READING = (
    click.option(
        "--label",
        metavar="COLUMN",
        help="The column of classes, by heading or by number from 1. By default one headed class, "
        "label, target or y, or else the last. For data.npz#X, also the name of another array.",
    ),
    click.option(
        "--ignore", multiple=True, metavar="COLUMN", help="Leave out a column. May be repeated."
    ),
    click.option("--drop-incomplete", is_flag=True, help="Leave out rows with a missing feature."),
    click.option(
        "--skip",
        type=click.IntRange(min=0),
        default=0,
        metavar="N",
        help="Pass over N lines at the top.",
    ),
    click.option(
        "--end", type=click.IntRange(min=1), metavar="N", help="The table's last line is line N."
    ),
    click.option(
        "--comments/--no-comments",
        default=None,
        help='Whether a line that starts with "# ", "% " or "// " is a comment.',
    ),
    click.option("--header/--no-header", default=None, help="Whether the first row is a header."),
    click.option(
        "--row-names/--no-row-names",
        "labels",
        default=None,
        help="Whether the first column names the rows.",
    ),
    click.option("--delimiter", metavar="CHARACTER", help='One character, "tab" or "space".'),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1250."),
    click.option(
        "--index-base",
        type=click.IntRange(0, 1),
        metavar="0|1",
        help="The first index of a LIBSVM file.",
    ),
)
_FIT_EXAMPLES = """\b
DATA is a LIBSVM file, or a table (CSV, TSV, text, .xlsx, .npy, .npz, .mtx, .mat) with a
row for each example. Its layout is found from the file unless the options above give it.

\b
Examples:
  nearpoint kernels fit train.csv -o model.npz --cv 5
  nearpoint kernels fit "book.xlsx#Patients" -o model.npz --label diagnosis --ignore ward
  nearpoint kernels fit train.svm -o model.npz -k gaussian:0.5 -k gaussian:2 -k linear
"""
_PREDICT_EXAMPLES = """\b
Prints one class a line. If DATA has classes too, the accuracy goes to standard error.

\b
Examples:
  nearpoint kernels predict model.npz test.csv
  nearpoint kernels predict model.npz test.svm -o predicted.csv --probabilities
"""
_EXAMPLES = """\b
Examples:
  nearpoint kernels fit train.csv -o model.npz --cv 5
  nearpoint kernels predict model.npz test.csv -o predicted.csv
"""


def _reading(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_READING):
        command = option(command)
    return command


@click.group(epilog=_EXAMPLES)
def kernels() -> None:
    """Learn the best mix of kernels for a classifier, and use it."""


@kernels.command(epilog=_FIT_EXAMPLES)
@click.argument("data", type=FILE)
@click.option(
    "-o", "--output", type=FILE, required=True, metavar="MODEL", help="Where to write the model."
)
@click.option(
    "-k",
    "--kernel",
    "specifications",
    multiple=True,
    metavar="KIND[:NUMBER]",
    help="gaussian:WIDTH, laplacian:WIDTH, polynomial:DEGREE or linear. May be repeated. By "
    "default seven Gaussians with widths from the data.",
)
@click.option(
    "--regularization",
    type=Positive(),
    default=1e-4,
    show_default=True,
    help="Larger values give smoother boundaries.",
)
@click.option(
    "--standardize/--no-standardize",
    default=True,
    show_default=True,
    help="Scale each feature to mean 0 and variance 1.",
)
@click.option(
    "--cv",
    "folds",
    type=click.IntRange(min=2),
    metavar="FOLDS",
    help="Also print the cross-validated accuracy.",
)
@click.option("--memory", metavar="SIZE", help="What the fit may take, such as 2GB.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON object.")
@_reading
def fit(data: Path, **options: Any) -> None:
    """Fit a classifier to DATA, and print the weight of each kernel."""
    with failing_plainly(data):
        from nearpoint._cli import learning

        learning.fit(data, **options)


@kernels.command(epilog=_PREDICT_EXAMPLES)
@click.argument("model", type=FILE)
@click.argument("data", type=FILE)
@click.option(
    "-o", "--output", type=FILE, help="Write the classes to a .csv, .xlsx, .npy or .json file."
)
@click.option("--probabilities", is_flag=True, help="Add the probability of each class.")
@click.option("--json", "as_json", is_flag=True, help="Print the classes as one JSON object.")
@_reading
def predict(model: Path, data: Path, **options: Any) -> None:
    """Classify the rows of DATA with a fitted MODEL."""
    with failing_plainly(data):
        from nearpoint._cli import learning

        learning.predict(model, data, **options)
