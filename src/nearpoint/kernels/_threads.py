"""Running blocks of work on all cores.

Blocks are too small for BLAS to thread well, and NumPy's `exp` is not threaded at all. So whole
blocks go to Python threads, and BLAS is held to one thread meanwhile.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Answer = TypeVar("Answer")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit on BLAS belongs to the process, so the last of overlapping users lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users, self._cores = 0, 1
        self._limiter: Any = None

    def __enter__(self) -> int:
        with self._lock:
            if not self._users:
                # What BLAS may use reflects OMP_NUM_THREADS, threadpoolctl and joblib's workers.
                allowed = [library["num_threads"] for library in _blas().info()]
                self._cores = min(allowed, default=os.cpu_count() or 1)
                self._limiter = _blas().limit(limits=1)
            self._users += 1
            return self._cores

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


_LIMIT = _Limit()


class Threads:
    """A number of threads, which start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.executor = ThreadPoolExecutor(count, thread_name_prefix="nearpoint")

    def map(
        self, work: Callable[[Item], Answer], items: Iterable[Item], *, threaded: bool = True
    ) -> list[Answer]:
        """The answer for each item, in order."""
        items = list(items)
        if not threaded or self.count == 1 or len(items) == 1:
            return [work(item) for item in items]
        return list(self.executor.map(work, items))


@contextmanager
def all_cores() -> Iterator[Threads]:
    """As many threads as BLAS would use. Its setting is restored on leaving."""
    with _LIMIT as count:
        threads = Threads(count)
        try:
            yield threads
        finally:
            threads.executor.shutdown(cancel_futures=True)
