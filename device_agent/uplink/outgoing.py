"""One stream's rows on their way from the outbox to the curator: one message at a time, oldest rows first."""

import logging
import time

from device_agent.intake.rows import Row
from device_agent.outbox import Outbox
from hushpoint.arrays import Floats
from hushpoint.bundle import DeviceStream
from hushpoint.crypto.pad_cipher import WORD, new_nonce
from hushpoint.fhe.keys import KeySet
from hushpoint.protocol.messages import MAX_ROWS_PER_MESSAGE, RowHeader, Rows, RowsAnswer
from hushpoint.runtime.logs import Throttle
from hushpoint.stats.summaries import MIN_ROW_READINGS
from hushpoint.streams.reading_ids import IdRange

log = logging.getLogger(__name__)

DUPLICATE = "another copy of this agent is sending the same stream; stop one, or enrol it as a device of its own"
RETRY_SECONDS = 5.0

_WORD_BYTES = 110_000  # in one message; more would only cost a small device memory


class OutgoingStream:
    def __init__(self, stream: DeviceStream, keys: KeySet, rows_per_message: int | None, outbox: Outbox) -> None:
        self.stream, self.keys, self.name = stream, keys, stream.name
        self.problem = ""
        self.rows: dict[int, Row] = {}  # on their way
        self.unreleased = 0  # so many of the outbox's newest rows may not leave yet
        self.held: list[IdRange] = []  # readings that the curator has, in rows that it lacks; nothing leaves meanwhile
        self.needed_until = 0  # rows below this number may not wait for more
        self.is_batched = rows_per_message is not None
        self.check_every = None if self.is_batched else stream.check_every
        self.has_ended = False  # its source has
        # Never stored: a restored or cloned disk cannot bring an old nonce back.
        self.nonce = new_nonce()
        plan, is_padded = keys.plan, stream.uplink == "pad"
        room = _WORD_BYTES // (plan.block_size * WORD.itemsize) if is_padded else plan.layout.rows
        self.room = min(room, MAX_ROWS_PER_MESSAGE)
        self._fewest = min(self.room, rows_per_message or (1 if is_padded and not self.check_every else self.room))
        self._outbox, self._fresh_from = outbox, outbox.next_number(stream.name)
        self._not_before = 0.0
        self._looked_at: tuple[int, int] | None = None
        self._waiting, self._is_enough = range(0), False
        self._throttle = Throttle(log)

    @property
    def waiting(self) -> range:
        """The numbers of the rows that may leave."""
        if self._looked_at != (backlog := (self._outbox.sizes[self.name], self.unreleased)):
            first, end = self._outbox.first_number(self.name), self._outbox.next_number(self.name) - self.unreleased
            self._waiting = rows = range(end if first is None else first, end)
            has_end = not self.check_every and self._outbox.has_end(self.name, rows)
            self._is_enough = len(rows) >= self._fewest or has_end
            self._looked_at = backlog
        return self._waiting

    @property
    def is_due(self) -> bool:
        rows = self.waiting
        return bool(rows) and (self._is_enough or rows.start < self.needed_until)

    @property
    def is_free(self) -> bool:
        return not self.rows and not self.held and time.monotonic() >= self._not_before

    @property
    def is_idle(self) -> bool:
        """Nothing is on its way, and nothing is due to be."""
        return not self.rows and not self.held and not self.is_due

    @property
    def is_drained(self) -> bool:
        return self.is_idle and not self.waiting

    def flush(self) -> None:
        self.needed_until = max(self.needed_until, self.waiting.stop)

    def take(self, most: int) -> dict[int, Floats]:
        """Put its oldest rows on their way, and give their readings. A row too short to summarise gives none."""
        rows = self._outbox.oldest(self.name, min(most, len(self.waiting)))
        # A restored outbox has a hole where the curator knew some of its rows and not those before them.
        self.rows = {number: row for at, (number, row) in enumerate(rows.items(), self.waiting.start) if number == at}
        return {
            number: self.stream.bounds.scale(row.values[: row.count * (row.count >= MIN_ROW_READINGS)])
            for number, row in self.rows.items()
        }

    def message(self, run: bytes, data: bytes = b"", nonce: bytes | None = None) -> Rows:
        headers = [
            RowHeader(number, row.id, row.count, row.first_time, row.last_time, row.closes)
            for number, row in self.rows.items()
        ]
        fresh = sum(number >= self._fresh_from for number in self.rows)
        ids = {number: row.stated_ids for number, row in self.rows.items() if row.stated_ids}
        return Rows(self.stream.id, self.keys.id, run, headers[0].number, headers, data, nonce, fresh, ids)

    def settled(self, answer: RowsAnswer) -> None:
        rows = self.rows
        self.rest()  # stands only if what follows fails
        ids = set(answer.stored)
        if stored := {number: row for number, row in rows.items() if row.id in ids}:
            self._outbox.confirm(self.name, stored, time.time())
        renumbered = answer.renumber_from is not None and self._renumber(answer.renumber_from)
        self.held = answer.held
        if stored or renumbered:
            self._not_before, self.problem = 0.0, ""
        self.note(answer)

    def note(self, answer: RowsAnswer) -> None:
        if answer.refusal:
            self.refused(answer.refusal)
        elif answer.duplicate_agent:
            self.complain(DUPLICATE)

    def was_cut_again(self) -> None:
        self.nonce = new_nonce()  # other readings are about to take numbers that this one has encrypted
        self._fresh_from = self._outbox.next_number(self.name)
        self.held, self._looked_at, self._not_before = [], None, 0.0

    def refused(self, reason: str) -> None:
        self.complain(f"the curator keeps it waiting: {reason}")

    def complain(self, problem: str) -> None:
        self.problem = problem
        self._throttle.warn(f"{self.name}: {problem}")

    def rest(self) -> None:
        self.abandon()
        self._not_before = time.monotonic() + RETRY_SECONDS

    def abandon(self) -> None:
        self.rows, self._looked_at = {}, None

    def _renumber(self, start: int) -> bool:
        first = self._outbox.first_number(self.name)
        if first is None or start <= first:
            return False
        self.nonce = new_nonce()  # other rows are about to take numbers that this one has encrypted
        self._outbox.renumber(self.name, start - first)
        self._fresh_from += start - first
        self.needed_until += start - first
        self._throttle.warn(f"{self.name}: the curator has other rows under these numbers, so they move up")
        return True
