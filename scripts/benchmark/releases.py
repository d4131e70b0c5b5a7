"""Races the whole command against an earlier release, which comes from the history in git."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
from commands import CORES, write_study

RELEASE = "f28d462"
INSTANCES = 2_000_000
ROUNDS = 2

_CHECKOUT = Path(__file__).resolve().parents[2]
_PACKAGES = ("pipeline", "schemas", "workers")
_MAIN = "from ssclass.pipeline.cli import main; main()"


def _unpack_release(site: Path) -> None:
    """Makes a folder from which the release can be imported."""
    command = ["git", "-C", str(_CHECKOUT), "archive", "--prefix=ssclass/", RELEASE, *_PACKAGES]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    site.mkdir()
    subprocess.run(["tar", "-x", "-C", str(site)], input=archive, check=True)


def _copy_checkout(site: Path) -> None:
    """Makes a folder from which this checkout can be imported, just like the release."""
    for package in _PACKAGES:
        shutil.copytree(_CHECKOUT / package, site / "ssclass" / package)


def _run(site: Path, study: Path | str, instances: int, cores: list[int]) -> float:
    """Returns the seconds of a fresh run into `site`/run, with the code in `site`."""
    out = site / "run"
    shutil.rmtree(out, ignore_errors=True)
    command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-P", "-c", _MAIN]
    command += ["run", str(study), "--instances", str(instances), "--out", str(out)]
    environment = os.environ | {"PYTHONPATH": str(site)}
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def _rows_in_bits(site: Path) -> pl.DataFrame:
    """Returns the rows of the last run, with each float replaced by its 64 bits."""
    rows = pl.read_parquet(site / "run/results/**/*.parquet").sort("cell", "instance", "strategy")
    for name, kind in rows.schema.items():
        if kind == pl.Float64:
            rows = rows.with_columns(pl.Series(name, rows[name].to_numpy().view(np.int64)))
    return rows


def against_release(folder: Path) -> None:
    """Races the main job in turns, on one core and on two. The rows must be equal to the bit."""
    release = folder / "release"
    checkout = folder / "checkout"
    _unpack_release(release)
    _copy_checkout(checkout)
    for study, instances in ("quickstart", 30_000), (write_study(folder, INSTANCES), INSTANCES):
        for site in release, checkout:
            _run(site, study, 100, CORES)  # compiles the kernels
        for cores in CORES[:1], CORES:
            times = [
                [_run(site, study, instances, cores) for site in (release, checkout)]
                for _ in range(ROUNDS)
            ]
            theirs, ours = np.min(times, axis=0)
            if not _rows_in_bits(checkout).equals(_rows_in_bits(release)):
                sys.exit(f"The rows differ from those of {RELEASE}.")
            print(
                f"{Path(study).name} on {len(cores)} core(s): {theirs / ours:.2f} x as fast as "
                f"{RELEASE} ({ours:.1f} s, {theirs:.1f} s), with equal rows"
            )
