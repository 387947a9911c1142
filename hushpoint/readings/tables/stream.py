"""The table parser without I/O: bytes in, readings out, in bounded memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from hushpoint.errors import InputError
from hushpoint.readings.hints import option
from hushpoint.readings.series import Readings, runs_backwards
from hushpoint.readings.tables.layout.head import Head, may_be_export_details, read_head
from hushpoint.readings.tables.layout.inference import TableLayout, find_layout
from hushpoint.readings.tables.layout.value_column import NoNumbersError
from hushpoint.readings.tables.lines import HEAD_BYTES, LineBuffer
from hushpoint.readings.tables.options import TableOptions
from hushpoint.readings.tables.rows.line_log import LineRun
from hushpoint.readings.tables.rows.other_rows import BLANK, OTHER_SENSOR, TOTAL
from hushpoint.readings.tables.rows.reader import NO_TIME, NO_VALUE, RowReader

# Less than this may still be line noise, a banner or export details, so it justifies no error.
_CONVINCING_ROWS = 3
_CONVINCING_BYTES = 1024
_USUAL_HEADER_LINES = 4
_MAX_ROWS_BETWEEN_READINGS = 20  # more than a board prints when it restarts


class _Body:
    """The part of a file after its header, from `offset` on."""

    def __init__(self, layout: TableLayout, offset: int) -> None:
        head = layout.head
        # The sample rows weigh megabytes, and only the error for a `where` that fits nothing looks at them again.
        grid = layout.grid if layout.conditions else replace(layout.grid, rows=[])
        self.layout = replace(layout, head=replace(head, rows=[]), grid=grid)
        self.rows = RowReader(self.layout, layout.grid)
        self.lines = LineBuffer(head.encoding, max(offset, head.data_offset), head.separator if head.one_row else "")
        self._header_bytes_left = max(head.data_offset - offset, 0)
        self.consumed = self.lines.offset
        self.has_read = False
        self._counted_at_last_reading = self._counted()

    def read(self, data: bytes, final: bool) -> Readings:
        header_bytes = min(self._header_bytes_left, len(data))
        self._header_bytes_left -= header_bytes
        readings, waiting_lines = self.rows.read(self.lines.push(data[header_bytes:], final), final)
        self.lines.release(waiting_lines)
        if not self.rows.guard.is_holding:
            self.consumed = self.lines.offset
        if len(readings):
            self.has_read, self._counted_at_last_reading = True, self._counted()
        return readings

    def why_no_readings(self) -> str | None:
        """The commonest kind among the rows since the last reading, once they are too many to be passing."""
        since = self._counted() - self._counted_at_last_reading
        del since[BLANK]
        if self.has_read:
            del since[OTHER_SENSOR]  # the wanted one may just report less often
        limit = _MAX_ROWS_BETWEEN_READINGS if self.has_read else _USUAL_HEADER_LINES
        return since.most_common(1)[0][0] if since.total() > limit else None

    def _counted(self) -> Counter[str]:
        return self.rows.skipped + self.rows.ignored


class TableStream:
    """Reads a table that arrives in pieces. Rows come out in file order. After an InputError, start a new one."""

    def __init__(self, options: TableOptions | None = None, name: str = "input", names: Sequence[str] = ()) -> None:
        """`names` stands in for a missing header, as in a log whose header went with its rotated part."""
        self._names = list(names)
        self._options = options or TableOptions()
        self._name = name
        self._head = bytearray()
        self._body: _Body | None = None
        self._resumed_at = 0
        self._undecided_bytes = 0
        self.newest_first = False  # judged by the first readings; only the caller can turn a file round

    @property
    def consumed(self) -> int:
        """The byte offset before which every row has been returned or counted, and after which none has."""
        return self._body.consumed if self._body else self._resumed_at

    @property
    def layout(self) -> TableLayout | None:
        return self._body.layout if self._body else None

    @property
    def column(self) -> str | None:
        """The name of the column being read (its number if it has none), once the layout is known."""
        return self.layout.grid.label(self.layout.column) if self.layout else None

    @property
    def names(self) -> list[str]:
        """The column names to hand to a stream that continues this one."""
        return (self.layout and self.layout.head.header.names) or self._names

    @property
    def notes(self) -> list[str]:
        """What was assumed about the layout."""
        return [*self._body.layout.notes, *self._body.rows.guard.notes] if self._body else []

    @property
    def skipped_rows(self) -> dict[str, int]:
        """Data rows that gave no reading, by cause."""
        return dict(self._body.rows.skipped) if self._body else {}

    @property
    def ignored_rows(self) -> dict[str, int]:
        """Rows that are not data, by kind."""
        return dict(self._body.rows.ignored) if self._body else {}

    @property
    def lines(self) -> list[LineRun]:
        """The first runs of lines that were taken or left, and the last."""
        return self._body.rows.log.runs if self._body and not self._body.layout.head.one_row else []

    @property
    def problem(self) -> InputError | None:
        """For a live input that gives rows but no readings. It may be a long banner, so it is not raised."""
        if self._body and (why := self._body.why_no_readings()):
            return InputError(f"{self._name}: its latest rows give no reading ({why})", _hint_for(why))
        undecided = self._head[: self._undecided_bytes].splitlines()
        if sum(bool(line.strip(b" \0")) for line in undecided) <= _USUAL_HEADER_LINES:
            return None
        return InputError(f"{self._name}: no readings found so far", NoNumbersError().hint)

    def feed(self, data: bytes) -> Readings:
        """The readings that `data` completes. There are none before HEAD_BYTES have come, or `settle` succeeds."""
        with self._naming_errors():
            if self._body:
                return self._body.read(data, final=False)
            self._head += data
            if len(self._head) < HEAD_BYTES:
                return Readings()
            return self._start(self._find_layout(self._head, at_end=False), final=False)

    def settle(self) -> Readings:
        """The input has paused: decide the layout from the complete lines so far, if they are enough."""
        if self._body or len(self._head) == self._undecided_bytes:
            return Readings()
        with self._naming_errors():
            layout = self._layout_so_far()
            self._undecided_bytes = len(self._head)
            return self._start(layout, final=False) if layout else Readings()

    def finish(self) -> Readings:
        """The input has ended, so a last line without a line end counts."""
        with self._naming_errors():
            if self._body:
                return self._body.read(b"", final=True)
            return self._start(self._find_layout(self._head, at_end=True), final=True)

    def break_off(self) -> Readings:
        """The input was cut, so a last line without a line end is skipped: 21.5 may have become 2."""
        readings = self.settle()
        with self._naming_errors():
            if not self._body:
                try:
                    layout = self._find_layout(self._head, at_end=False)
                except NoNumbersError:
                    return Readings()
                readings = self._start(layout, final=False)
            assert self._body
            was_cut = self._body.lines.drop_unfinished_line()
            return Readings.join([readings, self._body.read(b"", final=True), Readings(skipped=int(was_cut))])

    def resume(self, head: bytes, offset: int) -> None:
        """Learn the layout from the file's first HEAD_BYTES, then expect the bytes from `offset` on."""
        self._head, self._body, self._resumed_at = bytearray(), None, offset
        if offset == 0:
            return
        with self._naming_errors():
            layout: TableLayout | None
            try:
                layout = self._find_layout(head, at_end=False)
            except InputError:
                if offset > len(head):
                    raise
                layout = self._layout_of_finished(head[:offset])
            if layout is None:
                self._head += head[:offset]
                return
            # Reading the head again shows which sensor the rows before `offset` came from.
            earlier = _Body(layout, 0)
            earlier.read(head[:offset], final=False)
            earlier.rows.guard.passed(Readings(), {}, final=True)  # these have been handed over
            self._body = _Body(layout, offset)
            self._body.rows.guard = earlier.rows.guard
            self._body.has_read = earlier.has_read

    def _layout_of_finished(self, head: bytes) -> TableLayout | None:
        """Some inputs, such as a series on one row, show their layout only at their end."""
        try:
            return self._find_layout(head, at_end=True)
        except NoNumbersError:
            return None

    def _find_layout(self, head: bytes | bytearray, at_end: bool) -> TableLayout:
        return find_layout(self._read_head(head, at_end), self._options)

    def _read_head(self, data: bytes | bytearray, at_end: bool) -> Head:
        # A log that goes on under an earlier header has rows, even if it has only one.
        head = read_head(bytes(data[:HEAD_BYTES]), self._options, at_end, may_be_series=not self._names)
        if not head.header.names and len(self._names) == head.header.width:
            return replace(head, header=replace(head.header, names=self._names))
        return head

    def _layout_so_far(self) -> TableLayout | None:
        head = None
        try:
            head = self._read_head(self._head, at_end=False)
            layout = find_layout(head, self._options)
        except NoNumbersError:
            return None
        except InputError:
            if head is None and len(self._head) >= _CONVINCING_BYTES:
                raise
            if head and len(head.rows) >= _CONVINCING_ROWS and not may_be_export_details(head):
                raise
            return None
        return None if may_be_export_details(head) else layout

    def _start(self, layout: TableLayout, final: bool) -> Readings:
        body = _Body(layout, 0)
        readings = body.read(bytes(self._head), final)
        self._head, self._body = bytearray(), body
        self.newest_first = runs_backwards(readings.times) or layout.clock_runs_backwards
        return readings

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.at(self._name)
            raise


def _hint_for(why: str) -> str:
    return {
        NO_VALUE: f"check the sensor, {option('column')} and {option('decimal')}",
        NO_TIME: f"check {option('time_column')}",
        OTHER_SENSOR: f"check {option('where')}",
        TOTAL: f"if they are readings, name their label in {option('where')}",
    }.get(why, "")
