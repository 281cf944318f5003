"""Opening the store, and its schema."""

import logging
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from estimators import DataError
from fixtures import BenchFault

if TYPE_CHECKING:
    import sqlite_utils

APPLICATION_ID = int.from_bytes(b"IMUB")

# SQLite cannot be interrupted while it waits for a lock, so it waits in slices, and the rest is done here.
LOCK_SLICE_S = 0.1
LOCK_NOTICE_S = 1.0
LOCK_PATIENCE_S = 30.0
SAME_LOCK_S = 5.0  # a lock that is met again within this time has had its share of patience

log = logging.getLogger("imubench")

T = TypeVar("T")

# A store's `user_version` is the number of these that it has been through. Add one; never change one.
# Numbers that may be NaN are kept in JSON or blobs, since SQLite would turn them into NULL.
MIGRATIONS = [
    """
    CREATE TABLE runs (
        id TEXT PRIMARY KEY, procedure TEXT NOT NULL, started TEXT NOT NULL, lot TEXT,
        simulated INTEGER NOT NULL, setup TEXT NOT NULL);
    CREATE TABLE units (
        run TEXT REFERENCES runs, socket INTEGER, serial TEXT NOT NULL, finished TEXT, PRIMARY KEY (run, socket));
    CREATE INDEX unfinished_units ON units (run) WHERE finished IS NULL;
    CREATE TABLE files (
        run TEXT REFERENCES runs, setting TEXT, name TEXT NOT NULL, content BLOB NOT NULL, PRIMARY KEY (run, setting));
    CREATE TABLE notes (run TEXT REFERENCES runs, key TEXT, value TEXT NOT NULL, PRIMARY KEY (run, key));
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, run TEXT NOT NULL REFERENCES runs, socket INTEGER, at TEXT NOT NULL,
        warning INTEGER NOT NULL, text TEXT NOT NULL);
    CREATE INDEX events_by_run ON events (run);
    CREATE TABLE recordings (
        id INTEGER PRIMARY KEY, run TEXT NOT NULL REFERENCES runs, source TEXT NOT NULL, step TEXT NOT NULL,
        repeat INTEGER NOT NULL, layout TEXT NOT NULL, tally TEXT);
    CREATE INDEX recordings_by_run ON recordings (run);
    CREATE TABLE chunks (id INTEGER PRIMARY KEY, recording INTEGER NOT NULL REFERENCES recordings, data BLOB NOT NULL);
    CREATE INDEX chunks_by_recording ON chunks (recording);
    CREATE TABLE steps (
        run TEXT REFERENCES runs, source TEXT, position INTEGER, recording INTEGER REFERENCES recordings,
        PRIMARY KEY (run, source, position));
    CREATE TABLE results (
        id TEXT PRIMARY KEY, run TEXT NOT NULL, procedure TEXT NOT NULL, unit TEXT NOT NULL, lot TEXT,
        station TEXT NOT NULL, socket INTEGER, attempt INTEGER NOT NULL, verdict TEXT NOT NULL,
        simulated INTEGER NOT NULL, started TEXT NOT NULL, issued TEXT NOT NULL, latest INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX results_by_run ON results (run, unit);
    CREATE INDEX results_by_unit ON results (unit, started);
    CREATE INDEX results_by_lot ON results (lot, started);
    CREATE INDEX results_by_start ON results (started);
    CREATE TABLE result_bodies (id TEXT PRIMARY KEY REFERENCES results, outcome TEXT NOT NULL, body TEXT NOT NULL);
    CREATE TABLE outbox (id TEXT PRIMARY KEY REFERENCES results, sent INTEGER NOT NULL DEFAULT 0);
    CREATE INDEX outbox_by_sent ON outbox (sent);
    """
]


class StoreFault(BenchFault):
    """The store could not be written or read. What it held before is still there."""


class Store:
    """One connection to the store, for the thread that opened it. Every commit reaches the disk.

    Another program's lock is waited for, but only briefly once `stopping` says that a stop was asked for.
    """

    def __init__(self, path: Path, *, create: bool = True, stopping: Callable[[], object] = lambda: False) -> None:
        self.path = path
        self._stopping = stopping
        self._locked_since = self._locked_at = -math.inf
        self._lock_announced = False
        if not create and not path.exists():
            raise DataError(f"there is no store at {path}: nothing has been run on this bench yet.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(path, timeout=LOCK_SLICE_S, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise DataError(f"cannot open the store {path} ({error}). Check store in bench.toml.") from None
        try:
            self._when_unlocked(self._migrate)
        except BaseException as error:
            self.close()
            if type(error) is sqlite3.DatabaseError:
                raise DataError(f"{path} is not an imubench store ({error}). Check store in bench.toml.") from None
            raise self._fault(error) if isinstance(error, sqlite3.Error) else error from None

    @cached_property
    def db(self) -> "sqlite_utils.Database":
        """Reading does without it: sqlite-utils imports pandas wherever that is installed."""
        import sqlite_utils

        return sqlite_utils.Database(self._connection, execute_plugins=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def writing(self) -> Iterator["sqlite_utils.Database"]:
        """One transaction, or a part of the one that is open. Write with `execute`, which never commits."""
        db = self.db
        if self._connection.in_transaction:
            yield db
            return
        try:
            self._when_unlocked(lambda: self._connection.execute("BEGIN IMMEDIATE"))
            self._locked_at = -math.inf
            try:
                yield db
                self._connection.execute("COMMIT")
            finally:
                self._connection.rollback()
        except sqlite3.Error as error:
            raise self._fault(error) from None

    def insert(self, table: str, *, replace: bool = False, **row: object) -> int:
        """Add a row, and give its rowid."""
        verb = "REPLACE" if replace else "INSERT"
        sql = f"{verb} INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        with self.writing() as db:
            return db.execute(sql, list(row.values())).lastrowid or 0

    def rows(self, sql: str, *parameters: object) -> Iterator[dict[str, Any]]:
        try:
            cursor = self._when_unlocked(lambda: self._connection.execute(sql, parameters))
            names = [column[0] for column in cursor.description]
            yield from (dict(zip(names, row, strict=True)) for row in cursor)
        except sqlite3.Error as error:
            raise self._fault(error) from None

    def _when_unlocked(self, attempt: Callable[[], T]) -> T:
        while True:
            try:
                return attempt()
            except sqlite3.Error as error:
                if not (_is_lock(error) and self._wait_longer()):
                    raise

    def _wait_longer(self) -> bool:
        now = time.monotonic()
        if now > self._locked_at + SAME_LOCK_S:
            self._locked_since, self._lock_announced = now, False
        self._locked_at, waited = now, now - self._locked_since
        if waited > (LOCK_NOTICE_S if self._stopping() else LOCK_PATIENCE_S):
            return False
        if waited > LOCK_NOTICE_S and not self._lock_announced:
            self._lock_announced = True
            log.warning(f"Another program has locked {self.path}. Waiting for up to {LOCK_PATIENCE_S:g} s.")
        time.sleep(0.01)  # SQLite does not wait at all where waiting could deadlock
        return True

    def _fault(self, error: sqlite3.Error) -> StoreFault:
        if _is_lock(error):
            return StoreFault(f"the store {self.path} is locked by another program. Close that, or end its transaction")
        cure = "Restore it from a copy" if "malformed" in str(error) else "Free some disk space, and check permissions"
        return StoreFault(f"the store {self.path} failed: {error}. {cure}")

    def _version(self) -> int:
        version, owner = (
            self._connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("user_version", "application_id")
        )
        if owner != APPLICATION_ID and self.db.table_names():
            raise DataError(f"{self.path} is another program's database. Check store in bench.toml.")
        if version > len(MIGRATIONS):
            raise DataError(f"{self.path} was written by a newer imubench (schema {version}). Upgrade to open it.")
        return int(version)

    def _migrate(self) -> None:
        self._connection.execute("PRAGMA synchronous = FULL")
        self._connection.execute("PRAGMA fullfsync = ON")  # on macOS, a plain fsync stops at the disk's own cache
        if self._version() == len(MIGRATIONS):
            return
        self.db.enable_wal()
        with self.writing() as db:
            for migration in MIGRATIONS[self._version() :]:
                for statement in migration.split(";"):
                    db.execute(statement)
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def _is_lock(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")
