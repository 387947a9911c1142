"""Check what devices and the owner send, and store it: each reading exactly once."""

import itertools
import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from curator.live_rows import check_part, queue_padded
from curator.problems import Refusals
from curator.registry import NEWER_KEYS, NO_KEYS, Registry, ServedStream
from curator.store.store import Store, StoreLimits
from curator.validation import check_pad, check_rows, check_waiting, pieces_of_rows, pieces_of_upload
from hushpoint import stream_lifecycle as lifecycle
from hushpoint.protocol.envelope import RejectedError
from hushpoint.protocol.messages import Pad, PadWish, Probe, RowHeader, Rows, RowsAnswer, Upload, Waiting, WaitingRows
from hushpoint.runtime.logs import Throttle
from hushpoint.stats.summaries import MIN_ROW_READINGS
from hushpoint.stream_lifecycle import StreamState
from hushpoint.streams.reading_ids import IdRange, count_of

log = logging.getLogger(__name__)

DOWNGRADED = "its device has sent packed ciphertexts, so those of version 1 are no longer taken; upgrade its agent"

_KEPT_RUNS = 20_000  # of each device against replayed notices, and of each live stream

Taken = tuple[RowsAnswer, bool]  # and whether it was new


class _StoredRows(NamedTuple):
    rows: Rows
    before: StreamState  # before they were checked, if they are live


class NoRoomError(Exception):
    pass


class Ingest:
    def __init__(self, store: Store, registry: Registry, limits: StoreLimits, on_news: Callable[[str], None]) -> None:
        """`on_news` is told of each stream that has new rows, here or on its device."""
        self.refusals = Refusals()
        self._store, self._registry, self._limits, self._on_news = store, registry, limits, on_news
        self._throttle = Throttle(log)

    def take(self, device: str, message: object) -> tuple[object, bool]:
        """The answer, and whether the message was new."""
        match message:
            case Rows():
                return self.take_rows(device, message)
            case Upload():
                return self.take_upload(device, message)
            case Waiting():
                return self.take_waiting(device, message)
        assert isinstance(message, Probe)  # the registry lets a device send nothing else
        return self.take_probe(device, message), True

    def take_rows(self, device: str, message: Rows) -> Taken:
        with self._admitted(device, message.stream, message.key_set) as stream:
            check_rows(stream, message)
            if not stream.entry.padded and self._store.is_upgraded(self._registry.roster.devices[device]):
                raise RejectedError("version", DOWNGRADED)
            pieces = pieces_of_rows(stream, message)
            with self._storing() as stored:
                taken = self._take(stream, message, pieces, stored)
                if stored and stream.keys.plan.is_live:
                    queue_padded(self._store, stream, message, stored[0].before, time.time())
            return taken

    def take_upload(self, device: str, upload: Upload) -> tuple[list[RowsAnswer], bool]:
        keys = self._registry.key_sets.get(upload.parts[0].key_set)
        try:
            pieces = pieces_of_upload(keys.plan, upload) if keys else {}
        except RejectedError as error:
            self.refusals.refused(device, str(error))
            raise

        def take(part: Rows) -> Taken:
            with self._admitted(device, part.stream, part.key_set) as stream:
                check_rows(stream, part, in_upload=True)
                if not keys or part.key_set != keys.id:
                    raise RejectedError("malformed", "the streams of one upload have different keys")
                self._store.note_upgraded(self._registry.roster.devices[device])
                return self._take(stream, part, pieces[part.stream](), stored)

        with self._storing() as stored:
            taken = _each_taken([partial(take, part) for part in upload.parts])
            if stored and keys and keys.plan.is_live:
                sizes = itertools.accumulate((len(part.rows) for part in upload.parts), initial=0)
                places = dict(zip((part.stream for part in upload.parts), sizes, strict=False))
                parts = [check_part(before, rows, rows.rows, places[rows.stream]) for rows, before in stored]
                self._store.checks.add(device, keys.id, parts, time.time(), upload.data)
        return taken

    def take_waiting(self, device: str, notice: Waiting) -> tuple[list[RowsAnswer], bool]:
        """A notice is told from a replayed or overtaken one as a reading is: by its run, and its count in that."""
        store, now = self._store, time.time()
        is_new = not store.seen.among(device, [IdRange(notice.run, notice.serial, notice.serial + 1)])

        def take(rows: WaitingRows) -> Taken:
            with self._admitted(device, rows.stream, None) as stream:
                check_waiting(stream, rows)
                state = self._state_of(stream, rows.first_row)
                if is_new and (rows.last or store.stream(stream.id)):
                    store.save(state := lifecycle.after_waiting(state, notice.run, rows, now))
                    store.on_commit(partial(self._on_news, stream.id))
                return RowsAnswer(duplicate_agent=self._is_duplicated(state, now)), is_new

        with store.transaction():
            taken = _each_taken([partial(take, rows) for rows in notice.streams])
            store.seen.add(device, [IdRange(notice.run, 0, notice.serial + 1)], now)
            store.seen.forget(device, now, _KEPT_RUNS)
        return taken

    def take_pad(self, stream: ServedStream, pad: Pad, wishes: Collection[PadWish]) -> bool:
        """Whether it was still wished for."""
        check_pad(stream, pad)
        if is_wished := PadWish(stream.id, pad.nonce, pad.matrix) in wishes and self._store.pads.is_wished(pad):
            self._require_room(capped=False)
            with self._store.transaction():
                self._store.pads.stock(pad)
        return is_wished

    def take_probe(self, device: str, probe: Probe) -> dict[str, str]:
        self._require_room(capped=True)
        self._store.check_writable()
        objections = {
            at: self._registry.objection(device, at, key_set) or ("" if self._registry.takes_rows(at) else NEWER_KEYS)
            for at, key_set in probe.key_sets.items()
        }
        return {stream: why for stream, why in objections.items() if why}

    @contextmanager
    def _admitted(self, device: str, stream: str, key_set: str | None) -> Iterator[ServedStream]:
        """Keeps count of the streams that are refused."""
        entry = self._registry.entries.get(stream)
        name = self._registry.name_of(entry.id) if entry and entry.device == device else device
        try:
            if objection := self._registry.objection(device, stream, key_set):
                raise RejectedError("stream", objection)
            yield self._registry.streams[stream]
        except RejectedError as error:
            if str(error) != NO_KEYS:  # which is a problem already
                self.refusals.refused(name, str(error))
            raise
        self.refusals.accepted(name, device)

    @contextmanager
    def _storing(self) -> Iterator[list[_StoredRows]]:
        """All of a message in one step."""
        stored: list[_StoredRows] = []
        with self._store.transaction():
            yield stored
            for each in stored:
                self._store.on_commit(partial(self._on_news, each.rows.stream))

    def _take(
        self, stream: ServedStream, message: Rows, pieces: Mapping[int, bytes], stored: list[_StoredRows]
    ) -> Taken:
        if repeat := self._answer_to_repeat(stream, message):
            return repeat, False
        state = self._state_of(stream, message.floor)
        self._require_room(capped=True)
        numbers, now = range(message.rows[0].number, message.rows[-1].number + 1), time.time()
        start = lifecycle.renumber_from(state, numbers.start, is_taken=self._store.rows.exist(stream.id, numbers))
        if start is not None:
            return RowsAnswer(renumber_from=start), True
        stored.append(_StoredRows(message, state := lifecycle.after_rows(state, message, now)))
        return self._store_rows(stream, state, message, pieces, now), True

    def _answer_to_repeat(self, stream: ServedStream, message: Rows) -> RowsAnswer | None:
        """If any of its readings has come before. The rest must then be sent again, without them."""
        stored, held = [], []
        for row in message.rows:
            if seen := self._store.seen.among(stream.name, ids := message.ids_of(row)):
                if count_of(seen) == count_of(ids) or self._is_read_again(stream, row):
                    stored.append(row.id)
                elif not stream.keys.plan.is_live:  # a check adds it to nothing, and its owner knows the ids too
                    held += seen
        return RowsAnswer(stored=stored, held=held) if stored or held else None

    def _is_read_again(self, stream: ServedStream, row: RowHeader) -> bool:
        """A restored agent fills its partial row from the same file again, and those readings then have new ids."""
        return row.first_time < row.last_time and self._store.rows.has_same(stream.name, row)

    def _state_of(self, stream: ServedStream, first_row: int) -> StreamState:
        if not self._registry.takes_rows(stream.id):
            raise RejectedError("stream", NEWER_KEYS)
        return self._store.stream(stream.id) or lifecycle.begun(stream.id, stream.name, first_row)

    def _is_duplicated(self, state: StreamState, now: float) -> bool:
        if is_duplicated := state.is_duplicated(now):
            self._throttle.warn(f"{state.name}: two copies of its agent are sending")
        return is_duplicated

    def _store_rows(
        self, stream: ServedStream, state: StreamState, message: Rows, pieces: Mapping[int, bytes], now: float
    ) -> RowsAnswer:
        store, is_duplicated = self._store, self._is_duplicated(state, now)
        store.seen.add(stream.name, (ids for row in message.rows for ids in message.ids_of(row)), now)
        if stream.keys.plan.is_live:
            store.save(lifecycle.after_check(state))
            store.seen.forget(stream.name, now, _KEPT_RUNS)
        else:
            store.save(state)
            store.rows.add(message, stream.keys.plan.layout, now, pieces)
        if message.nonce:
            self._wish(stream, message, message.nonce, ahead=not (is_duplicated or message.rows[-1].closes))
        return RowsAnswer(stored=[row.id for row in message.rows], duplicate_agent=is_duplicated)

    def _wish(self, stream: ServedStream, message: Rows, nonce: bytes, *, ahead: bool) -> None:
        """For the pads of these rows and of those to come. The stock that no row will use is given up."""
        layout, next_row = stream.keys.plan.layout, message.rows[-1].number + 1
        needed = {layout.matrix_of(row.number) for row in message.rows if row.count >= MIN_ROW_READINGS}
        coming = range(0)
        if ahead and (rows := stream.entry.rows_of_pads_ahead):
            coming = range(layout.matrix_of(next_row), layout.matrix_of(next_row + rows - 1) + 1)
        self._store.pads.wish(stream.id, nonce, {matrix: matrix in needed for matrix in sorted({*needed, *coming})})
        self._store.pads.drop_unneeded(stream.id, nonce, layout.matrix_of(message.floor))

    def _require_room(self, *, capped: bool) -> None:
        if problem := self._store.shortage(self._limits, capped=capped):
            raise NoRoomError(problem)


def _each_taken(parts: Sequence[Callable[[], Taken]]) -> tuple[list[RowsAnswer], bool]:
    """A stream that is refused holds up no other. If all are, so is the message."""
    taken, errors = [], []
    for part in parts:
        try:
            taken.append(part())
        except RejectedError as error:
            errors.append(error)
            taken.append((RowsAnswer(refusal=str(error)), False))
    if len(errors) == len(parts):
        raise errors[0]
    return [answer for answer, _ in taken], any(is_new for _, is_new in taken)
