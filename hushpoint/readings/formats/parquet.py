"""Parquet, through pyarrow."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from hushpoint.errors import InputError
from hushpoint.readings.formats.compressed import check_unpacked_size
from hushpoint.readings.formats.damage import as_damage
from hushpoint.readings.formats.sheets import Sheet

try:
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.csv
    import pyarrow.parquet
except ImportError:
    raise InputError("it is Parquet, which needs pyarrow", "install Hushpoint with its extra `parquet`") from None

_KIND = "a Parquet file"
_BATCH_ROWS = 4096
_MAX_CELL_CHARACTERS = 200  # one long text may be shared by any number of cells


def parquet_sheet(file: BinaryIO, size: int) -> Sheet:
    with as_damage(_KIND):
        found = pyarrow.parquet.ParquetFile(file)
        groups = [found.metadata.row_group(index) for index in range(found.num_row_groups)]
        cells = sum(group.num_rows * group.num_columns for group in groups)  # a run of one value takes no room
        check_unpacked_size(max(2 * cells, sum(group.total_byte_size for group in groups)), size)
        texts = [each.name for each in found.schema_arrow if _is_text(each.type)]
        names = [each.name for each in found.schema_arrow if each.name in texts or _is_plain(each.type)]
        found = pyarrow.parquet.ParquetFile(file, read_dictionary=texts, pre_buffer=False)
    return Sheet("", partial(_pieces, found, names), ",", is_made=True)


def _is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind))


def _is_plain(kind: Any) -> bool:
    return bool(pa.types.is_primitive(kind) or pa.types.is_decimal(kind))


def _pieces(file: Any, names: list[str]) -> Iterator[bytes]:
    with as_damage(_KIND):
        for number, batch in enumerate(file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False)):
            table = pa.Table.from_arrays([_writable(column) for column in batch.columns], batch.schema.names)
            pyarrow.csv.write_csv(table, text := io.BytesIO(), pyarrow.csv.WriteOptions(include_header=not number))
            yield text.getvalue()


def _writable(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        words = pyarrow.compute.utf8_slice_codeunits(column.dictionary.cast(pa.string()), 0, _MAX_CELL_CHARACTERS)
        return words.take(column.indices)
    if pa.types.is_timestamp(column.type):  # Python reads no more than microseconds, and a zone needs a database
        return column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    return column
