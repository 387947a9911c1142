"""A sensor's past in episodes, calm ones and events, so that an event can later be taken out of what was learnt."""

from collections.abc import Iterable

import msgspec

from hushpoint.detectors.live.events import Deviation, Label
from hushpoint.detectors.live.known_states import WIDTHS
from hushpoint.detectors.live.normal import COLUMNS, DRIFT_LAG, IS_OUTLIER, LEVEL, RATE, SETTLED, VARIANCE, Normal
from hushpoint.detectors.live.usual_range import UsualRange

_MAX_EPISODES, _MAX_OLDER_NORMAL = 24, 16
_MARGIN = 0.25  # an event that goes further by this share of its way is still like one that was called normal
_LONGEST = int(WIDTHS[-1])
_AVERAGES = RATE + 1  # after a range for each column, one for the averages that a drift is measured from
_RENEWAL_BLOCKS = 1024  # far within a span, after which ranges forget
_ENDLESS = 2**62
_COMPARED = LEVEL, VARIANCE


def _ranges() -> list[UsualRange]:
    return [UsualRange() for _ in range(_AVERAGES + 1)]


class Episode(msgspec.Struct):
    first: int  # it lasts until the next one's first block
    ranges: list[UsualRange] = msgspec.field(default_factory=_ranges)
    alerts: tuple[float, float] | None = None  # for an event: when its first and its last were noticed
    deviations: list[Deviation] = []  # the first of each statistic and direction
    label: Label | None = None
    still_runs: list[tuple[int, float]] | None = None  # for a stuck sensor: the longest that were known before

    def note(self, found: Deviation) -> None:
        if found.limit is None and _move_of(found) not in map(_move_of, self.deviations):
            self.deviations.append(found)


class Episodes(msgspec.Struct):
    """A block joins its episode late, since an event may turn out to have begun long before its alert."""

    latest: list[Episode] = msgspec.field(default_factory=lambda: [Episode(0)])
    older: list[UsualRange] = msgspec.field(default_factory=_ranges)  # without faults
    older_normal: list[Episode] = []

    @property
    def current(self) -> Episode:
        return self.latest[-1]

    def add_block(self, normal: Normal) -> None:
        if (number := normal.blocks - DRIFT_LAG) >= _LONGEST:
            episode = next((at for at in reversed(self.latest) if at.first <= number), self.latest[0])
            for each, value in zip(episode.ranges[:_AVERAGES], normal.recent[_LONGEST - 1].tolist(), strict=False):
                each.add(value, _ENDLESS)
            if number - episode.first >= _LONGEST:
                episode.ranges[_AVERAGES].add(sum(normal.recent[:_LONGEST, SETTLED].tolist()) / _LONGEST, _ENDLESS)
        if normal.blocks % _RENEWAL_BLOCKS == 0:
            for event in self._called_normal():
                _widen(normal, event.ranges)

    def begin(self, first: int, noticed: float | None = None) -> None:
        """An event, if it was noticed."""
        alerts = None if noticed is None else (noticed, noticed)
        self.latest.append(Episode(max(first, self.current.first), alerts=alerts))
        if len(self.latest) > _MAX_EPISODES and (oldest := self.latest.pop(0)).label != "fault":
            self.older = _merged([self.older, oldest.ranges])
            self.older_normal = [*self.older_normal, *[oldest] * (oldest.label == "normal")][-_MAX_OLDER_NORMAL:]

    def noticed_at(self, time: float) -> Episode | None:
        return next((at for at in reversed(self.latest) if at.alerts and at.alerts[0] <= time <= at.alerts[1]), None)

    def as_normal(self, normal: Normal, found: Deviation) -> Deviation | None:
        """As a repeat of an event that was called normal, if it is one. No two begin alike enough for the states."""
        for event in self._called_normal():
            ranges = self._whole(normal, event) if any(at is event for at in self.latest) else event.ranges
            block = normal.recent[-1].tolist()
            for told in event.deviations:
                column = COLUMNS[told.statistic]
                if _move_of(found) == _move_of(told) and _reaches(ranges[column], found.after):
                    return found
                # One change brings others: more noise unsettles the level, and a step looks like noise at first.
                way = (ranges[column].high if told.after > told.before else ranges[column].low) - told.before
                has_moved = told.cause != "stuck" and (block[column] - told.before) * way > _MARGIN * way * way
                if has_moved and found.cause != "stuck" and all(_reaches(ranges[at], block[at]) for at in _COMPARED):
                    return told._replace(after=block[column])
        return None

    def forget(self, normal: Normal, fault: Episode) -> None:
        """While it lasts, its states and records stay, or each further block would be news."""
        first, stop = self._blocks_of(fault)
        rest = _merged([self.older, *(self._whole(normal, at) for at in self.latest if at.label != "fault")])
        if not rest[LEVEL].count:
            return
        rows = self._recent_of(normal, fault)
        normal.recent[rows, SETTLED], normal.recent[rows, IS_OUTLIER] = rest[LEVEL].mean, True
        for each, column in _learnt(normal):
            if fault is not self.current or not any(each is record for record in normal.ranges):
                each.narrow_to(rest[column] if rest[column].count else rest[LEVEL])
        if fault is not self.current:
            normal.known.suspend(first, stop + 2 * _LONGEST)
            normal.since_gap = min(normal.since_gap, normal.blocks + 1 - stop)

    def accept(self, normal: Normal, event: Episode) -> None:
        first, stop = self._blocks_of(event)
        rows = self._recent_of(normal, event)
        normal.recent[rows, SETTLED], normal.recent[rows, IS_OUTLIER] = normal.recent[rows, LEVEL], False
        normal.known.keep_for_good(first, stop + 2 * _LONGEST)
        _widen(normal, self._whole(normal, event))

    def _called_normal(self) -> list[Episode]:
        return [at for at in (*self.older_normal, *self.latest) if at.label == "normal"]

    def _blocks_of(self, episode: Episode) -> tuple[int, int]:
        later = self.latest[[at is episode for at in self.latest].index(True) + 1 :]
        return episode.first, later[0].first if later else 2**31

    def _recent_of(self, normal: Normal, episode: Episode, most: int = _ENDLESS) -> list[int]:
        """The places of its blocks among the last so many."""
        first, stop = self._blocks_of(episode)
        numbers = range(normal.blocks + 1 - len(normal.recent), normal.blocks + 1)
        return [at for at, number in enumerate(numbers) if max(first, 1, normal.blocks + 1 - most) <= number < stop]

    def _whole(self, normal: Normal, episode: Episode) -> list[UsualRange]:
        """With the blocks that have not joined it yet."""
        ranges = _merged([episode.ranges])
        for row in normal.recent[self._recent_of(normal, episode, DRIFT_LAG)].tolist():
            for each, value in zip(ranges[:_AVERAGES], row, strict=False):
                each.add(value, _ENDLESS)
        return ranges


def _move_of(found: Deviation) -> tuple[str, bool]:
    return "stuck" if found.cause == "stuck" else found.statistic, found.after > found.before


def _reaches(known: UsualRange, value: float) -> bool:
    return bool(known.count) and abs(known.beyond(value)) <= _MARGIN * (known.high - known.low)


def _learnt(normal: Normal) -> list[tuple[UsualRange, int]]:
    """Each range that the detector has, and its place among an episode's."""
    shown = [(normal.usual[name], column) for name, column in COLUMNS.items()]
    records = [(each, column) for column, each in enumerate(normal.ranges)]
    return [*records, *shown, (normal.old_levels, LEVEL), (normal.old_averages, _AVERAGES)]


def _widen(normal: Normal, ranges: list[UsualRange]) -> None:
    for each, column in _learnt(normal):
        each.widen_to(ranges[LEVEL if column == _AVERAGES else column])


def _merged(parts: Iterable[list[UsualRange]]) -> list[UsualRange]:
    return [UsualRange.of_all(column) for column in zip(*parts, strict=True)]
