"""Something that the owner is told. Every window has a result, but only news makes an alert."""

import hashlib
import math
from typing import Any, Literal

import msgspec

from hushpoint.analysis.report import Change
from hushpoint.stats.shape import SHAPE
from hushpoint.text import local_time, seconds_of

AlertKind = Literal["change", "inconclusive", "missing-rows", "silent", "resumed", "problem", "resolved"]

WORDS = {"mean": "level", "variance": "noise", "frequency": "rhythm"}
_VERBS: dict[str | None, tuple[str, str]] = {
    None: ("fell", "rose"),
    "drift": ("drifted down", "drifted up"),
    "dip": ("dipped briefly", "rose briefly"),
    "burst": ("dipped briefly", "rose briefly"),
}


class Alert(msgspec.Struct, frozen=True, kw_only=True):
    id: str  # the same event always has the same one
    kind: AlertKind
    stream: str  # DEVICE/STREAM, "curator" or "owner"
    time: str  # of the event itself
    text: str
    change: Change | None = None
    unit: str = ""
    window: str | None = None
    look_back: str | None = None
    resolves: str | None = None  # the id of the problem that is over
    incident: str = ""  # the id of the first alert of its event
    muted: bool = False  # when it was raised

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "incident", self.incident or self.resolves or self.id)

    def to_dict(self) -> dict[str, Any]:
        return msgspec.json.decode(msgspec.json.encode(self), type=dict[str, Any])

    def line(self) -> str:
        return f"{local_time(seconds_of(self.time))}  {self.stream}  {self.text}"


def alert_id(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def in_words(change: Change, unit: str = "") -> str:
    """Such as "level rose from 4.02 to 4.61 bar". Noise is given as a standard deviation."""
    if (shape := change.shape) is None:
        return _of_statistic(change, unit)
    before, after = _told_apart([round(shape.before, 3) + 0.0, round(shape.after, 3) + 0.0])
    text = f"shape changed: {shape.feature.replace('_', ' ')} went from {before} to {after}"
    return text if change.cause == SHAPE else f"{_of_statistic(change, unit)}; {text}"


def _of_statistic(change: Change, unit: str) -> str:
    word, suffix = WORDS[change.statistic], f" {unit}" if unit else ""
    others = " and ".join(WORDS[name] for name in change.moved if name != change.statistic)
    also = f"; {others} moved too" if others else ""
    if change.before is None or change.after is None:
        return f"{word} changed{also}"
    if change.cause == "stuck":
        return "the readings stand still, for much longer than ever before; the sensor may be stuck"
    values = [change.before if change.limit is None else change.limit, change.after]
    values += [end for end in (change.usual_low, change.usual_high) if end is not None]
    if change.statistic == "variance":
        values, suffix = [math.sqrt(max(value, 0)) for value in values], f"{suffix} (standard deviation)"
    elif change.statistic == "frequency":
        suffix = " turns a reading"
    before, after, *usual = _told_apart(values)
    also += f"; usually {' to '.join(usual)}" if usual else ""
    if change.limit is not None:
        side = "above" if change.cause == "above-limit" else "below"
        return f"level is {after}{suffix}, {side} the limit of {change.limit:g}{also}"
    if usual and values[2] < values[1] < values[3]:  # the range is that of single blocks, and of one statistic
        also += ", but not for this long or in this mix of level, noise and rhythm"
    moved = _VERBS.get(change.cause, _VERBS[None])[values[1] > values[0]]
    return f"{word} {moved} from {before} to {after}{suffix}{also}"


def _told_apart(values: list[float]) -> list[str]:
    """With enough digits for the first two."""
    before, after = values[:2]
    digits = next((digits for digits in range(2, 16) if f"{before:.{digits}g}" != f"{after:.{digits}g}"), 2) + 1
    digits = max(digits, min(9, len(f"{max(abs(before), abs(after)):.0f}")))
    return [f"{value:.{digits}g}" for value in values]
