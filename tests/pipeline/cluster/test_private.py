"""The Ray that ssclass starts is private to this computer."""

import ipaddress
import os
import subprocess
import sys
from functools import partial
from importlib.metadata import version

import psutil
import pytest
from support import PATIENCE, small

from ssclass import pipeline
from ssclass.pipeline.cluster import engine
from ssclass.pipeline.cluster.ray import session
from ssclass.pipeline.cluster.tasks import Task, Workload
from ssclass.pipeline.display.messages import log
from ssclass.schemas import RunError

ANY = Workload(seconds=1)


@pytest.mark.slow
def test_every_socket_is_on_loopback(ray):
    list(ray.map([Task("a task", os.getpid)], ANY))
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    ends = [end for p in family for c in p.net_connections() for end in (c.laddr, c.raddr) if end]
    addresses = {ipaddress.ip_address(end.ip.removeprefix("::ffff:")) for end in ends}
    assert addresses and all(address.is_loopback for address in addresses)


@pytest.mark.skipif(not version("ray").startswith("2.61."), reason="other versions keep them")
def test_no_agent_is_started(ray):
    list(ray.map([Task("a task", os.getpid)], ANY))
    node = sys.modules["ray"].nodes()[0]
    assert node["MetricsAgentPort"] == node["RuntimeEnvAgentPort"] == -1


def test_tasks_have_the_real_home_and_one_thread(ray):
    for name, value in ("HOME", os.environ["HOME"]), ("POLARS_MAX_THREADS", "1"):
        assert list(ray.map([Task("a task", partial(os.getenv, name))], ANY)) == [value]


@pytest.mark.slow
def test_the_token_keeps_other_users_out(ray):
    address = sys.modules["ray"].get_runtime_context().gcs_address
    script = f"from {engine.__name__} import connect\nwith connect(1, {address!r}, 1): pass"
    env = os.environ | {"RAY_AUTH_TOKEN": "a guess"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=env, capture_output=True, timeout=PATIENCE
    )
    assert b"did not accept our token" in done.stderr


@pytest.mark.slow
def test_few_tasks_are_in_flight(ray):
    drawn = []

    def tasks():
        for number in range(100):
            drawn.append(number)
            yield Task("a task", number.bit_length)

    ahead = [len(drawn) - done for done, _ in enumerate(ray.map(tasks(), ANY))]
    assert len(ahead) == 100 and max(ahead) <= 4


@pytest.mark.slow
def test_a_shard_that_always_kills_its_worker_stops_the_run(ray, tmp_path):
    (tmp_path / "own.py").write_text("import os\ndef f(costs, probs, cuts): os._exit(1)")
    study = small(strategies=[f"{tmp_path}/own.py:f"], grid={"n": 5, "classes": 2})
    with pytest.raises(RunError, match=r"instances 0 to 199 .* failed 4 times: it lost its worker"):
        pipeline.run(study, out=tmp_path / "run")


@pytest.mark.slow
def test_small_work_uses_a_ray_that_is_running_and_leaves_it_so(ray, tmp_path, caplog):
    (tmp_path / "own.py").write_text(
        f"import os\ndef f(costs, probs, cuts):\n    assert os.getpid() != {os.getpid()}\n"
        "    return range(len(costs))"
    )
    study = small(strategies=f"{tmp_path}/own.py:f")
    assert pipeline.run(study, out=tmp_path / "run", address="127.0.0.1:1").complete
    assert session.is_running() and "127.0.0.1:1 is not used" in caplog.text


def test_a_workers_notice_reaches_the_driver_once(ray, caplog):
    list(ray.map([Task("a task", partial(log.warning, "Mind the gap."))] * 3, ANY))
    assert caplog.messages == ["Mind the gap."]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del ray._private.node.Node.start_api_server",
        "ray.util.get_node_ip_address = lambda: '192.0.2.1'",
    ],
)
def test_a_ray_that_cannot_be_kept_private_is_not_started(change):
    script = f"""
import os, ray, ray._private.node
from {engine.__name__} import connect
ray.init = lambda **_: os._exit(9)
{change}
with connect(1, None):
    pass
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 1
    assert "InputError: ssclass cannot keep Ray" in done.stderr and "2.53 to 2.61" in done.stderr
