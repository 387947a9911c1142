"""One stream's chart over a range of time, thinned to what a screen can show."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from hushpoint.protocol.messages import EARLIEST_TIME, LATEST_TIME
from hushpoint.stats.shape import FEATURES, SHAPE, shape_features
from hushpoint.stats.summaries import STATISTICS
from hushpoint.text import seconds_of
from owner.alerts.alert import Alert
from owner.site.model import Generation
from owner.store.blocks import Bucket
from owner.store.history import History

MAX_CHANGES = 300

_MAX_SHAPES = 100  # blocks of one point that are read
_PARTS = ("least", "average", "greatest")


def chart_of(
    history: History, generations: Sequence[Generation], since: float | None, until: float | None, points: int
) -> dict[str, Any]:
    """Each point is the least, the average and the greatest of its blocks, so that thinning hides no spike."""
    stream = generations[-1].full_name
    if (extent := extent_of(history, generations)) is None:
        return {"extent": None}
    since, until = extent[0] if since is None else since, extent[1] if until is None else until
    until = max(until, since + 1e-3)
    buckets = _buckets(history, stream, since, until, points)
    summaries: dict[str, dict[str, list[float | None]]] = {
        name: {part: [bucket.summaries[name][at] for bucket in buckets] for at, part in enumerate(_PARTS)}
        for name in STATISTICS
        if any(bucket.summaries[name][0] is not None for bucket in buckets)
    }
    changes = history.changes_in_time(stream, since, until, MAX_CHANGES + 1)
    feature = next((at.change.shape.feature for at in changes if at.change and at.change.shape), None)
    if feature:
        summaries[SHAPE] = _shape_of(history, stream, buckets, feature)
    sizes = {stream.id: stream.settings.block_size for stream in generations}
    return {
        "extent": extent,
        "since": since,
        "until": until,
        "blocks": sum(bucket.blocks for bucket in buckets),
        "first_times": [bucket.first_time for bucket in buckets],
        "last_times": [bucket.last_time for bucket in buckets],
        "summaries": summaries,
        "shape_feature": feature,
        "analysed": history.analysed_spans(_without_blocks(generations), since, until, (until - since) / points),
        "changes": [_placed(history, alert, sizes) for alert in reversed(changes[:MAX_CHANGES])],
        "more_changes": len(changes) > MAX_CHANGES,
        **_guides(history, generations[-1]),
    }


def _shape_of(history: History, stream: str, buckets: Sequence[Bucket], feature: str) -> dict[str, list[float | None]]:
    parts: dict[str, list[float | None]] = {part: [] for part in _PARTS}
    for bucket in buckets:
        until = math.nextafter(bucket.last_time, math.inf)
        moments = history.blocks.shapes(stream, bucket.first_time, until, min(bucket.blocks, _MAX_SHAPES))
        values = shape_features(moments)[:, FEATURES.index(feature)]
        figures = [float(values.min()), float(values.mean()), float(values.max())] if len(values) else [None] * 3
        for part, figure in zip(_PARTS, figures, strict=True):
            parts[part].append(figure)
    return parts


def extent_of(history: History, generations: Sequence[Generation]) -> tuple[float, float] | None:
    first, last = (history.blocks.outermost(generations[-1].full_name, last=end) for end in (False, True))
    known = [first[0], max(last)] if first and last else []
    known += itertools.chain(
        *history.analysed_spans(_without_blocks(generations), EARLIEST_TIME, LATEST_TIME, math.inf)
    )
    return (min(known), max(*known, min(known) + 1e-3)) if known else None


def _without_blocks(generations: Sequence[Generation]) -> list[str]:
    return [stream.id for stream in generations if stream.settings.result == "index"]


def _guides(history: History, stream: Generation) -> dict[str, Any]:
    """A live stream's usual ranges as they are now, and its limits."""
    if not (live := stream.settings.live):
        return {"usual": {}, "limits": []}
    detector = history.live.detector(stream.full_name, stream.settings.block_size)
    limits = [limit for limit in (live.below, live.above) if limit is not None]
    return {"usual": detector.usual if detector else {}, "limits": limits}


def _buckets(history: History, name: str, since: float, until: float, points: int) -> list[Bucket]:
    """With the block that begins before the range, since it may reach into it."""
    edges = [since + (until - since) * at / points for at in range(points)] + [math.nextafter(until, math.inf)]
    spans = list(itertools.pairwise(edges))
    if before := history.blocks.outermost(name, last=True, before=since):
        spans.insert(0, (before[0], since))
    return [bucket for span in spans if (bucket := history.blocks.bucket(name, *span)).blocks]


def _placed(history: History, alert: Alert, block_sizes: dict[str, int]) -> dict[str, Any]:
    """An alert's times are whole seconds, and a block may be far shorter."""
    change, generation = alert.change, history.generation_of(alert)
    assert change is not None

    def seconds(index: int, stated: str | None) -> float:
        row = index // block_sizes.get(generation.partition(":")[0], 1)
        exact = [span.first_time for span, _ in history.blocks.rows_between(generation, row, row + 1)]
        return seconds_of(stated or alert.time) if not exact or exact[0] is None else exact[0]

    return {
        "id": alert.id,
        "text": alert.text,
        "moved": [*change.moved * (change.cause != SHAPE), *[SHAPE] * bool(change.shape)],
        "look_back": alert.look_back,
        "time": seconds(change.index, change.time),
        "earliest": seconds(change.earliest_index, change.earliest_time),
        "latest": seconds(change.latest_index, change.latest_time),
    }
