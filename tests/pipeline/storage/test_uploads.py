"""Single objects in moto's S3 server: throttled, refused and interrupted."""

import gc
import io
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter

import pytest
import servers
from support import PATIENCE, wait_for

from ssclass.pipeline.storage import lock
from ssclass.pipeline.storage.backends import s3, s3_writing
from ssclass.pipeline.storage.folder import Folder
from ssclass.schemas.errors import RunError

PART = 10 * 2**20  # from this size on, an upload goes in parts
FOLDER = Folder.at("s3://bucket/uploads")
OLD = b"the whole older object"


@pytest.fixture(scope="module")
def server():
    with servers.s3_for_this_process() as running:
        yield running


@pytest.fixture(autouse=True)
def old_object(server, monkeypatch):
    monkeypatch.setattr(s3_writing, "_PARTS_AT_A_TIME", 1)
    monkeypatch.setattr(s3, "_FIRST_PAUSE_SECONDS", 0.001)
    server.refusal = lambda request: None
    s3_writing.etags_by_bucket.clear()
    FOLDER.write("object", OLD)


def step_of(request):
    if "uploads" in request.args:
        return "begin"
    if "partNumber" in request.args:
        return f"part {request.args['partNumber']}"
    if "uploadId" in request.args:
        return "abort" if request.method == "DELETE" else "complete"
    return request.method


@pytest.mark.slow
@pytest.mark.parametrize("answer", [(429, ""), (429, "TooManyRequests"), (408, "")])
def test_every_kind_of_request_is_repeated_after_throttling(server, answer, monkeypatch):
    # Arrow's own second and third attempts would only add seconds of pauses.
    once = s3.fs.AwsStandardS3RetryStrategy(max_attempts=1)
    client = s3.fs.S3FileSystem(
        region=os.environ["AWS_REGION"],
        endpoint_override=os.environ["AWS_ENDPOINT_URL"],
        retry_strategy=once,
    )
    monkeypatch.setattr(s3, "filesystem", lambda: client)
    requests = Counter()

    def refuse_the_first_of_each(request):
        key = step_of(request), request.path
        requests[key] += 1
        return answer if requests[key] == 1 else None

    server.refusal = refuse_the_first_of_each
    large = os.urandom(PART + 5)
    FOLDER.write("small", b"small")
    FOLDER.write("large", large)
    assert FOLDER.files() == {"object", "small", "large"}
    assert FOLDER.read("small") == b"small"
    assert FOLDER.read("large") == large
    FOLDER.delete("small")
    FOLDER.delete("large")
    assert FOLDER.files() == {"object"}
    steps = {step for step, _ in requests}
    assert steps - {"abort"} == {
        "PUT",
        "begin",
        "part 1",
        "part 2",
        "complete",
        "GET",
        "HEAD",
        "DELETE",
    }


def test_patience_counts_from_the_first_failure_and_then_ends(monkeypatch):
    monkeypatch.setattr(s3, "_PATIENCE_SECONDS", 0.2)
    attempts = []

    def long_upload():
        if not attempts:
            time.sleep(0.3)
        attempts.append("failed")
        raise OSError("AWS Error UNKNOWN (HTTP status 429)")

    with pytest.raises(OSError, match="429"):
        s3.patiently(FOLDER.root, long_upload)
    assert len(attempts) > 1


@pytest.mark.slow
@pytest.mark.parametrize("step", ["begin", "part 1", "part 2", "part 3", "complete"])
def test_an_upload_that_is_refused_at_any_step_leaves_the_older_object(server, step):
    server.refusal = lambda request: (403, "AccessDenied") if step_of(request) == step else None
    with pytest.raises(RunError, match=r"cannot write object.*AccessDenied"):
        FOLDER.write("object", bytes(2 * PART + 5))
    gc.collect()
    assert FOLDER.read("object") == OLD


@pytest.mark.slow
@pytest.mark.parametrize("sent", [0, 5, PART + 5])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError, OSError])
def test_a_source_that_fails_midway_leaves_no_part(sent, failure):
    class Failing(io.BytesIO):
        def read(self, size=-1):
            chunk = super().read(size)
            if not chunk or size < 0:
                raise failure
            return chunk

    def unfinished_uploads():
        return s3_writing.client().list_multipart_uploads(Bucket="bucket").get("Uploads")

    before = unfinished_uploads()
    for name in "object", "new":
        with pytest.raises(failure):
            s3_writing.upload(f"{FOLDER.root}/{name}", Failing(bytes(sent)), lambda: None)
    gc.collect()
    assert FOLDER.read("object") == OLD
    assert FOLDER.files() == {"object"}
    assert unfinished_uploads() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "step", "survivor"), [(5, "PUT", bytes(5)), (9 * PART, "part 1", OLD)]
)
def test_ctrl_c_leaves_a_whole_object_even_once_python_has_exited(server, size, step, survivor):
    script = f"""
import signal
from ssclass.pipeline.storage.folder import Folder
signal.signal(signal.SIGINT, signal.default_int_handler)
Folder.at({FOLDER.given!r}).write("object", bytes({size}))
"""
    has_started = threading.Event()

    def interrupt(request):
        if step_of(request) == step and has_started.wait():
            writer.send_signal(signal.SIGINT)
            time.sleep(0.2)

    server.refusal = interrupt
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as writer:
        has_started.set()
        assert writer.communicate(timeout=PATIENCE)[1].endswith(b"KeyboardInterrupt\n")
    assert FOLDER.read("object") == survivor


@pytest.mark.parametrize(
    ("step", "answer", "repeated"),
    [
        ("part 2", (503, "SlowDown"), {"part 2"}),
        ("part 1", (400, "RequestTimeout"), {"part 1"}),
        ("complete", (503, "SlowDown"), {"complete"}),
        (
            "complete",
            (409, "ConditionalRequestConflict"),
            {"begin", "part 1", "part 2", "complete"},
        ),
    ],
)
def test_an_upload_repeats_just_what_it_must(server, step, answer, repeated, monkeypatch):
    monkeypatch.setattr(s3_writing, "_PART_BYTES", PART // 2)
    requests = Counter()

    def refuse_once(request):
        requests[step_of(request)] += 1
        return answer if step_of(request) == step and requests[step] == 1 else None

    server.refusal = refuse_once
    large = os.urandom(PART // 2 + 5)
    FOLDER.write("object", large)
    assert {step for step, count in requests.items() if count > 1} - {"GET", "HEAD"} == repeated
    assert FOLDER.read("object") == large


def like_ceph(request):
    etag = request.environ.get("HTTP_IF_MATCH", "")
    if etag.startswith('"'):
        return 412, "PreconditionFailed"
    if etag:
        request.environ["HTTP_IF_MATCH"] = f'"{etag}"'
    return None


def test_a_store_that_wants_bare_etags_still_gets_its_conditions(server, caplog):
    server.refusal = like_ceph
    FOLDER.write("object", b"newer")
    assert FOLDER.read("object") == b"newer"

    def be_overtaken():
        if FOLDER.read("object") == b"a rival's":
            raise RunError("overtaken")
        FOLDER.write("object", b"a rival's")

    with pytest.raises(RunError, match="overtaken"):
        FOLDER.write("object", b"too late", permit=be_overtaken)
    assert FOLDER.read("object") == b"a rival's" and "conditional" not in caplog.text


@pytest.mark.parametrize("answer", [(412, "PreconditionFailed"), (501, "NotImplemented")])
def test_a_store_without_conditions_works_and_gets_a_notice(server, answer, caplog, monkeypatch):
    monkeypatch.setattr(s3_writing, "_warn_once", s3_writing.log.warning)
    server.refusal = lambda request: answer if "HTTP_IF_MATCH" in request.environ else None
    FOLDER.write("object", b"newer")
    assert FOLDER.read("object") == b"newer" and "takes no conditional writes" in caplog.text


@pytest.mark.slow
def test_a_lease_that_cannot_be_renewed_gets_a_notice(server, caplog, monkeypatch):
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.01)
    with lock.locked(Folder.at("s3://bucket/held")):
        server.refusal = lambda request: (403, "Denied") if request.method == "PUT" else None
        wait_for(lambda: "can take" in caplog.text)
    assert caplog.text.count("another command can take the folder") == 1
