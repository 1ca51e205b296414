"""The SQLite file that holds every trial.

Each write is a transaction, and a point's trials are added in order. However a run ends, the
store therefore holds trials 0 to n − 1 of each point, and resuming or merging only adds to them.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.errors import InputError
from testbed.experiments.store import schema
from testbed.experiments.store.entry import Entry
from testbed.link.result import main_score

STORE_NAME = "results.sqlite"
_LOCK_NAME = ".lock"
_PAGE = 500
_PATIENCE_SECONDS = 60


class TrialRow(NamedTuple):
    """A trial as it is stored."""

    number: int
    scores: str
    counts: str
    frames: bytes


class PointRow(NamedTuple):
    identity: dict[str, Any]
    facts: dict[str, Any]
    timed: int
    seconds: float


class Store:
    """A result store, opened with `reading` or `writing`. `commit` makes changes permanent."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database = database
        self.path = path

    def commit(self) -> None:
        self._database.commit()

    def about(self) -> dict[str, Any]:
        return {name: json.loads(value) for name, value in self._all("SELECT * FROM about")}

    def entries(self) -> list[Entry]:
        rows = self._all("SELECT entry FROM entries ORDER BY position")
        return [Entry.from_json(text) for (text,) in rows]

    def show(self, entries: Iterable[Entry], about: Mapping[str, Any]) -> None:
        """Choose the points that the results show. The trials of all others are kept."""
        try:
            self._database.execute("DELETE FROM entries")
            for position, entry in enumerate(entries):
                self.set_entry(position, entry)
            rows = ((name, json.dumps(value)) for name, value in about.items())
            self._database.executemany("REPLACE INTO about VALUES (?, ?)", rows)
        except BaseException:
            self._database.rollback()  # half a list must never be committed
            raise

    def set_entry(self, position: int, entry: Entry) -> None:
        row = (position, entry.key, entry.to_json())
        self._database.execute("REPLACE INTO entries VALUES (?, ?, ?)", row)

    def keys(self) -> list[str]:
        return [key for (key,) in self._all("SELECT key FROM points ORDER BY id")]

    def point(self, key: str) -> PointRow | None:
        query = "SELECT identity, facts, timed, seconds FROM points WHERE key = ?"
        for identity, facts, timed, seconds in self._all(query, key):
            return PointRow(json.loads(identity), json.loads(facts), timed, seconds)
        return None

    def add_point(self, key: str, identity: Mapping[str, Any], facts: Mapping[str, Any]) -> None:
        self._database.execute(
            "INSERT OR IGNORE INTO points (key, identity, facts) VALUES (?, ?, ?)",
            (key, json.dumps(identity), json.dumps(facts)),
        )

    def add_time(self, key: str, trials: int, seconds: float) -> None:
        self._database.execute(
            "UPDATE points SET timed = timed + ?, seconds = seconds + ? WHERE key = ?",
            (trials, seconds, key),
        )

    def count(self, key: str) -> int:
        [(last,)] = self._all("SELECT max(number) FROM trials WHERE point = ?", self._id(key))
        return 0 if last is None else int(last) + 1

    def add_trials(self, key: str, rows: Iterable[TrialRow]) -> None:
        point = self._id(key)
        query = "INSERT INTO trials VALUES (?, ?, ?, ?, ?)"
        self._database.executemany(query, ((point, *row) for row in rows))

    def trials(self, key: str, stop: int, start: int = 0) -> Iterator[TrialRow]:
        return (row for page in self.pages(key, stop, start) for row in page)

    def pages(self, key: str, stop: int, start: int = 0) -> Iterator[list[TrialRow]]:
        """Yield trials in pages, so as neither to fill memory nor to block a writer."""
        query = """SELECT number, scores, counts, frames FROM trials
            WHERE point = ? AND number >= ? AND number < ? ORDER BY number"""
        point = self._id(key)
        for first in range(start, stop, _PAGE):
            rows = self._all(query, point, first, min(first + _PAGE, stop))
            yield list(map(TrialRow._make, rows))

    def psnr(self, key: str, count: int) -> Floats:
        """Return `psnr_y` of the first `count` trials, or `ser` for a source of symbols."""
        scores = (main_score(json.loads(row.scores)) for row in self.trials(key, count))
        return np.fromiter(scores, np.float64)

    def attachments(self) -> list[tuple[str, str]]:
        """List each attachment's key and name. The key is a point's, or a medium's digest."""
        return self._all("SELECT key, name FROM attachments")

    def attachment(self, key: str, name: str) -> bytes | None:
        rows = self._all("SELECT data FROM attachments WHERE key = ? AND name = ?", key, name)
        return bytes(rows[0][0]) if rows else None

    def attach(self, key: str, name: str, data: bytes) -> None:
        self._database.execute("REPLACE INTO attachments VALUES (?, ?, ?)", (key, name, data))

    def _id(self, key: str) -> int | None:
        return next((row[0] for row in self._all("SELECT id FROM points WHERE key = ?", key)), None)

    def _all(self, query: str, *values: object) -> list[Any]:
        return self._database.execute(query, values).fetchall()


def store_path(place: Path) -> Path:
    """The store of a results folder; the file itself may be named too."""
    return place if place.is_file() else place / STORE_NAME


@contextmanager
def reading(place: Path) -> Iterator[Store]:
    """Open a store and leave it as it is, even while a run adds to it."""
    path = store_path(place)
    if not path.is_file():
        raise InputError(f"{place} holds no {STORE_NAME}. Name a folder that `testbed run` wrote.")
    with _explained(path, "read"), ExitStack() as stack:
        # Not read-only: the journal of a killed run has to be rolled back.
        database = stack.enter_context(closing(sqlite3.connect(path, timeout=_PATIENCE_SECONDS)))
        version = schema.version_of(database, path)
        if version < len(schema.MIGRATIONS):
            copy = stack.enter_context(closing(sqlite3.connect("")))
            database.backup(copy)
            schema.migrate(database := copy, version)
        yield Store(database, path)


@contextmanager
def writing(folder: Path) -> Iterator[Store]:
    """Open or make a folder's store. What was not committed when the block raises is dropped."""
    path = folder / STORE_NAME
    with (
        _explained(path, "write"),
        closing(sqlite3.connect(path, timeout=_PATIENCE_SECONDS)) as database,
    ):
        schema.migrate(database, schema.version_of(database, path))
        yield Store(database, path)
        database.commit()


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Make a folder and be its only writer. The system frees the lock however a process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    with ExitStack() as stack:
        with _explained(folder, "write to"):
            lock = stack.enter_context(closing(sqlite3.connect(folder / _LOCK_NAME, timeout=0.2)))
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise InputError(
                    f"Another run is writing to {folder}. Wait for it, or use another folder and "
                    "merge the two later."
                ) from None
        yield


@contextmanager
def _explained(path: Path, action: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.ProgrammingError, sqlite3.IntegrityError):
        raise
    except sqlite3.DatabaseError as error:
        no_room = error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
        advice = " Is the disk full? Recorded trials are kept: make room and run again."
        raise InputError(f"Cannot {action} {path}: {error}.{advice if no_room else ''}") from None
