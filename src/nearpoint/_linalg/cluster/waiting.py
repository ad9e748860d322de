"""Waiting on a cluster, with an error once the work can no longer finish.

Dask waits for ever on a task that no worker can run. So every wait here polls the
scheduler for the workers that remain.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import CancelledError, wait
from typing import Any

from nearpoint._extras import require

dask = require("dask", "dask")
distributed = require("distributed", "dask")

_POLL = 0.25  # seconds between polls of the workers while an answer is outstanding
_TIMEOUT_SETTING = "distributed.comm.timeouts.connect"  # how long Dask waits for a worker


class WorkerLostError(Exception):
    """A worker left, so its blocks have to be found again."""


def running_workers(client: Any) -> dict[str, Any]:
    """What the scheduler knows of each worker that takes tasks, by address."""
    return {
        address: worker
        for address, worker in _workers(client).items()
        if worker.get("status", "running") == "running"
    }


def _workers(client: Any) -> dict[str, Any]:
    require_open(client)
    return client.scheduler_info(n_workers=-1).get("workers", {})


def require_open(client: Any) -> None:
    """Refuse a client that can no longer reach its scheduler."""
    if client.status != "running":
        raise RuntimeError(
            f"The Dask client that holds the matrix is {client.status}, so its blocks are out of "
            "reach. Connect a new Client and build the matrix again."
        )


class _Timeout:
    """Raises from `check` if a needed worker has left, or none has been usable for too long."""

    def __init__(self, client: Any, needed: Collection[str] = ()) -> None:
        self.client, self.needed = client, set(needed)
        self.seconds = dask.utils.parse_timedelta(dask.config.get(_TIMEOUT_SETTING))
        self.last_healthy = time.monotonic()

    def check(self) -> None:
        workers = _workers(self.client)
        if self.needed - workers.keys():
            raise WorkerLostError
        paused = {address for address in workers if workers[address].get("status") == "paused"}
        blocked = bool(self.needed & paused) or len(paused) == len(workers)
        if not blocked:
            self.last_healthy = time.monotonic()
        elif time.monotonic() - self.last_healthy > self.seconds:
            if paused:
                raise MemoryError(
                    f"The Dask workers {', '.join(sorted(paused))} have been paused for lack of "
                    f"memory for {self.seconds:g} s. Add workers, or raise their memory_limit."
                )
            raise RuntimeError(
                f"The Dask cluster has had no workers for {self.seconds:g} s. Start some and try "
                f'again. To wait longer, raise the Dask setting "{_TIMEOUT_SETTING}".'
            )


def await_workers(client: Any) -> dict[str, Any]:
    """The running workers, once there is one."""
    timeout = _Timeout(client)
    while not (workers := running_workers(client)):
        timeout.check()
        time.sleep(_POLL)
    return workers


def await_blocks(client: Any, blocks: Sequence[Any]) -> list[str]:
    """The address of a worker for each block, once all are computed, or computed again."""
    timeout = _Timeout(client)
    while True:
        require_open(client)
        try:
            distributed.wait(blocks, timeout=_POLL)
        except TimeoutError:
            timeout.check()
            continue
        except CancelledError as error:
            require_open(client)
            raise _gone() from error
        for block in blocks:
            if block.status == "error":
                raise _explained(block.exception())
        holders = client.who_has(blocks)
        if all(holders.get(block.key) for block in blocks):
            # Blocks that have copies on several workers are shared out among them.
            choices = [sorted(holders[block.key]) for block in blocks]
            return [choice[index % len(choice)] for index, choice in enumerate(choices)]
        time.sleep(_POLL)  # the scheduler knows of a loss that the client has not yet seen


def gather(
    client: Any, submit: Callable[[], list[Any]], workers: Collection[str], spent: list[Any]
) -> list[Any]:
    """The results of the tasks that `submit` starts, which only `workers` may run.

    After a message to the scheduler, Dask holds the next back for 10 ms. So all the tasks are
    submitted in one turn of the event loop, and those of the last call, in `spent`, are released in
    the same turn. These take their place, until the next call or a short time has passed.
    """
    futures: list[Any] = []

    async def fetch() -> list[Any]:
        futures.extend(submit())
        spent.clear()
        results = await client.gather(list(futures), asynchronous=True)
        spent.extend(futures)
        asyncio.get_running_loop().call_later(_POLL, _release, spent, [f.key for f in futures])
        return results

    # A blocking gather has no timeout, and a worker can die after its task has finished.
    pending = asyncio.run_coroutine_threadsafe(fetch(), client.loop.asyncio_loop)
    timeout = _Timeout(client, workers)
    try:
        while not wait([pending], timeout=_POLL).done and not pending.cancelled():
            timeout.check()
        return pending.result()
    except (CancelledError, distributed.KilledWorker) as error:
        raise WorkerLostError from error
    finally:
        if not pending.done() and client.status == "running":
            client.cancel(list(futures))
        futures.clear()


def _release(spent: list[Any], keys: Collection[Any]) -> None:
    spent[:] = [future for future in spent if future.key not in keys]


def _gone() -> RuntimeError:
    return RuntimeError(
        "Blocks of the matrix were lost with a Dask worker, or cancelled, and Dask cannot compute "
        "them again. Build the matrix anew. One that survives a lost worker comes from a Dask "
        "array that loads or computes its chunks, not from data sent by the client."
    )


def _explained(error: BaseException) -> BaseException:
    if not isinstance(error, distributed.KilledWorker):
        return error
    explained = RuntimeError(
        "Dask workers died again and again while computing a block of the matrix. If they ran out "
        "of memory, use smaller chunks, more workers or a higher memory_limit."
    )
    explained.__cause__ = error
    return explained
