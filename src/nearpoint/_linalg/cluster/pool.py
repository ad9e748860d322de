"""Round trips: the work on any number of matrices, as one task for each worker thread."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, NoReturn, cast
from weakref import WeakKeyDictionary, WeakValueDictionary

from nearpoint._linalg.cluster import waiting
from nearpoint._linalg.cluster.waiting import dask, distributed
from nearpoint._linalg.memory import describe
from nearpoint._linalg.operators import Sweep

_ATTEMPTS = 4  # of one round trip; as many as Dask itself gives a task whose workers die
# Dask warns of a task that carries 10 MB, but a long vector must still be sent.
_NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1 PB"}

Lane = tuple[str, int]  # a worker's address, and one of its threads


class Blocks:
    """The futures of one matrix's blocks, the rows that each covers, and where they are."""

    def __init__(self, futures: Sequence[Any], spans: Sequence[slice]) -> None:
        self.futures, self.spans = list(futures), list(spans)
        self.lanes: dict[Lane, list[int]] = {}  # empty until the blocks are located
        self.kept: WeakKeyDictionary[Any, dict[Lane, Any]] = WeakKeyDictionary()


class Job(NamedTuple):
    """`work(block, shared, piece)` on every block of one matrix.

    `piece` is `split(rows)`, computed by the client for the rows of the block. Given an `owner`,
    the pieces are sent once and stay on the workers for as long as that object lives. The answer
    is the list of results in the order of the blocks, or else `merge` of them. That must be
    associative, since each worker merges its own before they are sent.
    """

    blocks: Blocks
    work: Callable[[Any, Any, Any], Any]
    shared: Any = None
    split: Callable[[slice], Any] | None = None
    owner: Any = None
    merge: Callable[[list[Any]], Any] | None = None


class _Opaque:
    """Hides a value from Dask, which would search it for futures and keys."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(opaque: _Opaque) -> Any:
    return opaque.value


def _serve_blocks(orders: _Opaque, *held: Any) -> list[Any]:
    """Runs on a worker. `held` has, for each order, its blocks and then perhaps its pieces."""
    supply, answers = iter(held), []
    for work, shared, merge, count, pieces in orders.value:
        blocks = [next(supply) for _ in range(count)]
        results: list[Any] = []
        for block, piece in zip(blocks, next(supply) if pieces is None else pieces, strict=True):
            results.append(work(block, shared, piece))
            if merge is not None:
                results = [merge(results)]
        answers.append(results)
    return answers


def _array_bytes(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_array_bytes, value))
    if hasattr(value, "nbytes"):
        return int(value.nbytes)
    return sum(getattr(part, "nbytes", 0) for part in getattr(value, "__dict__", {}).values())


@dataclass
class Traffic:
    """What has passed between the client and the workers. Only the bytes of arrays count."""

    round_trips: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0


class Cluster:
    """The `Pool` of all matrices held through one Dask client."""

    _known: ClassVar[WeakValueDictionary[str, Cluster]] = WeakValueDictionary()

    def __init__(self, client: Any) -> None:
        self.client, self.traffic = client, Traffic()
        self._spent: list[Any] = []  # the tasks of the last round trip

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A matrix on Dask workers cannot be pickled or copied, and nor can what holds it. Keep "
            "the Dask array instead, and build RowBlocks from it again."
        )

    @classmethod
    def of(cls, client: Any, what: str) -> Cluster:
        """The pool of `client`, or of the current client for None."""
        if client is None:
            with suppress(ValueError):
                client = distributed.get_client()
            if client is None or client.status == "closed":
                raise ValueError(
                    f"{what} needs a Dask client, and there is none. Create a "
                    "dask.distributed.Client first, or pass one as client=."
                )
        if not isinstance(client, distributed.Client):
            raise TypeError(
                f"{what}: client must be a dask.distributed.Client, not {type(client).__name__}."
            )
        if client.asynchronous:
            raise ValueError(f"{what} needs a blocking client. Leave out asynchronous=True.")
        waiting.require_open(client)
        return cls._known.setdefault(client.id, cls(client))

    def threads(self) -> list[str]:
        """A worker's address for each thread of the cluster, in round-robin order."""
        workers = waiting.await_workers(self.client)
        slots = [(k, address) for address in workers for k in range(workers[address]["nthreads"])]
        return [address for _, address in sorted(slots)]

    def memory(self) -> float:
        """The workers' memory limits, added up."""
        workers = waiting.await_workers(self.client).values()
        return sum(worker["memory_limit"] or float("inf") for worker in workers)

    def require_memory(self, size: float, job: str, advice: str) -> None:
        """Raise `MemoryError` if the workers together cannot hold `size` bytes."""
        if size > (limit := self.memory()):
            raise MemoryError(
                f"{job} needs about {describe(size)} of memory, and the Dask workers have "
                f"{describe(limit)} in all. {advice}"
            )

    def build(
        self, make: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> list[Any]:
        """Futures of `make(shared, item)`, distributed evenly. Dask recomputes lost ones."""
        threads, submit = self.threads(), self.client.submit
        with dask.config.set(_NO_SIZE_WARNING):
            common = submit(_unwrap, _Opaque(shared), pure=False)
            return [
                submit(
                    make,
                    common,
                    item,
                    workers=[threads[index % len(threads)]],
                    allow_other_workers=True,
                    pure=False,
                )
                for index, item in enumerate(items)
            ]

    def run(self, sweeps: Sequence[Sweep]) -> list[Any]:
        """What `Sweep.run` would return for each, in one round trip."""
        matrices = [cast(Any, sweep.matrix) for sweep in sweeps]
        pairs = list(zip(matrices, sweeps, strict=True))
        answers = self.exchange([matrix.job(sweep) for matrix, sweep in pairs])
        return [
            matrix.finish(sweep, answer)
            for (matrix, sweep), answer in zip(pairs, answers, strict=True)
        ]

    def exchange(self, jobs: Sequence[Job]) -> list[Any]:
        """The answer to each job, in one round trip unless a worker is lost."""
        for _ in range(_ATTEMPTS):
            waiting.require_open(self.client)
            try:
                return self._attempt(jobs)
            except waiting.WorkerLostError:
                for job in jobs:
                    job.blocks.lanes = {}
        raise RuntimeError(
            f"Dask workers were lost {_ATTEMPTS} times in a row during one product. Their logs say "
            "why; if they ran out of memory, add workers or raise their memory_limit."
        )

    def _locate(self, blocks: Blocks) -> None:
        homes = waiting.await_blocks(self.client, blocks.futures)
        threads = self.client.nthreads()
        lanes: dict[Lane, list[int]] = defaultdict(list)
        seen: dict[str, int] = defaultdict(int)
        for index, home in enumerate(homes):
            lanes[home, seen[home] % threads.get(home, 1)].append(index)
            seen[home] += 1
        blocks.lanes = dict(lanes)
        blocks.kept.clear()

    def _attempt(self, jobs: Sequence[Job]) -> list[Any]:
        served: dict[Lane, list[int]] = defaultdict(list)
        for number, job in enumerate(jobs):
            if not job.blocks.lanes:
                self._locate(job.blocks)
            for lane in job.blocks.lanes:
                served[lane].append(number)
        with dask.config.set(_NO_SIZE_WARNING):
            calls = [
                (lane, self._arguments(lane, [jobs[k] for k in served[lane]])) for lane in served
            ]

        def submit() -> list[Any]:
            with dask.config.set(_NO_SIZE_WARNING):
                return [self._pin(lane, _serve_blocks, *arguments) for lane, arguments in calls]

        replies = waiting.gather(
            self.client, submit, {address for address, _ in served}, self._spent
        )
        self.traffic.round_trips += 1
        self.traffic.bytes_received += _array_bytes(replies)
        found: list[dict[int, Any]] = [{} for _ in jobs]
        for (lane, numbers), reply in zip(served.items(), replies, strict=True):
            for number, results in zip(numbers, reply, strict=True):
                # A merged result stands in the place of its first block.
                found[number].update(zip(jobs[number].blocks.lanes[lane], results, strict=False))
        ordered = [[results[index] for index in sorted(results)] for results in found]
        return [
            results if job.merge is None else job.merge(results)
            for job, results in zip(jobs, ordered, strict=True)
        ]

    def _arguments(self, lane: Lane, jobs: Sequence[Job]) -> list[Any]:
        orders, held = [], []
        for job in jobs:
            indices, pieces = job.blocks.lanes[lane], None
            held += [job.blocks.futures[index] for index in indices]
            if job.owner is None:
                pieces = self._pieces(job, indices)
            else:
                kept = job.blocks.kept.setdefault(job.owner, {})
                if lane not in kept:
                    kept[lane] = self._pin(lane, _unwrap, _Opaque(self._pieces(job, indices)))
                held.append(kept[lane])
            orders.append((job.work, job.shared, job.merge, len(indices), pieces))
        # Pickle sends an array once, however many jobs share it.
        distinct = {id(job.shared): job.shared for job in jobs}
        self.traffic.bytes_sent += _array_bytes(list(distinct.values()))
        return [_Opaque(orders), *held]

    def _pieces(self, job: Job, indices: Sequence[int]) -> list[Any]:
        pieces = [job.split and job.split(job.blocks.spans[index]) for index in indices]
        self.traffic.bytes_sent += _array_bytes(pieces)
        return pieces

    def _pin(self, lane: Lane, function: Callable[..., Any], *arguments: Any) -> Any:
        # If the task could run on another worker, Dask would copy its blocks there.
        return self.client.submit(function, *arguments, workers=[lane[0]], pure=False)
