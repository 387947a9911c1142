"""Chooses among the sheets of a workbook, or the lists of a JSON document."""

from collections.abc import Sequence

from msgspec.structs import replace

from hushpoint.errors import InputError
from hushpoint.readings.cells import fold, quote
from hushpoint.readings.formats.sheets import Sheet
from hushpoint.readings.hints import option
from hushpoint.readings.tables.layout.grid import Grid
from hushpoint.readings.tables.layout.head import may_be_export_details, read_head
from hushpoint.readings.tables.lines import HEAD_BYTES
from hushpoint.readings.tables.options import TableOptions
from hushpoint.text import listed

_MIN_ROWS = 9  # fewer are notes or statistics, if another sheet has more
_MAX_LISTED = 12


def choose_sheet(sheets: Sequence[Sheet], options: TableOptions) -> Sheet:
    """The one that is named, or the only one that has readings and the wanted column."""
    if not sheets:
        raise InputError("it has no sheet")
    if options.sheet is not None:
        return _named(sheets, str(options.sheet))
    if len(sheets) == 1:
        return sheets[0]
    ranks = [_rank(sheet, options) for sheet in sheets]
    best = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank == max(ranks)]
    if len(best) > 1 and any(max(ranks)):
        raise InputError(f"it holds several tables: {_names(best)}", f"choose one with {option('sheet')}")
    return best[0]


def options_for(sheet: Sheet, options: TableOptions) -> TableOptions:
    return replace(options, encoding="utf-8", separator=sheet.separator) if sheet.is_made else options


def _named(sheets: Sequence[Sheet], wanted: str) -> Sheet:
    found = [sheet for sheet in sheets if sheet.name == wanted]
    found += [sheet for sheet in sheets if fold(sheet.name) == fold(wanted)]
    found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not found:
        hint = f"{option('sheet')} takes {_names(sheets)}" if sheets[0].name else f"leave out {option('sheet')}"
        raise InputError(f"there is no sheet {quote(wanted)}", hint)
    return found[0]


def _rank(sheet: Sheet, options: TableOptions) -> tuple[bool, bool, bool]:
    """Whether it has the wanted column, enough rows, and any table at all."""
    data = b""
    for piece in sheet.pieces():
        if len(data := data + piece) >= HEAD_BYTES:
            break
    try:
        head = read_head(data[:HEAD_BYTES], options_for(sheet, options), at_end=len(data) < HEAD_BYTES)
    except InputError:
        return False, False, False
    is_table = not may_be_export_details(head)
    has_column = isinstance(options.column, str) and bool(Grid(head.header.names, []).named(options.column))
    return has_column, is_table and len(head.rows) >= _MIN_ROWS, is_table


def _names(sheets: Sequence[Sheet]) -> str:
    return listed((quote(sheet.name) for sheet in sheets), _MAX_LISTED)
