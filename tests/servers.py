"""A Ray cluster of several nodes and an S3 server, on loopback. Only what they start is stopped."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import psutil
import pytest
from support import ROOT, wait_for

from ssclass.pipeline.storage.backends import s3_writing
from ssclass.pipeline.storage.backends.s3 import filesystem

HEAD_NODE = ROOT / "scripts" / "ray-node"
# `ray start --address` does not take the setting that keeps a node on loopback.
WORKER_NODE = """
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams
from ssclass.pipeline.cluster.ray.starting import without_services
with without_services():  # whose start would take longer than most tests
    node = Node(RayParams(
        gcs_address=sys.argv[1], node_ip_address="127.0.0.1", num_cpus=1, num_gpus=0,
        memory=int(sys.argv[2]), object_store_memory=10**8, dashboard_agent_listen_port=None,
        node_manager_port=0, min_worker_port=0, max_worker_port=0, include_log_monitor=False,
    ))
print("joined")
signal.pause()
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def own_mounts(script):
    """The start of a command that first runs this script, with mounts that nothing else sees."""
    unshare = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0)]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("this system does not allow mount namespaces")
    return [*unshare, "bash", "-ec", f'{script}\nexec "$@"', "-"]


@contextmanager
def stub_server():
    """Answers every POST with an error. Yields its port."""
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@contextmanager
def cluster_settings():
    """The environment of a cluster that stays on loopback, and whose one ping goes to a stub."""
    with stub_server() as port, tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        yield {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{port}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "TMPDIR": scratch,
        }


def kill(process):
    """As a power cut would: the process and all under it."""
    with suppress(psutil.NoSuchProcess):
        family = [process, *process.children(recursive=True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)
    process.wait()


@contextmanager
def running(command, env, ready):
    """A process, from when it has printed `ready`."""
    with tempfile.TemporaryFile() as log:
        env = os.environ | env | {"PYTHONUNBUFFERED": "1"}
        process = psutil.Popen(command, stdout=log, stderr=log, env=env, cwd="/")
        try:
            wait_for(
                lambda: process.poll() is not None or ready in os.pread(log.fileno(), 2**20, 0)
            )
            assert process.poll() is None, os.pread(log.fileno(), 2**20, 0).decode()
            yield process
        finally:
            kill(process)


@dataclass
class Cluster:
    env: dict
    address: str
    process: psutil.Process  # the head

    def node(self, memory=2**32, env=None, prefix=()):
        """A worker node with one core."""
        command = [*prefix, sys.executable, "-c", WORKER_NODE, self.address, str(memory)]
        return running(command, self.env | (env or {}), b"joined")


@contextmanager
def head(**more):
    """A cluster whose head has no cores, and notices a dead node soon."""
    port = free_port()
    options = "--head", f"--port={port}", "--num-cpus=0", "--object-store-memory=100000000"
    alert = {"RAY_health_check_initial_delay_ms": "0", "RAY_health_check_period_ms": "300"}
    with (
        cluster_settings() as env,
        running([HEAD_NODE, *options], env | alert | more, b"Ray runtime started") as process,
    ):
        yield Cluster(env, f"127.0.0.1:{port}", process)


@contextmanager
def s3(refusal=lambda request: None, certificate=None):
    """Moto's server with a bucket called "bucket". Yields the environment and a client.

    `refusal` sees each request first, and may answer it with an HTTP status and an S3 error code.
    With a certificate and its key, the server speaks TLS.
    """
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug import Request, Response
    from werkzeug.serving import make_server

    store = DomainDispatcherApplication(create_backend_app)

    def app(environ, respond):
        request = Request(environ, populate_request=False)
        answer = refusal(request)
        if answer is None:
            return store(environ, respond)
        status, code = answer
        request.get_data()
        body = f"<Error><Code>{code}</Code></Error>" if code else ""
        return Response(body, status)(environ, respond)

    server = make_server("127.0.0.1", 0, app, threaded=True, ssl_context=certificate)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
    env = {
        "AWS_ACCESS_KEY_ID": "test-key",
        "AWS_SECRET_ACCESS_KEY": "test-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    keys = {"aws_access_key_id": "test-key", "aws_secret_access_key": "test-secret"}
    client = boto3.client(
        "s3", "us-east-1", endpoint_url=endpoint, verify=certificate and str(certificate[0]), **keys
    )
    client.create_bucket(Bucket="bucket")
    try:
        yield env, client
    finally:
        server.shutdown()


@contextmanager
def s3_for_this_process():
    """Points our own clients at moto's server. Yields an object whose `refusal` can be set."""
    server = SimpleNamespace(refusal=lambda request: None)
    with (
        s3(lambda request: server.refusal(request)) as (env, _),
        pytest.MonkeyPatch.context() as patch,
    ):
        for name, value in env.items():
            patch.setenv(name, value)
        forget_s3_clients()
        yield server
        forget_s3_clients()


def forget_s3_clients():
    filesystem.cache_clear()
    s3_writing.client.cache_clear()
    s3_writing.etags_by_bucket.clear()


def processes_with(mark):
    """The living processes that have this text in their environment."""
    living = (p for p in psutil.process_iter(["environ", "status"]) if p.info["status"] != "zombie")
    return [p for p in living if mark in (p.info["environ"] or {}).values()]


def workers_of(node):
    """Those that are at work on a task."""
    busy = []
    for process in node.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            busy += [process] * (process.cmdline()[:1] == ["ray::ssclass_task"])
    return busy
