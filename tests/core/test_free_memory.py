"""Free memory under the limits of control groups, read from a made-up file system."""

import pytest

from nearpoint._linalg import memory

MB = 10**6
V2 = ("", "0::/job/step", "memory.max", "memory.current", "")
V1 = ("memory", "4:memory:/job/step", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


@pytest.mark.parametrize("group", ["", "job", "job/step"])
@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
def test_other_processes_count_and_page_cache_does_not(tmp_path, monkeypatch, version, group):
    folder, membership, limit, usage, prefix = version
    (tmp_path / "membership").write_text(f"7:cpu,cpuacct:/other\n{membership}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    place = tmp_path / folder / group
    place.mkdir(parents=True, exist_ok=True)
    (place / limit).write_text(f"{50 * MB}\n")
    (place / usage).write_text(f"{49 * MB}\n")
    cache = f"{prefix}active_file {10 * MB}\n{prefix}inactive_file {20 * MB}\nshmem {MB}\n"
    (place / "memory.stat").write_text(cache)
    assert memory.available() == 31 * MB
    (place / limit).write_text("max\n" if version is V2 else f"{2**63 - 4096}\n")
    assert memory.available() > 50 * MB
