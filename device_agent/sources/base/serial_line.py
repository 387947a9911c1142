"""The settings of a serial port."""

import os
import re
from pathlib import Path
from typing import Annotated

import msgspec

from hushpoint.errors import InputError, SettingError

Baud = Annotated[int, msgspec.Meta(ge=50, le=12_000_000)]


def parse_framing(framing: str) -> tuple[int, str, int]:
    """Data bits, parity and stop bits."""
    if not re.fullmatch("[78][NEO][12]", framing.upper()):
        raise InputError(f"`framing` cannot be {framing!r}", "give data bits, parity and stop bits, as in 7E1")
    return int(framing[0]), framing[1].upper(), int(framing[2])


def check_port(port: Path) -> None:
    """The port stays closed, since opening it resets many boards."""
    if not port.is_char_device():
        raise SettingError("port", f"there is no serial port {port}", "look in /dev/serial/by-id")
    if not os.access(port, os.R_OK | os.W_OK):
        raise SettingError("port", f"{port} may not be opened by this user", "add it to the group dialout")
