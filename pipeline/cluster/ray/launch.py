"""What must be settled before Ray is started or joined."""

import os
import secrets
import shutil
import site
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from ssclass.schemas.errors import InputError, quote
from ssclass.schemas.paths import REAL_HOME

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # or Ray 2.53 warns that this will be the default
    # A head reports that statistics are off, too. With what is no URL, that goes nowhere.
    "RAY_USAGE_STATS_REPORT_URL": "nowhere",
}
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
}
# Or glibc would return each batch's arrays to the system, and take a page fault for every 4 KiB of
# the next. These are the highest values that it can reach by itself.
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
# Socket paths have room for 107 bytes, most of which Ray uses itself.
_LONGEST_TEMP_PATH = 20

# A client's preface and an empty SETTINGS frame, which a server answers with SETTINGS of its own.
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"
_HTTP2_HEADER_BYTES = 9
_HTTP2_SETTINGS = b"\x04"


def check_workers(count: int | None) -> None:
    """Refuses a number of workers that is not a whole number of at least 1."""
    if count is None:
        return
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"workers is {quote(count)}; give 1 or more")


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """Sets these environment variables, and afterwards puts back what was there."""
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in reversed(before.items()):
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


def new_token() -> dict[str, str]:
    """Returns the variables that close a Ray to all but those who get them from us."""
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}


def private_settings() -> dict[str, str]:
    """Returns the variables that keep a Ray private, with a new token that nobody else has."""
    loopback_only = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # on Linux too
    return loopback_only | new_token() | QUIET


def short_temp_folder() -> str:
    """Returns a temporary folder whose path leaves room for Ray's sockets."""
    folder = tempfile.gettempdir()
    is_too_long = os.name == "posix" and len(folder) > _LONGEST_TEMP_PATH
    return "/tmp" if is_too_long else folder


@contextmanager
def private_home(parent: str | None = None) -> Iterator[dict[str, str]]:
    """Yields the variables for Ray's own processes, with a home that is removed afterwards."""
    home = tempfile.mkdtemp(prefix="ssc-", dir=parent or short_temp_folder())
    try:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")  # stops the metadata queries
        yield {
            **_ONE_THREAD,
            **_REUSE_MEMORY,
            REAL_HOME: str(Path.home()),
            "HOME": home,
            "USERPROFILE": home,  # which is the home on Windows
            "PYTHONSAFEPATH": "1",  # or a `python -c` among them imports from the working folder
            "PYTHONUSERBASE": site.getuserbase(),
        }
    finally:
        shutil.rmtree(home, ignore_errors=True)


def host_and_port(address: str) -> tuple[str, int]:
    """Reads the address of a head."""
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"the address {quote(address)} is not understood; write the head's HOST:PORT, or "
            "slurm inside a Slurm job, or auto for the cluster that this machine belongs to"
        )
    return host.strip("[]"), int(port)


def check_address(address: str) -> None:
    """Refuses an address where no gRPC server answers. Ray would keep trying for minutes."""
    if address == "auto":
        return
    host, port = host_and_port(address)
    try:
        greet(host, port)
    except (OSError, UnicodeError) as error:
        reason = str(error)
        if isinstance(error, OSError) and error.strerror:
            reason = error.strerror
        raise InputError(
            f"no Ray cluster answers at {address} ({reason}); "
            "check the head's host and port (6379 by default, not the dashboard's)"
        ) from None


def greet(host: str, port: int) -> None:
    """Raises OSError unless the server speaks HTTP/2. With TLS, a connection is enough."""
    with socket.create_connection((host, port), timeout=5) as connection:
        if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
            return
        connection.sendall(_HTTP2_GREETING)
        header = connection.recv(_HTTP2_HEADER_BYTES)
        frame_type = header[3:4]
        if frame_type != _HTTP2_SETTINGS:
            raise OSError("another kind of server is there")
