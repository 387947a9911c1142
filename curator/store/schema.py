"""The tables of the curator's store, version by version. docs/formats.md describes them."""

from hushpoint.storage import seen_readings
from hushpoint.storage.database import Schema

_VERSION_1 = """
    CREATE TABLE streams (
        id TEXT PRIMARY KEY, start INTEGER NOT NULL, covered INTEGER NOT NULL, floor INTEGER NOT NULL,
        next_row INTEGER NOT NULL, pruned_below INTEGER NOT NULL DEFAULT 0, pruned_time REAL,
        last_heard REAL, seconds_per_message REAL, seconds_per_row REAL, ended INTEGER NOT NULL DEFAULT 0,
        replaced INTEGER NOT NULL DEFAULT 0, run BLOB, earlier_run BLOB, duplicate_at REAL, nonce BLOB,
        unbilled_seconds REAL NOT NULL DEFAULT 0);
    CREATE TABLE rows (
        stream TEXT NOT NULL, number INTEGER NOT NULL, id BLOB NOT NULL, count INTEGER NOT NULL,
        first_time REAL NOT NULL, last_time REAL NOT NULL, closes INTEGER NOT NULL, arrived REAL NOT NULL,
        nonce BLOB, words BLOB, unsummarised INTEGER NOT NULL, PRIMARY KEY (stream, number));
    CREATE UNIQUE INDEX row_ids ON rows (stream, id);
    CREATE INDEX unsummarised_rows ON rows (stream, number) WHERE unsummarised;
    CREATE INDEX ends ON rows (stream, number) WHERE closes;
    CREATE TABLE matrices (
        stream TEXT NOT NULL, number INTEGER NOT NULL, first_row INTEGER NOT NULL, end_row INTEGER NOT NULL,
        sealed INTEGER NOT NULL DEFAULT 0,
        arrived REAL NOT NULL, PRIMARY KEY (stream, number));
    CREATE INDEX open_matrices ON matrices (stream, number) WHERE NOT sealed;
    CREATE TABLE pads (
        stream TEXT NOT NULL, matrix INTEGER NOT NULL, nonce BLOB NOT NULL, needed INTEGER NOT NULL,
        stocked INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (stream, matrix, nonce));
    CREATE TABLE files (
        name TEXT PRIMARY KEY, stream TEXT NOT NULL, matrix INTEGER, kind TEXT NOT NULL, nonce BLOB,
        size INTEGER NOT NULL, digest BLOB NOT NULL);
    CREATE INDEX files_of_matrices ON files (stream, matrix, kind);
    CREATE INDEX alerts ON files (kind) WHERE kind = 'alert';
    CREATE TABLE windows (
        serial INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, first_row INTEGER NOT NULL,
        end_row INTEGER NOT NULL, look_back TEXT, due REAL NOT NULL);
    CREATE INDEX windows_of_streams ON windows (stream, serial);
    CREATE TABLE look_backs (id TEXT PRIMARY KEY, windows INTEGER NOT NULL)"""

_VERSION_2 = f"""
    ALTER TABLE streams RENAME TO old_streams;
    CREATE TABLE streams (
        id TEXT PRIMARY KEY, name TEXT, phase TEXT NOT NULL, since_row INTEGER NOT NULL, floor INTEGER NOT NULL,
        next_row INTEGER NOT NULL, start INTEGER NOT NULL, covered INTEGER NOT NULL, scheduled_until INTEGER,
        last_heard REAL, seconds_per_message REAL, seconds_per_row REAL, run BLOB, earlier_run BLOB,
        duplicate_at REAL, nonce BLOB, unbilled_seconds REAL NOT NULL);
    INSERT INTO streams SELECT
        id, NULL, CASE WHEN replaced THEN 'replaced' WHEN ended THEN 'ended' ELSE 'open' END,
        coalesce((SELECT min(number) FROM rows WHERE stream = old_streams.id), start), floor, next_row, start, covered,
        NULL, last_heard, seconds_per_message, seconds_per_row, run, earlier_run, duplicate_at, nonce, unbilled_seconds
        FROM old_streams ORDER BY rowid;
    DROP TABLE old_streams;
    DROP INDEX row_ids;
    CREATE INDEX row_ids ON rows (stream, id);
    ALTER TABLE rows ADD readings BLOB;
    ALTER TABLE rows ADD opened INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE rows ADD lost INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE windows ADD follows INTEGER;
    DROP INDEX alerts;
    CREATE TABLE alerts (
        serial INTEGER UNIQUE, stream TEXT NOT NULL, first_row INTEGER, end_row INTEGER, look_back TEXT,
        follows INTEGER, file TEXT UNIQUE);
    CREATE INDEX alerts_of_streams ON alerts (stream);
    INSERT INTO alerts (stream, file) SELECT stream, name FROM files WHERE kind = 'alert' ORDER BY rowid;
    {seen_readings.TABLE}"""

_VERSION_3 = """
    ALTER TABLE streams ADD waiting_from INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE streams ADD waiting_until INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE streams ADD waiting_first_time REAL;
    ALTER TABLE streams ADD waiting_last_time REAL;
    ALTER TABLE streams ADD is_batched INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE upgraded_devices (signing_key BLOB PRIMARY KEY);
    CREATE TABLE checks (
        serial INTEGER PRIMARY KEY AUTOINCREMENT, device TEXT NOT NULL, key_set TEXT NOT NULL, due REAL NOT NULL,
        stream TEXT, nonce BLOB, matrix INTEGER, input TEXT, result TEXT UNIQUE, body BLOB NOT NULL);
    CREATE INDEX checks_of_devices ON checks (device, serial, result);
    CREATE TABLE check_streams (serial INTEGER NOT NULL, stream TEXT NOT NULL, PRIMARY KEY (serial, stream))"""

SCHEMA = Schema("curator store", [_VERSION_1, _VERSION_2, _VERSION_3])
