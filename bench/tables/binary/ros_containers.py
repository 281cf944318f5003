"""The three files in which ROS keeps messages, each read from its start.

Their indexes are written last, so a bag that lost power has none, and rosbags refuses it. Nothing here uses them.
"""

import os
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from bench.tables.binary.packing import MAX_CHUNK_BYTES, ZSTD_START, Damaged, unpacked, unpacked_pieces, written_size
from bench.tables.binary.ros_messages import Bag, Topic
from estimators import DataError

_MOST_PACKED = 2000  # times: beyond what real recordings pack to, even of blank images
_DATABASE_ROWS = 10_000


def read_container(path: Path, bag: Bag, may_be_packed: bool = True) -> None:
    with path.open("rb") as file:
        start = file.read(16)
        if start.startswith(b"#ROSBAG"):
            _Ros1(bag).read(file, start)
        elif start.startswith(b"\x89MCAP"):
            _Mcap(bag).read(file)
        elif start.startswith(b"SQLite format 3"):
            _read_database(path, bag)
        elif start.startswith(ZSTD_START) and may_be_packed:
            _read_packed(file, bag)
        elif start.strip(b"\0"):
            raise DataError(f"{path.name} is no ROS bag. Unpack it if it is packed, or copy it again.")
        else:
            bag.cut_short = True
    bag.gathered()


def _read_packed(file: BinaryIO, bag: Bag) -> None:
    most = _MOST_PACKED * written_size(file)
    file.seek(0)
    with TemporaryDirectory() as folder:
        path = Path(folder, "its content")
        with path.open("wb") as plain:
            try:
                for piece in unpacked_pieces(file, "zstd"):
                    plain.write(piece)
                    if plain.tell() > most:
                        raise DataError(f"this unpacks to over {_MOST_PACKED:,} times its size. Unpack it yourself.")
            except Damaged:
                bag.cut_short = True
        read_container(path, bag, may_be_packed=False)


def _read(file: BinaryIO, size: int, end: int) -> bytes:
    """At most what is left of the file, whatever `size` says."""
    size = max(0, min(size, end - file.tell()))
    if size > MAX_CHUNK_BYTES:
        raise Damaged
    return file.read(size)


class _Mcap:
    """MCAP: records of one byte of kind and eight of length. A chunk holds more records, packed or not."""

    _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
    _RECORD = struct.Struct("<BQ")
    _MESSAGE_START = struct.Struct("<BQH4xQ8x")

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._types: dict[int, str] = {}
        self._topics: dict[int, Topic | None] = {}

    def read(self, file: BinaryIO) -> None:
        end = written_size(file)
        file.seek(8)
        try:
            while len(start := file.read(9)) == 9:
                kind, size = self._RECORD.unpack(start)
                if kind in (self._DATA_END, self._FOOTER):
                    file.seek(end - 8)
                    if file.read(5) == b"\x89MCAP":
                        return
                    break
                if kind == self._CHUNK:
                    self._chunk(_read(file, size, end), size)
                elif kind in (self._SCHEMA, self._CHANNEL, self._MESSAGE):
                    self._records(start + _read(file, size, end))
                elif not kind or file.tell() + size > end:
                    break
                else:
                    file.seek(size, os.SEEK_CUR)
        except Damaged:
            pass
        self._bag.cut_short = True

    def _chunk(self, record: bytes, size: int) -> None:
        if len(record) < 40:
            raise Damaged
        checksum, method_length = struct.unpack_from("<II", record, 24)
        method = record[32 : 32 + min(method_length, 16)].decode("ascii", "replace")
        data, whole = unpacked(record[40 + method_length :], method)
        if len(record) < size:
            self._records(data)
            raise Damaged
        if not whole or (checksum and zlib.crc32(data) != checksum) or not self._records(data):
            self._bag.damaged += 1

    def _records(self, data: bytes) -> bool:
        """Whether all were whole."""
        at, topics, message_start, size = 0, self._topics, self._MESSAGE_START.unpack_from, len(data)
        padded = data + bytes(self._MESSAGE_START.size)
        try:
            while at < size:
                kind, length, channel, arrival = message_start(padded, at)
                end = at + 9 + length
                if end > size or not kind:
                    return False
                if kind != self._MESSAGE:
                    self._definition(kind, data[at + 9 : end])
                elif topic := topics.get(channel):
                    topic.messages.append(data[at + 31 : end])
                    topic.arrivals.append(arrival)
                at = end
        except struct.error:
            return False
        finally:
            self._bag.gathered(size)
        return True

    def _definition(self, kind: int, record: bytes) -> None:
        if kind == self._SCHEMA:
            self._types[struct.unpack_from("<H", record)[0]] = next(_strings(record, 2))
        elif kind == self._CHANNEL:
            channel, schema = struct.unpack_from("<HH", record)
            name, encoding = islice(_strings(record, 4), 2)
            message_type = self._types.get(schema, "unknown") if encoding in ("cdr", "ros1") else encoding
            self._topics[channel] = self._bag.topic(name, message_type, is_ros1=encoding == "ros1")


def _strings(record: bytes, at: int) -> Iterator[str]:
    while True:
        (length,) = struct.unpack_from("<I", record, at)
        yield record[at + 4 : at + 4 + min(length, 200)].decode("utf-8", "replace")
        at += 4 + length


class _Ros1:
    """A ROS 1 bag: records of a header of named fields, and data. A chunk holds more records, packed or not."""

    _MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
    _LENGTH = struct.Struct("<I")
    _LONGEST_HEADER = 2**16

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self._topics: dict[bytes, Topic | None] = {}

    def read(self, file: BinaryIO, start: bytes) -> None:
        if not start.startswith(b"#ROSBAG V2.0\n"):
            raise DataError("this ROS bag is not of version 2.0. Convert it with `rosbag fix`.")
        end, index = written_size(file), 0
        file.seek(13)
        try:
            while not 0 < index <= file.tell() == end:
                fields = self._fields(_read(file, min(self._length(file), self._LONGEST_HEADER), end))
                size, kind = self._length(file), fields.get(b"op")
                if kind == self._CHUNK:
                    self._chunk(fields, file, size, end)
                elif kind in (self._MESSAGE, self._CONNECTION) and file.tell() + size <= end:
                    self._record(fields, _read(file, size, end))
                    self._bag.gathered(size)
                elif kind and file.tell() + size <= end:
                    file.seek(size, os.SEEK_CUR)
                else:
                    raise Damaged
                if kind == self._BAG_HEADER:
                    index = int.from_bytes(fields.get(b"index_pos", b"")[:8], "little")
        except Damaged:
            self._bag.cut_short = True

    def _length(self, file: BinaryIO) -> int:
        if len(data := file.read(4)) < 4:
            raise Damaged
        return int.from_bytes(data, "little")

    def _fields(self, header: bytes) -> dict[bytes, bytes]:
        fields, at = {}, 0
        while at + 4 <= len(header):
            end = at + 4 + self._LENGTH.unpack_from(header, at)[0]
            name, equals, value = header[at + 4 : end].partition(b"=")
            if not equals or end > len(header):
                raise Damaged
            fields[name], at = value, end
        return fields

    def _chunk(self, fields: dict[bytes, bytes], file: BinaryIO, size: int, end: int) -> None:
        # The size of a chunk that is still being written stands at 0.
        packed = _read(file, size or MAX_CHUNK_BYTES, end)
        data, whole = unpacked(packed, fields.get(b"compression", b"").decode("ascii", "replace"))
        at = 0
        try:
            while at < len(data):
                start = at + 8 + self._LENGTH.unpack_from(data, at)[0]
                stop = start + self._LENGTH.unpack_from(data, start - 4)[0]
                if stop > len(data) or start == at + 8:
                    raise Damaged
                self._record(self._fields(data[at + 4 : start - 4]), data[start:stop])
                at = stop
        except (Damaged, struct.error):
            whole = False
        self._bag.gathered(len(data))
        if len(packed) != size:
            raise Damaged
        self._bag.damaged += not whole

    def _record(self, fields: dict[bytes, bytes], data: bytes) -> None:
        kind, connection = fields.get(b"op"), fields.get(b"conn", b"")
        if kind == self._MESSAGE and (topic := self._topics.get(connection)):
            time = int.from_bytes(fields.get(b"time", b"")[:8], "little")
            topic.messages.append(data)
            topic.arrivals.append((time & 0xFFFFFFFF) * 10**9 + (time >> 32))
        elif kind == self._CONNECTION:
            name, message_type = (
                text[:200].decode("utf-8", "replace")
                for text in (fields.get(b"topic", b""), self._fields(data).get(b"type", b""))
            )
            self._topics[connection] = self._bag.topic(name, message_type, is_ros1=True)


def _read_database(path: Path, bag: Bag) -> None:
    """A ROS 2 bag in SQLite. The user's files are never written to."""
    with ExitStack() as stack:
        beside = [path.with_name(path.name + ending) for ending in ("-wal", "-journal")]
        mode = "immutable=1"
        if unfinished := [file for file in beside if file.is_file() and file.stat().st_size]:
            # The last messages are still in the journal, which SQLite takes up only by writing.
            folder = Path(stack.enter_context(TemporaryDirectory()))
            for file in (path, *unfinished):
                shutil.copyfile(file, folder / file.name)
            path, mode, bag.cut_short = folder / path.name, "mode=rw", True
        size = sum(file.stat().st_size for file in (path, *unfinished))
        try:
            database = stack.enter_context(closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)))
            _read_messages(database, size, bag)
        except (sqlite3.Error, UnicodeError):  # the latter from an error message that quotes the damage
            bag.cut_short = True


def _read_messages(database: sqlite3.Connection, size: int, bag: Bag) -> None:
    # Pages that point at each other would be gone through for ever: no honest file needs a step for each byte.
    steps = iter(range(size // 10_000 + 100))
    database.set_progress_handler(lambda: next(steps, None) is None, 10_000)
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 2**20)
    database.text_factory = lambda text: text[:200].decode("utf-8", "replace")
    database.execute("PRAGMA writable_schema = ON")  # or a file that is shorter than it says is refused whole
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if not {"topics", "messages"} <= tables:
        raise DataError("this is a database, but no ROS 2 bag. Save its table as CSV.")
    topics = {
        number: topic
        for number, name, message_type in database.execute("SELECT id, name, type FROM topics LIMIT 10000").fetchall()
        if isinstance(number, int) and (topic := bag.topic(str(name), str(message_type)))
    }
    columns = "topic_id, CAST(ifnull(timestamp, 0) AS INTEGER), CAST(ifnull(data, '') AS BLOB)"
    wanted = ", ".join(map(str, topics))
    rows = database.execute(f"SELECT {columns} FROM messages NOT INDEXED WHERE topic_id IN ({wanted})")
    for count, (number, arrival, message) in enumerate(rows):
        if topic := topics.get(number):
            topic.messages.append(message)
            topic.arrivals.append(arrival)
        if not count % _DATABASE_ROWS:
            bag.gathered()
