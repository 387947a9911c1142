"""From a live stream's summaries to its changes. The owner does this after decryption, and so does a replay."""

from collections.abc import Iterator, Sequence

import numpy as np

from hushpoint.analysis.report import Change
from hushpoint.arrays import Floats
from hushpoint.detectors.live.events import BlockStart, Deviation, LiveBlock
from hushpoint.fhe.rounding import LIVE_PRECISION
from hushpoint.stats.live_summaries import estimated_rates
from hushpoint.stats.outcome import Curve, Outcomes
from hushpoint.stats.summaries import RATE_PRECISION
from hushpoint.streams.rows import RowSpan
from hushpoint.streams.settings import StreamSettings
from hushpoint.text import iso_time


def live_blocks(settings: StreamSettings, rows: Sequence[RowSpan], summaries: Floats) -> Iterator[LiveBlock]:
    """In the sensor's units."""
    low, span = settings.bounds.low, settings.bounds.span
    columns = (
        low + span * summaries[:, 0],
        *(span**2 * summaries[:, 1:3].T),
        estimated_rates(summaries[:, 2], summaries[:, 3]),
    )
    for row, (mean, variance, steps, rate) in zip(rows, np.column_stack(columns).tolist(), strict=True):
        place = BlockStart(row.number * settings.block_size, row.first_time)
        yield LiveBlock(place, row.count, row.last_time, mean, variance, steps, rate, LIVE_PRECISION * span**2)


def summaries_of(block: LiveBlock) -> dict[str, float]:
    return {"mean": block.mean, "variance": block.variance, "frequency": block.rate}


def curves_of(settings: StreamSettings, summaries: dict[str, Floats]) -> Outcomes:
    """For the window test, from summaries in the sensor's units."""
    low, span = settings.bounds.low, settings.bounds.span
    units = {"mean": (low, span, LIVE_PRECISION**0.5), "variance": (0, span**2, LIVE_PRECISION)}
    scales = {name: units.get(name, (0, 1, RATE_PRECISION)) for name in settings.statistics}
    return {name: Curve((summaries[name] - zero) / unit, step) for name, (zero, unit, step) in scales.items()}


def change_of(found: Deviation, noticed: LiveBlock) -> Change:
    time, noticed_time, noticed_start = (
        None if at is None else iso_time(at) for at in (found.start.time, noticed.last_time, noticed.place.time)
    )
    low, high = found.usual or (None, None)
    return Change(
        index=found.start.reading,
        statistic=found.statistic,
        before=found.before,
        after=found.after,
        moved=(found.statistic,),
        earliest_index=found.start.reading,
        latest_index=noticed.place.reading,
        time=time,
        earliest_time=time,
        latest_time=noticed_start,
        cause=found.cause,
        noticed_index=noticed.place.reading + noticed.readings,
        noticed_time=noticed_time,
        usual_low=low,
        usual_high=high,
        limit=found.limit,
    )
