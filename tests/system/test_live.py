"""Live streams, from the agent to the incident."""

import json
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest

import hushpoint
from hushpoint.fhe import jobs
from hushpoint.protocol.messages import CheckResult
from hushpoint.runtime.progress import ProgressBar
from hushpoint.stats.summaries import STATISTICS
from hushpoint.streams.settings import Bounds, LiveSettings
from hushpoint.text import iso_time
from owner.site.enrolment import Extras, Registrar
from owner.status import read_status
from tests.support.data import block_means, noise, stepping_at
from tests.support.mischief import failing
from tests.support.network.traffic import bodies_on_the_wire, rows_on_the_wire
from tests.system.test_alerts import say
from tests.system.test_uploads import START, Sensors, uploads

LIVE = {"live": LiveSettings(check_every=0.2), "statistics": STATISTICS, "bounds": Bounds(-20, 20)}


def told(world, stream="pi/level"):
    return [(at.change.noticed_index, at.change.cause) for at in world.alerts("change") if at.stream == stream]


def replayed(values):
    changes = hushpoint.detect(values, live=True, plain=True, bounds=(-20, 20)).changes
    assert changes
    return [(change.noticed_index, change.cause) for change in changes]


def test_one_event_on_several_sensors_is_one_incident_until_the_last_is_back(world, begin, uplink):
    begin(names=list("abcd"), uplink=uplink, **LIVE)
    at = np.arange(1500)
    faults = {"a": (at >= 700) & (at < 800), "b": (at >= 715) & (at < 1000), "c": at >= 1400, "d": at < 0}
    sensors = Sensors(world, {name: noise(1500, seed) + 8 * fault for seed, (name, fault) in enumerate(faults.items())})
    sensors.read(900)
    world.blocks(360)
    [incident] = read_status(world.home)["incidents"]
    assert (incident["streams"], incident["began"]) == (["pi/a", "pi/b"], iso_time(START + 700))
    assert "still open" in say(world, "status")
    sensors.read(1500)
    world.blocks(600)
    a, b, c = sorted(world.history.alerts(), key=lambda alert: alert.stream)
    assert incident["id"] == a.incident == b.incident != c.incident
    assert [each["ending"] for each in json.loads(say(world, "incidents", "--json"))["incidents"]] == ["back", None]
    assert a.text.startswith("level rose from ")


def test_a_check_is_one_ciphertext_each_way_and_a_dead_sensor_holds_up_no_other(world, begin):
    begin(names=["a", "b", "dead"], uplink="ckks", **{**LIVE, "live": LiveSettings(check_every=0.6)})
    sensors = Sensors(world, {name: noise(100) for name in ("a", "b", "dead")})
    for end in (30, 60):
        sensors.read(end, "a", "b")
    world.rest()
    assert (uploads(world), len(bodies_on_the_wire(world.published, "check"))) == ([[3, 3], [3, 3]], 2)
    assert world.means("pi/b") == block_means(noise(60))


def test_a_check_s_input_stays_until_the_owner_has_signed_for_its_result(world, begin, uplink):
    begin(uplink=uplink, extras=Extras(rows_of_pads_ahead=0), **LIVE)
    world.tamper = lambda topic, payload: [] if len(payload) > 50_000 and "/owner/" in topic else [(topic, payload)]
    world.send(noise(100))
    world.run_until(lambda: world.store.checks.count() == world.store.value("SELECT count(*) FROM checks"))
    [result] = world.store.files_where("kind = 'check result' AND size > 50000")
    world.stop("curator")
    with Path(result.path).open("r+b") as file:
        file.write(b"damage")
    world.tamper = lambda topic, payload: [(topic, payload)]
    world.start_curator()
    world.rest()
    assert (world.means(), world.history.alerts()) == (block_means(noise(100)), [])
    assert world.store.column("SELECT kind FROM files WHERE nonce IS NULL") == []


@pytest.mark.parametrize("mishap", ["restart", "rotation", "new bounds", "owner away", "curator away"])
def test_nothing_that_was_learnt_is_lost_and_the_alerts_are_those_of_a_replay(world, begin, uplink, mishap):
    begin(uplink=uplink, **LIVE)
    values = noise(3000) * (1 + 3 * (np.arange(3000) >= 2500)) + 6 * (np.arange(3000) >= 640)
    sensors = Sensors(world, {"level": values})
    sensors.read(605)
    world.blocks(60)
    world.close()
    if mishap == "rotation":
        with world.home.editing() as site:
            Registrar(world.home, site, ProgressBar(False)).rotate(identities=False)
    world.enrol(uplink=uplink, **{**LIVE, "bounds": Bounds(-20, 30 if mishap == "new bounds" else 20)})
    world.export()
    world.stream_file(values[605:], "level", START + 605)
    sensors.start()
    starters = [world.start_curator, world.start_owner][:: -1 if mishap == "curator away" else 1]
    for start in starters:
        start()
        world.step(200 * ("away" in mishap))
    world.blocks(300)
    assert (told(world), len(world.history.alerts())) == (replayed(values), 2)


def test_status_says_how_long_a_stream_still_learns_and_names_a_wrong_pace(world, begin):
    begin(**{**LIVE, "live": LiveSettings(check_every=0.2, reading_every=0.01)})
    assert read_status(world.home)["streams"]["pi/level"]["live"]["seconds_to_learn"] == 4.9
    sensors = Sensors(world, {"level": noise(500)})
    sensors.read(200)
    world.blocks(20)
    said = say(world, "status")
    assert "Still learning, for another 4.8 minutes of readings: pi/level" in said
    assert "pi/level: a reading comes every 1 s, not every 0.01 s" in said
    sensors.read(500)
    world.blocks(50)
    assert "learning" not in say(world, "status")


@pytest.mark.usefixtures("_impatient")
@pytest.mark.parametrize("job", [jobs.summarise_checks, jobs.open_check], ids=["curator", "owner"])
def test_a_check_that_fails_is_told_of_and_the_next_runs(world, begin, uplink, job):
    begin(uplink=uplink, **LIVE)
    world.before_job = failing(job, RuntimeError("it broke"), times=12)
    sensors = Sensors(world, {"level": noise(60)})
    sensors.read(30)
    [alert] = world.told("inconclusive")
    assert alert.text.startswith("rows 0 to 2 have no result: the check failed, since ")
    sensors.read(60)
    world.blocks(3)
    assert world.means() == block_means(noise(60)[30:])


def test_a_damaged_input_or_detector_is_told_of(world, begin):
    begin(uplink="ckks", **LIVE)
    sensors = Sensors(world, {"level": noise(90)})
    sensors.read(30)
    world.blocks(3)
    world.history.run("UPDATE detectors SET body = zeroblob(100)")

    def damage(job, keys, arguments):
        if job is jobs.summarise_checks:
            shutil.copy(__file__, arguments[1][0].pieces[0].path)

    world.before_job = damage
    sensors.read(60)
    world.told("inconclusive")
    world.before_job = lambda *arguments: None
    sensors.read(90)
    first, second = world.told("inconclusive", 2)
    assert ("damaged on the curator's disk" in first.text, "learns anew" in second.text) == (True, True)


def test_rows_that_the_device_has_dropped_are_told_of_and_are_no_change(world, begin):
    begin(uplink="ckks", **LIVE)
    sensors = Sensors(world, {"level": noise(1000)})
    sensors.read(600)
    world.stop("curator")
    world.stream_file(noise(1000)[600:], "level", START + 600)
    outbox = sensors.agent.outbox
    world.run_until(lambda: outbox.next_number("level") == 100)
    sensors.agent.uploader.abandon("level")
    outbox.drop("level", outbox.oldest("level", 15))
    world.start_curator()
    world.blocks(85)
    assert [alert.text.partition(":")[0] for alert in world.history.alerts()] == ["rows 60 to 74 have no result"]


def test_a_revoked_device_leaves_no_check_waiting_for_a_pad(world, begin):
    begin(**LIVE)
    world.stop("owner")
    world.send(noise(30))
    with world.home.editing() as site:
        Registrar(world.home, site, ProgressBar(False)).revoke("pi")
    world.start_owner()
    assert "revoked" in world.told("inconclusive")[0].text
    world.rest()


def test_a_look_back_is_the_window_test_and_the_curator_hears_nothing(world, begin):
    begin(uplink="ckks", window_rows=100, **LIVE)
    world.send(noise(3000) + 0.5 * (np.arange(3000) >= 2000))
    world.blocks(300)
    world.stop("curator")
    found = json.loads(say(world, "look-back", "level", "--since", iso_time(START + 1000), "--json"))
    assert (found["windows"][0]["first_row"], found["windows"][-1]["end_row"]) == (100, 300)
    assert [alert["change"]["index"] for alert in found["alerts"]] == [pytest.approx(2000, abs=30)]
    assert found["alerts"][0]["change"]["p_value"] < 0.01
    with pytest.raises(ValueError, match="fewer than two blocks"):
        say(world, "look-back", "level", "--since", "1h")


def test_what_is_sent_does_not_depend_on_the_readings_or_the_limits(world, begin, uplink):
    begin(names=["a", "b"], uplink=uplink, **{**LIVE, "live": LiveSettings(check_every=0.4, above=1.2345)})
    assert msgspec.msgpack.encode(1.2345) not in b"".join(path.read_bytes() for path in world.folder.glob("*.bundle"))
    seen = []
    for values in (stepping_at(900, 700) * 9, [0.0] * 900):
        sensors = Sensors(world, {"a": values, "b": values})
        for end in (600, 900):
            sensors.read(end, "a")
            sensors.read(end, "b")
        world.rest()
        results = [
            msgspec.msgpack.decode(body, type=CheckResult) for body in bodies_on_the_wire(world.published, "check")
        ]
        sizes = sorted(map(len, bodies_on_the_wire(world.published, "check")))
        seen.append((rows_on_the_wire(world.published), sizes, {len(result.ciphertext) for result in results}))
        sensors.begin_anew()
    assert (seen[0] == seen[1], len(seen[0][2]), bool(world.alerts("change"))) == (True, 1, True)


def test_the_silences_and_windowed_changes_of_one_device_share_an_incident(world, begin):
    begin(names=["a", "b"], extras=Extras(silent_after=1.0), curator={"heartbeat": 0.05})
    Sensors(world, {name: stepping_at(160, 80, seed) for seed, name in enumerate("ab")}).read(160)
    changes, silences = world.told("change", 2), world.told("silent", 2)
    assert [len({alert.incident for alert in alerts}) for alerts in (changes, silences[:2])] == [1, 1]
    assert changes[0].incident != silences[0].incident
