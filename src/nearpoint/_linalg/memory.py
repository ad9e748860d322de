"""How much memory a job may take, and the refusal when it needs more."""

from pathlib import Path

# Requests below this are granted without asking the system, which takes longer than a small solve.
SMALL_REQUEST = 64 * 2**20
_CGROUP = Path("/sys/fs/cgroup")


def available() -> int:
    """Bytes that can be allocated now, within a container's limit if there is one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        limit = int((_CGROUP / "memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, max(limit - int(psutil.Process().memory_info().rss), 0))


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
