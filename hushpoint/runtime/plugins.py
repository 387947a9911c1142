"""Kinds of source or sink: each is one module of a package, and a config chooses it by that module's name."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from hushpoint.errors import InputError, SettingError


def kinds_in(package: ModuleType) -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(package.__path__) if not module.ispkg)


def chosen_kind(package: ModuleType, base: type, table: dict[str, Any], path: Path, at: str) -> Any:
    """The subclass of `base` that the table names. Its module is imported only now."""
    key = base.__name__.lower()
    if (kind := table.get(key)) not in kinds_in(package):
        fault = f"the key `{key}` is missing" if kind is None else f"there is no {key} {kind!r}"
        raise InputError(f"{path}: {at}: {fault}", f"choose from {', '.join(kinds_in(package))}")
    return kind_named(package, base, str(kind))


def kind_named(package: ModuleType, base: type, kind: str) -> Any:
    module = importlib.import_module(f"{package.__name__}.{kind}")
    own = (each for _, each in inspect.getmembers(module, inspect.isclass) if each.__module__ == module.__name__)
    return next(each for each in own if issubclass(each, base))


def keys_for(shape: Any, key: str, table: dict[str, Any]) -> dict[str, Any]:
    """The table without the key that chose `shape`. A `folder` is the config's own unless the table names one."""
    implied = {"folder": "."} if "folder" in shape.__struct_fields__ else {}
    return implied | {name: value for name, value in table.items() if name != key}


@contextmanager
def naming_faults(path: Path, at: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        key = f".{error.key}" if isinstance(error, SettingError) else ""
        raise InputError(f"{path}: {at}{key}: {error.cause}", error.hint) from None
