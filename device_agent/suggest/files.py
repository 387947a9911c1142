"""The sensors of a file: each column of readings, for each label that names a sensor."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import msgspec

from device_agent.suggest.sensor import MAX_SENSORS, FoundSensor, Survey
from hushpoint.errors import InputError
from hushpoint.readings import HEAD_BYTES, TableOptions
from hushpoint.readings.cells import CellKind, is_missing, quote, unit_in, without_unit
from hushpoint.readings.formats.opening import is_read_whole
from hushpoint.readings.formats.sheets import Sheet
from hushpoint.readings.sensors.conditions import as_label
from hushpoint.readings.sensors.guard import SeveralSensorsError
from hushpoint.readings.sensors.names import Naming, naming_of
from hushpoint.readings.series import NEWEST_FIRST
from hushpoint.readings.tables.layout.head import read_head
from hushpoint.readings.tables.layout.inference import grid_of
from hushpoint.readings.tables.layout.value_column import NoNumbersError, counts_rows, holds_states
from hushpoint.readings.tables.lines import decode_lines, line_ends
from hushpoint.readings.tables.records import cell_at, split_rows
from hushpoint.readings.tables.sheet_choice import options_for
from hushpoint.readings.tables.times.column import find_time_format
from hushpoint.readings.tables.whole_file import opened_sheet, read_sheet
from hushpoint.text import in_bytes

_SAMPLE_BYTES = 4_000_000


def in_file(path: Path, options: TableOptions) -> Survey:
    with opened_sheet(path, options) as (sheet, name):
        sample = _Sample(sheet, options, path)
        refusals = []
        for column in [options.column] if options.column else sample.columns():
            try:
                sample.survey.sensors += sample.sensors(msgspec.structs.replace(options, column=column), [])
            except InputError as error:
                refusals.append(error)
                sample.survey.notes.append(f"left out {quote(str(column))}: {str(error).removeprefix(f'{name}: ')}")
        if not sample.survey.sensors:
            raise refusals[0] if refusals else NoNumbersError()
    return sample.survey


class _Sample:
    def __init__(self, sheet: Sheet, options: TableOptions, path: Path) -> None:
        self.survey, self._path, self._options = Survey(), path, options_for(sheet, options)
        data = bytearray()
        for piece in sheet.pieces():
            if len(data := data + piece) > _SAMPLE_BYTES:
                self.survey.notes.append(f"only the first {in_bytes(_SAMPLE_BYTES)} were looked at")
                break
        self._head = read_head(bytes(data[:HEAD_BYTES]), self._options, at_end=len(data) <= HEAD_BYTES)
        if len(data) > _SAMPLE_BYTES and len(ends := line_ends(data, self._head.encoding)):
            del data[ends[-1] :]
        self._data, self._grid = bytes(data), grid_of(self._head, self._options)
        self._sheet = replace(sheet, pieces=self._pieces)
        with path.open("rb") as file:
            self._has_lines = not is_read_whole(file.read(HEAD_BYTES))
        self._left = MAX_SENSORS

    def _pieces(self) -> Iterator[bytes]:
        return (self._data[at : at + HEAD_BYTES] for at in range(0, len(self._data), HEAD_BYTES))

    def columns(self) -> list[str | int]:
        grid, time = self._grid, find_time_format(self._grid, self._options, [])
        found = [
            at
            for at, name in enumerate(grid.names)
            if at not in (time.columns if time else ()) and not counts_rows(grid, at)
            if grid.kinds[at] is CellKind.NUMBER or holds_states(grid, at)
        ]
        found = [at for at in found if not self._is_id(at)] or found
        return [grid.names[at] if grid.named(grid.names[at]) == [at] else at + 1 for at in found]

    def _is_id(self, index: int) -> bool:
        naming = naming_of(self._grid.names[index], [], are_numbers=True)
        is_whole = all(number.is_integer() for number in self._grid.numbers(index))
        return naming >= Naming.VAGUE or (
            naming is Naming.LIKELY and is_whole and len(set(self._grid.cells(index))) < 9
        )

    def sensors(self, options: TableOptions, labels: list[str]) -> list[FoundSensor]:
        if self._left <= 0:
            return []
        try:
            table = read_sheet(self._sheet, options, str(self._path))
        except SeveralSensorsError as error:
            return self._each_of(error.name, options, labels)
        self._left -= 1
        keys = {key: each for key, each in msgspec.structs.asdict(options).items() if each not in (None, (), False)}
        can_follow = self._has_lines and not any(NEWEST_FIRST in note for note in table.notes)
        source = {"source": "file", "path": str(self._path.resolve()), **keys} | (
            {"follow": True} if can_follow else {}
        )
        unit = table.layout.numbers.unit or unit_in(table.column)
        return [FoundSensor([self._path.stem, *labels, without_unit(table.column)], source, table.readings, unit)]

    def _each_of(self, name: str, options: TableOptions, labels: list[str]) -> list[FoundSensor]:
        index, head = self._grid.find(name, "where"), self._head
        lines = decode_lines(self._data[head.data_offset :], head.encoding)
        rows = head.keyed.split(lines) if head.keyed else split_rows(lines, head.separator, final=True)
        cells = dict.fromkeys(cell_at(row, index) for row, _ in rows if len(row) > 1)
        found: list[FoundSensor] = []
        for label in list({as_label(cell): cell for cell in cells if not is_missing(cell)}.values())[:MAX_SENSORS]:
            where = ",".join(filter(None, [options.where, f"{name}={label}"]))
            try:
                found += self.sensors(msgspec.structs.replace(options, where=where), [*labels, label])
            except InputError:  # not every sensor has every quantity
                continue
        return found
