"""Writes and deletes objects in S3, on the condition that nobody else has changed them meanwhile.

Arrow's client can set no condition, and cannot abort an upload, so this is done with botocore.
"""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import cache, partial
from itertools import count, islice
from typing import Any, BinaryIO, TypeAlias

from ssclass.pipeline.display.messages import log
from ssclass.pipeline.storage.backends import s3

Condition: TypeAlias = dict[str, str]  # the arguments of a request that state it

_PART_BYTES = 10 * 2**20
_MOST_PARTS = 10_000  # that S3 allows
_PARTS_AT_A_TIME = 4
_MOST_CONFLICTS = 8
_NOT_FOUND = 404
_CONFLICT = 409
_FALSE_CONDITION = 412
_NOT_IMPLEMENTED = 501

_warn_once = cache(log.warning)


class _RefusedError(OSError):
    """The store answered with an error."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"{message} (HTTP status {status})")
        self.status = status


class _SpentUploadError(OSError):
    """The store has dropped an upload in parts, as after a conflict. It must start afresh."""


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


class _Etags(Enum):
    """How a store wants the ETag in If-Match. They are tried in this order."""

    QUOTED = auto()  # as the standard has it
    BARE = auto()  # Ceph and DigitalOcean Spaces refuse quotation marks
    NONE = auto()  # it takes no such condition


etags_by_bucket: dict[str, _Etags] = {}


def _etag(path: str) -> str | None:
    """Returns the object's ETag, or None if there is no such object."""
    try:
        return str(_request("head_object", path)["ETag"])
    except _RefusedError as error:
        if error.status != _NOT_FOUND:
            raise
    return None


def _condition(etag: str | None, form: _Etags) -> Condition:
    if form is _Etags.NONE:
        return {}
    if etag is None:
        return {"IfNoneMatch": "*"}
    return {"IfMatch": etag if form is _Etags.QUOTED else etag.strip('"')}


def _if_unchanged(path: str, permit: Callable[[], None], change: Callable[..., object]) -> None:
    """Looks at the object, asks for permission, and makes the change if the object is the same.

    So however long we are held up after `permit`, we replace nothing that was written since.
    """
    bucket = path.partition("/")[0]
    form = etags_by_bucket.get(bucket, _Etags.QUOTED)
    etag = _etag(path)
    for attempt in count(1):
        permit()
        try:
            change(**_condition(etag, form))
            break
        except _RefusedError as error:
            if attempt >= _MOST_CONFLICTS or not _is_about_the_condition(error, etag, form):
                raise
            refused_etag = etag
            etag = _etag(path)
            was_true = error.status == _FALSE_CONDITION and etag and etag == refused_etag
            if error.status == _NOT_IMPLEMENTED or (was_true and form is _Etags.BARE):
                form = _Etags.NONE
            elif was_true:
                form = _Etags.BARE
    if form is _Etags.BARE:
        etags_by_bucket[bucket] = form


def _is_about_the_condition(error: _RefusedError, etag: str | None, form: _Etags) -> bool:
    if form is _Etags.NONE:
        return False
    has_vanished = error.status == _NOT_FOUND and etag is not None
    return has_vanished or error.status in (_CONFLICT, _FALSE_CONDITION, _NOT_IMPLEMENTED)


def _write_if_unchanged(
    path: str, permit: Callable[[], None], write: Callable[..., object]
) -> None:
    """Writes under a condition, and warns if the store has none. Many have none for deleting."""

    def change(**condition: str) -> None:
        write(**condition)
        if not condition:
            _warn_once(
                f"s3://{path.partition('/')[0]} takes no conditional writes. So a command that is "
                "paused, while another takes over its folder, could overwrite one file there."
            )

    _if_unchanged(path, permit, change)


def upload(path: str, source: BinaryIO, permit: Callable[[], None]) -> None:
    """Stores all of `source` as bucket/key, unless `permit` raises. A failure changes nothing."""
    size = source.seek(0, io.SEEK_END)
    source.seek(0)
    if size < _PART_BYTES:
        put = partial(_request, "put_object", path, Body=source.read())
        # Ctrl-C cannot cut a request short on another thread. A lax store would keep what it got.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_write_if_unchanged, path, permit, put).result()
        return
    for attempt in count(1):
        source.seek(0)
        try:
            with _upload_in_parts(path) as request:
                parts = _send_parts(path, request, source, size // _MOST_PARTS + 1)
                complete = partial(_complete, request, parts)
                s3.patiently(path, partial(_write_if_unchanged, path, permit, complete))
            return
        except _SpentUploadError:
            if attempt >= _MOST_CONFLICTS:
                raise


def _complete(request: Callable[..., Any], parts: list[dict[str, Any]], **condition: str) -> None:
    try:
        request("complete_multipart_upload", MultipartUpload={"Parts": parts}, **condition)
    except _RefusedError as error:
        if error.status in (_CONFLICT, _NOT_FOUND):
            raise _SpentUploadError(str(error)) from None
        raise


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


def _send_parts(
    path: str, request: Callable[..., Any], source: BinaryIO, least_size: int
) -> list[dict[str, Any]]:
    """Sends the parts. Each is repeated by itself, or a busy store might never get them all."""
    size = max(_PART_BYTES, least_size)

    def send(part: tuple[int, bytes]) -> dict[str, Any]:
        number, data = part
        answer = s3.patiently(path, partial(request, "upload_part", PartNumber=number, Body=data))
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
