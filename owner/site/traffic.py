"""The bytes that a device's streams cost in a day, with the agent's default settings."""

import math
import operator
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from hushpoint.crypto.pad_cipher import WORD
from hushpoint.fhe.cost import cost_of
from hushpoint.fhe.plan import Plan
from hushpoint.streams.settings import StreamSettings

USUAL_RATE = 1.0  # readings a second
MUCH_FOR_A_DEVICE = 100e6

_DAY = 86400
_COMMITS = _DAY / 10  # an agent says no more often than this that it has rows
_MESSAGE_BYTES = 200  # around a few rows, or a notice of them
_ROW_BYTES = 45  # a header in a message
_RECORD_BYTES = 250  # a row in the curator's database


class DailyBytes(NamedTuple):
    device: int
    owner_sends: int
    owner_receives: int
    disk: int  # the curator's, for each day that it keeps


def daily_bytes(streams: Iterable[tuple[StreamSettings, Plan, float | None]]) -> DailyBytes:
    """Each with its readings a second. Streams of one plan, step and rate are taken to fill their windows together."""
    device = pads = results = disk = 0.0
    streams = list(streams)
    plans = {id(plan): plan for _, plan, _ in streams}
    checked: dict[tuple[int, float], list[float]] = {}
    for settings, plan, _ in streams:
        if live := settings.live:
            checked.setdefault((id(plan), live.check_every), []).append(_DAY / live.reading_every / plan.block_size)
    for (key, every), rows_of_streams in checked.items():
        device, pads, results = map(
            operator.add, (device, pads, results), _of_checks(plans[key], every, rows_of_streams)
        )
    alike = Counter((id(plan), at.uplink, at.step, rate) for at, plan, rate in streams if not at.live)
    for (key, uplink, step, rate), count in alike.items():
        plan, cost = plans[key], cost_of(plans[key])
        rows, room = _DAY * (rate or USUAL_RATE) / plan.block_size, plan.layout.rows
        device += count * (min(rows, _COMMITS) * _MESSAGE_BYTES + rows * _ROW_BYTES)
        if uplink == "pad":
            device += count * rows * plan.block_size * WORD.itemsize
            pads += count * rows / room * cost.pad_bytes
        else:
            device += _ciphertexts(rows, step, room, count) * cost.ciphertext_bytes
        results += count * rows / step * (cost.alert_bytes + plan.window_rows * _ROW_BYTES)
        disk += count * rows * (cost.totals_bytes / room + _RECORD_BYTES)
    return DailyBytes(*map(round, (device, pads, results, disk)))


def _of_checks(plan: Plan, every: float, rows_of_streams: list[float]) -> tuple[float, float, float]:
    """What the device sends, and the owner sends and receives. The curator keeps nothing of a check."""
    cost, room, rows = cost_of(plan), plan.layout.rows, sum(rows_of_streams)
    checks = [min(_DAY / every, each) for each in rows_of_streams]  # one that finds no row sends nothing
    if plan.removes_pad:
        words, results = rows * plan.block_size * WORD.itemsize, sum(checks) + rows / room
        return (
            words + rows * _ROW_BYTES + sum(checks) * _MESSAGE_BYTES,
            rows / room * cost.pad_bytes,
            results * cost.alert_bytes,
        )
    ciphertexts = max(checks) * math.ceil(rows / max(checks) / room - 1e-9)
    return (
        ciphertexts * cost.ciphertext_bytes + rows * _ROW_BYTES,
        0,
        ciphertexts * cost.alert_bytes + rows * _ROW_BYTES,
    )


def _ciphertexts(rows: float, step: int, room: int, streams: int) -> float:
    """Full ones leave as they fill, and the rest of a step when its window is due."""
    step = max(step, math.ceil(rows / _COMMITS))
    full, rest = divmod(step, room)
    return rows / step * (streams * full + math.ceil(streams * rest / room))
