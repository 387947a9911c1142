"""Whatever happens to a stream: a row with a receipt is analysed or told of, and nothing counts twice."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from hushpoint.streams.settings import LiveSettings
from tests.support.mishaps import ROLES, Mishaps
from tests.support.world import World

roles = st.sampled_from(ROLES)
uplinks = st.sampled_from(["pad", "ckks"])
LIVE = LiveSettings(check_every=0.1)


class StreamLife(RuleBasedStateMachine):
    """Threads and clocks are real, so one sequence of steps can take several courses. The promises hold in each."""

    def __init__(self, live):
        super().__init__()
        self.stack, self.life, self.has_failed, self.live = ExitStack(), None, True, live

    @initialize(seed=st.integers(0, 999), uplink=uplinks, step=st.sampled_from([16, 6]), prunes=st.booleans())
    def begin(self, seed, uplink, step, prunes):
        patch = self.stack.enter_context(pytest.MonkeyPatch.context())
        world = self.stack.enter_context(
            closing(World(Path(self.stack.enter_context(tempfile.TemporaryDirectory())), patch))
        )
        keep = 0.01 if prunes else "30d"
        self.life = Mishaps(world, patch, seed, keep=keep, uplink=uplink, step_rows=step, live=self.live)
        self.go_on(200, False, ())
        for role in ROLES:
            self.life.back_up(role)

    def go_on(self, readings, step, away):
        self.has_failed = True
        self.life.read(readings // 2)
        self.life.read(readings - readings // 2, step=step)
        for role in ROLES:
            self.life.stop(role) if role in away else self.life.start(role)
        self.life.run(25)
        self.has_failed = False

    @rule(readings=st.integers(0, 300), step=st.booleans(), away=st.sets(roles, max_size=2))
    def work(self, readings, step, away):
        self.go_on(readings, step, away)

    @rule(role=roles, statements=st.integers(0, 12), readings=st.integers(0, 200))
    def kill(self, role, statements, readings):
        self.life.read(readings, step=True)
        self.life.kill(role, statements)
        self.go_on(15, False, ())

    @rule(block_size=st.sampled_from([7, 10, 12]), uplink=uplinks)
    def enrol_again(self, block_size, uplink):
        self.life.enrol(block_size=block_size, uplink=uplink)
        self.life.enrol_with_new_bounds()

    @rule()
    def rotate(self):
        self.life.rotate()

    @rule(parties=st.sampled_from([("pi",), ("curator",), ("pi", "curator")]))
    def export(self, parties):
        self.life.export(*parties)
        self.life.stop("pi")
        self.go_on(125, True, ())

    @rule()
    def unset_clock(self):
        self.life.unset_clock()

    @rule(role=roles)
    def back_up(self, role):
        self.life.back_up(role)

    @rule(role=roles, is_wiped=st.booleans(), readings=st.integers(0, 200))
    def lose_state(self, role, is_wiped, readings):
        self.life.wipe(role) if is_wiped else self.life.restore(role, with_log=True)
        self.go_on(readings, True, ())

    @rule(loss=st.sampled_from([0, 0.3, 1]))
    def lose_messages(self, loss):
        self.life.cut(loss)

    @rule()
    def repeat_old_messages(self):
        self.life.replay()

    def teardown(self):
        with self.stack:
            if not self.has_failed:
                self.life.settle_and_check()


@pytest.mark.parametrize(("lives", "steps"), [(12, 15), pytest.param(150, 30, marks=pytest.mark.long)])
@pytest.mark.parametrize("live", [None, LIVE], ids=["windowed", "live"])
def test_the_promises_hold_over_a_streams_life(lives, steps, live):
    chosen = settings(
        max_examples=lives,
        stateful_step_count=steps,
        phases=[Phase.generate],  # a course cannot be repeated, so it cannot be shrunk
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: StreamLife(live), settings=chosen)


@pytest.mark.parametrize(
    ("uplink", "faults"),
    [("pad", 40), ("ckks", 40), *(pytest.param(uplink, 2000, marks=pytest.mark.long) for uplink in ("pad", "ckks"))],
)
@pytest.mark.parametrize("live", [None, LIVE], ids=["windowed", "live"])
def test_kills_cuts_and_restores_lose_and_double_nothing(world, monkeypatch, uplink, faults, live):
    life = Mishaps(world, monkeypatch, seed=faults, uplink=uplink, step_rows=8, live=live)
    rng = life.rng
    while life.done.total() < faults:
        for role in ROLES:
            life.start(role)
        life.read(rng.randrange(80), step=True)
        role, mishap = rng.choice(ROLES), rng.choices(["kill", "cut", "back up", "restore"], [5, 3, 2, 1])[0]
        life.run(rng.randrange(25), check=(role, mishap) == ("owner", "restore"))  # nothing else removes the evidence
        life.cut(rng.choice([0.2, 1]) if mishap == "cut" else 0)
        if mishap == "kill":
            life.kill(role, rng.randrange(12))
        elif mishap != "cut":
            life.back_up(role) if mishap == "back up" else life.restore(role)
    without_result = life.settle_and_check()
    print(f"{dict(life.done)}: {len(life.ledger.serials)} readings, {without_result} lost to a restore and told of")
    steps = life.ledger.announced(world.history)
    assert steps or (live and world.means())
    assert not [(before, after) for before, after in steps if after < before], (
        "a file that was read again looked changed"
    )
