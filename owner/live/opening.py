"""Decrypt the checks in the inbox, each device's in their order."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import numpy as np

from hushpoint.arrays import Floats
from hushpoint.fhe import jobs
from hushpoint.protocol.messages import CheckResult, lengths_of
from hushpoint.workers.pool import Runner
from owner.live.judging import record_check
from owner.results.stage import MISFIT, ResultStage, Work
from owner.site.keyring import Keyring
from owner.site.model import Generation
from owner.store.history import History
from owner.store.inbox import Inbox


@dataclass(kw_only=True)
class _Opening(Work):
    result: CheckResult


class CheckOpener:
    def __init__(
        self, history: History, inbox: Inbox, keyring: Keyring, pool: Runner, wake: Callable[[], None]
    ) -> None:
        self.on_recorded: Callable[[CheckResult], None] = lambda result: None
        self.keyless: list[Generation] = []
        self._history, self._inbox, self._keyring, self._pool, self._wake = history, inbox, keyring, pool, wake
        self._stage = ResultStage[_Opening]("decrypted")

    def problem(self) -> str:
        return self._stage.problem()

    def step(self, *, knows_every_stream: bool) -> None:
        """Until the curator is known to have this folder's roster, a newer folder may yet explain a strange part."""
        self._stage.conclude(self._opened, lambda work, failure: self._record(work.result, failure))
        self.keyless = []
        for serial, device in self._inbox.heads_of_checks():
            if not self._stage.may_start(device, device):
                continue
            result = self._inbox.read_check(serial)
            known = [self._keyring.streams[at.stream] for at in result.parts if at.stream in self._keyring.streams]
            if len(known) < len(result.parts) and not knows_every_stream:
                continue
            if result.failure or not known or not (lengths := lengths_of(result.parts)):
                self._record(result, result.failure or np.empty((0, 4)))
            elif any(stream.key_set != result.key_set or not stream.settings.live for stream in known):
                self._record(result, MISFIT)
            elif keyless := self._keyring.keyless(known):
                self.keyless += keyless
            else:
                keys = self._keyring.secret_keys(known[0])
                future: Future[Any] = self._pool.submit(jobs.open_check, keys, result.ciphertext, lengths)
                self._stage.running[device] = _Opening(device, {None: future}, result=result)
                future.add_done_callback(lambda done: self._wake())

    def _opened(self, work: _Opening, results: Mapping[Any, Any]) -> None:
        self._record(work.result, results[None])

    def _record(self, result: CheckResult, outcome: Floats | str) -> None:
        with self._history.transaction():
            record_check(self._history, self._keyring.streams, result, outcome)
            self._inbox.remove(result.id)
        self.on_recorded(result)
        self._wake()
