"""State that is wiped or restored, on any side: what is lost is told, and what comes again counts once."""

import shutil

import pytest
from msgspec.structs import replace

import curator.store.backup
import owner.backup
from hushpoint.protocol.endpoint import Delivery
from hushpoint.storage.backup import restore_backup
from hushpoint.streams.reading_ids import part
from hushpoint.streams.settings import Bounds
from owner.site.enrolment import Extras
from owner.status import read_status
from tests.support.data import block_means, noise, stepping, stepping_at, write_column
from tests.system.test_access import speak_as
from tests.system.test_generations import follow

pytestmark = pytest.mark.usefixtures("_impatient")

FOLDERS = {"owner": "home", "curator": "curator.state", "pi": "pi.state"}


def back_up(world, role):
    if role == "owner":
        owner.backup.back_up(world.home, world.folder / "backup")
    elif role == "curator":
        curator.store.backup.back_up(world.folder / FOLDERS[role], world.folder / "backup")
    else:
        shutil.copytree(world.folder / FOLDERS[role], world.folder / "backup")


def wipe(world, role):
    if role in world.services:
        world.stop(role)
    shutil.rmtree(world.folder / FOLDERS[role])


def restore(world, role):
    wipe(world, role)
    if (backup := world.folder / "backup").is_dir():
        backup.rename(world.folder / FOLDERS[role])
    else:
        restore_backup(backup, role, world.folder / FOLDERS[role])


def changes(world):
    return [alert.change.index for alert in world.alerts("change")]


@pytest.mark.parametrize("start", [1.6e9, 1.7e9, 1.8e9], ids=["clock behind", "same times", "later times"])
def test_a_new_card_that_restarts_before_its_first_contact_loses_nothing(world, begin, start):
    begin(block_size=500, curator={"storage": {"keep": 0.01}})
    world.send(first := noise(500 * 32))
    world.run_until(lambda: not world.stored_rows())
    world.stop("curator")
    table = world.stream_file(second := stepping_at(500 * 16, 4000, 1), "card", start=start)
    agent = world.start_agent({"level": table}, "card")
    world.run_until(lambda: agent.intakes["level"].finished)
    world.stop("card")
    world.start_curator(storage={"keep": 0.01})
    world.send([], "card")
    world.rest()
    assert (world.means(), len(changes(world))) == (block_means(first, second, block_size=500), 1)


@pytest.mark.parametrize("result", ["curve", "index"])
@pytest.mark.parametrize("start", [1.7e9, 1.75e9], ids=["same times", "later times"])
def test_when_numbers_begin_again_a_new_change_is_not_taken_for_an_old_one(world, begin, start, result):
    begin(result=result)
    world.send(first := stepping_at(160, 80))
    world.rest()
    for role in ("curator", "pi"):
        wipe(world, role)
    (world.folder / "pi.csv").unlink()
    world.start_curator()
    world.send(second := stepping_at(160, 80, 1) - 6, start=start)
    world.rest()
    assert changes(world) == [80, 80]
    if result == "curve":
        assert world.history.column("SELECT mean FROM blocks ORDER BY rowid") == block_means(first, second)


@pytest.mark.parametrize("result", ["curve", "index"])
def test_rows_that_a_wiped_curator_takes_again_raise_no_second_alert(world, begin, result):
    world.enrol(result=result)
    world.export()
    agent = world.start_agent({"level": world.stream_file(values := stepping_at(320, 240))})
    world.run_until(lambda: agent.intakes["level"].finished)
    world.stop("pi")
    back_up(world, "pi")
    begin(result=result)
    world.send([])
    world.rest()
    wipe(world, "curator")
    restore(world, "pi")
    world.enrol(result=result, bounds=Bounds(-10, 11))
    world.export()
    world.start_curator()
    world.send([])
    world.rest()
    assert [window.report.readings for window in world.history.windows()] == [160, 160, 0, 0]
    assert (changes(world), world.means()) == ([240], block_means(values) if result == "curve" else [])


@pytest.mark.parametrize("step_rows", [16, 5])
def test_a_restored_agent_that_reads_its_log_again_counts_nothing_twice(world, begin, step_rows):
    begin(step_rows=step_rows, min_shift=2)
    values = stepping_at(645, 200) - 5 * (stepping_at(645, 560) - noise(645) > 0)
    follow(world, values[:45], 4)
    back_up(world, "pi")
    follow(world, values[45:405], 40, start=1.7e9 + 45)
    restore(world, "pi")
    world.send(values[405:], start=1.7e9 + 405)
    world.rest()
    assert world.means() == block_means(values)
    assert [alert.change.time[-6:] for alert in world.alerts("change")] == ["16:40Z", "22:40Z"]


@pytest.mark.parametrize(("steps", "found", "announced"), [([240], 240, [160]), ([170, 240], 250, [250])])
def test_readings_that_fill_a_gap_are_a_change_only_if_they_hold_one(world, begin, steps, found, announced):
    begin(min_shift=2)
    values = stepping(400, *steps)
    for start, end in ((0, 160), (320, 400), (160, 240)):
        world.start_agent({"level": world.stream_file(values[start:end], start=1.7e9 + start, follow=True)})
        rows = world.stored_rows() + (end - start) // 10
        world.run_until(lambda rows=rows: world.stored_rows() == rows)
        world.stop("pi")
    assert [change.index for change in world.windows(2)[1].report.changes] == [found]
    assert changes(world) == announced


def test_a_change_beside_one_row_that_is_read_again_is_announced(world, begin):
    begin(min_shift=2)
    values = stepping(150, 80)
    follow(world, values[:90], 9)
    follow(world, values[80:], 16, start=1.7e9 + 80)
    assert (world.windows(1)[0].report.readings, changes(world)) == (150, [80])


@pytest.mark.parametrize("start", [1e9, 1.7e9], ids=["before every block", "among the blocks"])
def test_a_change_just_where_a_clock_goes_back_is_announced(world, begin, start):
    begin(min_shift=2)
    follow(world, noise(80), 8)
    follow(world, noise(80, 1) + 5, 16, start=start + 20)
    world.windows(1)
    assert changes(world) == [80]


def test_a_restored_card_s_partial_row_counts_once_and_its_new_readings_are_kept(world, begin, uplink):
    begin(uplink=uplink)
    follow(world, first := noise(45), 4)
    back_up(world, "pi")
    log = (world.folder / "pi.csv").read_bytes()
    follow(world, second := noise(35, 1), 8, start=1.71e9)
    restore(world, "pi")
    (world.folder / "pi.csv").write_bytes(log)
    world.send(third := noise(80, 2), start=1.72e9)
    world.rest()
    assert (world.means(), world.alerts("missing-rows")) == (block_means([*first, *second, *third]), [])


def test_rows_that_are_cut_again_meet_no_pad_twice_and_keep_their_numbers(world, begin, pad_uses):
    begin()
    world.stop("curator")
    agent = world.start_agent({"level": world.stream_file(values := noise(165), follow=True)})
    world.run_until(lambda: len(pad_uses) == 16)
    agent.uploader.abandon("level")
    agent.uploader.streams["level"].held = part(agent.outbox.oldest("level", 1)[0].ids, 0, 5)
    world.step(2)
    world.start_curator()
    assert (world.windows(1)[0].first_row, world.means()) == (0, block_means(values[5:]))


@pytest.mark.parametrize("how", ["restored", "wiped", "copied back"])
def test_rows_that_a_curator_has_lost_are_told_even_if_no_more_come(world, begin, how):
    begin()
    follow(world, noise(170), 17)
    world.rest()
    if how == "copied back":
        world.stop("curator")
        shutil.copytree(world.folder / "curator.state", world.folder / "backup")
        world.start_curator()
    else:
        back_up(world, "curator")
    if how != "copied back":
        world.stop("owner")
    follow(world, noise(50, 1), 22, start=1.71e9)
    if how == "copied back":
        world.rest()
        world.stop("owner")
    (wipe if how == "wiped" else restore)(world, "curator")
    world.start_owner()
    world.start_curator()
    world.rest()
    [alert] = world.history.alerts()
    assert (alert.kind, alert.text.rpartition(": ")[2]) == ("missing-rows", "pi/level from row 16")


def test_the_rows_that_a_wiped_curator_took_with_it_are_named(world, begin):
    begin()
    follow(world, noise(220), 22)
    world.rest()
    wipe(world, "curator")
    world.start_curator()
    world.send(noise(160, 1), start=1.71e9)
    world.rest()
    assert [each.text for each in world.history.alerts() if each.stream == "pi/level"] == [
        "rows 16 to 21 have no result: the curator's store has lost them"
    ]


@pytest.mark.parametrize("more_come", [False, True])
def test_a_restored_owner_is_told_which_results_it_lacks(world, begin, more_come):
    begin(uplink="ckks")
    follow(world, noise(160), 16)
    world.rest()
    back_up(world, "owner")
    follow(world, noise(320, 1), 48, start=1.71e9)
    world.rest()
    restore(world, "owner")
    follow(world, noise(160 * more_come, 2), 48 + 16 * more_come, start=1.72e9)
    world.start_owner()
    world.rest()
    [alert] = world.history.alerts()
    assert alert.text.startswith("rows 16 to 47 have no result: this folder is older")


def test_an_older_owners_folder_is_one_problem_until_it_is_enrolled_again(world, begin, uplink):
    extras = Extras(silent_after=0.2)
    begin(curator={"heartbeat": 0.05}, uplink=uplink, extras=extras)
    follow(world, noise(50), 5)
    world.stop("owner")
    back_up(world, "owner")
    world.enrol(uplink=uplink, extras=extras, bounds=Bounds(-20, 20))
    world.enrol("since", uplink=uplink)
    world.enrol("drained", uplink="ckks")
    world.export()
    restore(world, "owner")
    follow(world, noise(170, 1), 22, start=1.71e9)
    world.send(noise(160), "since", "since")
    world.send(noise(160), "drained", "drained")
    world.start_owner()
    silences = len(world.alerts("silent"))
    [problem] = world.told("problem")
    world.step(300)
    assert "newer roster than this folder" in problem.text
    assert problem.text in read_status(world.home)["problems"]
    assert (len(world.alerts("silent")), world.alerts("missing-rows")) == (silences, [])

    world.enrol(uplink=uplink)
    world.export()
    world.told("resolved")
    world.send(noise(160, 2), start=1.72e9)
    world.rest()
    lost = {(each.stream, each.text.partition(" have no result")[0]) for each in world.alerts("missing-rows")}
    assert ("since/level", "rows 0 to 15" if uplink == "ckks" else "rows 0 to 16") in lost
    assert {stream for stream, _ in lost} == {"pi/level", "since/level", "drained/level"}
    assert ("drained/level", "rows 0 to 16") in lost
    assert list(world.history.windows())[-1].report.readings == 160


def test_a_health_report_that_is_replayed_is_refused(world, begin):
    begin()
    world.rest()
    old = (watcher := world.services["owner"]).health
    world.send(noise(160))
    world.rest()
    watcher._handle(Delivery("curator", bytes(16), old))
    assert read_status(world.home)["streams"]["pi/level"]["rows"] == 17


def test_a_wiped_curator_whose_clock_is_behind_is_heard(world, begin):
    begin()
    world.stop("curator")
    world.start_curator()._publisher._serial = 2**46
    world.rest()
    wipe(world, "curator")
    world.start_curator()
    world.send(values := noise(160))
    world.windows(1)
    assert world.means() == block_means(values)


def test_an_edit_outranks_the_curators_roster_even_under_a_slow_clock(world, begin):
    begin()
    speak_as(world, "owner", replace(world.home.site().roster(), serial=2**46))
    world.rest()
    world.enrol("new")
    world.run_until(lambda: world.services["curator"].registry.public_key("new"))
    assert world.home.site().serial == 2**46 + 1


def test_equal_blocks_that_share_one_time_are_no_repeats(world, begin):
    begin()
    world.start_agent({"level": {"source": "file", "path": str(write_column(world.folder / "x.csv", [1.0] * 160))}})
    assert (world.windows(1)[0].report.readings, len(world.means())) == (160, 16)
