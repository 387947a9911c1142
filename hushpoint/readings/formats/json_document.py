"""A JSON document's lists of readings: of objects, of rows, of numbers, or one list for each column."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

from hushpoint.errors import InputError
from hushpoint.readings.formats.sheets import Sheet, csv_sheet
from hushpoint.readings.json_fields import DECODER, as_cell, fields_of, mended

_DEEPEST = 6
_MIN_INNER = 9  # a shorter list inside an item is part of one reading
_MAX_SHEETS = 100
_RECORDS_IN_A_PIECE = 500
_BETWEEN = re.compile(r"[\s,]*")


def json_sheets(text: str) -> list[Sheet]:
    text = text.lstrip("\ufeff \t\r\n")
    first = next(_values(text, 1), None) if text.startswith("[") else None
    if isinstance(first, dict) and not _has_long_list(first):  # the usual export, which need not be in memory at once
        return [Sheet("", lambda: _as_lines(_values(text, 1)), is_made=True)]
    documents = list(_values(text, 0))
    sheets = list(islice(_sheets_in(documents[0] if len(documents) == 1 else documents, "", 0), _MAX_SHEETS))
    return sheets or [Sheet("", partial(_as_lines, documents), is_made=True)]


def _values(text: str, at: int) -> Iterator[Any]:
    """One after another, to the end of the text or, if `at` is past a bracket, of its list."""
    is_in_list, is_mended = at > 0, False
    while (match := _BETWEEN.match(text, at)) and text[(at := match.end()) : at + 1] != "]" * is_in_list:
        try:
            value, at = DECODER.raw_decode(text, at)
        except json.JSONDecodeError as error:
            if is_mended:
                raise InputError(f"it is not valid JSON at line {error.lineno}: {error.msg.lower()}") from None
            text, is_mended = text[:at] + mended(text[at:]), True
        except RecursionError:
            raise InputError("it is JSON that is nested too deeply") from None
        else:
            yield value
    if is_in_list and (more := text[at + 1 :].lstrip(", \t\r\n")):
        raise InputError(f"its JSON list is followed by more text, from {more[:20]!r}", "save one object a line")


def _has_long_list(node: Any, depth: int = 0) -> bool:
    if isinstance(node, list):
        return len(node) >= _MIN_INNER
    return isinstance(node, dict) and depth < _DEEPEST and any(_has_long_list(at, depth + 1) for at in node.values())


def _sheets_in(node: Any, path: str, depth: int, names: Any = None) -> Iterator[Sheet]:
    if depth > _DEEPEST or not node or not isinstance(node, dict | list):
        return
    if isinstance(node, list):
        yield from _sheets_of_list(node, path, depth, names)
        return
    lists = {key: each for key, each in node.items() if isinstance(each, list) and each and _is_flat(each)}
    if len({len(each) for each in lists.values()}) == 1 and len(lists) > 1:
        yield csv_sheet(path, lambda: chain([list(lists)], map(_cells, zip(*lists.values(), strict=True))))
    elif len(node) >= _MIN_INNER and all(key[:1].isdigit() or key[:1] == "-" for key in node):  # keyed by time
        records = ({"time": key, **(each if isinstance(each, dict) else {"value": each})} for key, each in node.items())
        yield Sheet(path, partial(_as_lines, list(records)), is_made=True)
    else:
        for key, child in node.items():
            if key != "columns":
                yield from _sheets_in(child, f"{path}.{key}" if path else key, depth + 1, node.get("columns"))


def _sheets_of_list(items: list[Any], path: str, depth: int, names: Any) -> Iterator[Sheet]:
    if _is_flat(items):
        yield csv_sheet(path, lambda: ([as_cell(item) or "null"] for item in items))
    elif all(isinstance(item, list) and _is_flat(item) for item in items):
        header = [names] if isinstance(names, list) and _is_flat(names) else []
        yield csv_sheet(path, lambda: map(_cells, chain(header, items)))
    elif all(isinstance(item, dict) for item in items) and not _has_long_list(items[0]) and len(items) > 1:
        yield Sheet(path, partial(_as_lines, items), is_made=True)
    else:
        for index, item in enumerate(items):
            yield from _sheets_in(item, f"{path}[{index}]", depth + 1)


def _is_flat(items: Sequence[Any]) -> bool:
    return not any(isinstance(item, dict | list) for item in items)


def _cells(row: Iterable[Any]) -> list[str]:
    return list(map(as_cell, row))


def _as_lines(records: Iterable[Any]) -> Iterator[bytes]:
    left = iter(records)
    while some := list(islice(left, _RECORDS_IN_A_PIECE)):
        yield "".join(json.dumps(fields_of(record)) + "\n" for record in some).encode()
