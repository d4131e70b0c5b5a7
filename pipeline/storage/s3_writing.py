"""Writes and deletes objects in S3, on the condition that nobody else has changed them meanwhile.

Arrow's client can set no condition, and cannot abort an upload, so this is done with botocore.
"""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import count, islice
from typing import Any, BinaryIO, TypeAlias

from ssclass.pipeline.storage import s3

Condition: TypeAlias = dict[str, str]  # the arguments of a request that state it

_PART_BYTES = 10 * 2**20
_MOST_PARTS = 10_000  # that S3 allows
_PARTS_AT_A_TIME = 4
_MOST_CONFLICTS = 8
_CONFLICTS = (409, 412)
_NOT_FOUND = 404
_NOT_IMPLEMENTED = 501


class _RefusedError(OSError):
    """The store answered with an error."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{message} (HTTP status {status})")
        self.status = status


@cache
def client() -> Any:
    """Returns botocore's client, set up as Arrow's is."""
    import botocore.config
    import botocore.session

    endpoint = s3.endpoint()
    if endpoint and "://" not in endpoint:
        endpoint = f"https://{endpoint}"
    config = botocore.config.Config(
        connect_timeout=5,
        proxies={},  # as Arrow heeds no proxy variables
        retries={"total_max_attempts": 1},  # since `s3.patiently` repeats what is worth repeating
        request_checksum_calculation="when_required",  # some stores know no newer checksums
        s3={"addressing_style": "path" if endpoint else "auto"},
    )
    session = botocore.session.get_session()
    return session.create_client("s3", s3.region(), endpoint_url=endpoint, config=config)


def _request(operation: str, path: str, **arguments: Any) -> Any:
    """Makes one request about bucket/key. Any failure is an OSError, as it is with Arrow."""
    from botocore import exceptions

    bucket, _, key = path.partition("/")
    try:
        return getattr(client(), operation)(Bucket=bucket, Key=key, **arguments)
    except exceptions.ClientError as error:
        status = error.response["ResponseMetadata"]["HTTPStatusCode"]
        details = error.response.get("Error", {})
        words = f"{details.get('Code', '')}: {details.get('Message', '')}".strip(": ")
        raise _RefusedError(status, words) from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError) as error:
        raise OSError(f"NETWORK_CONNECTION: {error}") from None
    except exceptions.BotoCoreError as error:
        raise OSError(str(error)) from None


def _as_it_is_now(path: str) -> Condition:
    try:
        return {"IfMatch": _request("head_object", path)["ETag"]}
    except _RefusedError as error:
        if error.status != _NOT_FOUND:
            raise
    return {"IfNoneMatch": "*"}


def _if_unchanged(path: str, permit: Callable[[], None], change: Callable[..., object]) -> None:
    """Looks at the object, asks for permission, and makes the change if the object is the same.

    So however long we are held up after `permit`, we replace nothing that was written since.
    """
    has_conditions = True
    for attempt in count(1):
        condition = _as_it_is_now(path) if has_conditions else {}
        permit()
        try:
            change(**condition)
        except _RefusedError as error:
            is_conflict = error.status in _CONFLICTS
            has_vanished = error.status == _NOT_FOUND and "IfMatch" in condition
            if error.status == _NOT_IMPLEMENTED and condition:
                has_conditions = False
            elif not (is_conflict or has_vanished) or attempt >= _MOST_CONFLICTS:
                raise
        else:
            return


def upload(path: str, source: BinaryIO, permit: Callable[[], None]) -> None:
    """Stores all of `source` as bucket/key, unless `permit` raises. A failure changes nothing."""
    size = source.seek(0, io.SEEK_END)
    source.seek(0)
    if size < _PART_BYTES:
        put = partial(_request, "put_object", path, Body=source.read())
        # Ctrl-C cannot cut a request short on another thread. A lax store would keep what it got.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_if_unchanged, path, permit, put).result()
        return
    with _upload_in_parts(path) as request:
        parts = _send_parts(request, source, max(_PART_BYTES, size // _MOST_PARTS + 1))
        complete = partial(request, "complete_multipart_upload", MultipartUpload={"Parts": parts})
        _if_unchanged(path, permit, complete)


@contextmanager
def _upload_in_parts(path: str) -> Iterator[Callable[..., Any]]:
    """Yields a function that makes requests about a new upload, which is aborted on any failure."""
    upload_id = _request("create_multipart_upload", path)["UploadId"]
    request = partial(_request, path=path, UploadId=upload_id)
    try:
        yield request
    except BaseException:
        with suppress(OSError):
            request("abort_multipart_upload")
        raise


def _send_parts(request: Callable[..., Any], source: BinaryIO, size: int) -> list[dict[str, Any]]:
    def send(part: tuple[int, bytes]) -> dict[str, Any]:
        number, data = part
        answer = request("upload_part", PartNumber=number, Body=data)
        return {"PartNumber": number, "ETag": answer["ETag"]}

    parts = enumerate(iter(partial(source.read, size), b""), start=1)
    sent: list[dict[str, Any]] = []
    with ThreadPoolExecutor(_PARTS_AT_A_TIME) as threads:
        while next_parts := list(islice(parts, _PARTS_AT_A_TIME)):
            sent += threads.map(send, next_parts)
    return sent


def delete(path: str, permit: Callable[[], None]) -> None:
    """Deletes the object bucket/key if there is one, unless `permit` raises."""

    def change(**condition: str) -> None:
        if "IfNoneMatch" not in condition:
            _request("delete_object", path, **condition)

    _if_unchanged(path, permit, change)
