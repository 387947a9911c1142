"""On macOS, only F_FULLFSYNC gets data past the drive's cache."""

import errno
import fcntl
import os
import stat
from contextlib import closing, suppress
from functools import partial

from curator.store.store import Store
from hushpoint.storage.database import Database
from hushpoint.storage.files import write_file
from owner.store.schema import SCHEMA


def test_a_file_and_its_folder_get_a_full_sync_which_may_be_refused(tmp_path, monkeypatch):
    asked = []

    def refuse(descriptor, command):
        asked.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), command))
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    write_file(tmp_path / "key", b"secret")
    assert asked == [(False, 51), (True, 51)]
    assert (tmp_path / "key").read_bytes() == b"secret"


def test_a_database_asks_for_a_full_sync(tmp_path):
    with closing(Database(tmp_path / "alerts.db", SCHEMA)) as database:
        assert database.value("PRAGMA fullfsync") == 1


def test_an_inner_transaction_fails_alone_and_files_are_synced_before_the_one_commit(tmp_path, monkeypatch):
    with closing(Store(tmp_path)) as store:
        events = []
        monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(stat.S_ISDIR(os.fstat(descriptor).st_mode)))
        store._connection.set_trace_callback(lambda statement: statement == "COMMIT" and events.append(statement))
        with store.transaction():
            for kind in ("first", "bad", "last"):
                with suppress(ValueError), store.transaction():
                    store.add_file(b"data", "stream", kind, 0)
                    store.on_commit(partial(events.append, kind))
                    if kind == "bad":
                        raise ValueError
        assert events == [False, False, True, "COMMIT", "first", "last"]
        assert sorted(store.column("SELECT name FROM files")) == sorted(
            at.name for at in (tmp_path / "files").iterdir()
        )
