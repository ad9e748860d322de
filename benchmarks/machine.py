"""The hardware and software that figures were measured on."""

import os
import platform
from importlib import metadata
from pathlib import Path

import psutil
from threadpoolctl import threadpool_info

PACKAGES = (
    *("nearpoint", "numpy", "scipy", "scikit-learn", "cvxpy", "clarabel", "scs"),
    *("daqp", "quadprog", "piqp", "qoco", "casadi", "pyproximal", "distributed"),
    *("torch", "moreau", "qpth", "cvxpylayers", "jax", "qpax"),
)


def describe() -> dict[str, str]:
    pools = {
        f"{pool['internal_api']} {pool['version']} on {pool['num_threads']} thread(s)"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    memory = psutil.virtual_memory().total / 2**30
    return {
        "Hardware": f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GiB",
        "System": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "BLAS": ", ".join(sorted(pools)),
        "Packages": ", ".join(
            f"{name} {installed[name]}" for name in PACKAGES if name in installed
        ),
    }


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor()
