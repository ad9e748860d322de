"""The compiled core, and its kernels, each beside a plain NumPy reference.

`core` is None where it was not built, or with NEARPOINT_NATIVE=0 in the environment. Code reads it
as `_native.core` at each call, so that a test can switch it off.
"""

import os
from importlib import import_module
from typing import Any


def _load() -> Any:
    if os.environ.get("NEARPOINT_NATIVE") == "0":
        return None
    try:
        return import_module("nearpoint._native._core")
    except ImportError:
        return None


core: Any = _load()


def absence() -> list[str]:
    """A note on why the core is not in use and how to get it, or none if it is in use."""
    if core is not None:
        return []
    if os.environ.get("NEARPOINT_NATIVE") == "0":
        return ["The compiled core is switched off by NEARPOINT_NATIVE=0, so solves are slower."]
    return [
        "The compiled core is missing. Everything works without it, but more slowly. To get it, "
        "install a C++17 compiler (g++, Clang or Visual Studio's) and Python's headers, then run "
        "your pip install command again with --force-reinstall --no-deps --no-cache-dir. In a "
        "checkout, delete .venv and run make again."
    ]
