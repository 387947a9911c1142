"""New keys and settings lose no row, and count none twice."""

import shutil

import pytest
from msgspec.structs import replace

from hushpoint.errors import InputError
from hushpoint.protocol.endpoint import Settled
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.settings import Bounds
from owner.site import model as site_file
from owner.site.enrolment import Registrar
from owner.status import read_status
from tests.support.data import block_means, noise, stepping_at
from tests.system.test_access import speak_as

pytestmark = pytest.mark.usefixtures("_impatient")


def receipts_are_lost(topic, payload):
    return [] if topic.endswith("/pi/curator") else [(topic, payload)]


def follow(world, values, rows, start=1.7e9):
    table = world.stream_file(values, start=start, follow=True, rows_per_message=1)
    world.start_agent({"level": table})
    world.run_until(lambda: world.stored_rows() == rows)
    world.step(20)
    world.stop("pi")
    return table


def edit(world, change):
    with world.home.editing() as site:
        change(Registrar(world.home, site, ProgressBar(False)))


@pytest.mark.parametrize("replacements", [2, 5])
def test_rows_with_receipts_raise_their_alert_after_replacements_without_an_export(world, begin, uplink, replacements):
    begin(uplink=uplink)
    world.stop("owner")
    follow(world, first := stepping_at(470, 400), 47)
    for high in range(replacements):
        world.enrol(uplink=uplink, bounds=Bounds(-20, 20 + high))
    world.export()
    world.start_owner()
    follow(world, second := noise(160, 1) + 5, 63, start=1.7e9 + 470)
    world.rest()
    assert [alert.change.index for alert in world.history.alerts()] == [400]
    assert world.means() == block_means(first, second)


def test_a_generation_is_served_until_it_is_drained_and_no_longer(world, begin):
    begin()
    follow(world, noise(50), 5)
    for high in (20, 21, 22):
        world.enrol(bounds=Bounds(-20, high))
        world.rest()
    assert len(world.home.site().served()) == 4
    world.stop("owner")
    world.export()
    follow(world, noise(50, 1), 10, start=1.71e9)
    world.services["curator"]._publisher.report_soon()
    owner = world.start_owner()
    owner.pads.wish_for = lambda wishes: None
    world.run_until(lambda: len(owner.health.streams) == 2)
    world.enrol(bounds=Bounds(-20, 22))
    assert len(world.home.site().served()) == 4  # its last window waits for a pad
    del owner.pads.wish_for
    world.services["curator"]._publisher.report_soon()
    world.rest()
    world.enrol(bounds=Bounds(-20, 22))
    world.rest()
    assert (len(world.home.site().served()), world.history.alerts_where("kind != 'inconclusive'")) == (2, [])


def test_a_roster_too_long_for_the_curator_is_refused(world, monkeypatch):
    monkeypatch.setattr(site_file, "MAX_STREAMS", 3)
    for high in (20, 21, 22):
        world.enrol(bounds=Bounds(-20, high))
    with pytest.raises(InputError, match="over 3 generations"):
        world.enrol(bounds=Bounds(-20, 23))
    assert len(world.home.site().streams) == 3


def test_a_replaced_plan_that_is_too_large_does_not_stop_the_curator(world):
    world.enrol(statistics=("frequency",), block_size=1000)
    world.enrol()
    world.export()
    assert world.start_curator(workers={"memory": "300MB"}).problems() == []


def test_revoking_tells_of_the_rows_that_no_window_has_had(world, begin, uplink):
    world.enrol("done", uplink=uplink)
    begin(uplink=uplink)
    world.send(noise(160), "done", "done")
    follow(world, noise(210), 16 + 21)
    world.rest()
    edit(world, lambda registrar: [registrar.revoke(device) for device in ("pi", "done")])
    world.told("missing-rows")
    world.rest()
    [alert] = world.history.alerts()
    assert (alert.stream, alert.text.partition(":")[0]) == ("pi/level", "rows 16 to 20 have no result")
    assert not world.store.pad_size()


@pytest.mark.parametrize("block_size", [8, 7, 32])
def test_a_lost_receipt_and_then_a_new_block_size_count_nothing_twice(world, begin, uplink, block_size):
    begin(uplink=uplink)
    world.tamper = receipts_are_lost
    follow(world, stepping_at(165, 80), 16)
    world.tamper = lambda topic, payload: [(topic, payload)]
    world.enrol(uplink=uplink, block_size=block_size)
    world.export()
    world.send(noise(16 * block_size - 5, 1) + 5, start=1.7e9 + 165)
    world.rest()
    assert world.store.value("SELECT sum(count) FROM rows") == 160 + 16 * block_size
    assert [window.report.readings for window in world.history.windows()] == [160, 16 * block_size]
    assert [alert.change.index for alert in world.history.alerts()] == [80]


def test_rows_that_came_under_the_old_keys_get_their_receipt_under_the_new(world, begin, uplink):
    begin(uplink=uplink)
    world.tamper = receipts_are_lost
    follow(world, first := noise(160), 16)
    world.tamper = lambda topic, payload: [(topic, payload)]
    for _ in range(2):
        edit(world, lambda registrar: registrar.rotate(identities=False))
    world.export()
    world.send(second := noise(160, 1), start=1.71e9)
    world.rest()
    assert (world.stored_rows(), world.means()) == (32, block_means(first, second))


@pytest.mark.parametrize("was_sent_again", [True, False])
def test_a_late_message_of_a_replaced_generation_is_not_stored(world, begin, was_sent_again):
    world.enrol()
    world.export()
    world.start_agent({"level": (table := world.stream_file(stepping_at(160, 80), follow=True))})
    world.run_until(lambda: any(len(payload) > 600 for _, payload in world.published))
    world.stop("pi")
    late = [message for message in world.published if message[0].endswith("/curator/pi")]
    if not was_sent_again:
        shutil.rmtree(world.folder / "pi.state")
    begin(bounds=Bounds(-20, 20))
    world.start_agent({"level": table})
    world.windows(1)
    for message in late:
        world.publish(*message)
    world.rest()
    assert (world.stored_rows(), len(world.history.alerts())) == (16, 1)


def test_a_device_that_goes_back_to_its_old_bundle_is_one_problem(world, begin):
    begin()
    shutil.copy(bundle := world.folder / "pi.bundle", old := world.folder / "old.bundle")
    world.enrol(bounds=Bounds(-20, 20))
    world.export()
    world.send(noise(160))
    new = bundle.read_bytes()
    old.replace(bundle)
    world.start_agent({"level": world.stream_file(noise(160, 1), start=1.71e9)})
    [problem] = world.told("problem")
    assert problem.text.startswith("the rows of pi/level are refused: the stream has newer keys")
    assert read_status(world.home)["problems"] == [problem.text]
    world.stop("pi")
    bundle.write_bytes(new)
    world.send([])
    assert [each.resolves for each in world.told("resolved")] == [problem.id]
    assert (len(world.windows(2)), len(world.alerts("problem"))) == (2, 1)


def test_rotating_is_one_problem_and_one_all_clear(world, begin):
    begin(names=[f"s{number}" for number in range(200)])
    edit(world, lambda registrar: registrar.rotate(identities=False))
    [problem] = world.told("problem")
    assert "and 197 more: the curator's bundle lacks their keys" in problem.text
    world.export()
    assert [each.resolves for each in world.told("resolved")] == [problem.id]
    assert (len(world.history.alerts()), read_status(world.home)["problems"]) == (2, [])


def test_a_replayed_roster_cannot_undo_a_revocation(world, begin):
    begin()
    old = world.home.site().roster()
    edit(world, lambda registrar: registrar.revoke("pi"))
    world.rest()
    world.stop("owner")
    for roster in (old, replace(old, serial=world.home.site().serial)):
        assert isinstance(speak_as(world, "owner", roster), Settled)
        assert world.services["curator"].registry.public_key("pi") is None


def test_an_older_bundle_cannot_undo_a_revocation_that_came_in_a_newer_one(world):
    world.enrol()
    world.enrol("other")
    world.export()
    old = (bundle := world.folder / "curator.bundle").read_bytes()
    edit(world, lambda registrar: registrar.revoke("pi"))
    world.export()
    world.start_curator()
    world.stop("curator")
    bundle.write_bytes(old)
    assert world.start_curator().registry.public_key("pi") is None
