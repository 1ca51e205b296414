"""The tables of a result store, and the migrations between their versions."""

import sqlite3
from pathlib import Path

from testbed.core.errors import InputError

APPLICATION_ID = int.from_bytes(b"mtbd")

# Step n makes version n + 1 from version n. Released steps never change: append another.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        """CREATE TABLE points (
            id INTEGER PRIMARY KEY,
            key TEXT NOT NULL UNIQUE,  -- SHA-256 of identity
            identity TEXT NOT NULL,    -- JSON: link, media, seed and library versions
            facts TEXT NOT NULL,       -- JSON: what encoding and protecting gave
            timed INTEGER NOT NULL DEFAULT 0,  -- so many trials took
            seconds REAL NOT NULL DEFAULT 0    -- so long
        )""",
        """CREATE TABLE trials (
            point INTEGER NOT NULL REFERENCES points,
            number INTEGER NOT NULL,   -- from 0, with no gaps
            scores TEXT NOT NULL,      -- JSON
            counts TEXT NOT NULL,      -- JSON
            frames BLOB NOT NULL,      -- little-endian doubles: each frame's PSNR, then its damage
            PRIMARY KEY (point, number)
        ) WITHOUT ROWID""",
        """CREATE TABLE entries (      -- the points that the results show, in order
            position INTEGER PRIMARY KEY,
            key TEXT NOT NULL,
            entry TEXT NOT NULL        -- JSON: names, settings, stopping rule, and how it ended
        )""",
        """CREATE TABLE attachments (  -- pictures and analyses for the report
            key TEXT NOT NULL,
            name TEXT NOT NULL,
            data BLOB NOT NULL,
            PRIMARY KEY (key, name)
        )""",
        "CREATE TABLE about (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    ),
    (),  # The tables stay. The JSON in them gains optional fields, which version 1 would refuse.
]


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """Return the store's version, 0 if new. Refuse other databases and later versions."""
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise InputError(f"{path} is a database of another program, not a result store.")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} is a store of version {version}, and this release reads versions up to "
            f"{len(MIGRATIONS)}. Upgrade media-testbed."
        )
    return int(version)


def migrate(database: sqlite3.Connection, version: int) -> None:
    """Bring a store up to date, all at once or not at all."""
    if version == len(MIGRATIONS):
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        for step in MIGRATIONS[version:]:
            for statement in step:
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
