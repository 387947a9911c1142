"""Take old things out of the history. Each method yields after each of its short transactions.

A thing is old only if both its own time and the time at which it was stored are.
"""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from hushpoint.stats.summaries import STATISTICS
from owner.store.blocks import HOUR
from owner.store.history import History

_AT_A_TIME = 2000
_PAGES_AT_A_TIME = 500

_OLD = "stream = ?1 AND first_time < ?2 AND last_time < ?2 AND coalesce(stored, 0) < ?2"
_OLD_BLOCKS = f"rowid IN (SELECT rowid FROM blocks WHERE {_OLD} ORDER BY first_time LIMIT {_AT_A_TIME})"
_THIN = f"""INSERT INTO hours SELECT stream, min(first_time), max(last_time), count(*), sum(count),
    {", ".join(f"min({name}), avg({name}), max({name})" for name in STATISTICS)}, max(stored)
    FROM blocks WHERE {_OLD_BLOCKS} GROUP BY CAST(first_time / {HOUR} AS INTEGER)"""
# The last of a generation says how far its results have come.
_OLD_WINDOWS = """SELECT serial FROM windows WHERE generation = ?1 AND time < ?2 AND coalesce(stored, 0) < ?2
    AND serial IS NOT (SELECT max(serial) FROM windows WHERE generation = ?1 AND look_back IS NULL)"""
_OLD_ALERTS = """SELECT serial, stream, time, incident FROM notices WHERE time < ?1 AND coalesce(stored, 0) < ?1
    AND serial NOT IN (SELECT serial FROM held WHERE sink IN (SELECT value FROM json_each(?2)))
    AND NOT EXISTS (SELECT 1 FROM sinks WHERE name IN (SELECT value FROM json_each(?2)) AND delivered < serial)"""


@dataclass(frozen=True)
class Pruning:
    _history: History

    def thin(self, stream: str, before: float) -> Iterator[None]:
        """Blocks become one record for each hour, with their least, their average and their greatest."""
        before -= before % HOUR
        while self._history.has(f"blocks WHERE {_OLD}", stream, before):
            with self._history.transaction():
                self._history.run(_THIN, stream, before)
                self._history.run(f"DELETE FROM blocks WHERE {_OLD_BLOCKS}", stream, before)
            yield

    def delete_summaries(self, stream: str, before: float) -> Iterator[None]:
        for table in ("blocks", "hours"):
            yield from self._delete(table, f"SELECT rowid FROM {table} WHERE {_OLD}", stream, before)

    def delete_windows(self, generations: Sequence[str], before: float) -> Iterator[None]:
        for generation in generations:
            yield from self._delete("windows", _OLD_WINDOWS, generation, before)

    def delete_alerts(self, before: float, needed_from: Mapping[str, float], sinks: Collection[str]) -> Iterator[None]:
        """But not those of an open incident, nor those that one of these sinks has yet to deliver."""
        history, still_open = self._history, self._history.incidents.open_ids()
        old = [
            (serial, incident)
            for serial, stream, time, incident in history.run(_OLD_ALERTS, before, json.dumps(list(sinks)))
            if incident not in still_open and time < needed_from.get(stream, before)
        ]
        for first in range(0, len(old), _AT_A_TIME):
            serials, incidents = zip(*old[first : first + _AT_A_TIME], strict=True)
            with history.transaction():
                for table in ("notices", "held"):
                    history.run_many(f"DELETE FROM {table} WHERE serial = ?", [(serial,) for serial in serials])
                for table, key in (("incidents", "id"), ("incident_marks", "id"), ("told", "incident")):
                    rows = f"{table} WHERE {key} = ?1 AND NOT EXISTS (SELECT 1 FROM notices WHERE incident = ?1)"
                    history.run_many(f"DELETE FROM {rows}", [(incident,) for incident in set(incidents)])
            yield

    def give_back_space(self) -> Iterator[None]:
        for _ in range(0, self._history.value("PRAGMA freelist_count"), _PAGES_AT_A_TIME):
            self._history.run(f"PRAGMA incremental_vacuum({_PAGES_AT_A_TIME})").fetchall()
            yield

    def _delete(self, table: str, rows: str, *values: object) -> Iterator[None]:
        while self._history.has(f"({rows})", *values):
            self._history.run(f"DELETE FROM {table} WHERE rowid IN ({rows} LIMIT {_AT_A_TIME})", *values)
            yield
