"""The reference of a config's keys, made from the structs that read them and the docstrings under their fields."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import click
import msgspec

from hushpoint.runtime.config import Duration, Size
from hushpoint.text import as_span, in_bytes

_VALUES = """A path starts from the config's folder, and may have ~ and $VARIABLES. A duration is seconds, or text with
ms, s, m, h, d or w. A size is bytes, or text with kB, MB, GB, TB, KiB, MiB or GiB."""
_TABLE = "table"  # a source's field for options that a config writes beside its other keys
_TABLE_OPTIONS = "The options of `hushpoint-agent preview --help`, such as `column`, are keys too, with _ for -.\n\n"
_WIDTH = 120


def echo_config_help(shape: type[msgspec.Struct]) -> None:
    page = click.HelpFormatter(max_width=_WIDTH)
    about = (inspect.cleandoc(each.__doc__ or "") for each in (inspect.getmodule(shape), shape))
    page.write_text("\n\n".join(filter(None, about)))
    with page.section("Keys"):
        page.write_dl(list(described_keys(shape)), col_max=26)
    page.write_paragraph()
    page.write_text(_TABLE_OPTIONS * (_TABLE in shape.__struct_fields__) + _VALUES)
    click.echo(page.getvalue(), nl=False)


def described_keys(shape: type[msgspec.Struct], prefix: str = "") -> Iterator[tuple[str, str]]:
    """A table whose own field has a docstring is not listed key by key."""
    meanings = _meanings(shape)
    for field in sorted(msgspec.structs.fields(shape), key=lambda field: list(meanings).index(field.name)):
        tables = [kind for kind in (field.type, *get_args(field.type)) if hasattr(kind, "__struct_fields__")]
        if field.name == _TABLE:
            continue
        if tables and not meanings[field.name]:
            yield from described_keys(tables[0], f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, f"{meanings[field.name]}  {_default(field)}".strip()


def _meanings(shape: type[msgspec.Struct]) -> dict[str, str]:
    """The class's own fields come first, and then those that it inherits."""
    found: dict[str, str] = {}
    for each in shape.__mro__[: shape.__mro__.index(msgspec.Struct)]:
        [definition] = ast.parse(textwrap.dedent(inspect.getsource(each))).body
        assert isinstance(definition, ast.ClassDef)
        for node, after in itertools.pairwise([*definition.body, ast.Pass()]):
            if isinstance(node, ast.AnnAssign) and not found.get(name := ast.unparse(node.target)):
                found[name] = " ".join(ast.literal_eval(after.value).split()) if isinstance(after, ast.Expr) else ""
    return found


def _default(field: msgspec.structs.FieldInfo) -> str:
    if field.required:
        return "[required]"
    value = field.default_factory() if callable(field.default_factory) else field.default
    if value is None or value in ((), {}, Path()) or isinstance(value, msgspec.Struct):
        return ""
    return f"[default: {msgspec.json.encode(_as_written(value)).decode()}]"


def _as_written(value: Any) -> Any:
    if isinstance(value, Duration):
        return as_span(value)
    if isinstance(value, Size):
        return in_bytes(value).replace(" ", "")
    return str(value) if isinstance(value, Path) else value
