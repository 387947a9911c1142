"""One value of each JSON message."""

from collections.abc import Mapping

from hushpoint.errors import InputError
from hushpoint.readings.cells import quote
from hushpoint.readings.json_fields import ABSENT, fields_of, find
from hushpoint.readings.payloads.points import AbsentError, Point, number_of


class JsonField:
    """A position in a list of named items stands for the item that was there first, wherever that moves."""

    def __init__(self, path: str | None) -> None:
        self._path = path
        self._by_name: str | None = None
        self.warning: InputError | None = None

    def read(self, document: object) -> Point:
        found, by_name = find(document, self._path or "")
        if self._by_name is None and found is not ABSENT:
            self._by_name = by_name
        if self._by_name and by_name != self._by_name and "=" in self._by_name:
            moved = find(document, self._by_name)[0]
            if moved is not ABSENT or (found is not ABSENT and "[id=" not in self._by_name):  # an id may count items
                cause = f"the list in {quote(self._path or '')} changes its order, so its first item is followed"
                found, self.warning = moved, InputError(cause, f"write field = {self._by_name!r}")
        if found is ABSENT or isinstance(found, dict | list):
            raise AbsentError(self._path, numeric_fields(fields_of(document)))
        return Point(number_of(found))


def numeric_fields(fields: Mapping[str, str]) -> list[str]:
    return [path for path, cell in fields.items() if number_of(cell) is not None]
