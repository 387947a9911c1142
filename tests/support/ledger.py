"""What became of every reading, seen from outside the product. Each has a value of its own, and so a serial."""

import itertools
import re
from bisect import bisect
from collections import Counter, defaultdict

import owner.live.judging
import owner.results.decryptor
from curator.ingest import Ingest
from device_agent.outbox import Outbox
from device_agent.uplink.outgoing import OutgoingStream
from hushpoint.streams.reading_ids import part


def rows_told_of(text, stream):
    """Those of which an alert says that they have, or may have, no result."""
    spans = re.findall(r"^rows? (\d+)(?: to (\d+))? ha\w+ no result: ", text)
    spans += re.findall(r"^the window of rows (\d+) to (\d+) failed: ", text)
    spans += [(first, 2**40) for first in re.findall(rf"(?:{stream}|results) from row (\d+)", text)]
    for listed in re.findall(r"ran without .*?: (.*) \(", text):
        spans += re.findall(r"(\d+)(?: to (\d+))?", listed)
    return [range(int(first), int(last or first) + 1) for first, last in spans]


class Ledger:
    def __init__(self, monkeypatch):
        self.serials = {}  # by value
        self.steps = []  # the serials at which the level changes, in order
        self.receipted = set()
        self.stubs = set()  # the ends of sources that are too short to summarise
        self._by_id = {}
        self._places = defaultdict(list)  # of each serial: the row numbers under which the curator stored it, and when
        self._windows = {}  # by id: each row's serials, with those of the rows before
        self._rows = defaultdict(dict)  # by generation
        self._blocks = {}  # by their times, count and generation
        self._live_blocks = {}  # by their time, count and mean
        self._raised = {}  # when each alert was first seen
        self._clock = 0
        self._spy(monkeypatch, OutgoingStream, "message", lambda stream, *_: self._note_ids(stream.rows.values()))
        self._spy(monkeypatch, Outbox, "confirm", self._confirmed)
        self._spy(monkeypatch, Outbox, "cut_again", self._cut_again)
        self._spy(monkeypatch, Ingest, "_store_rows", self._stored)
        self._spy(monkeypatch, owner.live.judging, "_judge", self._judged)
        self._spy(monkeypatch, owner.results.decryptor, "record_window", self._recorded)

    def check_nothing_is_doubled(self, history):
        blocks = history.run("SELECT * FROM blocks WHERE stream != '' AND scheduled")
        counts = Counter(serial for block in blocks for serial in self._serials_in(block))
        assert not [serial for serial, count in counts.items() if count > 1], "readings count twice"
        events = Counter(self.announced(history))
        assert not [event for event, count in events.items() if count > 1], "a change was announced twice"

    def check_nothing_is_lost(self, history):
        """Once all is at rest. Returns how many readings have no result, of which the owner has been told."""
        windows = [window for window in history.windows() if window.status != "failed"]
        analysed = {serial for at in windows for row in self._own_rows(at) for serial in row}
        means = {self._live_key(*block) for block in history.run("SELECT first_time, count, mean FROM blocks")}
        analysed |= {serial for key in means for serial in self._live_blocks.get(key, ())}
        told = list(self._told(history))
        untold = [
            serial
            for serial in self.receipted - analysed - self.stubs
            if not any(row in rows and when <= raised for row, when in self._places[serial] for rows, raised in told)
        ]
        assert not untold, f"rows {sorted({self._places[at][0][0] for at in untold})} were lost in silence"
        announced = set(self.announced(history))
        found = {self._event(window.id, change) for window in windows for change in window.report.changes}
        true = {event for event in found if event and event[1] == event[0] + 1}
        assert not true - announced, "a new change was taken for an old one"
        return len(self.receipted - analysed)

    def tick(self, history):
        self._clock += 1
        for name in history.column("SELECT id FROM notices WHERE kind = 'missing-rows' AND stream NOT LIKE '%/%'"):
            self._raised.setdefault(name, self._clock)

    def _told(self, history):
        """Ranges of rows, each with the last moment at which a row that it covers can have been stored."""
        self.tick(history)
        for alert in history.alerts():
            for rows in rows_told_of(alert.text, "pi/level"):
                yield rows, self._raised.get(alert.id, self._clock)

    def _own_rows(self, window):
        return [row for number, row in self._windows[window.id].items() if window.first_row <= number < window.end_row]

    def _event(self, window, change):
        """The readings on either side of the step that lies nearest to a change."""
        size, rows = self._windows[window, "block size"], self._windows[window]
        row = change.index // size
        before, after = (
            [at for number in side for at in rows.get(number, ())]
            for side in (range(row - 8, row), range(row, row + 2))
        )
        pairs = enumerate(itertools.pairwise([*before[-2 * size :], *after]), 1 - len(before[-2 * size :]))
        steps = [(abs(place), a, b) for place, (a, b) in pairs if bisect(self.steps, a) != bisect(self.steps, b)]
        return min(steps)[1:] if steps else None

    def announced(self, history):
        return [
            event for at in history.alerts() if at.window and at.change and (event := self._event(at.window, at.change))
        ]

    def _serials_in(self, block):
        key = block["generation"].partition(":")[0], block["number"], block["first_time"], block["mean"]
        return self._blocks.get(key) or self._live_blocks[self._live_key(*key[2:3], block["count"], block["mean"])]

    @staticmethod
    def _live_key(first_time, count, mean):
        return first_time, count, round(mean, 4)

    def _judged(self, history, stream, part, summaries):
        usable = [(row, ids) for row, ids in zip(part.rows, part.readings, strict=True) if row.count >= 3]
        for (row, ids), mean in zip(usable, summaries[:, 0].tolist(), strict=True):
            level = stream.settings.bounds.low + stream.settings.bounds.span * mean
            self._live_blocks[self._live_key(row.first_time, row.count, level)] = self._serials_of(ids)

    def _serials_of(self, ids):
        found = (self._by_id.get((each.origin, at)) for each in ids for at in range(each.start, each.stop))
        return [serial for serial in found if serial is not None]

    def _note_ids(self, rows):
        for row in rows:
            ids = [(each.origin, at) for each in part(row.ids, 0, row.count) for at in range(each.start, each.stop)]
            for name, value in zip(ids, row.values.tolist(), strict=True):
                assert self._by_id.setdefault(name, self.serials[value]) == self.serials[value], "one id, two readings"

    def _confirmed(self, outbox, name, rows, now):
        self.receipted |= {self.serials[value] for row in rows.values() for value in row.values.tolist()}
        self.stubs |= {self.serials[value] for row in rows.values() if row.count < 3 for value in row.values.tolist()}

    def _cut_again(self, outbox, name, checkpoint, block_size, without=()):
        self.receipted |= set(self._serials_of(without))

    def _stored(self, ingest, stream, state, message, pieces, now):
        for row in message.rows:
            for serial in self._serials_of(message.ids_of(row)):
                self._places[serial].append((row.number, self._clock))

    def _recorded(self, history, stream, alert, analysis):
        rows = {row.number: self._serials_of(ids) for row, ids in zip(alert.rows, alert.readings, strict=True)}
        earlier = {at: row for at, row in self._rows[stream.id].items() if alert.first_row - 8 <= at < alert.first_row}
        self._windows[alert.id] = self._rows[stream.id] = earlier | rows
        self._windows[alert.id, "block size"] = stream.settings.block_size
        usable = [row for row in alert.rows if row.count >= 3]
        for row, mean in zip(usable, analysis.report.summaries.get("mean", ()), strict=False):
            self._blocks[stream.id, row.number, row.first_time, mean] = rows[row.number]

    @staticmethod
    def _spy(monkeypatch, holder, name, spy):
        real = getattr(holder, name)

        def spied(*arguments):
            spy(*arguments)
            return real(*arguments)

        monkeypatch.setattr(holder, name, spied)
