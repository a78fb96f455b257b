"""Read a sqlite3 storage file, whole or damaged. What needs mending is mended in a copy."""

from __future__ import annotations

import fcntl
import shutil
import sqlite3
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import Reader, ReaderError

from hrdf_ros.errors import InputError, require
from hrdf_ros.files.bags.scratch import writing_in

apsw = require("apsw")  # the binding that rosbags reads with, for its errors

_JOURNALS = ("-wal", "-journal")
_LOCK = struct.Struct("hhqqi4x")  # struct flock
_LAST_ID = 2**40


class SqliteFile:
    """One storage file, as a `ChunkedFile` offers it. ``original`` may have journals beside it."""

    def __init__(self, path: Path, original: Path) -> None:
        self.problems: list[str] = []
        self._path = path
        self._replay_journals(original)
        try:
            self.connections = self._read_connections()
        except ReaderError as error:
            if isinstance(error.__cause__, (apsw.FullError, apsw.IOError)):
                with writing_in(path.parent):  # sqlite sorts in the temporary folder
                    raise sqlite3.OperationalError(str(error.__cause__)) from error
            self._salvage()
            self.connections = self._read_connections()

    def messages(self, links: Collection[Any]) -> Iterator[tuple[Any, int, bytes]]:
        """The connection, time and bytes of these connections' messages, in the order of time."""
        newest = None
        try:
            with Reader(self._path) as reader:
                for message in reader.messages(links):
                    newest = message[1]
                    yield message
        except apsw.CorruptError:  # in a page that only a long message uses
            self._salvage()
            with Reader(self._path) as reader:
                yield from reader.messages(links, None if newest is None else newest + 1)

    def _read_connections(self) -> list[Any]:
        with Reader(self._path) as reader:
            links = list(reader.connections)
            if not links or reader.message_count != sum(link.msgcount for link in links):
                raise ReaderError("some messages have no topic")
        return links

    def _replay_journals(self, original: Path) -> None:
        journals = [Path(f"{original}{ending}") for ending in _JOURNALS]
        journals = [file for file in journals if file.is_file() and file.stat().st_size]
        if not journals:
            return
        if _is_locked(Path(f"{original}-shm")) or _is_locked(original):
            raise InputError("the recording was not closed, and still goes on; stop the recorder")
        copy = self._path.with_suffix(".replayed.db3")
        with writing_in(copy.parent):
            shutil.copyfile(self._path, copy)
            for journal in journals:
                shutil.copyfile(journal, f"{copy}{journal.name.removeprefix(original.name)}")
            with closing(sqlite3.connect(copy)) as database:
                try:
                    database.execute("PRAGMA journal_mode=DELETE")
                except sqlite3.OperationalError:
                    raise
                except sqlite3.DatabaseError:
                    pass  # It is damaged too, which reading will show.
        self._path = copy
        self.problems.append(
            f"it was not closed, as by a recorder that was killed; it is read with what "
            f"{journals[0].name} had committed"
        )

    def _salvage(self) -> None:
        """Copy every row that can still be reached."""
        source = sqlite3.connect(f"{self._path.as_uri()}?immutable=1", uri=True)
        self._path = self._path.with_suffix(".salvaged.db3")
        with closing(source):
            source.execute("PRAGMA writable_schema=ON")  # or a short file does not open at all
            listed = (
                "SELECT name, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' AND type = ?"
            )
            tables = dict(source.execute(listed, ["table"]))
            if not {"topics", "messages"} <= tables.keys():
                raise ReaderError("it lacks the tables of a bag")
            with writing_in(self._path.parent), closing(sqlite3.connect(self._path)) as copy:
                copy.execute("PRAGMA journal_mode=OFF")
                for name in tables.keys() & {"schema", "topics", "message_definitions", "messages"}:
                    width = len(source.execute(f"PRAGMA table_info({name})").fetchall())
                    copy.execute(tables[name])
                    insert = f"INSERT OR IGNORE INTO {name} VALUES ({', '.join('?' * width)})"
                    copy.executemany(insert, _rows(source, name))
                copy.execute("DELETE FROM messages WHERE topic_id NOT IN (SELECT id FROM topics)")
                copy.execute("CREATE INDEX timestamp_idx ON messages (timestamp)")
                copy.commit()
                kept, last = copy.execute("SELECT count(*), max(id) FROM messages").fetchone()
        if not kept:
            raise ReaderError("no message in it is intact")
        # Recorders number their messages from 1.
        between = f", and {last - kept:,} among them are lost" if last > kept else ""
        self.problems.append(
            f"it is damaged or cut short; {kept:,} messages are intact and are read{between}"
        )


def _rows(database: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """A table's intact rows, from both sides of each damaged page."""
    last, step, is_suspect = 0, 0, False
    while last + step < _LAST_ID:
        # One at a time, as the cursor reads ahead and would lose the row before a fault.
        query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1"
        try:
            row = database.execute(query, [last + step]).fetchone()
        except sqlite3.DatabaseError:
            # A page holds a hundred rows at most. Only a long stretch is crossed in longer steps.
            step += 1 + step // 1000
            continue
        if row is None:
            return
        if row[0] <= last + step or None in row:
            # Zeros run to the end of this page, and they begin inside the next row that is found.
            step, is_suspect = step + 1 + step // 1000, True
            continue
        if not is_suspect:
            yield row[1:]
        last, step, is_suspect = row[0], 0, False


def _is_locked(file: Path) -> bool:
    """Whether a process has a lock on a file, as sqlite has while it writes."""
    with suppress(OSError), file.open("rb") as stream:
        asked = _LOCK.pack(fcntl.F_WRLCK, 0, 0, 0, 0)
        return bool(_LOCK.unpack(fcntl.fcntl(stream, fcntl.F_OFD_GETLK, asked))[0] != fcntl.F_UNLCK)
    return False
