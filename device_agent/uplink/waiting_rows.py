"""Tell the curator which rows wait for a ciphertext. So it knows that their streams are alive, and when to ask."""

from collections.abc import Sequence

from device_agent.outbox import Outbox
from device_agent.uplink.outgoing import OutgoingStream
from hushpoint.protocol.endpoint import Endpoint
from hushpoint.protocol.messages import RowsAnswer, Waiting, WaitingRows
from hushpoint.protocol.topics import CURATOR


class WaitingNotices:
    """One is on its way at a time, and no ciphertext starts meanwhile, so the curator learns things in their order."""

    def __init__(self, streams: Sequence[OutgoingStream], run: bytes, link: Endpoint, outbox: Outbox) -> None:
        self._run, self._link, self._outbox = run, link, outbox
        self._serial = 0
        self._told: dict[OutgoingStream, range | None] = dict.fromkeys(streams, range(0))
        self.telling: dict[OutgoingStream, range] = {}

    def step(self) -> None:
        """A stream whose rows are due says nothing, so one that cannot send them falls silent."""
        if self.telling:
            return
        news = [at for at, told in self._told.items() if at.is_free and at.is_idle and at.waiting != told]
        if news:
            notice = Waiting(self._run, self._serial, [self._rows_of(stream) for stream in news])
            self._link.send(CURATOR, Waiting.KIND, notice)
            self._serial, self.telling = self._serial + 1, {stream: stream.waiting for stream in news}

    def tell_again(self, streams: Sequence[OutgoingStream]) -> None:
        """What the curator was told of these may no longer hold, or it may have lost that."""
        self._told |= {stream: None for stream in streams if self._told.get(stream)}

    def answered(self, answers: Sequence[RowsAnswer]) -> None:
        self._link.cancel(CURATOR, Waiting.KIND)  # a refused one is not tried again, since it would grow stale
        told, self.telling = self.telling, {}
        for (stream, rows), answer in zip(told.items(), answers, strict=True):
            if answer.refusal:
                stream.rest()
            else:
                self._told[stream], stream.problem = rows, ""
            stream.note(answer)

    def _rows_of(self, stream: OutgoingStream) -> WaitingRows:
        rows = stream.waiting
        first, last = (self._outbox.header(stream.name, number) for number in (rows.start, rows.stop - 1))
        if not (rows and first and last):
            return WaitingRows(stream.stream.id, rows.start)
        return WaitingRows(stream.stream.id, rows.start, first.first_time, last, stream.is_batched)
