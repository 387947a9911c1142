"""Whatever a library raises for a damaged file becomes one line."""

from collections.abc import Iterator
from contextlib import contextmanager

from hushpoint.errors import InputError


@contextmanager
def as_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"it is {kind}, but damaged or cut short ({cause})", "save it again, or as CSV") from None
