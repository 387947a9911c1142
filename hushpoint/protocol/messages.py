"""What the roles say to each other. Each message is the body of one transfer; docs/formats.md describes them."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

import msgspec

from hushpoint.protocol.frames import Count
from hushpoint.stats.summaries import Measure, Statistic
from hushpoint.streams.reading_ids import IdRange, implied_by
from hushpoint.streams.rows import RowSpan, summarised

MAX_ROWS_PER_MESSAGE = 8192
MAX_ROW_NUMBER = 2**40  # so that every count that follows from one is a `Count` too
MAX_STREAMS = 20_000
LOOK_BACK_WAIT_SECONDS = 60.0  # for the rows that a device holds
MAX_WORD_BYTES = 1_000_000  # in one message of the uplink `pad`
EARLIEST_TIME, LATEST_TIME = -62_000_000_000, 253_402_000_000  # within the years 1 to 9999

Id = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{16,32}\Z")]
Token = Annotated[bytes, msgspec.Meta(min_length=8, max_length=16)]
Time = Annotated[float, msgspec.Meta(ge=EARLIEST_TIME, le=LATEST_TIME)]


class Message(msgspec.Struct, frozen=True):
    KIND: ClassVar[str]


class RowHeader(msgspec.Struct, frozen=True, array_like=True):
    number: Count
    id: Token
    count: Count
    first_time: Time
    last_time: Time
    closes: bool = False  # the stream ends here; only such a row may be short, or empty


class Rows(Message, frozen=True, omit_defaults=True):
    """Device to curator, for the uplink `pad` and from an agent of version 1. Also one stream's part of an `Upload`."""

    KIND = "rows"
    stream: Id
    key_set: Id
    run: Token  # drawn when the agent starts; two that alternate mean two copies of it
    floor: Count  # no row below this number will be sent any more
    rows: Annotated[list[RowHeader], msgspec.Meta(min_length=1, max_length=MAX_ROWS_PER_MESSAGE)]
    data: bytes  # with a nonce, the words of each row that is long enough to summarise; or a ciphertext of version 1
    nonce: Token | None = None
    fresh: Count = 0  # so many of the last rows were cut in this run, so no other run can have sent them
    readings: dict[Count, list[IdRange]] = {}  # by row number, where a row's id does not imply them

    def ids_of(self, row: RowHeader) -> list[IdRange]:
        """With that of the source's end, if it closes."""
        return self.readings.get(row.number) or implied_by(row.id, row.count + row.closes)


class RowsAnswer(msgspec.Struct, frozen=True, omit_defaults=True):
    """In the receipt for `Rows`. Rows that it does not list must be sent again."""

    stored: list[bytes] = []
    renumber_from: Count | None = None
    duplicate_agent: bool = False
    held: list[IdRange] = []  # of rows that are partly new: the readings that must not be sent again
    refusal: str = ""  # in a message whose other streams were taken


class Upload(Message, frozen=True):
    """Device to curator, for the uplink `ckks`: one ciphertext. The answer is a `RowsAnswer` for each part."""

    KIND = "upload"
    parts: Annotated[list[Rows], msgspec.Meta(min_length=1, max_length=MAX_ROWS_PER_MESSAGE)]
    data: bytes


class WaitingRows(msgspec.Struct, frozen=True, array_like=True):
    """Rows that are complete, and wait on their device for a ciphertext. They bear the device's numbers."""

    stream: Id
    first_row: Count
    first_time: Time | None = None
    last: RowHeader | None = None  # if there are any
    is_batched: bool = False  # its `rows_per_message` decides when they leave, so no window asks for them


class Waiting(Message, frozen=True, array_like=True):
    """Device to curator, whenever the rows that wait have changed. The answer is a `RowsAnswer` for each stream."""

    KIND = "waiting"
    run: Token
    serial: Count  # within the run
    streams: Annotated[list[WaitingRows], msgspec.Meta(min_length=1, max_length=MAX_STREAMS)]


class RowRequest(Message, frozen=True):
    """Curator to device: send these streams' rows now, up to these numbers."""

    KIND = "request"
    until: dict[Id, Count]


class Probe(Message, frozen=True):
    """Device to curator: would you take rows for these streams? The answer lists those that it would not, with why."""

    KIND = "probe"
    id: Token
    key_sets: dict[Id, Id]


class Pad(Message, frozen=True):
    """Owner to curator."""

    KIND = "packed-pad"
    RELEASED_KIND: ClassVar[str] = "pad"  # whose curator would store a packed one, and then fail on it
    stream: Id
    key_set: Id
    nonce: Token
    matrix: Count
    cosines: bytes
    sines: bytes


class RosterStream(msgspec.Struct, frozen=True):
    id: Id
    name: str
    device: str
    key_set: Id
    padded: bool
    step_rows: Annotated[int, msgspec.Meta(ge=1)]
    rows_of_pads_ahead: Count
    shifts: dict[Statistic, float]  # for the result `index`
    replaces: Id | None = None


class Roster(Message, frozen=True):
    """Owner to curator, also in its bundle: who may send what. The highest serial holds."""

    KIND = "roster"
    serial: Count
    devices: dict[str, bytes]  # public signing keys
    streams: Annotated[list[RosterStream], msgspec.Meta(max_length=MAX_STREAMS)]


class LookBack(Message, frozen=True):
    """Owner to curator, and only when a person asks: analyse these rows again. The answer counts the windows."""

    KIND = "look-back"
    id: Id
    streams: list[Id]  # the generations of one stream
    since: Time
    until: Time


class LackingRows(msgspec.Struct, frozen=True):
    first_row: Count
    end_row: Count
    first_time: Time
    last_time: Time


class LookBackAnswer(msgspec.Struct, frozen=True):
    """A curator of version 1 sends the count alone."""

    windows: Count
    lacking: list[LackingRows] = []  # they wait on a device that has not sent them in time


class WindowResult(Message, frozen=True):
    """Curator to owner, one for every window."""

    KIND = "result"
    RELEASED_KIND: ClassVar[str] = "alert"  # with ciphertexts of version 1, which are all that its owner can read
    id: Id
    stream: Id
    key_set: Id
    first_row: Count
    end_row: Count
    rows: list[RowSpan]  # the rest of the window's rows are missing
    ciphertexts: dict[Measure, list[bytes]] = msgspec.field(name="results")
    evaluate_seconds: float
    failure: str | None = None
    look_back: Id | None = None
    readings: list[list[IdRange]] = []  # of each row
    name: str | None = None  # for an owner that no longer knows the generation
    since_row: Count = 0  # the first row that the curator's store has had
    follows: Count | None = None  # the end of the scheduled window before this one
    withdrawn: bool = False  # these rows have no result, since their generation has left the roster
    store: bytes | None = None  # as in `Health`
    damaged_rows: Count = 0  # of those that are missing


class CheckPart(msgspec.Struct, frozen=True, array_like=True):
    """One live stream's rows in a check. The other fields are as in a `WindowResult`."""

    stream: Id
    name: str
    first_row: Count  # below that of its rows, if the device has dropped some
    rows: Annotated[list[RowSpan], msgspec.Meta(min_length=1)]
    readings: list[list[IdRange]]
    place: Count  # of its first row, among the ciphertext's
    since_row: Count
    follows: Count | None

    @property
    def numbers(self) -> range:
        return range(self.rows[0].number, self.rows[-1].number + 1)

    @property
    def dropped(self) -> range:
        return range(self.first_row, self.rows[0].number)

    @property
    def lengths(self) -> dict[int, int]:
        """Of the rows that have summaries, by their places."""
        return {self.place + row.number - self.rows[0].number: row.count for row in summarised(self.rows)}


class CheckResult(Message, frozen=True):
    """Curator to owner, one for every check: the summaries of all its rows, in one ciphertext."""

    KIND = "check"
    id: Id
    device: str
    key_set: Id
    parts: list[CheckPart]
    ciphertext: bytes
    evaluate_seconds: float
    failure: str | None = None
    store: bytes | None = None


def lengths_of(parts: Iterable[CheckPart]) -> dict[int, int]:
    return {place: count for part in parts for place, count in part.lengths.items()}


class PadWish(msgspec.Struct, frozen=True, array_like=True):
    stream: Id
    nonce: Token
    matrix: Count


class StreamHealth(msgspec.Struct, frozen=True, array_like=True):
    stream: Id
    next_row: Count
    last_heard: float | None  # by the curator's clock
    seconds_per_message: float | None
    seconds_per_row: float | None
    next_window_end: Count
    windows_waiting: Count
    rows_of_pads: Count  # in stock, beyond the rows received
    duplicate_agent: bool
    closed: bool
    replaced: bool = False
    drained: bool = False  # it is replaced, and the owner has every result
    since_row: Count = 0
    reported_until: Count | None = None  # the end of its last window, once the owner has every result
    rows_on_device: Count = 0


class Health(Message, frozen=True):
    """Curator to owner: which pads it lacks, and how the streams are doing.

    If the serial is too low, the answer is the last one that the owner has had.
    """

    KIND = "health"
    serial: Count  # only ever rises, so that an old one cannot be replayed
    time: float
    listening_since: float  # without a break
    heartbeat: float  # the next one comes within this many seconds
    roster_serial: Count
    wishes: list[PadWish]
    streams: list[StreamHealth]
    problems: list[str]
    causes: list[str] = []  # for each problem, a name that stays while its words change
    store: bytes | None = None  # drawn anew when the store is made or restored
    pad_bytes: Count = 0
    max_pad_bytes: Count | None = None


KINDS: dict[str, type[Message]] = {
    **{at.KIND: at for at in (Rows, Upload, Waiting, RowRequest, Probe, Pad, Roster, LookBack, WindowResult, Health)},
    CheckResult.KIND: CheckResult,
    Pad.RELEASED_KIND: Pad,
    WindowResult.RELEASED_KIND: WindowResult,
}
