"""Reading one sqlite3 file of a bag, whole or not, without touching it or its folder."""

import os
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from bpmsr_ros.recordings.bags.compression import DamagedError
from bpmsr_ros.recordings.bags.storage import Channel, Record

_TABLES = {"topics": "id, name, type", "messages": "id, topic_id, timestamp, data"}
_IS_MESSAGE = "typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"
_MAX_GAP_ROWS = 2**32
# SQLite's error message may quote damaged text, which Python then fails to decode.
_DAMAGE = (sqlite3.DatabaseError, UnicodeDecodeError)


class SqliteFile:
    def __init__(self, path: Path, source: Path, scratch: Path) -> None:
        self.source = source
        self.problems: list[str] = []
        self._path = path
        self._scratch = scratch
        self._is_salvaged = False
        try:
            self._apply_journal()
            if self._path.stat().st_size % _page_size(self._path):
                raise sqlite3.DatabaseError  # SQLite would pad the last page with zeros.
            self._survey()
        except _DAMAGE:
            self._salvage()

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        wanted = {key: channel for key, channel in self._by_id.items() if channel in channels}
        query = (
            "SELECT timestamp, id, topic_id, data FROM messages "
            f"WHERE topic_id IN ({', '.join(map(str, wanted))}) AND {_IS_MESSAGE} "
            "AND (timestamp, id) > (?, ?) ORDER BY timestamp, id"
        )
        last = (-(2**63), 0)
        while True:
            try:
                with closing(_connect(self._path)) as database:
                    for time, row_id, topic_id, data in database.execute(query, last):
                        if topic_id in wanted:
                            last = (time, row_id)
                            yield time, wanted[topic_id], data
                return
            except _DAMAGE as error:
                # The survey read neither the time index nor large payloads. Resume on a copy.
                if self._is_salvaged:
                    raise DamagedError from error
                self._salvage()

    def _survey(self) -> None:
        with closing(_connect(self._path)) as database:
            _require_tables(database)
            topics = database.execute(f"SELECT {_TABLES['topics']} FROM topics").fetchall()
            spans = database.execute(
                "SELECT topic_id, count(*), min(timestamp), max(timestamp) "
                f"FROM messages NOT INDEXED WHERE {_IS_MESSAGE} GROUP BY topic_id"
            ).fetchall()
        self._by_id = {
            key: Channel(str(name), str(msgtype))
            for key, name, msgtype in topics
            if isinstance(key, int)
        }
        self.counts = Counter(dict.fromkeys(self._by_id.values(), 0))
        for topic_id, count, _, _ in spans:
            if topic_id in self._by_id:
                self.counts[self._by_id[topic_id]] += count
        if nameless := sum(span[1] for span in spans) - self.counts.total():
            self.problems.append(f"holds {nameless} messages whose topic is lost; left out")
        self.start: int = min((span[2] for span in spans), default=0)
        self.end: int = max((span[3] for span in spans), default=0)

    def _apply_journal(self) -> None:
        """Let SQLite finish a killed recorder's work. That writes, so it happens on a copy."""
        journals = {suffix: Path(f"{self._path}{suffix}") for suffix in ("-wal", "-journal")}
        journals = {
            s: file for s, file in journals.items() if file.is_file() and file.stat().st_size
        }
        if not journals:
            return
        self.problems.append("was not closed by its recorder; read together with its journal")
        self._path = self._copy()
        for suffix, file in journals.items():
            shutil.copyfile(file, f"{self._path}{suffix}")
        with closing(sqlite3.connect(self._path)) as database:
            database.execute("PRAGMA journal_mode = DELETE")

    def _salvage(self) -> None:
        """Move every row that can still be reached into a sound database, and read that."""
        self.problems.append("is cut off or damaged; read as far as it goes")
        damaged = self._copy()
        _keep_whole_pages(damaged)
        self._path = damaged.with_name("salvaged.db3")
        self._is_salvaged = True
        try:
            with closing(_connect(damaged)) as old, closing(sqlite3.connect(self._path)) as new:
                _require_tables(old)
                new.execute("PRAGMA synchronous = OFF")
                for table, columns in _TABLES.items():
                    marks = ", ".join("?" for _ in columns.split())
                    new.execute(f"CREATE TABLE {table} ({columns})")
                    rows = _reachable_rows(old, f"SELECT {columns} FROM {table}")
                    new.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
                new.execute("CREATE INDEX by_time ON messages (timestamp, id)")
                new.commit()
        except _DAMAGE as error:
            raise DamagedError from error
        damaged.unlink()
        self._survey()

    def _copy(self) -> Path:
        return shutil.copyfile(self._path, Path(tempfile.mkdtemp(dir=self._scratch), "copy.db3"))


def _connect(path: Path) -> sqlite3.Connection:
    # With mode=ro alone, SQLite still creates -shm and -wal files beside the database.
    database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


def _require_tables(database: sqlite3.Connection) -> None:
    """Views will not do: one could run for ever."""
    rows = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
    if not _TABLES.keys() <= {name for (name,) in rows}:
        raise DamagedError


def _page_size(path: Path) -> int:
    with path.open("rb") as stream:
        size = int.from_bytes(stream.read(18)[16:], "big")
    return size if size >= 512 else 65536  # The header spells 65536 as 1.


def _keep_whole_pages(path: Path) -> None:
    """Cut to whole pages and say so in the header: SQLite refuses a file shorter than it claims."""
    page_size = _page_size(path)
    pages = path.stat().st_size // page_size
    with path.open("r+b") as stream:
        stream.seek(28)
        stream.write(pages.to_bytes(4, "big"))
    os.truncate(path, pages * page_size)


def _reachable_rows(database: sqlite3.Connection, select: str) -> Iterator[tuple[Any, ...]]:
    """Yield a table's rows by id, stepping over damage in strides that grow."""
    next_id, stride = 0, 1
    while stride < _MAX_GAP_ROWS:
        # The cursor reads one row ahead and so drops the last before the damage: ask for it alone.
        for condition in ("id >= ? ORDER BY id", "id = ?"):
            with suppress(*_DAMAGE, OverflowError):
                for row in database.execute(f"{select} WHERE {condition}", (next_id,)):
                    if not isinstance(row[0], int) or row[0] < next_id:
                        raise sqlite3.DatabaseError
                    next_id, stride = row[0] + 1, 1
                    yield row
        next_id += stride
        stride += 1 + stride // 8
