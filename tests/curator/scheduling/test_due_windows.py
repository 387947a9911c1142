import itertools

from hypothesis import given
from hypothesis import strategies as st

from curator.scheduling.due_windows import Arrival, Cursor, Rules, next_due
from hushpoint.streams.rows import look_back_windows

WAIT = 100


class Ledger:
    """The store and its queue, in memory."""

    def __init__(self, window, step):
        self.rules, self.cursor, self.rows, self.windows = Rules(window, step, WAIT), Cursor(0, 0), {}, []

    def add(self, number, now=0, readings=10, closes=False):
        self.rows.setdefault(number, Arrival(number, readings, closes, now))

    def wake(self, now=0, floor=0, listening_since=0):
        while True:
            ahead = [row for number, row in sorted(self.rows.items()) if number >= self.cursor.start]
            due = next_due(self.rules, self.cursor, ahead[: self.rules.window_rows + 1], floor, now, listening_since)
            if due is None:
                return [(rows.start, rows.stop) for rows, _ in self.windows]
            assert due.then.start > self.cursor.start
            self.windows += [(due.rows, set(due.rows) & set(self.rows))] * bool(due.rows)
            self.cursor = due.then


@st.composite
def shapes(draw):
    window = draw(st.integers(2, 12))
    return window, draw(st.integers(1, window))


@given(
    shapes(), st.integers(0, 60).flatmap(lambda count: st.permutations(range(count))), st.randoms(use_true_random=False)
)
def test_every_window_runs_once_and_whole_however_rows_are_repeated_and_reordered(shape, order, rng):
    ledger = Ledger(*shape)
    for at, number in enumerate(order):
        ledger.add(number)
        ledger.add(order[rng.randint(0, at)])
        if rng.random() < 0.5:
            ledger.wake()
    window, step = shape
    assert ledger.wake() == [(start, start + window) for start in range(0, len(order) - window + 1, step)]
    assert all(present == set(rows) for rows, present in ledger.windows)


@given(shapes(), st.sets(st.integers(0, 80), min_size=1), st.sets(st.integers(0, 80), max_size=3))
def test_with_losses_and_ends_every_row_is_in_a_window_and_no_window_spans_an_end(shape, numbers, ends):
    ledger, ends = Ledger(*shape), (ends & numbers) | {max(numbers)}
    for number in sorted(numbers):
        ledger.add(number, now=number, closes=number in ends)
        ledger.wake(now=number)
    spans = ledger.wake(now=10 * WAIT)
    assert len(set(spans)) == len(spans)
    assert {number for rows, _ in ledger.windows for number in rows} == set(range(max(numbers) + 1))
    for rows, present in ledger.windows:
        assert not ends & set(rows[:-1])
        assert len(rows) <= shape[0] or not present


@given(st.integers(1, 200), st.integers(2, 20))
def test_a_look_back_covers_its_rows_with_windows_that_overlap(count, window):
    spans = look_back_windows(range(7, 7 + count), window)
    assert {number for span in spans for number in span} == set(range(7, 7 + count))
    assert {len(span) for span in spans} == {min(count, window)}
    assert all(earlier.stop > later.start > earlier.start for earlier, later in itertools.pairwise(spans))


def filled(*numbers):
    ledger = Ledger(4, 4)
    for number in numbers:
        ledger.add(number)
    return ledger


def test_a_missing_row_is_awaited_for_the_stated_time_and_never_reruns_its_window():
    ledger = filled(0, 1, 3)
    assert ledger.wake(now=WAIT - 1) == []
    assert ledger.wake(now=WAIT) == [(0, 4)]
    ledger.add(2)
    assert ledger.wake(now=WAIT) == [(0, 4)]


def test_the_curators_own_outage_does_not_count_as_waiting():
    assert filled(0, 1, 3).wake(now=5 * WAIT, listening_since=5 * WAIT - 1) == []


def test_rows_that_the_device_has_dropped_are_not_awaited():
    assert filled(0, 3).wake(floor=3) == [(0, 4)]


def test_a_device_that_is_offline_is_awaited_for_ever():
    assert filled(0, 1, 2).wake(now=1e9) == []


def test_a_long_gap_is_one_window():
    assert filled(0, 1, 2, 3, 4_000_001).wake(floor=4_000_001) == [(0, 4), (4, 4_000_000)]


def test_an_end_with_nothing_new_makes_no_window():
    ledger = filled(0, 1, 2, 3)
    ledger.add(4, readings=0, closes=True)
    assert (ledger.wake(), ledger.cursor.start) == ([(0, 4)], 5)


def test_a_replaced_stream_runs_what_it_has():
    assert filled(0, 1, 2, 3, 4, 6).wake(floor=None) == [(0, 4), (4, 7)]
