"""A file as the text tables that it holds, so that one parser serves every format."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

_ROWS_IN_A_PIECE = 500


@dataclass(frozen=True)
class Sheet:
    name: str  # empty in a format that has only one
    pieces: Callable[[], Iterator[bytes]]  # the text from its start, each time
    separator: str | None = None
    is_made: bool = False  # here, so that its separator and its encoding are known


def csv_sheet(name: str, rows: Callable[[], Iterable[Sequence[object]]]) -> Sheet:
    def pieces() -> Iterator[bytes]:
        left = iter(rows())
        while some := list(islice(left, _ROWS_IN_A_PIECE)):
            # Python 3.10 will not write a NUL without an escape. The parser drops both.
            csv.writer(text := io.StringIO(), lineterminator="\n", escapechar="\x1a").writerows(some)
            yield text.getvalue().encode(errors="replace")

    return Sheet(name, pieces, ",", is_made=True)
