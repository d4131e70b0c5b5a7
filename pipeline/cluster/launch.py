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

QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_POOLS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "POLARS_MAX")
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"


def check_workers(count: int | None) -> None:
    if count is not None and not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"workers is {quote(count)}; give 1 or more")


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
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


def private_settings() -> dict[str, str]:
    """Loopback only, a token that nobody else has, and no statistics."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} | token | QUIET


@contextmanager
def private_home() -> Iterator[dict[str, str]]:
    """The environment of Ray's own processes, with a home folder that is removed afterwards."""
    # Socket paths have room for 107 bytes, most of which Ray uses itself.
    short = tempfile.gettempdir() if len(tempfile.gettempdir()) <= 20 else "/tmp"
    home = tempfile.mkdtemp(prefix="ssc-", dir=short)
    try:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")  # stops the metadata queries
        yield {f"{pool}_THREADS": "1" for pool in _POOLS} | {
            REAL_HOME: str(Path.home()),
            "HOME": home,
            "PYTHONSAFEPATH": "1",  # or a `python -c` among them imports from the working folder
            "PYTHONUSERBASE": site.getuserbase(),
        }
    finally:
        shutil.rmtree(home, ignore_errors=True)


def check_address(address: str) -> None:
    """Sees whether a gRPC server is there. Ray itself would keep trying for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"address {quote(address)}: write the head's HOST:PORT, or auto")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=5) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
                connection.sendall(_HTTP2_GREETING)
                if connection.recv(9)[3:4] != b"\x04":
                    raise OSError("another kind of server is there")
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({getattr(error, 'strerror', None) or error}); "
            "check the head's host and port (6379 by default, not the dashboard's)"
        ) from None
