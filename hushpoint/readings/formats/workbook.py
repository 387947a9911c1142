"""Excel workbooks, through openpyxl, and zip archives of tables."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

from hushpoint.errors import InputError
from hushpoint.readings.formats.compressed import check_unpacked_size
from hushpoint.readings.formats.damage import as_damage
from hushpoint.readings.formats.sheets import Sheet, csv_sheet

_MAX_ROWS = 2**20  # Excel's own limit
_MAX_CELL_CHARACTERS = 200  # one long text may be shared by any number of cells
_MAX_COLUMNS = 2000


def zip_sheets(file: BinaryIO, size: int) -> list[Sheet]:
    with as_damage("a workbook or zip archive"), zipfile.ZipFile(file) as archive:
        # zipfile gives no more of a member than this.
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), size)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("it is a zip archive, and no Excel workbook", "unpack it, or save it as .xlsx or CSV")
    import openpyxl  # only now, since it takes 20 MB

    warnings.filterwarnings("ignore", module="openpyxl")
    with as_damage("a workbook"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        return [csv_sheet(sheet.title, partial(_rows, sheet)) for sheet in book.worksheets]


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # which some programs write wrongly
    with as_damage("a workbook"):
        for row in islice(sheet.iter_rows(values_only=True), _MAX_ROWS):
            cells = list(map(_text, row[:_MAX_COLUMNS]))
            yield cells if any(cells) else []


def _text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else str(value)[:_MAX_CELL_CHARACTERS].replace("\n", " ")
