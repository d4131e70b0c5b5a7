"""A job's or a container's limits, from files laid out as Linux lays them out."""

import pytest
from support import small

from ssclass import pipeline
from ssclass.pipeline.cluster import machine
from ssclass.schemas import InputError

GIB = 2**30
VERSIONS = {
    2: {
        "proc/self/cgroup": "0::/job/step",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000",
        "sys/fs/cgroup/job/step/memory.max": "max",
        "sys/fs/cgroup/job/cpu.max": "120000 100000",
        "sys/fs/cgroup/job/memory.max": GIB,
        "sys/fs/cgroup/job/memory.current": GIB,
        "sys/fs/cgroup/job/memory.stat": f"anon {GIB // 2}\ninactive_file {GIB // 2}",
    },
    1: {  # in a container, its own group is the top of what it sees
        "proc/self/cgroup": "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc\n1:name=systemd:/",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": 50000,
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100000,
        "sys/fs/cgroup/memory/memory.limit_in_bytes": GIB,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": GIB // 2,
    },
}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_limits_of_any_group_above_us_hold(tmp_path, monkeypatch, version):
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(128), raising=False)
    assert machine.cores() == 128 and machine.free_memory() > GIB // 2
    for name, text in VERSIONS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.cores(), machine.free_memory()) == (1, GIB // 2)
    study = small(instances=1, baseline="opt", grid={"n": 30, "cuts": [7, 24], "costs": "unit"})
    with pytest.raises(InputError, match=r"but 0\.5 are free"):
        pipeline.run(study, out=tmp_path / "run")
