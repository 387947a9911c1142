"""One stream's detector: which blocks raise an alert, and when what was told is over. docs/live.md has the method."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from hushpoint.detectors.live import describe
from hushpoint.detectors.live.episodes import Episode, Episodes
from hushpoint.detectors.live.events import Cause, Deviation, Ending, Label, LiveBlock, Verdict
from hushpoint.detectors.live.gaps import Pace
from hushpoint.detectors.live.known_states import WIDTHS
from hushpoint.detectors.live.normal import COLUMNS, DRIFT_LAG, Normal, Novelty
from hushpoint.detectors.live.stillness import Stillness
from hushpoint.stats.summaries import Statistic
from hushpoint.streams.settings import LiveSettings, StreamSettings

LEARNING_BLOCKS = 49  # the next may raise an alert
CALM_BLOCKS = 12  # evidence that follows sooner is of the same event

# The evidence that raises an alert, at the usual sensitivity.
_STATE_BARS, _LEVEL_BAR, _ENERGY_BAR, _DRIFT_BAR = np.array([5.3, 3.6, 3.1]), 0.47, 0.85, 1.1
_SENSITIVITIES = {"low": 1.6, "normal": 1.0, "high": 0.7}
_RAISED, _RAISED_BLOCKS = 0.15, 1000  # each alert raises the bars by this share, which fades over so many blocks

_MEMORY_SECONDS, _MIN_MEMORY_BLOCKS = 4 * 7 * 86400, 4096
_APART_BLOCKS = 7  # a sudden event this long after an alert is another, even if the first goes on
_BACK_BLOCKS, _BACK_DISTANCE = 4, 2.5
_LASTED_BLOCKS = 50
_NEVER = -(2**31)


class _Strength(NamedTuple):
    """Each is one at its bar."""

    sudden: float
    gradual: float
    drift: float
    still: float


class _Told(msgspec.Struct):
    """The last deviation, until the sensor is back from it."""

    deviation: Deviation
    known_by: int  # the last block before its event
    is_open: bool = True  # its new state has not lasted yet
    blocks_back: int = 0
    first: Deviation | None = None  # of its event, if that was another: the sensor must come back from that one

    def followed_by(self, found: Deviation, known_by: int) -> "_Told":
        first = self.first or self.deviation
        if not self.is_open or first.cause in ("dip", "burst"):
            return _Told(found, known_by)
        return _Told(found, self.known_by, first=first)


class LiveDetector(msgspec.Struct):
    """No I/O, and no clock but the blocks' own, so the same blocks always give the same alerts."""

    block_size: int
    normal: Normal = msgspec.field(default_factory=Normal)
    stillness: Stillness = msgspec.field(default_factory=Stillness)
    pace: Pace = msgspec.field(default_factory=Pace)
    raised: float = 0.0
    last_alert: int = _NEVER  # these count blocks
    last_evidence: int = _NEVER
    last_sudden: int = _NEVER
    last_stuck: int = _NEVER
    last_drift: int = _NEVER
    last_step: int = _NEVER
    is_undecided: bool = False  # the last block raises an alert, and the next will tell of what
    told: _Told | None = None
    passed: str | None = None  # the limit that was told
    blocks_within: int = 0  # since then
    episodes: Episodes = msgspec.field(default_factory=Episodes)
    usual_before: dict[Statistic, tuple[float, float]] = {}  # the last event

    @property
    def blocks_to_learn(self) -> int:
        return max(0, LEARNING_BLOCKS - self.normal.blocks)

    @property
    def is_open(self) -> bool:
        return bool(self.passed or (self.told and self.told.is_open))

    @property
    def usual(self) -> dict[Statistic, tuple[float, float]]:
        """The ranges to show. An event does not widen them while it is open."""
        if self.is_open and self.episodes.current.alerts and self.episodes.current.label != "normal":
            return self.usual_before
        return {} if self.blocks_to_learn else {name: at.ends for name, at in self.normal.usual.items() if at.ends}

    def push(self, block: LiveBlock, settings: StreamSettings, *, after_gap: bool = False) -> Verdict:
        """A block with a gap in it, or a short one, counts only for the limits."""
        assert settings.live
        was_open, is_late, deviation = self.is_open, self.pace.is_late(block), None
        if after_gap or is_late:
            self.normal.since_gap = 0
        over_limit = self._check_limits(block, settings.live)
        if over_limit:
            self._note_event(over_limit, block, self.normal.blocks + 1, was_open)
            self.last_alert = self.last_evidence = self.last_sudden = self.normal.blocks
            self.is_undecided = False
        if not is_late and block.readings == self.block_size:
            deviation = self._judge(block, settings, settings.live, was_open or bool(over_limit))
        if self.episodes.current.alerts and not (self.told or self.passed):
            self._end_event()
        ending: Ending = "lasted" if self.told else "back"
        return Verdict(over_limit or deviation, ending if was_open and not self.is_open else None)

    def label(self, noticed: float, label: Label) -> bool | None:
        """The event that raised an alert at that time. Returns whether it goes on, or None if it is known no more."""
        if not (event := self.episodes.noticed_at(noticed)):
            return None
        if event.label is None:  # the alert was not one of too many, or will not come again
            self.raised = max(0.0, self.raised - _RAISED)
        event.label, goes_on = label, event is self.episodes.current
        if goes_on and self.told:
            self.told.is_open = label == "fault"
        self._forget(event) if label == "fault" else self.episodes.accept(self.normal, event)
        return goes_on

    def settle(self) -> None:
        """After a recording that only teaches: nothing of it is open, and what follows does not join on."""
        self.told, self.passed, self.is_undecided, self.raised = None, None, False, 0.0
        self.last_alert = self.last_evidence = self.last_sudden = _NEVER
        self.pace, self.normal.since_gap = Pace(), 0
        self.episodes.begin(self.normal.blocks + 1)

    @property
    def _is_in_fault(self) -> bool:
        return self.episodes.current.label == "fault"

    def _note_event(self, found: Deviation, block: LiveBlock, first: int, was_open: bool) -> None:
        noticed, event = block.last_time or 0.0, self.episodes.current
        if was_open and event.alerts and event.label != "normal":
            event.alerts = min(event.alerts[0], noticed), max(event.alerts[1], noticed)
        else:
            self.usual_before = {name: at.ends for name, at in self.normal.usual.items() if at.ends}
            self.episodes.begin(first, noticed)
        self.episodes.current.note(found)
        if found.cause == "stuck" and self.episodes.current.still_runs is None:
            self.episodes.current.still_runs = list(self.stillness.longest)

    def _end_event(self) -> None:
        event = self.episodes.current
        self.episodes.begin(self.normal.blocks + 1)
        if event.label == "fault":
            self._forget(event)

    def _forget(self, fault: Episode) -> None:
        self.episodes.forget(self.normal, fault)
        if fault.still_runs is not None:
            self.stillness.longest = list(fault.still_runs)

    def _check_limits(self, block: LiveBlock, settings: LiveSettings) -> Deviation | None:
        is_above = settings.above is not None and block.mean > settings.above
        if not is_above and (settings.below is None or block.mean >= settings.below):
            self.blocks_within += 1
            self.passed = self.passed if self.blocks_within < CALM_BLOCKS else None
            return None
        cause: Cause = "above-limit" if is_above else "below-limit"
        found = describe.over_limit(self.normal, block, cause, settings.above if is_above else settings.below)
        is_news, self.passed, self.blocks_within = self.passed != found.cause, found.cause, 0
        return found if is_news else None

    def _judge(self, block: LiveBlock, settings: StreamSettings, live: LiveSettings, is_open: bool) -> Deviation | None:
        seconds = max(0.01, min(live.reading_every * self.block_size, self.pace.seconds or math.inf))
        span = max(_MIN_MEMORY_BLOCKS, 2 ** math.ceil(math.log2(_MEMORY_SECONDS / seconds)))
        is_learning = bool(self.blocks_to_learn)
        evidence = self.normal.push(block, span, self.told.known_by if self.told else 0)
        bar = _SENSITIVITIES[live.sensitivity]
        ratios = evidence.states / _STATE_BARS / bar
        sudden = max(ratios[0], evidence.level / _LEVEL_BAR / bar, evidence.energy / _ENERGY_BAR / bar)
        drift, still = evidence.drift / _DRIFT_BAR / bar, self.stillness.push(block, is_learning=is_learning) / bar
        strength = _Strength(sudden, ratios[1:].max(), drift, still)
        found = None if is_learning else self._deviation(strength, evidence, int(ratios[1:].argmax()) + 1)
        self.normal.accept(span, is_outlier=self._is_in_fault or (not is_learning and strength.sudden > 1))
        self.episodes.add_block(self.normal)
        self.raised *= 1 - 1 / _RAISED_BLOCKS
        if found and (found.statistic, found.cause) == ("mean", "unusual"):
            self.last_step = self.normal.blocks
        if found and _is_wanted(found, settings) and not self._is_return(found):
            known_by = max(0, self.normal.blocks - describe.blocks_since(self.normal, found.start) - 1)
            if not (repeat := self.episodes.as_normal(self.normal, found)):
                self.raised += _RAISED
                self.told = self.told.followed_by(found, known_by) if self.told else _Told(found, known_by)
                self._note_event(found, block, known_by, is_open)
                return found
            if not is_open:
                self.told = _Told(repeat, known_by, is_open=False)  # so that its way back is no news either
        self._follow(evidence)
        return None

    def _deviation(self, strength: _Strength, evidence: Novelty, width: int) -> Deviation | None:
        was_undecided, self.is_undecided = self.is_undecided, False
        is_news, bar = self._is_news(strength), 1 + self.raised
        if was_undecided:
            return describe.sudden(self.normal, self.block_size)
        if not is_news:
            return None
        is_sudden = strength.sudden > bar
        width = 0 if is_sudden else width
        statistic = "mean" if evidence.level > _LEVEL_BAR else describe.statistic_of(evidence.residuals[:, width])
        if strength.still >= 1 or (self.stillness.blocks and statistic != "mean"):
            return describe.stuck(self.normal, self.stillness.since)
        if strength.drift > 1 and not is_sudden:
            return describe.drift(self.normal)
        self.is_undecided = is_sudden and describe.is_mixed(self.normal)
        return None if self.is_undecided else describe.unusual(self.normal, statistic, int(WIDTHS[width]))

    def _is_news(self, strength: _Strength) -> bool:
        now, bar, is_stuck = self.normal.blocks, 1 + self.raised, strength.still >= 1
        is_calm, is_sudden = now - self.last_evidence > CALM_BLOCKS, strength.sudden > bar
        # A step looks like a drift until the old range has it, and a drift under a cycle shows only at each crest.
        is_drift = strength.drift > 1 and now - self.last_step > DRIFT_LAG + CALM_BLOCKS
        is_gradual = (is_drift or strength.gradual > bar) and now - self.last_drift > DRIFT_LAG
        is_news = is_calm and (is_sudden or is_stuck or is_gradual)
        if now - self.last_alert >= _APART_BLOCKS:
            is_news |= is_sudden and now - max(self.last_sudden, self.last_stuck) > CALM_BLOCKS
            is_news |= is_stuck and now - self.last_stuck > CALM_BLOCKS
        if is_news or (not is_calm and (is_drift or max(strength.sudden, strength.gradual, strength.still) >= 1)):
            self.last_evidence = now
        self.last_alert = now if is_news else self.last_alert
        self.last_sudden = now if is_sudden else self.last_sudden
        self.last_stuck = now if is_stuck else self.last_stuck
        self.last_drift = now if is_drift else self.last_drift
        return bool(is_news)

    def _is_return(self, found: Deviation) -> bool:
        """The way back from what was told is as new as the way there, and is no news."""
        if not self.told or found.cause != "unusual":
            return False
        return any(self._undoes(found, told) for told in (self.told.deviation, self.told.first) if told)

    def _undoes(self, found: Deviation, told: Deviation) -> bool:
        values = self.normal.recent[:, COLUMNS[told.statistic]]
        since = min(describe.blocks_since(self.normal, found.start), len(values) - _BACK_BLOCKS)
        before, way = float(np.median(values[-since - _BACK_BLOCKS : -since])), abs(told.after - told.before)
        return abs(before - told.after) < way / 2 and abs(values[-1] - told.before) < way / 2

    def _follow(self, evidence: Novelty) -> None:
        if not (told := self.told):
            return
        first, is_known = told.first or told.deviation, evidence.from_known < _BACK_DISTANCE
        if first.cause == "stuck":
            is_back = not self.stillness.blocks and (is_known or not told.first)
        else:
            value = self.normal.recent[-min(_BACK_BLOCKS, told.blocks_back + 1) :, COLUMNS[first.statistic]]
            is_back = _is_back(first, float(value.mean())) and is_known
        told.blocks_back = told.blocks_back + 1 if is_back else 0
        told.is_open = told.is_open and (self._is_in_fault or self.normal.blocks - self.last_alert < _LASTED_BLOCKS)
        if told.blocks_back >= _BACK_BLOCKS:
            self.told, self.last_evidence = None, self.normal.blocks


def _is_wanted(found: Deviation, settings: StreamSettings) -> bool:
    before, after = (math.sqrt(at) if found.statistic == "variance" else at for at in (found.before, found.after))
    is_large = (
        found.statistic == "frequency" or found.cause == "stuck" or abs(after - before) >= (settings.min_shift or 0)
    )
    return is_large and (found.statistic in settings.statistics or found.cause == "stuck")


def _is_back(told: Deviation, value: float) -> bool:
    """Over half of the way, or from a drift into the usual range."""
    if told.cause == "drift" and told.usual:
        return told.usual[0] <= value <= told.usual[1]
    way = told.before - told.after
    return (value - told.after) * way > way * way / 2
