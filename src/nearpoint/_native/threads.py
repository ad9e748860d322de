"""How many threads the user's settings allow."""

import os
from functools import cache
from typing import Any

_VARIABLES = ("NEARPOINT_NUM_THREADS", "OMP_NUM_THREADS")
_ENTRIES_PER_THREAD = 2**18  # that take several times as long to read as a thread takes to start


def allowed_threads() -> int:
    """The least of the usable cores, the environment's limit and the present limit on BLAS.

    So `threadpoolctl.threadpool_limits` and joblib's workers limit the core too.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    own, openmp = (_count(os.environ.get(name, "")) for name in _VARIABLES)
    if own:
        return own
    return max(min(cores, openmp or cores, *(pool.num_threads or cores for pool in _blas())), 1)


def threads_for(entries: int) -> int:
    """The threads worth starting for a sweep over so many numbers."""
    useful = entries // _ENTRIES_PER_THREAD
    return 1 if useful < 2 else min(useful, allowed_threads())


def _count(text: str) -> int:
    first = text.partition(",")[0].strip()  # OpenMP takes one count for each level of nesting
    return int(first) if first.isdecimal() else 0


@cache
def _blas() -> list[Any]:
    """Those that can use threads. SCS, for one, brings a BLAS that was built without."""
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().select(user_api="blas").lib_controllers
    return [pool for pool in pools if getattr(pool, "threading_layer", "") != "disabled"]
