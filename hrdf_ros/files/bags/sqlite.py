"""Read a sqlite3 storage file, whole or damaged. What needs mending is mended in a copy."""

from __future__ import annotations

import fcntl
import shutil
import sqlite3
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from hrdf_ros.errors import InputError
from hrdf_ros.files.bags.storage import Channel, DamageError, writing_in

_LOCK = struct.Struct("hhqqi4x")  # struct flock
_LAST_ID = 2**40
_DAMAGE = sqlite3.DatabaseError, UnicodeDecodeError  # An error's text may quote the damage.


class SqliteFile:
    """The `Storage` in a .db3 file. Copies of it take the name ``scratch``, with a suffix."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self.problems: list[str] = []
        self._path, self._scratch = path.resolve(), scratch
        self._replay_journals()
        with self._open() as database:
            texts = {row[1]: row[3] for row in _intact_rows(database, "message_definitions")}
            self.channels = {
                number: Channel(*map(str, (topic, kind, encoding or "cdr", texts.get(kind, ""))))
                for number, topic, kind, encoding, *_ in _intact_rows(database, "topics")
            }
        if not self.channels:
            raise DamageError("it lists no topics")
        self.counts = self._count()
        if not self.counts.keys() <= self.channels.keys():
            self._salvage()
            self.counts = self._count()

    def messages(self, channels: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Yield the time, channel and bytes of these channels' messages, in the order of time."""
        query = (
            "SELECT timestamp, topic_id, data FROM messages WHERE timestamp > ? "
            "AND typeof(timestamp) = 'integer' AND typeof(data) = 'blob' "
            f"AND topic_id IN ({','.join(map(str, channels))}) ORDER BY timestamp"
        )
        message = (-(2**63), 0, b"")
        try:
            with self._open() as database:
                for message in database.execute(query, [message[0]]):  # noqa: B020
                    yield message
        except _DAMAGE:  # in the index, or in a page that only a long message uses
            self._salvage()
            with self._open() as database:
                yield from database.execute(query, [message[0]])

    def _open(self) -> closing[sqlite3.Connection]:
        database = sqlite3.connect(f"{self._path.as_uri()}?immutable=1", uri=True)
        database.execute("PRAGMA writable_schema=ON")  # or a file that is cut short does not open
        return closing(database)

    def _count(self) -> dict[int, int]:
        """Count each channel's messages. Damage counts as a channel that does not exist."""
        with self._open() as database, suppress(*_DAMAGE):
            return Counter(row[0] for row in database.execute("SELECT topic_id FROM messages"))
        return {-1: 1}

    def _replay_journals(self) -> None:
        journals = {ending: Path(f"{self._path}{ending}") for ending in ("-wal", "-journal")}
        journals = {
            k: file for k, file in journals.items() if file.is_file() and file.stat().st_size
        }
        if not journals:
            return
        if _is_locked(Path(f"{self._path}-shm")) or _is_locked(self._path):
            cause = "the recording was not closed, and still goes on"
            raise InputError(cause, hint="stop the recorder")
        copy = self._scratch.with_suffix(".replayed")
        with writing_in(copy.parent):
            shutil.copyfile(self._path, copy)
            for ending, journal in journals.items():
                shutil.copyfile(journal, f"{copy}{ending}")
            with closing(sqlite3.connect(copy)) as database:
                try:
                    database.execute("PRAGMA journal_mode=DELETE")
                except sqlite3.OperationalError:
                    raise
                except _DAMAGE:
                    pass  # It is damaged too, which reading will show.
        self._path = copy
        self.problems.append(
            f"it was not closed, as by a recorder that was killed; it is read with what "
            f"{journal.name} had committed"
        )

    def _salvage(self) -> None:
        """Go on with a copy of every message that can still be reached."""
        path = self._scratch.with_suffix(".salvaged")
        with (
            self._open() as source,
            writing_in(path.parent),
            closing(sqlite3.connect(path)) as copy,
        ):
            copy.execute("PRAGMA journal_mode=OFF")
            copy.execute("CREATE TABLE messages (id, topic_id, timestamp, data)")
            rows = (row[:4] for row in _intact_rows(source, "messages") if row[1] in self.channels)
            copy.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
            copy.execute("CREATE INDEX timestamp_idx ON messages (timestamp)")
            copy.commit()
            kept, last = copy.execute("SELECT count(*), max(id) FROM messages").fetchone()
        # Recorders number their messages from 1.
        between = f", and {last - kept:,} among them are lost" if kept and last > kept else ""
        self._path = path
        self.problems.append(
            f"it is damaged or cut short; {kept:,} messages are intact and are read{between}"
        )


def _intact_rows(database: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """Yield a table's rows from both sides of each damaged page; none if there is no such table."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchone():
        return
    last, step, is_suspect = 0, 0, False
    while last + step < _LAST_ID:
        # One at a time, as the cursor reads ahead and would lose the row before a fault.
        query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1"
        try:
            row = database.execute(query, [last + step]).fetchone()
        except _DAMAGE:
            # A page holds a hundred rows at most. Only a long stretch is crossed in longer steps.
            step += 1 + step // 1000
            continue
        if row is None:
            return
        if row[0] <= last + step or None in row[:5]:
            # Zeros run to the end of this page, and they begin inside the next row that is found.
            step, is_suspect = step + 1 + step // 1000, True
            continue
        if not is_suspect:
            yield row[1:]
        last, step, is_suspect = row[0], 0, False


def _is_locked(file: Path) -> bool:
    """Tell whether a process has a lock on a file, as sqlite has while it writes."""
    with suppress(OSError), file.open("rb") as stream:
        asked = _LOCK.pack(fcntl.F_WRLCK, 0, 0, 0, 0)
        return bool(_LOCK.unpack(fcntl.fcntl(stream, fcntl.F_OFD_GETLK, asked))[0] != fcntl.F_UNLCK)
    return False
