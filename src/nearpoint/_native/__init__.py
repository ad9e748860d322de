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
