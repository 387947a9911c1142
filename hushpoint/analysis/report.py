"""What was found in one window."""

from typing import Any, Literal

import msgspec

from hushpoint.detectors.blocks import ShapeMove

Status = Literal["change", "no-change", "inconclusive"]


class Finding(msgspec.Struct, frozen=True, kw_only=True):
    """One statistic's verdict."""

    estimate: int | None  # the first reading after the single most likely change, significant or not
    status: Status
    time: str | None = None  # of the estimate
    reason: str | None = None  # for being inconclusive, or for a change that only the shape shows


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """One significant event, however many statistics it moved."""

    index: int
    statistic: str
    before: float | None  # unknown with the result `index`
    after: float | None
    moved: tuple[str, ...]
    earliest_index: int
    latest_index: int
    time: str | None = None
    earliest_time: str | None = None
    latest_time: str | None = None
    p_value: float | None = None
    cause: str | None = None  # in a window, "shape" if no step in a statistic shows it
    shape: ShapeMove | None = None
    # The rest is for live streams.
    noticed_index: int | None = None  # so many readings had been seen when it was raised
    noticed_time: str | None = None
    usual_low: float | None = None
    usual_high: float | None = None
    limit: float | None = None


class Report(msgspec.Struct, kw_only=True):
    readings: int
    block_size: int
    results: dict[str, Finding]
    changes: list[Change]
    skipped: int = 0  # missing values, which were left out
    cost: dict[str, Any] = {}
    notes: list[str] = []
    block_starts: list[int] = []  # the index of each block's first reading
    summaries: dict[str, list[float]] = {}  # for each block, in the sensor's units; none with the result `index`
    shapes: dict[str, list[float]] = {}  # for each block, the features that the changes name
    usual: dict[str, list[tuple[float, float] | None]] = {}  # of a replay: the usual range, as each block found it

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return msgspec.json.decode(msgspec.json.encode(self), type=dict[str, Any])
