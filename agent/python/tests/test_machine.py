"""The files are laid out as the kernel's cgroup documentation and proc(5) describe them."""

from pathlib import Path

import pytest

from capstan_ltx.weights.machine import Ram, read_ram

GIB = 2**30
V2_MOUNT = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
V1_UNLIMITED = 9223372036854771712


def machine(root: Path, files: dict[str, object]) -> Path:
    """A machine with 128 GiB, of which 100 are available."""
    meminfo = f"MemTotal: {128 * 2**20} kB\nMemFree: 1024 kB\nMemAvailable: {100 * 2**20} kB\n"
    for name, content in {"proc/meminfo": meminfo, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}")
    return root


def test_this_machine_has_some_ram() -> None:
    ram = read_ram()
    assert 0 < ram.available_bytes <= ram.total_bytes


def test_a_system_without_proc_is_asked_in_its_own_way(tmp_path: Path) -> None:
    assert read_ram(tmp_path).total_bytes >= read_ram().total_bytes


@pytest.mark.parametrize("limit", ["max", 256 * GIB])
def test_without_a_lower_limit_it_is_the_machines(tmp_path: Path, limit: object) -> None:
    files = {
        "proc/self/cgroup": "0::/\n",
        "proc/self/mountinfo": V2_MOUNT,
        "sys/fs/cgroup/memory.max": limit,
    }
    assert read_ram(machine(tmp_path, files)) == Ram(128 * GIB, 100 * GIB, limited=False)


@pytest.mark.parametrize("name", ["memory.max", "memory.high"])
def test_a_container_has_its_limit_and_its_file_cache_is_available(
    tmp_path: Path, name: str
) -> None:
    files = {
        "proc/self/cgroup": "0::/\n",
        "proc/self/mountinfo": V2_MOUNT,
        f"sys/fs/cgroup/{name}": 64 * GIB,
        "sys/fs/cgroup/memory.current": 60 * GIB,
        "sys/fs/cgroup/memory.stat": f"anon 1\nactive_file {20 * GIB}\ninactive_file {36 * GIB}\n",
    }
    assert read_ram(machine(tmp_path, files)) == Ram(64 * GIB, 60 * GIB, limited=True)


def test_a_limit_further_up_counts_with_all_that_is_used_under_it(tmp_path: Path) -> None:
    files = {
        "proc/self/cgroup": "0::/gpu.slice/capstan.service\n",
        "proc/self/mountinfo": V2_MOUNT,
        "sys/fs/cgroup/gpu.slice/capstan.service/memory.max": 40 * GIB,
        "sys/fs/cgroup/gpu.slice/capstan.service/memory.current": GIB,
        "sys/fs/cgroup/gpu.slice/memory.max": 48 * GIB,
        "sys/fs/cgroup/gpu.slice/memory.current": 30 * GIB,
    }
    assert read_ram(machine(tmp_path, files)) == Ram(40 * GIB, 18 * GIB, limited=True)


@pytest.mark.parametrize(
    ("own", "inherited", "expected"),
    [
        (32 * GIB, 32 * GIB, Ram(32 * GIB, 30 * GIB, limited=True)),
        (V1_UNLIMITED, 16 * GIB, Ram(16 * GIB, 14 * GIB, limited=True)),
        (V1_UNLIMITED, V1_UNLIMITED, Ram(128 * GIB, 100 * GIB, limited=False)),
    ],
)
def test_version_1_mounts_the_containers_group_as_the_root(
    tmp_path: Path, own: int, inherited: int, expected: Ram
) -> None:
    files = {
        "proc/self/cgroup": "5:cpu,cpuacct:/docker/a b\n4:memory:/docker/a b\n0::/\n",
        "proc/self/mountinfo": (
            "40 32 0:33 /docker/a\\040b /sys/fs/cgroup/cpu ro - cgroup cgroup rw,cpu,cpuacct\n"
            "41 32 0:34 /docker/a\\040b /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n"
        ),
        "sys/fs/cgroup/memory/memory.limit_in_bytes": own,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": 10 * GIB,
        "sys/fs/cgroup/memory/memory.stat": (
            f"hierarchical_memory_limit {inherited}\ntotal_inactive_file {8 * GIB}\n"
        ),
    }
    assert read_ram(machine(tmp_path, files)) == expected


def test_a_limit_does_not_make_more_available_than_the_machine_has(tmp_path: Path) -> None:
    files = {
        "proc/self/cgroup": "0::/\n",
        "proc/self/mountinfo": V2_MOUNT,
        "sys/fs/cgroup/memory.max": 120 * GIB,
    }
    assert read_ram(machine(tmp_path, files)) == Ram(120 * GIB, 100 * GIB, limited=True)
