"""The append-only file in which each result lands as it arrives.

A record is MAGIC, the payload's length and CRC-32, and the payload: one line of JSON that holds
the row of runs.parquet and the size of each other table, then those tables as Arrow streams.
A record that is torn or damaged fails its check, and costs only itself.
"""

import json
import mmap
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from .files import writing

_MAGIC = b"IBFUREC1"
_HEAD = struct.Struct("<8sQI")
# A worker does that, and spares the driver and the disk half of their bytes.
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


@dataclass(frozen=True)
class Record:
    row: dict[str, Any] | None  # None for a part of a run, such as one fold
    streams: dict[str, bytes]
    draws: dict[str, Any] | None = None  # which go to a file of their own

    @classmethod
    def of(cls, row: dict[str, Any] | None, tables: Mapping[str, pa.Table]) -> "Record":
        streams = {}
        for name, table in tables.items():
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSED) as writer:
                writer.write_table(table)
            streams[name] = sink.getvalue().to_pybytes()
        return cls(row, streams)

    def table(self, name: str) -> pa.Table:
        return pa.ipc.open_stream(self.streams[name]).read_all()


def append(path: Path, *records: Record) -> None:
    with writing(path), path.open("ab") as file:
        for record in records:
            sizes = {name: len(stream) for name, stream in record.streams.items()}
            header = json.dumps({"row": record.row, "sizes": sizes}).encode()
            payload = b"".join([header, b"\n", *record.streams.values()])
            file.write(_HEAD.pack(_MAGIC, len(payload), zlib.crc32(payload)) + payload)
        file.flush()
        os.fsync(file.fileno())


def read(path: Path) -> Iterator[Record]:
    """Every whole record, in order. It is safe while a driver appends."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return
    with file:
        size, position = os.fstat(file.fileno()).st_size, 0
        while position + _HEAD.size <= size:
            file.seek(position)
            magic, length, checksum = _HEAD.unpack(file.read(_HEAD.size))
            whole = magic == _MAGIC and length <= size - file.tell()
            payload = file.read(length) if whole else b""
            if payload and zlib.crc32(payload) == checksum:
                position = file.tell()
                yield _decode(payload)
                continue
            with mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as view:
                position = view.find(_MAGIC, position + 1)
            if position < 0:
                return


def _decode(payload: bytes) -> Record:
    start = payload.index(b"\n") + 1
    header, streams = json.loads(payload[:start]), {}
    for name, size in header["sizes"].items():
        streams[name] = payload[start : start + size]
        start += size
    return Record(header["row"], streams)
