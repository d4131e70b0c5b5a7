"""The Ray that ssclass starts is private to this computer."""

import ipaddress
import os
import subprocess
import sys
from functools import partial

import psutil

from ssclass.pipeline.cluster import engine
from ssclass.pipeline.cluster.engine import Task


def test_every_socket_is_on_loopback(ray):
    list(ray.map([Task("a task", os.getpid)]))
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    ends = [end for p in family for c in p.net_connections() for end in (c.laddr, c.raddr) if end]
    addresses = {ipaddress.ip_address(end.ip.removeprefix("::ffff:")) for end in ends}
    assert addresses and all(address.is_loopback for address in addresses)


def test_tasks_have_the_real_home_and_one_thread(ray):
    for name, value in ("HOME", os.environ["HOME"]), ("POLARS_MAX_THREADS", "1"):
        assert list(ray.map([Task("a task", partial(os.getenv, name))])) == [value]


def test_the_token_keeps_other_users_out(ray):
    address = sys.modules["ray"].get_runtime_context().gcs_address
    script = f"from {engine.__name__} import connect\nwith connect(1, {address!r}, 1): pass"
    env = os.environ | {"RAY_AUTH_TOKEN": "a guess"}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, timeout=60)
    assert b"did not accept our token" in done.stderr
