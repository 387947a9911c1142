"""The tables of the owner's database, version by version. docs/formats.md describes them."""

from hushpoint.storage import seen_readings
from hushpoint.storage.database import Schema

_VERSION_1 = """
    CREATE TABLE inbox (serial INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, body BLOB NOT NULL);
    CREATE TABLE windows (
        serial INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, stream TEXT NOT NULL,
        generation TEXT NOT NULL, look_back TEXT, time REAL NOT NULL, body TEXT NOT NULL);
    CREATE INDEX windows_of_generations ON windows (generation, serial);
    CREATE INDEX windows_of_look_backs ON windows (look_back) WHERE look_back NOT NULL;
    CREATE TABLE blocks (
        generation TEXT NOT NULL, number INTEGER NOT NULL, stream TEXT NOT NULL, count INTEGER NOT NULL,
        first_time REAL NOT NULL, last_time REAL NOT NULL, mean REAL, variance REAL, frequency REAL,
        PRIMARY KEY (generation, number));
    CREATE INDEX blocks_in_time ON blocks (stream, first_time);
    CREATE TABLE notices (
        serial INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, stream TEXT NOT NULL,
        kind TEXT NOT NULL, time REAL NOT NULL, generation TEXT, reading INTEGER, look_back TEXT,
        body TEXT NOT NULL);
    CREATE INDEX changes ON notices (generation, reading);
    CREATE TABLE sinks (name TEXT PRIMARY KEY, delivered INTEGER NOT NULL, problem TEXT);
    CREATE TABLE look_backs (id TEXT PRIMARY KEY, request BLOB NOT NULL, windows INTEGER, refusal TEXT)"""

# A result's body comes last, so that reading the columns before it does not read megabytes.
_VERSION_2 = f"""
    ALTER TABLE inbox RENAME TO old_inbox;
    CREATE TABLE inbox (
        serial INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, generation TEXT, first_row INTEGER,
        end_row INTEGER, look_back TEXT, size INTEGER NOT NULL, digest BLOB, body BLOB NOT NULL);
    INSERT INTO inbox (serial, id, size, body) SELECT serial, id, length(body), body FROM old_inbox;
    DROP TABLE old_inbox;
    CREATE INDEX inbox_of_generations ON inbox (generation, serial, size);
    ALTER TABLE windows ADD end_row INTEGER;
    UPDATE windows SET end_row = json_extract(body, '$.end_row');
    CREATE INDEX ends_of_windows ON windows (generation, end_row) WHERE look_back IS NULL;
    ALTER TABLE blocks ADD scheduled INTEGER NOT NULL DEFAULT 1;
    UPDATE blocks SET scheduled = 0 WHERE number >= (
        SELECT coalesce(max(end_row), 0) FROM windows WHERE generation = blocks.generation AND look_back IS NULL);
    CREATE TABLE last_rows (generation TEXT PRIMARY KEY, rows BLOB NOT NULL);
    CREATE TABLE problems (
        role TEXT NOT NULL, cause TEXT NOT NULL, notice TEXT NOT NULL, stream TEXT NOT NULL, text TEXT NOT NULL,
        told REAL NOT NULL, PRIMARY KEY (role, cause));
    {seen_readings.TABLE}"""

_VERSION_3 = """
    ALTER TABLE look_backs ADD lacking TEXT;
    CREATE TABLE check_ends (generation TEXT PRIMARY KEY, end_row INTEGER NOT NULL);
    CREATE TABLE detectors (
        stream TEXT PRIMARY KEY, block_size INTEGER NOT NULL, blocks INTEGER NOT NULL, blocks_to_learn INTEGER NOT NULL,
        seconds_per_block REAL, digest BLOB NOT NULL, body BLOB NOT NULL);
    CREATE TABLE incidents (
        id TEXT NOT NULL, stream TEXT NOT NULL, device TEXT NOT NULL, began REAL NOT NULL, noticed REAL NOT NULL,
        ended REAL, ending TEXT, PRIMARY KEY (id, stream));
    CREATE INDEX incidents_of_devices ON incidents (device, noticed);
    CREATE INDEX open_incidents ON incidents (stream) WHERE ended IS NULL"""

# `stored` is by the owner's clock, since a recording or an unset clock gives old times to new rows.
_VERSION_4 = """
    ALTER TABLE notices ADD incident TEXT;
    ALTER TABLE notices ADD stored INTEGER;
    ALTER TABLE windows ADD stored INTEGER;
    ALTER TABLE blocks ADD stored INTEGER;
    ALTER TABLE sinks ADD retained TEXT;
    UPDATE notices SET incident = coalesce(json_extract(body, '$.incident'), json_extract(body, '$.resolves'), id);
    CREATE INDEX alerts_of_incidents ON notices (incident);
    CREATE INDEX alerts_of_streams ON notices (stream, time);
    CREATE INDEX recent_alerts ON notices (kind, stored);
    CREATE TABLE silences (stream TEXT PRIMARY KEY, notice TEXT NOT NULL, incident TEXT NOT NULL);
    INSERT INTO silences SELECT stream, id, incident FROM (
        SELECT *, max(serial) FROM notices WHERE kind IN ('silent', 'resumed') GROUP BY stream) WHERE kind = 'silent';
    CREATE TRIGGER silence_begins AFTER INSERT ON notices WHEN new.kind IN ('silent', 'resumed') BEGIN
        DELETE FROM silences WHERE stream = new.stream;
        INSERT INTO silences SELECT new.stream, new.id, new.incident WHERE new.kind = 'silent';
    END;
    CREATE INDEX learning ON detectors (stream, block_size, blocks, blocks_to_learn, seconds_per_block);
    CREATE TABLE incident_marks (id TEXT PRIMARY KEY, acknowledged REAL NOT NULL, label TEXT);
    CREATE TABLE mutes (target TEXT PRIMARY KEY, until REAL NOT NULL);
    CREATE TABLE retired (stream TEXT PRIMARY KEY);
    CREATE TABLE held (sink TEXT NOT NULL, serial INTEGER NOT NULL, PRIMARY KEY (sink, serial));
    CREATE TABLE told (
        incident TEXT NOT NULL, sink TEXT NOT NULL, time REAL NOT NULL, has_limit INTEGER NOT NULL,
        awaits_end INTEGER NOT NULL, PRIMARY KEY (incident, sink));
    CREATE INDEX awaited_ends ON told (sink) WHERE awaits_end;
    CREATE TABLE notifications (serial INTEGER PRIMARY KEY AUTOINCREMENT, sink TEXT NOT NULL, sent REAL, body BLOB);
    CREATE TABLE hours (
        stream TEXT NOT NULL, first_time REAL NOT NULL, last_time REAL NOT NULL, blocks INTEGER NOT NULL,
        count INTEGER NOT NULL, least_mean REAL, mean REAL, greatest_mean REAL, least_variance REAL, variance REAL,
        greatest_variance REAL, least_frequency REAL, frequency REAL, greatest_frequency REAL, stored INTEGER);
    CREATE INDEX hours_in_time ON hours (stream, first_time)"""

_VERSION_5 = "ALTER TABLE blocks ADD moments BLOB"

SCHEMA = Schema("alert history", [_VERSION_1, _VERSION_2, _VERSION_3, _VERSION_4, _VERSION_5], lock="watch.lock")
