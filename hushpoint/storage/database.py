"""Open a role's SQLite database: private, durable, versioned, and set aside if it is corrupt."""

import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, TypeVar

import msgspec

from hushpoint.errors import HushpointError, InputError, too_new
from hushpoint.storage.files import is_locked

log = logging.getLogger(__name__)

T = TypeVar("T")
DatabaseError, WriteError = sqlite3.Error, sqlite3.OperationalError


@dataclass(frozen=True)
class Schema:
    what: str  # as users know it
    versions: Sequence[str]  # the SQL that leads to version 1, then from each version to the next
    lock: str = "lock"  # the file beside it that its service holds


class Fact(Generic[T]):
    """One value of a database, as an attribute. Only a change is written, since each write is synced."""

    def __init__(self, name: str, kind: type[T], codec: ModuleType | None = None) -> None:
        self._name, self._kind, self._codec = name, kind, codec

    def __get__(self, database: "Database", owner: object) -> T | None:
        stored = database.value("SELECT value FROM facts WHERE name = ?", self._name)
        found: T | None = self._codec.decode(stored, type=self._kind) if self._codec and stored else stored
        return found

    def __set__(self, database: "Database", value: T) -> None:
        stored = self._codec.encode(value) if self._codec else value
        if not database.has("facts WHERE name = ? AND value = ?", self._name, stored):
            database.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", self._name, stored)


class Database:
    """The base of a role's store. Only that store uses its methods that take SQL."""

    problems = Fact("problems", list[str], msgspec.json)  # for `status`, which is another process
    _party = Fact("party", str)

    def __init__(self, path: Path, schema: Schema, *, create: bool = True) -> None:
        """Only the service that owns the folder passes `create`, which also lets it replace a corrupt file."""
        self.path = path
        self.set_aside: Path | None = None
        self._on_commit: list[Callable[[], object]] = []
        if not create and not path.exists():
            raise InputError(f"there is no {schema.what} at {path} yet", "it appears when the service first runs")
        if create and path.exists() and (damage := _damage(path)):
            self.set_aside = _move_aside(path)
            log.error("the %s is corrupt (%s); it is now %s, and a new one begins", schema.what, damage, self.set_aside)
        if not path.exists():
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
        self._connection = sqlite3.connect(path, isolation_level=None, timeout=30)
        self._connection.row_factory = sqlite3.Row
        try:
            self._upgrade(schema, is_service=create)
        except (HushpointError, sqlite3.Error):
            self.close()
            raise

    def run(self, statement: str, *values: Any) -> sqlite3.Cursor:
        return self._connection.execute(statement, values)

    def run_many(self, statement: str, rows: Sequence[Sequence[Any]]) -> None:
        self._connection.executemany(statement, rows)

    def value(self, query: str, *values: Any) -> Any:
        row = self.run(query, *values).fetchone()
        return row[0] if row else None

    def column(self, query: str, *values: Any) -> list[Any]:
        return [row[0] for row in self.run(query, *values)]

    def records(self, kind: Callable[..., T], query: str, *values: Any) -> list[T]:
        return [kind(*row) for row in self.run(query, *values)]

    def has(self, rows: str, *values: Any) -> bool:
        return bool(self.value(f"SELECT 1 FROM {rows}", *values))

    def insert(self, table: str, *values: Any, on_conflict: str = "ABORT") -> None:
        self.run(f"INSERT OR {on_conflict} INTO {table} VALUES ({', '.join('?' * len(values))})", *values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """When the outermost ends without an error, its changes are on the disk. An inner one can fail alone."""
        is_inner, before = self._connection.in_transaction, len(self._on_commit)
        self.run("SAVEPOINT inner" if is_inner else "BEGIN IMMEDIATE")
        try:
            yield
            self.run("RELEASE inner" if is_inner else "COMMIT")
        except BaseException:
            del self._on_commit[before:]
            if self._connection.in_transaction:  # SQLite ends it by itself on some errors of the disk
                for statement in ("ROLLBACK TO inner", "RELEASE inner") if is_inner else ("ROLLBACK",):
                    self.run(statement)
            raise
        if not is_inner:
            actions, self._on_commit = self._on_commit, []
            for action in actions:
                action()

    def on_commit(self, action: Callable[[], object]) -> None:
        """Inside a transaction: do this once it is on the disk, and never if it fails."""
        self._on_commit.append(action)

    def claim(self, party: str) -> None:
        """Tie the database to one party of one site, so that a wrong bundle cannot mix its data with another's."""
        if (known := self._party) is None:
            self._party = party
        elif known != party:
            cause = f"{self.path} belongs to {known}, and this bundle is for {party}"
            raise InputError(cause, "use the right bundle, or another state folder")

    def close(self) -> None:
        self._connection.close()

    def _upgrade(self, schema: Schema, *, is_service: bool) -> None:
        version, latest = self.value("PRAGMA user_version"), len(schema.versions)
        if version > latest:
            raise too_new(self.path, schema.what, version, latest)
        if 0 < version < latest and not is_service and is_locked(self.path.with_name(schema.lock)):
            raise InputError(f"an older release is using {self.path}", "restart its service with this one")
        if version == 0:
            self.run("PRAGMA auto_vacuum = INCREMENTAL")
            self.run("PRAGMA journal_mode = WAL")
            self.run("CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value)")
        self.run("PRAGMA synchronous = FULL")
        self.run("PRAGMA fullfsync = ON")  # or on macOS, a commit may only reach the drive's cache
        self.run("PRAGMA journal_size_limit = 4194304")
        for number, script in list(enumerate(schema.versions, 1))[version:]:
            self._connection.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT;")


def _damage(path: Path) -> str:
    try:
        with closing(sqlite3.connect(path, timeout=30)) as connection:
            verdict = str(connection.execute("PRAGMA quick_check(1)").fetchone()[0])
    except sqlite3.OperationalError:
        raise  # locked, unreadable or on a full disk, which is no corruption
    except sqlite3.DatabaseError as error:
        return str(error)
    return "" if verdict == "ok" else verdict.splitlines()[-1]


def _move_aside(path: Path) -> Path:
    aside = path.with_name(f"{path.name}.corrupt-{time.time_ns() // 1000}")
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside
