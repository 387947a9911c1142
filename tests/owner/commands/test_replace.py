"""`hushpoint enrol --replace`, as the manual has it done."""

import numpy as np
import pytest

from tests.owner.commands.running import Running
from tests.support.data import stepping
from tests.support.site import SMALL
from tests.support.waiting import wait_for

PAD = f"{SMALL} --uplink pad"  # a flag that is given again overrides this


def test_what_only_the_owner_needs_takes_effect_without_a_bundle(site, broker):
    running = Running(site, broker, {"pi": f"{PAD} --unit cm"})
    values = stepping(480, 90, 230) + 9 * (np.arange(480) >= 400) - 3
    running.read(values, 160)
    assert running.changes("pi", 1)[0]["unit"] == "cm"

    said = site.run(f"hushpoint enrol pi level {PAD} --unit mm --min-shift 6 --replace").stdout
    assert (said.startswith("Enrolled 1 stream of pi, with the uplink pad.\n"), "bundle" in said) == (True, False)
    running.read(values, 480)
    found = [(alert["change"]["index"], alert["unit"]) for alert in running.changes("pi", 2)]
    assert found == [(90, "cm"), (400, "mm")]  # the step at 230 is too small now


@pytest.mark.parametrize(
    ("new", "parties", "level", "block_size"),
    [
        ("--bounds 0 100", ["pi"], 50, 10),
        pytest.param("--uplink ckks", ["pi"], 0, 10, marks=pytest.mark.long),
        ("--block-size 20", ["curator", "pi"], 0, 20),
    ],
    ids=["bounds", "uplink", "block-size"],
)
def test_what_the_device_needs_begins_a_window_with_the_rows_that_waited(site, broker, new, parties, level, block_size):
    running = Running(site, broker, {"pi": PAD})
    values = stepping(480, 90, 260) + level * (np.arange(480) >= 160)
    running.read(values, 160)
    assert running.indexes("pi", 1) == [90]
    running.stop("curator")
    running.read(values, 195)
    wait_for(
        lambda: site.json("hushpoint-agent status out/pi.toml")["streams"]["level"]["readings"] == 195, "a backlog"
    )
    running.stop("pi")

    advice = site.run(f"hushpoint enrol pi level {PAD} {new} --replace").stdout.splitlines()[-1]
    assert advice.startswith("Next: hushpoint export")
    assert advice.endswith(f" of {' and '.join(parties)}")
    site.run("hushpoint export new")
    running.install("new", *parties)
    running.start("curator", "pi")
    running.read(values, end := 160 + 16 * block_size)

    change = running.changes("pi", 2)[1]["change"]
    assert change["time"] == "2023-11-14T22:17:40Z"  # of reading 260
    assert (change["before"], change["after"]) == pytest.approx((level + 4, level), abs=0.2)
    windows = site.json("hushpoint history --windows")["windows"]
    assert [(at["report"]["readings"], at["report"]["block_size"]) for at in windows] == [
        (160, 10),
        (end - 160, block_size),
    ]
    assert windows[1]["first_time"] == "2023-11-14T22:16:00Z"  # of reading 160
    assert (site.json("hushpoint status")["streams"]["pi/level"]["pad_bytes_per_row"] is None) == ("ckks" in new)


def test_a_refused_enrolment_changes_nothing(site):
    site.set_up("mqtt://broker.invalid", f"pi level {PAD}")
    before = {path: path.read_bytes() for path in site.home.rglob("*") if path.is_file()}
    refusals = {
        f"level {PAD} --block-size 20": "pi/level is enrolled already; add --replace",
        f"flow level {PAD} --block-size 20": "pi/level is enrolled already; add --replace",
        "level --unit mm --replace": "needs --bounds",  # it takes the full settings again
        f"level {PAD} --bounds 5 -5 --replace": "give LOW first",
        f"level {PAD} --step-rows 17 --replace": "step",
        f"level ' flow' {PAD} --block-size 20 --replace": "' flow' cannot name a stream",
    }
    for arguments, said in refusals.items():
        assert said in site.refusal(f"hushpoint enrol pi {arguments}")
    assert {path: path.read_bytes() for path in site.home.rglob("*") if path.is_file()} == before
