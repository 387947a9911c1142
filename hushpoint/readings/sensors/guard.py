"""Watches the labels beside a column's readings, and refuses to go on once they turn out to name several sensors."""

import re
from collections.abc import Collection, Mapping, Sequence

from hushpoint.errors import InputError
from hushpoint.readings.cells import CellKind, is_missing, kind_of, quote
from hushpoint.readings.hints import option
from hushpoint.readings.sensors.conditions import as_label
from hushpoint.readings.sensors.evidence import Labelled
from hushpoint.readings.sensors.names import Naming, naming_of
from hushpoint.readings.series import Readings
from hushpoint.text import listed

_ROWS_BEFORE, _ROWS_JUDGED = 20, 2000  # around a column's first change; later ones would only add false refusals
_ROWS_IN_DOUBT = 8
_MAX_LABELS, _MAX_NUMBERS, _MAX_LISTED = 200, 16, 12
_MIN_RETURNS = 4
_WHOLE = re.compile(r"-?\d+")


class SeveralSensorsError(InputError):
    """Waiting cannot mend it, and each new try would let a few mixed readings through."""

    def __init__(self, name: str, labels: Sequence[str], what: str = "column") -> None:
        super().__init__(
            f"{what} {quote(name)} names several sensors: {listed(map(quote, labels), _MAX_LISTED)}",
            f"pick one with {option('where')}, as in {f'{name}={labels[0]}'!r}, or keep all with {f'{name}=*'!r}",
        )
        self.name = name


class _Watch:
    """One column. It costs next to nothing while its label stays the same, and nothing once it has been judged."""

    def __init__(self, name: str, is_certain: bool) -> None:
        self.name, self.is_over, self.in_doubt = name, False, False
        self.naming = Naming.CERTAIN if is_certain else Naming.UNKNOWN
        self.are_numbers = False
        self.spellings: dict[str, str] = {}  # of each label, as it first came
        self._is_certain = is_certain
        self._rows: list[tuple[str, float, float | None]] = []
        self._first_time: float | None = None
        self._before = self._judged = 0  # rows

    def finds_sensors(self, cells: Sequence[str], readings: Readings) -> bool:
        times = readings.times
        if self._first_time is None and times is not None:
            self._first_time = float(times[0])
        is_alike = cells.count(cells[0]) == len(cells) and len(self.spellings) < 2
        labels: dict[str, str] = {}
        for row in range(max(0, len(cells) - _ROWS_BEFORE) if is_alike else 0, len(cells)):
            if (cell := cells[row]) not in labels:
                labels[cell] = "" if is_missing(cell) else as_label(cell)
            if label := labels[cell]:
                self.spellings.setdefault(label, cell.strip())
                self._rows.append((label, readings.values[row], None if times is None else times[row]))
            if len(self.spellings) < 2:
                del self._rows[:-_ROWS_BEFORE]
                self._before = len(self._rows)
            elif len(self._rows) >= _ROWS_JUDGED or len(self.spellings) > _MAX_LABELS:
                self.is_over = True
                break
        if len(self.spellings) < 2 or (len(self._rows) < 1.1 * self._judged and not self.is_over):
            return False
        self._judged = len(self._rows)
        return self._judge()

    def _judge(self) -> bool:
        labels, values, times = zip(*self._rows, strict=True)
        kinds = [kind_of(cell) for cell in list(self.spellings.values())[:_MAX_NUMBERS]]
        self.are_numbers = 2 * kinds.count(CellKind.TEXT) < len(kinds)
        are_whole = all(map(_WHOLE.fullmatch, self.spellings))
        if not self._is_certain:
            self.naming = naming_of(self.name, self.spellings, are_numbers=self.are_numbers)
        if self.are_numbers and self.naming < Naming.VAGUE and len(self.spellings) > _MAX_NUMBERS * (1 + 3 * are_whole):
            self.is_over = True
            return False
        is_id = self.naming is Naming.VAGUE or (self.naming is Naming.LIKELY and are_whole)
        self.in_doubt = is_id and len(labels) - self._before + 1 < _ROWS_IN_DOUBT
        rows = Labelled(labels, values, None if None in times else times)
        repeat = 2 * len(rows.counts) <= len(labels)
        if self.naming >= Naming.VAGUE:
            return self.naming is Naming.CERTAIN or repeat or (rows.returns > 0 and len(labels) < _MAX_LABELS)
        if self.are_numbers:
            return repeat and self._are_numbered_sensors(rows, is_id, are_whole)
        return repeat and (rows.shares_times or self._are_named_sensors(rows))

    def _are_numbered_sensors(self, rows: Labelled, is_id: bool, are_whole: bool) -> bool:
        if self.naming is Naming.STATE or any(kind_of(cell) is not CellKind.NUMBER for cell in self.spellings):
            return False
        if rows.comes_in_blocks:
            return (is_id and len(rows.counts) <= _MAX_NUMBERS) or (are_whole and rows.starts_again(self._first_time))
        if is_id:
            return rows.keeps_pace or rows.lies_apart(must_vary=True)
        all_return = min(rows.counts.values()) > 2 and rows.returns >= _MIN_RETURNS
        return all_return and rows.keeps_pace and rows.lies_apart(must_vary=True)

    def _are_named_sensors(self, rows: Labelled) -> bool:
        if self.naming is Naming.STATE:
            return False
        if rows.starts_again(self._first_time):
            return True
        is_interleaved = rows.returns >= _MIN_RETURNS
        if rows.lies_apart(must_vary=False):
            return rows.keeps_pace or (is_interleaved and rows.changes_often)
        return is_interleaved and rows.keeps_pace and rows.comes_in_bursts

    @property
    def may_name_sensors(self) -> bool:
        is_few = 1 < len(self.spellings) <= min(_MAX_LISTED, len(self._rows) // 2)
        return is_few and self.naming is Naming.UNKNOWN and not self.are_numbers


class SensorGuard:
    """Holds readings back while it is not yet clear whether an id counts rows or names sensors."""

    def __init__(self, what: str = "column", certain: Collection[str] = ()) -> None:
        self._what, self._certain = what, certain
        self._watches: dict[str, _Watch] = {}
        self._held: list[Readings] = []

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    @property
    def notes(self) -> list[str]:
        return [
            f"{self._what} {quote(each.name)} holds {listed(map(quote, each.spellings.values()))}, "
            f"which are read as states of one sensor; if they are sensors, pick one with {option('where')}"
            for each in self._watches.values()
            if each.may_name_sensors
        ][:1]

    def watches(self, name: str) -> bool:
        return not self._watches[name].is_over if name in self._watches else len(self._watches) < _MAX_LABELS

    def passed(self, readings: Readings, labels: Mapping[str, Sequence[str]], *, final: bool = False) -> Readings:
        """These readings and any held before them, or none for now. `labels` has a cell for each, by column."""
        found = []
        for name, cells in labels.items() if len(readings) else ():
            watch = self._watches.get(name) or self._watches.setdefault(name, _Watch(name, name in self._certain))
            if watch.finds_sensors(cells, readings):
                found.append(watch)
        if found:
            # Of columns that say the same, the one that a person would pick by.
            best = max(found, key=lambda each: (each.naming, len(each.spellings), not each.are_numbers))
            raise SeveralSensorsError(best.name, list(best.spellings.values()), self._what)
        self._held.append(readings)
        if not final and any(each.in_doubt and not each.is_over for each in self._watches.values()):
            return Readings()
        held, self._held = self._held, []
        return Readings.join(held) if len(held) > 1 else readings
