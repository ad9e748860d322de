"""How much memory a job may take, and the refusal when it needs more."""

from collections.abc import Iterator
from pathlib import Path

# Requests below this are granted without asking the system, which takes longer than a small solve.
SMALL_REQUEST = 64 * 2**20
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# In cgroup v2 and v1: the folder, the files with the limit and the usage, and the prefix of the
# statistics that include descendants.
_V2 = ("", "memory.max", "memory.current", "")
_V1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


def available() -> int:
    """Bytes that can be allocated now, within a container's or a job's limit if there is one."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_cgroup_headroom()])


def _cgroup_headroom() -> Iterator[int]:
    """What is left in each control group with a limit that this process is in, or is below."""
    try:
        entries = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in entries:
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, limit_file, usage_file, prefix = _V1 if controllers else _V2
        # A container sees its own group at the root, where the path may not exist.
        own = Path(path.lstrip("/"))
        for group in (_CGROUPS / folder / part for part in (own, *own.parents)):
            try:
                limit, usage = (int((group / f).read_text()) for f in (limit_file, usage_file))
            except (OSError, ValueError):  # no such group, or "max" for no limit
                continue
            yield max(limit - max(usage - _page_cache(group, prefix), 0), 0)


def _page_cache(group: Path, prefix: str) -> int:
    """The bytes of files that count as used, but that the kernel gives back when asked."""
    try:
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return sum(int(statistics.get(prefix + key, 0)) for key in ("active_file", "inactive_file"))
    except (OSError, ValueError):
        return 0


def fits(size: float) -> bool:
    """Whether `size` bytes take at most half of the free memory."""
    return size <= SMALL_REQUEST or 2 * size <= available()


def describe(size: float) -> str:
    """A number of bytes in the unit that a person would choose."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def require_memory(size: float, job: str, advice: str) -> None:
    """Raise `MemoryError`, before anything is allocated, if `job` cannot have `size` bytes."""
    if size > SMALL_REQUEST and size > (free := available()):
        raise MemoryError(
            f"{job} needs about {describe(size)} of memory, and {describe(free)} is free. {advice}"
        )
