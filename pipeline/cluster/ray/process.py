"""One node of a cluster, as a `ray start` process that says nothing and sends nothing out."""

import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

import psutil

from ssclass.pipeline.cluster.ray import launch
from ssclass.schemas.errors import InputError

# If grpcio is installed, a head opens a server for Ray Client on port 10001. No flag turns it off.
_PROGRAM = """
from ssclass.workers.processes.parent_death import end_with_parent
end_with_parent()
import sys
from ray._private.node import Node
if not any(word.startswith("--ray-client-server-port") for word in sys.argv):
    Node.start_ray_client_server = lambda node: None
from ray.scripts.scripts import main
main()
"""
_STARTED = "Ray runtime started"
_SECONDS_TO_START = 300
_SECONDS_TO_STOP = 10
_SECONDS_BETWEEN_LOOKS = 0.1
_SERVERS = ("gcs_server", "raylet")


def free_port(wanted: int, option: str) -> int:
    """Returns the port if a head could listen on it, or for 0 any such port."""
    try:
        with socket.create_server(("", wanted)) as server:
            return int(server.getsockname()[1])
    except (OSError, OverflowError) as error:
        reason = os.strerror(error.errno or 0) if isinstance(error, OSError) else "no such port"
        raise InputError(
            f"the port {wanted} cannot be used on {socket.gethostname()} ({reason}); "
            f"choose another with {option}"
        ) from None


class RayProcess:
    """A running `ray start --block`."""

    def __init__(self, process: psutil.Popen, output: Path) -> None:
        self._process = process
        self._output = output
        self._servers: list[psutil.Process] = []

    def wait_until_started(self, stop: Event) -> bool:
        """Returns whether it has started, or False if it has failed or we are told to stop."""
        for _ in range(round(_SECONDS_TO_START / _SECONDS_BETWEEN_LOOKS)):
            if _STARTED in self._text():
                with suppress(psutil.Error):
                    children = self._process.children()
                    self._servers = [child for child in children if child.name() in _SERVERS]
                return True
            if self._process.poll() is not None or stop.wait(_SECONDS_BETWEEN_LOOKS):
                break
        return False

    def is_alive(self) -> bool:
        """Says whether the node works. `ray start` itself outlives a server that ends in order."""
        try:
            states = [server.status() for server in self._servers]
        except psutil.NoSuchProcess:
            return False
        return self._process.poll() is None and psutil.STATUS_ZOMBIE not in states

    def last_words(self) -> str:
        """Returns the last line that Ray wrote, which names the error if there was one."""
        lines = [line.strip() for line in self._text().splitlines() if line.strip()]
        errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception): ", line)]
        if errors:
            return errors[-1]
        return lines[-1] if lines else "it said nothing"

    def _text(self) -> str:
        return re.sub(r"\x1b\[[\d;]*m", "", self._output.read_text(errors="replace"))

    def stop(self) -> None:
        """Asks the node to leave in order, and then kills whatever is left of it."""
        family: list[psutil.Process] = [self._process, *self._servers]
        with suppress(psutil.Error):
            family += self._process.children(recursive=True)
            self._process.terminate()
            self._process.wait(_SECONDS_TO_STOP)
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        self._process.wait()


@contextmanager
def ray_process(
    options: Sequence[str], variables: Mapping[str, str], folder: str | None = None
) -> Iterator[RayProcess]:
    """Yields a node that is starting, and stops it afterwards.

    The variables hold its token. Its home lies in `folder`, or else in a temporary one.
    """
    with launch.private_home(folder) as home:
        output = Path(home["HOME"], "output")
        scratch = {"RAY_TMPDIR": launch.short_temp_folder()}
        environment = scratch | dict(os.environ) | launch.QUIET | home | dict(variables)
        with output.open("wb") as file:
            process = psutil.Popen(
                [sys.executable, "-u", "-c", _PROGRAM, "start", "--block", *options],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=environment,
                start_new_session=True,  # so that Ctrl-C reaches only us
            )
        node = RayProcess(process, output)
        try:
            yield node
        finally:
            node.stop()
