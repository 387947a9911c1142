"""Every block's decrypted summaries."""

import json
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np

from hushpoint.analysis.interpret import positions
from hushpoint.arrays import Floats
from hushpoint.detectors.blocks import Blocks
from hushpoint.protocol.messages import WindowResult
from hushpoint.stats.shape import MOMENTS
from hushpoint.stats.summaries import STATISTICS
from hushpoint.storage.database import Database
from hushpoint.streams.reading_ids import IdRange
from hushpoint.streams.rows import RowSpan
from owner.site.model import Generation

NO_STREAM = ""  # of a block that repeats another: it keeps its place among the rows, and is in no chart

RowsWithIds = list[tuple[RowSpan, list[IdRange]]]

_NUMBERED = "generation = ? AND number >= ? AND number < ? ORDER BY number"
_IN_TIME = "stream = ?1 AND first_time >= ?2 AND first_time < ?3"

_MOMENT = "<f4"

HOUR = 3600  # old blocks are thinned to one record for so many seconds, in the table `hours`

_PARTS_OF_BLOCKS = ", ".join(f"{name} AS least_{name}, {name}, {name} AS greatest_{name}" for name in STATISTICS)
_PARTS_OF_HOURS = ", ".join(f"least_{name}, {name}, greatest_{name}" for name in STATISTICS)
_SUMMARIES = f"""SELECT first_time, last_time, 1 AS blocks, count, {_PARTS_OF_BLOCKS} FROM blocks WHERE {_IN_TIME}
    UNION ALL SELECT first_time, last_time, blocks, count, {_PARTS_OF_HOURS} FROM hours WHERE {_IN_TIME}"""
_PARTS_OF_BUCKET = (
    f"min(least_{name}), sum({name} * blocks) / sum(blocks * ({name} NOT NULL)), max(greatest_{name})"
    for name in STATISTICS
)
# One index range for each bucket spares a sort. SQLite does the work, and lets go of Python's lock meanwhile.
_BUCKET = f"SELECT total(blocks), min(first_time), max(last_time), {', '.join(_PARTS_OF_BUCKET)} FROM ({_SUMMARIES})"


class Bucket(NamedTuple):
    blocks: int
    first_time: float
    last_time: float
    summaries: dict[str, list[float | None]]  # the least, the average and the greatest


@dataclass(frozen=True)
class BlockTable:
    _db: Database

    def add(
        self,
        generation: str,
        stream: str,
        row: RowSpan,
        block: Mapping[str, float],
        moments: Floats | None = None,
        *,
        scheduled: bool,
    ) -> None:
        """One from a look-back holds its place only until a scheduled window has that row."""
        if scheduled:
            statement = "DELETE FROM blocks WHERE generation = ? AND number = ? AND NOT scheduled"
            self._db.run(statement, generation, row.number)
        place = generation, row.number, stream, row.count, row.first_time, row.last_time
        rest = scheduled, int(time.time()), None if moments is None else moments.astype(_MOMENT).tobytes()
        self._db.insert("blocks", *place, *map(block.get, STATISTICS), *rest, on_conflict="IGNORE")

    def like(self, stream: str, row: RowSpan) -> list[dict[str, float]]:
        query = """SELECT mean, variance FROM blocks
            WHERE stream = ? AND first_time = ? AND last_time = ? AND count = ? AND scheduled"""
        found = self._db.run(query, stream, row.first_time, row.last_time, row.count)
        return [{name: value for name, value in dict(block).items() if value is not None} for block in found]

    def end(self, generation: str) -> int:
        """Above the number of each of its blocks."""
        return int(self._db.value("SELECT coalesce(max(number) + 1, 0) FROM blocks WHERE generation = ?", generation))

    def numbers_in_time(self, generation: str, since: float, until: float) -> range:
        query = """SELECT min(number), max(number) + 1 FROM blocks
            WHERE generation = ? AND last_time >= ? AND first_time <= ?"""
        return range(*(end or 0 for end in self._db.run(query, generation, since, until).fetchone()))

    def rows_between(self, generation: str, first: int, stop: int) -> list[tuple[RowSpan, bool]]:
        """With whether each is a repeat."""
        query = f"SELECT stream, number, count, first_time, last_time FROM blocks WHERE {_NUMBERED}"
        return [(RowSpan(*row), stream == NO_STREAM) for stream, *row in self._db.run(query, generation, first, stop)]

    def between(self, stream: Generation, first: int, stop: int) -> tuple[list[RowSpan], Blocks]:
        return self._complete(stream, _NUMBERED, stream.id, first, stop)

    def in_time(self, stream: Generation, since: float, until: float) -> Blocks:
        """Of all its generations."""
        return self._complete(stream, f"{_IN_TIME} ORDER BY first_time", stream.full_name, since, until)[1]

    def bucket(self, stream: str, since: float, until: float) -> Bucket:
        count, first, last, *values = self._db.run(_BUCKET, stream, since, until).fetchone()
        return Bucket(
            int(count), first, last, {name: values[3 * at : 3 * at + 3] for at, name in enumerate(STATISTICS)}
        )

    def outermost(self, stream: str, *, last: bool, before: float = np.inf) -> tuple[float, float] | None:
        """The times of its first block, or of its last."""
        query = f"""SELECT first_time, last_time FROM {{}} WHERE stream = ? AND first_time < ?
            ORDER BY first_time {"DESC" * last} LIMIT 1"""
        found = [(a, b) for table in ("blocks", "hours") for a, b in self._db.run(query.format(table), stream, before)]
        return (max if last else min)(found, default=None)

    def around(self, stream: str, statistic: str, moment: float, before: int, after: int) -> list[tuple[float, ...]]:
        """The times and the summary of so many blocks on each side."""
        assert statistic in STATISTICS
        query = f"""SELECT first_time, last_time, {statistic} FROM blocks WHERE stream = ? AND {statistic} NOT NULL
            AND first_time {{}} ? ORDER BY first_time {{}} LIMIT ?"""
        sides = (query.format("<", "DESC"), before), (query.format(">=", "ASC"), after)
        return sorted(tuple(block) for side, most in sides for block in self._db.run(side, stream, moment, most))

    def shapes(self, stream: str, since: float, until: float, most: int) -> Floats:
        """The moments of its first so many blocks in this time that have any."""
        query = f"SELECT moments FROM blocks WHERE {_IN_TIME} AND moments NOT NULL ORDER BY first_time LIMIT ?4"
        return _unpacked([packed for [packed] in self._db.run(query, stream, since, until, most)])

    def latest_levels(self, streams: Sequence[str]) -> dict[str, float]:
        query = """SELECT value, (SELECT mean FROM blocks WHERE stream = value ORDER BY first_time DESC LIMIT 1)
            FROM json_each(?)"""
        return {stream: level for stream, level in self._db.run(query, json.dumps(streams)) if level is not None}

    def summaries(self, stream: str, since: float, until: float) -> Iterator[dict[str, Any]]:
        """In order: each block, and each hour that has been thinned."""
        return map(dict, self._db.run(f"{_SUMMARIES} ORDER BY first_time", stream, since, until))

    def set_aside(self, stream: Generation, result: WindowResult, but: Collection[int]) -> None:
        """Row numbers from this window's first on now mean other rows. What was known under them keeps its times."""
        values = f"{stream.id}:{result.id}", stream.id, result.first_row, json.dumps(sorted(but))
        others = "generation = ?2 AND {0} >= ?3 AND {0} NOT IN (SELECT value FROM json_each(?4))"
        self._db.run(f"UPDATE blocks SET generation = ?1 WHERE {others.format('number')} AND scheduled", *values)
        statement = f"""UPDATE notices SET generation = ?1
            WHERE reading >= ?3 * ?5 AND {others.format("reading / ?5")} AND look_back IS NULL"""
        self._db.run(statement, *values, stream.settings.block_size)

    def last_rows(self, generation: str) -> RowsWithIds | None:
        stored = self._db.value("SELECT rows FROM last_rows WHERE generation = ?", generation)
        return msgspec.msgpack.decode(stored, type=RowsWithIds) if stored else None

    def set_last_rows(self, generation: str, rows: RowsWithIds) -> None:
        self._db.insert("last_rows", generation, msgspec.msgpack.encode(rows), on_conflict="REPLACE")

    def _complete(self, stream: Generation, condition: str, *values: object) -> tuple[list[RowSpan], Blocks]:
        """Those that have each of the stream's statistics."""
        names = stream.settings.statistics
        query = f"""SELECT number, count, first_time, last_time, moments, {", ".join(names)} FROM blocks
            WHERE {" AND ".join(f"{name} NOT NULL" for name in names)} AND {condition}"""
        found = self._db.run(query, *values).fetchall()
        rows = [RowSpan(*block[:4]) for block in found]
        summaries = {str(name): np.array([block[name] for block in found]) for name in names}
        middles = positions(rows, stream.settings.block_size) if rows else np.empty(0)
        counts, packed = np.array([row.count for row in rows], dtype=np.int64), [block["moments"] for block in found]
        return rows, Blocks(summaries, counts, middles, moments=_unpacked(packed) if packed and all(packed) else None)


def _unpacked(packed: Sequence[bytes]) -> Floats:
    return np.frombuffer(b"".join(packed), _MOMENT).reshape(len(packed), MOMENTS).astype(np.float64)
