"""Decrypt and analyse the results in the inbox. They have their receipts, so nothing here shows to the curator."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from hushpoint.analysis.interpret import unanswered
from hushpoint.fhe import jobs
from hushpoint.protocol.messages import WindowResult
from hushpoint.stats.outcome import Outcomes
from hushpoint.stats.shape import SHAPE
from hushpoint.streams.rows import summarised
from hushpoint.workers.pool import Runner
from owner.alerts import lost_results
from owner.results.analysis import Analysis, analyse
from owner.results.earlier_blocks import earlier_blocks_of
from owner.results.recording import record_window
from owner.results.stage import MISFIT, ResultStage, Work
from owner.site.keyring import Keyring
from owner.site.model import Generation
from owner.store.history import History
from owner.store.inbox import Inbox, InboxEntry


@dataclass(kw_only=True)
class _Work(Work):
    serial: int
    stream: Generation
    result: WindowResult
    outcomes: Outcomes


class Decryptor:
    def __init__(
        self, history: History, inbox: Inbox, keyring: Keyring, pool: Runner, analysts: Runner, wake: Callable[[], None]
    ) -> None:
        """The `analysts` make no pads, or a long analysis would show as a late one."""
        self.on_recorded: Callable[[WindowResult, Outcomes | str], None] = lambda result, outcomes: None
        self._history, self._inbox, self._keyring = history, inbox, keyring
        self._pool, self._analysts, self._wake = pool, analysts, wake
        self._decrypting, self._analysing = ResultStage[_Work]("decrypted"), ResultStage[_Work]("analysed")
        self.keyless: list[Generation] = []

    def problems(self) -> dict[str, str]:
        return {
            "decryption": self._decrypting.problem(),
            "inbox": self._inbox.problem(),
            "analysis": self._analysing.problem(),
        }

    def step(self, *, knows_every_stream: bool) -> None:
        """Until the curator is known to have this folder's roster, a newer folder may yet explain a strange result."""
        self._decrypting.conclude(self._store_outcomes, self._store_failure)
        self._analysing.conclude(lambda work, results: self._record(work, results[None]), self._record_failure)
        self._start_decrypting()
        # A stream's windows are analysed in their order, since each reads what the last one stored.
        for head in self._inbox.heads():
            if stream := self._keyring.streams.get(head.generation):
                if not head.is_encrypted and self._analysing.may_start(stream.full_name, stream.id):
                    self._analyse(head, stream)
            elif knows_every_stream:
                result = self._inbox.read(head.serial)[0]
                # Results that an earlier state of this folder had received are gone too.
                rows = range(result.since_row if result.withdrawn else result.first_row, result.end_row)
                alert = lost_results.of_unknown_stream(result.name or result.stream, rows, result.id)
                with self._history.transaction():
                    self._history.add_alerts([alert])
                    self._inbox.remove(result.id)
                self._wake()

    def _start_decrypting(self) -> None:
        streams = self._keyring.streams
        heads = [(at, streams[at.generation]) for at in self._inbox.heads(encrypted=True) if at.generation in streams]
        self.keyless = self._keyring.keyless(stream for _, stream in heads)
        lost = {stream.key_set for stream in self.keyless}
        for head, stream in heads:
            if stream.key_set not in lost and self._decrypting.may_start(stream.full_name, stream.id):
                self._decrypt(head, stream)

    def _decrypt(self, head: InboxEntry, stream: Generation) -> None:
        result, _ = self._inbox.read(head.serial)
        result = replace(result, failure=result.failure or _misfit(result, stream))
        counts = {row.number: row.count for row in summarised(result.rows)}
        results = {} if result.failure else result.ciphertexts
        futures = {at: self._submit(self._pool, stream, jobs.open_result, at, results[at], counts) for at in results}
        work = _Work(stream.id, futures, serial=head.serial, stream=stream, result=result, outcomes={})
        self._decrypting.running[stream.full_name] = work
        self._wake()

    def _store_outcomes(self, work: _Work, outcomes: Outcomes) -> None:
        self._inbox.decrypted(work.serial, work.result, outcomes)

    def _store_failure(self, work: _Work, failure: str) -> None:
        self._inbox.decrypted(work.serial, replace(work.result, failure=failure), {})

    def _analyse(self, head: InboxEntry, stream: Generation) -> None:
        result, outcomes = self._inbox.read(head.serial)
        work = _Work(stream.id, {}, serial=head.serial, stream=stream, result=result, outcomes=outcomes)
        if result.failure or not outcomes:
            self._record_failure(work, result.failure or MISFIT)
            return
        known = stream.settings, result.rows, outcomes, earlier_blocks_of(self._history, stream, result)
        work.futures[None] = self._submit(self._analysts, stream, analyse, *known)
        self._analysing.running[stream.full_name] = work

    def _record(self, work: _Work, analysis: Analysis, failure: str | None = None) -> None:
        with self._history.transaction():
            record_window(self._history, work.stream, work.result, analysis)
            self._inbox.remove(work.result.id)
        self.on_recorded(work.result, failure or work.outcomes)
        self._wake()

    def _record_failure(self, work: _Work, failure: str) -> None:
        self._record(work, Analysis(unanswered(work.stream.settings, work.result.rows, failure), failed=True), failure)

    def _submit(self, runner: Runner, stream: Generation, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future = runner.submit(job, self._keyring.secret_keys(stream), *arguments)
        future.add_done_callback(lambda done: self._wake())
        return future


def _misfit(result: WindowResult, stream: Generation) -> str | None:
    fits = result.key_set == stream.key_set and set(result.ciphertexts) - {SHAPE} == set(stream.settings.statistics)
    return None if fits and len(summarised(result.rows)) >= 2 else MISFIT
