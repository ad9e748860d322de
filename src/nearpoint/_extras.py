"""Importing an optional dependency, with the command that installs it when it is missing."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the packaging extra `extra` provides."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This feature needs {module.partition('.')[0]}, which is not installed. Install it "
            f'with: pip install "nearpoint[{extra}]" (in a checkout: pip install ".[{extra}]")',
            name=error.name,
        ) from error
