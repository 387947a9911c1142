"""The values of a JSON document, by paths such as params.switch:0.apower, Power[1] or values[type=Humidity].value."""

import json
import re
from collections.abc import Iterator
from typing import Any

from hushpoint.readings.sensors.conditions import as_label

ABSENT = object()
# Numbers stay text, as in a table's cells, so that an id keeps its spelling.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)

_INDEX = re.compile(r"\[(-?\d{1,9})\](?:\.|\Z|(?=\[))|(-?\d{1,9})(?:\.|\Z|(?=\[))")
_PICK = re.compile(r"\[([^=\]]+)=(.*?)\](?:\.|\Z|(?=\[))")
_BARE_WORD = re.compile(
    r'("(?:[^"\\]|\\.)*"?)|[-+]?\b(?:nan|inf|infinity|ovf|none)\b|(,)(?=\s*[\]}])', re.IGNORECASE | re.DOTALL
)
_NAME_KEYS = ["name", "type", "value_type", "key", "label", "measurement", "parameter", "quantity", "variable"]
_NAME_KEYS += ["metric", "sensor", "measurementId", "channel", "id"]
_DEEPEST = 16


def parse_json(text: str) -> Any:
    """Raises ValueError. A sensor's bare nan or inf does not cost the other fields."""
    try:
        try:
            return DECODER.decode(text)
        except ValueError:
            return DECODER.decode(mended(text))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def mended(text: str) -> str:
    """With null for each bare word, and no comma before a closing bracket."""
    return _BARE_WORD.sub(lambda match: match[1] or ("" if match[2] else "null"), text)


def as_cell(value: object) -> str:
    return value if isinstance(value, str) else "true" if value is True else "false" if value is False else ""


def starts_with_index(path: str) -> bool:
    return bool(_INDEX.match(path) or _PICK.match(path))


def find(node: object, path: str, depth: int = 0) -> tuple[object, str]:
    """The value or ABSENT, and the path again with a name for each position that has one.

    The path is matched against the keys that there are, so a key may hold any character, even a dot.
    """
    if not path:
        return node, ""
    for step, child, rest in _steps(node, path) if depth < _DEEPEST else ():
        found, below = find(child, rest, depth + 1)
        if found is not ABSENT:
            return found, step + ("." if below[:1] not in "[" else "") + below
    return ABSENT, path


def _steps(node: object, path: str) -> Iterator[tuple[str, object, str]]:
    if isinstance(node, dict):
        for key in sorted(filter(path.startswith, node), key=len, reverse=True):
            if (rest := path[len(key) :])[:1] in ".[":
                yield key, node[key], rest.removeprefix(".")
    elif isinstance(node, list) and (match := _INDEX.match(path)):
        if -len(node) <= (index := int(match[1] or match[2])) < len(node):
            key = _naming_key(node)
            yield f"[{key}={node[index][key]}]" if key else f"[{index}]", node[index], path[match.end() :]
    elif isinstance(node, list) and (match := _PICK.match(path)):
        key, wanted = match[1].strip(), as_label(match[2])
        for child in node:
            if isinstance(child, dict) and as_label(as_cell(child.get(key))) == wanted:
                yield f"[{match[1]}={match[2]}]", child, path[match.end() :]


def _naming_key(items: list[Any]) -> str | None:
    """The key that gives each item of a list a name of its own."""
    if not items or not all(isinstance(item, dict) for item in items):
        return None
    for key in _NAME_KEYS:
        names = [item.get(key) for item in items]
        if all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
            return key if key != "id" or len(names) > 1 else None
    return None


def fields_of(node: object, above: str = "", depth: int = 0) -> dict[str, str]:
    """Every single value, as a cell."""
    if isinstance(node, dict):
        children = [(f"{above}.{key}", child) for key, child in node.items()] if above else list(node.items())
    elif isinstance(node, list) and (key := _naming_key(node)):
        children = [(f"{above}[{key}={item[key]}]", {k: v for k, v in item.items() if k != key}) for item in node]
    elif isinstance(node, list):
        children = [(f"{above}[{index}]", child) for index, child in enumerate(node)]
    else:
        return {above: as_cell(node)}
    fields = {}
    for path, child in children:
        if type(child) is str:
            fields[path] = child
        elif depth < _DEEPEST:
            fields |= fields_of(child, path, depth + 1)
    return fields
