"""Running blocks of work on all cores.

Blocks are too small for BLAS to thread well. So whole blocks go to Python threads, which the core
and NumPy let run side by side, and BLAS is held to one thread meanwhile.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from nearpoint._native.threads import allowed_threads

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
                self._cores = allowed_threads()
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
        return list(self.each(work, items, threaded=threaded))

    def each(
        self, work: Callable[[Item], Answer], items: Iterable[Item], *, threaded: bool = True
    ) -> Iterator[Answer]:
        """The same as an iterator, which holds an answer only until it is taken."""
        items = list(items)
        if not threaded or self.count == 1 or len(items) == 1:
            return map(work, items)
        return self.executor.map(work, items)


@contextmanager
def all_cores() -> Iterator[Threads]:
    """As many threads as the user's settings allow. BLAS's limit is restored on leaving."""
    with _LIMIT as count:
        threads = Threads(count)
        try:
            yield threads
        finally:
            threads.executor.shutdown(cancel_futures=True)
