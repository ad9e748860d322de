"""Run one contender in a process of its own, so that it can be stopped and its memory read."""

import ctypes
import gc
import multiprocessing
import resource
import statistics
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

Allow = Callable[[float], None]  # sets how many more seconds the child may take

POLL_SECONDS = 0.25
RESERVE_BYTES = 500e6  # a contender that leaves the machine less than this is stopped
UNTIMED_SECONDS = 120.0  # for setting up, and for judging the answer
LONG_CALL = 1.0  # seconds
# glibc's own first and last values. The runner keeps the first, to leave contenders a small heap.
FRESH_HEAP, BUSY_HEAP = 128 * 1024, 32 * 1024**2
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_PEAK_UNIT = 1024  # of ru_maxrss


class Pace(NamedTuple):
    """Seconds to warm up, to time, and after which no further call is started."""

    warm_up: float
    timed: float
    patience: float
    least_calls: int = 3


ONCE = Pace(0, 0, 0)
TWICE = Pace(1e-4, 0, 300, least_calls=1)  # on long vectors the first call pays for fresh memory


class ContenderError(Exception):
    """The contender raised an error, or ran out of memory."""


def apart(work: Callable[[Allow], Any]) -> Any:
    """The value of `work(allow)` in a forked process, which shares the problem without a copy.

    Raises TimeoutError when the time last allowed is over. The process is ended in every case.
    """
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, writer))
    child.start()
    writer.close()
    deadline = time.monotonic() + UNTIMED_SECONDS
    try:
        while True:
            if reader.poll(min(POLL_SECONDS, max(deadline - time.monotonic(), 0))):
                kind, value = reader.recv()
                if kind == "value":
                    return value
                if kind == "missing":
                    raise ModuleNotFoundError(f"{value} is not installed", name=value)
                if kind == "error":
                    raise ContenderError(value)
                deadline = time.monotonic() + value
            elif time.monotonic() >= deadline:
                raise TimeoutError
            elif psutil.virtual_memory().available < RESERVE_BYTES:
                raise ContenderError("out of memory")
    except EOFError:
        raise ContenderError("its process died") from None
    finally:
        with suppress(psutil.NoSuchProcess):
            for descendant in psutil.Process(child.pid).children(recursive=True):
                descendant.kill()
        child.kill()
        child.join()
        reader.close()


def time_calls(
    job: Callable[[], Any], pace: Pace, limit: float, allow: Allow
) -> tuple[Any, float, float]:
    """The job's last answer, its median seconds, and the most bytes it added. Call it `apart`."""
    before = _private_bytes(psutil.Process().memory_info().rss)
    allow(limit)
    begun = time.perf_counter()
    timed: list[float] = []
    first = True
    while True:
        answer = None  # the last answer must not count towards this call's memory
        start = time.perf_counter()
        answer = job()
        end = time.perf_counter()
        if first:
            allow(pace.patience + limit + UNTIMED_SECONDS)
            first = False
        if start - begun >= pace.warm_up:
            timed.append(end - start)
        enough = len(timed) >= pace.least_calls and end - begun >= pace.warm_up + pace.timed
        # A first call may be slow only because it imports, so a short one is never the last.
        warm = timed or end - begun >= LONG_CALL
        if enough or (warm and end - begun >= pace.patience):
            break
    peak = _private_bytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _PEAK_UNIT)
    return answer, statistics.median(timed or [end - start]), max(peak - before, 0)


def set_heap(largest: int) -> None:
    """Return glibc's free memory, and fix the size above which its blocks bypass the heap.

    Left alone, that size follows what was freed before, so that a row's time and memory would
    depend on the suites before it.
    """
    libc = ctypes.CDLL(None)
    with suppress(AttributeError):  # another C library
        libc.malloc_trim(0)
        libc.mallopt(_M_MMAP_THRESHOLD, largest)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * largest)


def _private_bytes(resident: int) -> int:
    """Resident memory without the libraries' code, which a forked process maps in afresh."""
    return resident - psutil.Process().memory_info().shared


def _serve(work: Callable[[Allow], Any], writer: Any) -> None:
    warnings.simplefilter("ignore")  # peers warn of what the error column shows
    set_heap(BUSY_HEAP)
    gc.freeze()  # or a contender that sets off a collection pays to copy the runner's objects
    try:
        writer.send(("value", work(lambda seconds: writer.send(("allow", seconds)))))
    except ModuleNotFoundError as error:
        writer.send(("missing", error.name))
    except Exception as error:
        if type(error).__name__ not in ("ConvergenceError", "SolverError", "UnsupportedError"):
            traceback.print_exc()
        writer.send(("error", f"{type(error).__name__}: {error}"))
