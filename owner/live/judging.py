"""Put a decrypted check in the history: its blocks, what its detectors learn, and its alerts, in one step."""

import time
from collections.abc import Mapping

from msgspec.structs import replace

from hushpoint.analysis.live import change_of, live_blocks, summaries_of
from hushpoint.arrays import Floats
from hushpoint.detectors.live.detector import CALM_BLOCKS, LiveDetector
from hushpoint.detectors.live.events import Deviation, LiveBlock
from hushpoint.protocol.messages import CheckPart, CheckResult
from hushpoint.streams.reading_ids import count_of
from hushpoint.streams.rows import summarised
from hushpoint.text import iso_time
from owner.alerts import lost_results
from owner.alerts.alert import Alert, alert_id, in_words
from owner.results.repeated_readings import has_twin
from owner.site.model import Generation
from owner.store.blocks import NO_STREAM
from owner.store.history import History


def is_judged(history: History, result: CheckResult) -> bool:
    """Checks leave no record of their own, so one that comes again is known by its rows and their readings."""
    return all(
        part.numbers.stop <= (history.live.end(part.stream) or 0)
        and all(count_of(history.seen.among(part.name, ids)) == count_of(ids) for ids in part.readings)
        for part in result.parts
    )


def record_check(
    history: History, streams: Mapping[str, Generation], result: CheckResult, outcome: Floats | str
) -> None:
    """Inside a transaction. `outcome` has a row's summaries for each of the check's `lengths`, or says why not."""
    first = 0
    for part in result.parts:
        count = len(part.lengths)
        if not (stream := streams.get(part.stream)):
            history.add_alerts([lost_results.of_unknown_stream(part.name, part.numbers, (result.id, part.stream))])
        elif not isinstance(outcome, str):
            _judge(history, stream, part, outcome[first : first + count])
        elif count and not all(history.seen.among(stream.full_name, ids) for ids in part.readings if ids):
            text = f"{lost_results.in_rows(part.numbers)} no result: the check failed, since {outcome}"
            when = iso_time(part.rows[-1].last_time or time.time())
            name = alert_id("inconclusive", result.id, part.stream)
            history.add_alerts([Alert(id=name, kind="inconclusive", stream=stream.full_name, time=when, text=text)])
        first += count
    if not result.parts:
        history.add_alerts([lost_results.of_damaged_check(result)])


def _judge(history: History, stream: Generation, part: CheckPart, summaries: Floats) -> None:
    """A reading counts once, even if the curator has counted it twice."""
    name, settings, rows = stream.full_name, stream.settings, summarised(part.rows)
    if not rows:
        return
    ids = dict(zip((row.number for row in part.rows), part.readings, strict=False))
    # A curator that was wiped together with its device gives old numbers to new rows.
    shift = max(0, history.blocks.end(stream.id) - rows[0].number)
    detector, after_gap = _detector_of(history, stream), bool(part.dropped)
    for row, block in zip(rows, live_blocks(settings, rows, summaries), strict=True):
        values, own_ids = summaries_of(block), ids.get(row.number, [])
        seen, precision = (
            count_of(history.seen.among(name, own_ids)),
            {"mean": block.precision**0.5, "variance": block.precision},
        )
        history.seen.add(name, own_ids, time.time())
        if seen >= row.count or has_twin(history, stream, row, values, precision):
            shift = max(0, shift - 1)
            continue
        row, block = replace(row, number=row.number + shift), _moved(block, shift * settings.block_size)
        kept = {str(statistic): values[statistic] for statistic in settings.statistics}
        history.blocks.add(stream.id, NO_STREAM if seen else name, row, kept, scheduled=True)
        verdict, after_gap = detector.push(block, settings, after_gap=after_gap), False
        if verdict.deviation and not history.mutes.is_retired(name):
            history.add_alerts([_change_alert(history, stream, detector, verdict.deviation, block)], stream.id)
        if verdict.ending:
            history.incidents.leave(name, block.last_time or time.time(), verdict.ending)
    history.live.save(name, detector)


def _moved(block: LiveBlock, readings: int) -> LiveBlock:
    return block._replace(place=block.place._replace(reading=block.place.reading + readings))


def _detector_of(history: History, stream: Generation) -> LiveDetector:
    detector = history.live.detector(stream.full_name, stream.settings.block_size)
    if detector is None:
        text, now = "what was learnt of it is damaged on the owner's disk, so it learns anew", time.time()
        name = alert_id("inconclusive", stream.id, now)
        history.add_alerts(
            [Alert(id=name, kind="inconclusive", stream=stream.full_name, time=iso_time(now), text=text)]
        )
    if not detector or not detector.normal.blocks:  # a new one knows of none that the last left open
        history.incidents.leave(stream.full_name, time.time(), "lasted")
    return detector or LiveDetector(stream.settings.block_size)


def _change_alert(
    history: History, stream: Generation, detector: LiveDetector, found: Deviation, block: LiveBlock
) -> Alert:
    change, noticed, live = change_of(found, block), block.last_time or time.time(), stream.settings.live
    assert live
    name = alert_id("change", stream.id, change.noticed_index, block.last_time)
    reach = max(2 * live.check_every, CALM_BLOCKS * (detector.pace.seconds or 0))
    return Alert(
        id=name,
        kind="change",
        stream=stream.full_name,
        time=change.time or iso_time(noticed),
        text=in_words(change, stream.unit),
        change=change,
        unit=stream.unit,
        incident=history.incidents.join(stream.full_name, name, found.start.time or noticed, noticed, reach),
    )
