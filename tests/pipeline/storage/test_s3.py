"""Runs and hunts in a bucket of moto's S3 server."""

import json
import signal
import subprocess
import time
from itertools import count

import pytest
import servers
from support import (
    assert_undisturbed,
    contents,
    slow_study,
    small,
    ssclass,
    started,
    study_file,
    wait_for,
)

from ssclass import pipeline

CELL = "n=5 classes=3 costs=uniform(1,100) probs=uniform(0,1) cuts=random"


@pytest.fixture(scope="module")
def s3():
    with servers.s3() as running:
        yield running


def keys(client, prefix):
    found = client.list_objects_v2(Bucket="bucket", Prefix=prefix).get("Contents", [])
    return [each["Key"] for each in found if not each["Key"].endswith("/")]


def download(client, prefix, folder):
    for key in keys(client, prefix):
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        client.download_file("bucket", key, folder / key)
    return folder / prefix


@pytest.mark.slow
def test_a_run_in_a_bucket_is_locked_killed_damaged_resumed_and_read(s3, tmp_path):
    (env, client), place = s3, "s3://bucket/a run"
    command = *slow_study(tmp_path)[:2], "--out", place, "--shard-size", 50, "--no-summary"
    with started(*command, "--workers", 1, "--address", "local", env=env) as driver:
        wait_for(lambda: keys(client, "a run/.owner"))
        assert f"written by process {driver.pid}" in ssclass(*command, env=env, code=2).stderr
        first = wait_for(lambda: keys(client, "a run/results"))[0]
        driver.send_signal(signal.SIGKILL)
    (tmp_path / "brake").unlink()
    client.put_object(Bucket="bucket", Key=first, Body=b"PAR1")
    assert (
        first.split("/")[-1]
        in ssclass("status", place, env=env, code=1).stdout.split("damaged:")[1]
    )
    assert (
        "this process reads and writes for them"
        not in ssclass(*command, "--address", "local", env=env).stderr
    )
    copy = download(client, "a run", tmp_path)
    assert_undisturbed(copy)
    for name, *more in ["summarize", "--format", "json"], ["show", "--cell", CELL, "--instance", 7]:
        assert ssclass(name, place, *more, env=env).stdout == ssclass(name, copy, *more).stdout


@pytest.mark.slow
def test_a_hunt_can_write_to_a_bucket(s3, tmp_path):
    env, client = s3
    hunt = "hunt", "--strategy", "rr2", "--n", 3, "--evaluations", 1, "--out", "s3://bucket/hunt"
    printed = ssclass(*hunt, env=env).stdout
    assert printed == (download(client, "hunt", tmp_path) / "best.json").read_text()
    assert ssclass(*hunt, env=env).stdout == printed and json.loads(printed)["ratio"] >= 1.99


@pytest.mark.slow
def test_a_missing_bucket_gets_a_message(s3, tmp_path):
    done = ssclass("run", study_file(tmp_path), "--out", "s3://nowhere/run", env=s3[0], code=1)
    assert "s3://nowhere/run: cannot" in done.stderr and "NoSuchBucket" in done.stderr


@pytest.mark.slow
def test_workers_write_a_release_to_a_bucket(s3, tmp_path):
    (env, client), run = s3, pipeline.run(small(), out=tmp_path / "run").location
    done = ssclass("release", run, "--out", "s3://bucket/release", "--address", "local", env=env)
    assert done.stdout == "s3://bucket/release\n" and "cannot see" not in done.stderr
    local = pipeline.release(run, out=tmp_path / "local")
    assert contents(download(client, "release", tmp_path)) == contents(local)
    ssclass("verify", "s3://bucket/release", "--all", env=env)


@pytest.mark.slow
def test_seconds_of_503_are_waited_out(tmp_path):
    requests, began = count(), []

    def refusal(request):
        if next(requests) == 12:
            began.append(time.monotonic())
        is_busy = began and time.monotonic() < began[0] + 12
        return (503, "SlowDown") if is_busy else None

    with servers.s3(refusal) as (env, client):
        done = ssclass("run", study_file(tmp_path), "--out", "s3://bucket/busy", env=env)
        assert time.monotonic() > began[0] + 12 and "Ratio to opt on 400" in done.stdout
        assert_undisturbed(download(client, "busy", tmp_path))


@pytest.mark.slow
def test_a_private_authority_is_trusted_only_if_it_is_named(tmp_path):
    pem, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    new = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    new += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*new.split(), "-out", pem, "-keyout", key], check=True, capture_output=True)
    with servers.s3(certificate=(pem, key)) as (env, _):
        command = "status", "s3://bucket/none"
        assert (
            "cannot list" in ssclass(*command, env=env | {"AWS_MAX_ATTEMPTS": "1"}, code=1).stderr
        )
        assert (
            "is not a run"
            in ssclass(*command, env=env | {"AWS_CA_BUNDLE": str(pem)}, code=2).stderr
        )


def test_an_empty_part_of_a_location_is_explained():
    assert "may be empty" in ssclass("status", "s3://bucket//a", code=2).stderr
