"""Joins Parquet files of one schema into one, by copying their row groups as they are.

The result has the bytes that one writer would have made. Only the footer is new, since it holds
each row group's place in the file. pyarrow cannot change those, so this reads and writes the
footer's encoding, Thrift's compact protocol, by itself.
"""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

_MAGIC = b"PAR1"
_TAIL_BYTES = 8  # the footer's length, and the magic

# Thrift's types
_TRUE = 1
_FALSE = 2
_BYTE = 3
_INTEGERS = (4, 5, 6)
_DOUBLE = 7
_BINARY = 8
_LIST = 9
_STRUCT = 12
_LONG_LIST = 15  # stands for a length that follows

# The numbers of the fields in parquet.thrift that change
_NUM_ROWS = 3
_ROW_GROUPS = 4
_COLUMNS = 1
_GROUP_OFFSET = 5
_ORDINAL = 7
_COLUMN_OFFSET = 2
_COLUMN_METADATA = 3
_PAGE_OFFSETS = (9, 10, 11)


@dataclass
class _Field:
    kind: int
    value: Any


@dataclass
class _List:
    kind: int  # of its items
    items: list[Any]


_Struct: TypeAlias = dict[int, _Field]  # by rising number


def splice(files: Iterable[bytes], output: BinaryIO) -> None:
    """Writes the rows of all the files, of which there is at least one. None has a page index."""
    output.write(_MAGIC)
    written = 0  # after the magic
    joined: _Struct = {}
    for data in files:
        footer_start = len(data) - _TAIL_BYTES - int.from_bytes(data[-8:-4], "little")
        footer = _read_struct(io.BytesIO(data[footer_start:]))
        groups = footer[_ROW_GROUPS].value.items
        for group in groups:
            _move(group, written)
        if joined:
            joined[_NUM_ROWS].value += footer[_NUM_ROWS].value
            joined[_ROW_GROUPS].value.items += groups
        else:
            joined = footer
        written += output.write(memoryview(data)[len(_MAGIC) : footer_start])
    for ordinal, group in enumerate(joined[_ROW_GROUPS].value.items):
        if _ORDINAL in group:
            group[_ORDINAL].value = ordinal
    encoded = _encode(_STRUCT, joined)
    output.write(encoded + len(encoded).to_bytes(4, "little") + _MAGIC)


def _move(group: _Struct, distance: int) -> None:
    offsets = [group.get(_GROUP_OFFSET)]
    for column in group[_COLUMNS].value.items:
        offsets.append(column.get(_COLUMN_OFFSET))
        offsets += [column[_COLUMN_METADATA].value.get(number) for number in _PAGE_OFFSETS]
    for offset in offsets:
        if offset is not None and offset.value != 0:  # 0 means that there is none
            offset.value += distance


def _read_unsigned(stream: BinaryIO) -> int:
    number = 0
    shift = 0
    while True:
        (byte,) = stream.read(1)
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
        shift += 7


def _read_signed(stream: BinaryIO) -> int:
    zigzag = _read_unsigned(stream)
    return (zigzag >> 1) ^ -(zigzag & 1)


def _read_struct(stream: BinaryIO) -> _Struct:
    struct = {}
    number = 0
    while header := stream.read(1)[0]:
        step, kind = divmod(header, 16)
        number = number + step if step else _read_signed(stream)
        is_flag = kind in (_TRUE, _FALSE)  # whose value is its type
        struct[number] = _Field(kind, None if is_flag else _read(stream, kind))
    return struct


def _read(stream: BinaryIO, kind: int) -> Any:
    if kind in _INTEGERS:
        return _read_signed(stream)
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)
    if kind == _DOUBLE:
        return stream.read(8)
    if kind == _BINARY:
        return stream.read(_read_unsigned(stream))
    if kind == _STRUCT:
        return _read_struct(stream)
    if kind != _LIST:
        raise ValueError(f"a Parquet footer has a field of the unknown type {kind}")
    length, item_kind = divmod(stream.read(1)[0], 16)
    if length == _LONG_LIST:
        length = _read_unsigned(stream)
    return _List(item_kind, [_read(stream, item_kind) for _ in range(length)])


def _unsigned(number: int) -> bytes:
    encoded = bytearray()
    while number >= 0x80:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _signed(number: int) -> bytes:
    return _unsigned((number << 1) ^ (number >> 63))


def _encode(kind: int, value: Any) -> bytes:
    if kind in _INTEGERS:
        return _signed(value)
    if kind == _BINARY:
        return _unsigned(len(value)) + bytes(value)
    if kind == _LIST:
        length = len(value.items)
        header = bytes([16 * min(length, _LONG_LIST) + value.kind])
        if length >= _LONG_LIST:
            header += _unsigned(length)
        return header + b"".join(_encode(value.kind, item) for item in value.items)
    if kind != _STRUCT:
        return bytes(value)
    pieces = []
    previous = 0
    for number, field in value.items():
        step = number - previous
        if 0 < step < 16:
            pieces.append(bytes([16 * step + field.kind]))
        else:
            pieces.append(bytes([field.kind]) + _signed(number))
        if field.kind not in (_TRUE, _FALSE):
            pieces.append(_encode(field.kind, field.value))
        previous = number
    return b"".join(pieces) + b"\0"
