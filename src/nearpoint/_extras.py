"""Importing an optional dependency, with the command that installs it when it is missing."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the packaging extra `extra` provides."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        requirement = '"dask[array,distributed]"' if extra == "dask" else package
        raise ModuleNotFoundError(
            f"This feature needs {package}, which is not installed. Install it with: pip install "
            f'{requirement} (or, in a checkout of nearpoint: pip install ".[{extra}]")',
            name=error.name,
        ) from error
