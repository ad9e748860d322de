"""The `nearpoint` command. Its modules import NumPy and the solvers only once a command runs."""

import click

from nearpoint import __version__
from nearpoint._cli.kernels import kernels
from nearpoint._cli.project import demo, project

__all__ = ["main"]

_EXAMPLES = """\b
Examples:
  nearpoint demo
  nearpoint project problem.toml -o answer.csv
  nearpoint kernels fit train.csv -o model.npz
  nearpoint kernels predict model.npz test.csv

Exit codes: 0 solved, 1 not solved, 2 bad input.
"""


@click.group(
    commands=[demo, project, kernels],
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="nearpoint")
def main() -> None:
    """Find the nearest point that satisfies a few convex constraints, and check the answer."""
