"""Queue the windows that are due. It decides when; `due_windows` decides which."""

import time
from collections.abc import Callable

from curator.registry import Registry
from curator.scheduling.row_requests import RowRequests
from curator.scheduling.stream_generations import follow_roster, may_have_window, queue_due_windows
from curator.scheduling.timer import Schedule, Timer
from curator.store.store import Store


class Scheduler:
    def __init__(
        self,
        store: Store,
        registry: Registry,
        schedule: Schedule,
        requests: RowRequests,
        wake: Callable[[], None],
        on_work: Callable[[str], None],
    ) -> None:
        """`on_work` is told of each stream that may have something to compute."""
        self._is_behind_roster, self._requests = True, requests
        self._store, self._registry, self._schedule, self._on_work = store, registry, schedule, on_work
        self._to_schedule: set[str] = set()
        self._awaiting_rows: set[str] = set()  # their next window runs when late rows are given up
        self._have_begun: set[str] = set()
        self._fetching: set[str] = set()  # the schedule's turn is over once these streams' rows have come
        self._turn: float | None = None
        if (last_turn := store.last_turn) is None:
            store.last_turn = time.time()
        self._timer = Timer(schedule, last_turn, wake)

    def note_roster(self) -> None:
        self._is_behind_roster = True

    def follow_roster(self) -> None:
        if self._is_behind_roster:
            follow_roster(self._store, self._registry, time.time())
            self._is_behind_roster = False
            self._look_at(*self._registry.streams)

    def note_rows(self, stream: str) -> None:
        """They may still be on its device. A generation's first rows replace those before it."""
        if stream not in self._have_begun:
            name, self._is_behind_roster = self._registry.name_of(stream), True  # stands only if what follows fails
            follow_roster(self._store, self._registry, time.time(), name)
            self._is_behind_roster = False
            self._have_begun.add(stream)
            self._look_at(*(each.id for each in self._registry.generations[name]))
        self._look_at(stream)
        self._to_schedule |= self._fetching & {stream}

    def step(self, listening_since: float) -> None:
        now, late_wait, when_full = time.time(), self._schedule.late_wait, self._schedule.when_full
        if rung := self._timer.has_rung():
            self._to_schedule |= self._awaiting_rows if when_full else set(self._registry.streams)
            self._fetching, self._turn = set(), None if when_full else now
        for name in list(self._to_schedule):
            self._awaiting_rows.discard(name)
            if (stream := self._registry.streams.get(name)) and not stream.keys.plan.is_live:
                if queue_due_windows(self._store, stream, late_wait, now, listening_since):
                    self._on_work(name)
                if (state := self._store.stream(name)) and may_have_window(self._store, stream, state):
                    self._awaiting_rows.add(name)
                if (rung or when_full) and self._requests.ask_for_window(stream) and not when_full:
                    self._fetching.add(name)
            self._to_schedule.remove(name)
        self._fetching = {name for name in self._fetching if self._requests.is_open(name)}
        if self._turn and not self._fetching:
            self._store.last_turn, self._turn = self._turn, None

    def close(self) -> None:
        self._timer.close()

    def _look_at(self, *streams: str) -> None:
        self._to_schedule.update(streams if self._schedule.when_full else ())
        for stream in streams:
            self._on_work(stream)
