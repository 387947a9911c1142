"""Reports and plans, for a terminal."""

from collections.abc import Sequence
from typing import Any

import click

from hushpoint.analysis.report import Report
from hushpoint.crypto.pad_cipher import WORD
from hushpoint.detectors.live.detector import LEARNING_BLOCKS
from hushpoint.fhe.cost import cost_of
from hushpoint.fhe.plan import Plan
from hushpoint.runtime.cli import echo_table
from hushpoint.streams.settings import LiveSettings, StreamSettings
from hushpoint.text import counted, in_bytes, in_time, listed, local_time, printable, seconds_of
from owner.alerts.alert import in_words
from owner.site.traffic import USUAL_RATE, DailyBytes, daily_bytes

_ENDINGS = {
    "back": "it was over",
    "lasted": "its new state had lasted",
    "normal": "it was called normal",
    "retired": "a sensor was retired",
}
_TINY_P = 0.0001  # far below the simulated table, where digits would mean nothing
UPLINK_ADVICE = (
    "`ckks` suits a Raspberry Pi with a 64-bit system, and lets the owner stay offline; "
    "`pad` suits a 32-bit one or a metered link, and needs `hushpoint watch` running now and then."
)


def show_report(report: Report) -> None:
    click.echo(f"{counted(report.readings, 'reading')}, in blocks of {report.block_size}\n")
    if report.usual:
        _show_replay(report)
    else:
        _show_window(report)
    for note in report.notes:
        click.echo(printable(f"Note: {note}"))
    if ring := report.cost.get("ring_dimension"):
        click.echo(f"Evaluated under encryption in {in_time(report.cost['evaluate_seconds'])}, with ring {ring}.")


def _show_replay(report: Report) -> None:
    for change in report.changes:
        click.echo(printable(f"Alert at {_place(change.noticed_index, change.noticed_time)}: {in_words(change)}"))
        click.echo(f"  since {_place(change.index, change.time)}")
    if not report.changes:
        click.echo("A live stream would have raised no alert.")


def _show_window(report: Report) -> None:
    rows: list[tuple[object, ...]] = [("statistic", "status", "most likely change")]
    for name, found in report.results.items():
        place = _place(found.estimate, found.time) if found.estimate is not None else "-"
        rows.append((name, found.status, place + (f"  ({found.reason})" if found.reason else "")))
    echo_table(rows)
    click.echo()
    for change in report.changes:
        click.echo(printable(f"Change at {_place(change.index, change.time)}: {in_words(change)}"))
        if change.earliest_index < change.latest_index:
            earliest = _place(change.earliest_index, change.earliest_time)
            click.echo(f"  likely between {earliest} and {_place(change.latest_index, change.latest_time)}")
        if change.p_value is not None:
            click.echo(f"  p-value {change.p_value:.1g}" if change.p_value >= _TINY_P else f"  p-value under {_TINY_P}")
    if all(found.status == "no-change" for found in report.results.values()):
        click.echo("No significant change.")


def _place(index: int | None, time: str | None) -> str:
    return f"reading {index}" + (f", {time}" if time else "")


def describe_plan(settings: StreamSettings, plan: Plan, pad_rows: int, rate: float | None) -> dict[str, Any]:
    """`rate` is in readings a second."""
    cost, parameters, padded = cost_of(plan), plan.parameters, settings.uplink == "pad"
    matrix_readings = plan.layout.rows * plan.block_size
    daily, live = daily_bytes([(settings, plan, rate)]), settings.live
    window = None if live else settings.window_rows * settings.block_size
    return {
        "block_size": settings.block_size,
        "check_every": settings.check_every,
        "delay_seconds": live and _delay(settings, live),
        "learning_seconds": live and LEARNING_BLOCKS * settings.block_size * live.reading_every,
        "security_bits": 128,
        "keys": plan.keys_by,
        "rate": rate,
        "device_bytes_per_day": daily.device,
        "owner_bytes_per_day": daily.owner_sends + daily.owner_receives,
        "pad_bytes_per_day": daily.owner_sends,
        "disk_bytes_per_day": daily.disk,
        "ring_dimension": parameters.ring,
        "depth": parameters.depth,
        "scale_bits": parameters.scale_bits,
        "window_readings": window,
        "window_seconds": rate and window and window / rate,
        "rows_per_matrix": plan.layout.rows,
        "message_bytes": settings.block_size * WORD.itemsize if padded else cost.ciphertext_bytes,
        "evaluation_key_bytes": cost.evaluation_key_bytes,
        "curator_memory_bytes": cost.curator_memory,
        "alert_bytes": cost.alert_bytes,
        "pad_bytes": cost.pad_bytes if padded else None,
        "pad_readings": matrix_readings if padded else None,
        "pad_stock_bytes": -(-pad_rows // plan.layout.rows) * cost.pad_bytes if padded else None,
        "pad_stock_readings": pad_rows * settings.block_size if padded else None,
        "pad_stock_seconds": pad_rows * settings.block_size / rate if padded and rate else None,
    }


def show_plan(settings: StreamSettings, plan: dict[str, Any]) -> None:
    def lasting(seconds: float | None) -> str:
        return f", {in_time(seconds)}" if seconds else ""

    ring = f"ring {plan['ring_dimension']}, depth {plan['depth']}, scale 2^{plan['scale_bits']}"
    window = f"{settings.window_rows:,} rows of {settings.block_size:,} readings{lasting(plan['window_seconds'])}"
    library = {"openfhe": "OpenFHE", "seal": "SEAL"}[plan["keys"]]
    sent = in_bytes(plan["message_bytes"])
    rows = [
        ("detects", f"{', '.join(settings.statistics)}, with the result {settings.result}"),
        ("window", f"{window}; one every {counted(settings.step, 'row')}"),
    ]
    if live := settings.live:
        rows = [
            ("check", f"every {in_time(live.check_every)}, of blocks of {settings.block_size:,} readings"),
            ("delay", f"at most {in_time(plan['delay_seconds'])}, from a sudden change to its alert"),
            ("time to learn", f"{in_time(plan['learning_seconds'])}; limits work from the first block"),
        ]
    rows += [
        ("CKKS", f"{ring}; {plan['security_bits']}-bit security; keys by {library}"),
        ("evaluation keys", f"{in_bytes(plan['evaluation_key_bytes'])}, copied to the curator once"),
        ("curator's memory", f"about {in_bytes(plan['curator_memory_bytes'])} for each worker"),
        ("sent back", f"{in_bytes(plan['alert_bytes'])} a {'check' if live else 'window'}"),
    ]
    if settings.uplink == "ckks" and live:
        rows.append(("device sends", f"{sent} a check, for up to {plan['rows_per_matrix']} blocks of all its sensors"))
    elif settings.uplink == "ckks":
        rows.append(("device sends", f"{sent} when a window needs its rows, or {plan['rows_per_matrix']} of them wait"))
    else:
        stock = f"{plan['pad_stock_readings']:,} readings{lasting(plan['pad_stock_seconds'])}"
        rows += [
            ("device sends", f"{sent} a row, and about 230 B a message"),
            ("owner sends", f"{in_bytes(plan['pad_bytes'])} of pads for every {plan['pad_readings']:,} readings"),
            (
                "pad stock",
                f"{in_bytes(plan['pad_stock_bytes'])}, for {stock} or more; a restarted agent needs a new one",
            ),
        ]
    pads = plan["pad_bytes_per_day"]
    daily = DailyBytes(
        plan["device_bytes_per_day"], pads, plan["owner_bytes_per_day"] - pads, plan["disk_bytes_per_day"]
    )
    echo_table(rows)
    click.echo(f"\nWith this stream, {daily_in_words(daily, [plan['rate']])}.")


def live_in_words(settings: StreamSettings, seconds_to_learn: float) -> str:
    assert settings.live
    learning = (
        f"It learns for {in_time(seconds_to_learn)} first" if seconds_to_learn else "It has learnt enough to begin"
    )
    delay = in_time(_delay(settings, settings.live))
    return f"In blocks of {settings.block_size} readings, a sudden change is told within {delay}. {learning}."


def show_live_status(status: dict[str, Any]) -> None:
    left: dict[str, list[str]] = {}
    for name, stream in status["streams"].items():
        if stream["live"] and stream["live"]["learning"] and not stream["retired"]:
            left.setdefault(in_time(stream["live"]["seconds_to_learn"]), []).append(name)
    for span, names in left.items():
        click.echo(printable(f"Still learning, for another {span} of readings: {listed(names, 10)}"))
    for incident in status["incidents"]:
        click.echo(f"Incident: {incident_in_words(incident)}")
    for target, until in status["mutes"].items():
        click.echo(printable(f"Muted until {local_time(seconds_of(until))}: {target}"))
    if retired := [name for name, stream in status["streams"].items() if stream["retired"]]:
        click.echo(printable(f"Retired: {listed(retired, 10)}"))


def incident_in_words(incident: dict[str, Any]) -> str:
    ending = _ENDINGS.get(incident["ending"])
    state = [f"ended {local_time(seconds_of(incident['ended']))}, when {ending}"] if ending else []
    state += ["still open"] * incident["open"]
    state += ["a fault"] if incident["label"] == "fault" else ["acknowledged"] * bool(incident["acknowledged"])
    began, streams = local_time(seconds_of(incident["began"])), listed(incident["streams"], 10)
    return printable(f"{incident['id'][:8]}  {began}  {streams}  {'; '.join(state)}".rstrip())


def _delay(settings: StreamSettings, live: LiveSettings) -> float:
    """Its block must end, the next may be needed to name it, and then a check must leave."""
    return 2 * settings.block_size * live.reading_every + live.check_every


def daily_in_words(daily: DailyBytes, rates: Sequence[float | None]) -> str:
    sends = f"sends {in_bytes(daily.owner_sends)} and " if daily.owner_sends else ""
    assumed = f". That is at {USUAL_RATE:g} reading a second; --rate sets another" if None in rates else ""
    return (
        f"the device sends {in_bytes(daily.device)} a day, the owner {sends}receives {in_bytes(daily.owner_receives)}, "
        f"and the curator's disk {f'takes {in_bytes(daily.disk)}' if daily.disk else 'keeps nothing'}{assumed}"
    )
