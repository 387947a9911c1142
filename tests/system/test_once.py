"""Every committed row enters its matrix once, whatever happens to the agent's folder."""

import shutil
from contextlib import closing

import numpy as np
import pytest

from device_agent.outbox import Outbox
from device_agent.status import read_status
from hushpoint.fhe import jobs
from tests.support.data import block_means, noise

pytestmark = pytest.mark.usefixtures("_impatient")


def fill_outbox(world, values):
    agent = world.start_agent({"level": world.stream_file(values)})
    world.run_until(lambda: agent.intakes["level"].finished)
    world.stop("pi")
    shutil.copytree(world.folder / "pi.state", world.folder / "copy.state")


def drain(world, name):
    world.start_agent({"level": world.stream_file([])}, name)
    world.run_until(lambda: name not in world.services)


def test_windows_slide_over_matrices_and_each_matrix_is_summarised_once(world, begin, uplink):
    summarised = []
    world.before_job = lambda job, keys, arguments: summarised.append(job is jobs.summarise_matrix)
    begin(uplink=uplink, block_size=500, window_rows=16, step_rows=4)
    world.send(values := noise(500 * 40))
    assert [window.first_row for window in world.windows(7)] == list(range(0, 28, 4))
    assert world.means() == block_means(values, block_size=500)
    assert sum(summarised) == world.store.value("SELECT count(*) FROM matrices WHERE sealed") == 5
    world.run_until(lambda: set(world.store.column("SELECT kind FROM files WHERE matrix < 5")) == {"mean"})


def test_a_resend_that_overlaps_stored_rows_adds_only_the_others(world, begin, uplink):
    begin(uplink=uplink)
    world.tamper = lambda topic, payload: [] if topic.endswith("/pi/curator") else [(topic, payload)]
    table = world.stream_file(values := noise(160), rate=100, rows_per_message=1)
    world.start_agent({"level": table})
    world.run_until(lambda: world.stored_rows())
    world.stop("pi")
    world.tamper = lambda topic, payload: [(topic, payload)] * 2
    world.start_agent({"level": {**table, "rate": 1e6}})
    assert world.windows(1)[0].report.readings == 160
    assert world.means() == block_means(values)


def test_a_restored_folder_reuses_no_pad_and_loses_no_new_reading(world, begin, uplink, pad_uses):
    begin(uplink=uplink)
    world.send(first := noise(160, 1))
    for name in ("pi.state", "pi.csv"):
        (shutil.copytree if "state" in name else shutil.copy)(world.folder / name, world.folder / f"backup-{name}")
    world.send(second := noise(160, 2), start=1.71e9)
    shutil.rmtree(world.folder / "pi.state")
    for name in ("pi.state", "pi.csv"):
        (world.folder / f"backup-{name}").replace(world.folder / name)
    world.send(third := noise(160, 3), start=1.72e9)
    world.windows(3)
    assert world.means() == block_means(first, second, third)
    assert len(pad_uses) == (16 * 4 if uplink == "pad" else 0)


def test_a_restored_outbox_is_not_counted_again(world, begin, uplink):
    world.enrol(uplink=uplink)
    world.export()
    fill_outbox(world, values := noise(160))
    begin(uplink=uplink)
    for name in ("pi", "copy"):
        drain(world, name)
    world.windows(1)
    assert (world.stored_rows(), world.means()) == (16, block_means(values))


def test_a_restored_outbox_sends_the_rows_that_the_original_dropped(world, begin, uplink):
    world.enrol(uplink=uplink)
    world.export()
    fill_outbox(world, noise(20_000))
    with closing(outbox := Outbox(world.folder / "pi.state")):
        outbox.drop("level", outbox.oldest("level", 10))
    begin(uplink=uplink)
    drain(world, "pi")
    world.stream_file(noise(10), start=1.71e9)
    drain(world, "copy")
    assert world.stored_rows() == 2001


def test_pruned_rows_are_not_counted_again_and_a_new_card_s_old_readings_are_kept(world, begin):
    choices = {"block_size": 500, "step_rows": 16}
    world.enrol(**choices)
    world.export()
    fill_outbox(world, first := noise(500 * 32))
    begin(curator={"storage": {"keep": 0.01}}, **choices)
    drain(world, "pi")
    world.run_until(lambda: not world.stored_rows())
    drain(world, "copy")
    world.send(second := noise(500 * 16, 1), "reflashed", start=1.6e9)
    world.run_until(lambda: len(world.means()) >= 48)
    assert world.means() == block_means(first, second, block_size=500)


def test_two_copies_at_once_are_reported_and_both_keep_their_readings(world, begin, uplink, pad_uses):
    begin(uplink=uplink, curator={"heartbeat": 0.1})
    series = {"pi": noise(240, 1), "clone": noise(240, 2)}
    for name, values in series.items():
        world.start_agent({"level": world.stream_file(values, name, rate=100)}, name)
    world.run_until(lambda: set(world.services) == {"owner", "curator"})
    world.run_until(lambda: not world.store.value("SELECT 1 FROM windows") and len(world.means()) >= 47)
    expected = sorted(np.concatenate(list(series.values())).reshape(-1, 10).mean(axis=1))
    assert world.stored_rows() == 48
    assert all(np.isclose(mean, expected, atol=1e-5).any() for mean in world.means())
    world.run_until(lambda: any("two copies" in alert.text for alert in world.history.alerts()))
    assert any("another copy" in str(read_status(world.folder / f"{name}.state")["problems"]) for name in series)


def test_waiting_rows_survive_a_new_block_size(world, begin, uplink):
    world.enrol(uplink=uplink)
    world.export()
    table = world.stream_file(values := noise(112), rate=185)
    agent = world.start_agent({"level": table})
    world.run_until(lambda: agent.intakes["level"].checkpoint.readings >= 37)
    world.stop("pi")
    begin(uplink=uplink, block_size=7)
    world.start_agent({"level": table})
    world.windows(1)
    assert world.means() == block_means(values, block_size=7)


def test_the_end_of_a_stream_runs_what_there_is(world, begin, uplink):
    begin(uplink=uplink)
    for at, size in enumerate((125, 92, 12)):
        world.send(noise(size, size), start=1.7e9 + 1000 * at)
    windows = world.windows(3)
    assert [(window.report.readings, window.status) for window in windows[:2]] == [
        (125, "no-change"),
        (92, "no-change"),
    ]
    assert (windows[2].status, windows[2].report.results["mean"].status) == ("failed", "inconclusive")
    assert world.means() == block_means(noise(125, 125), noise(92, 92))


def test_a_restored_curator_shows_no_alert_twice(world, begin):
    begin()
    world.stop("owner")
    world.send(noise(160) + 5 * (np.arange(160) >= 80))
    world.stop("curator")
    shutil.copytree(world.folder / "curator.state", world.folder / "backup")
    world.start_owner()
    for _ in range(2):
        world.start_curator()
        world.run_until(
            lambda: not world.store.value("SELECT 1 FROM windows UNION SELECT 1 FROM files WHERE kind = 'alert'")
        )
        world.stop("curator")
        shutil.rmtree(world.folder / "curator.state")
        shutil.copytree(world.folder / "backup", world.folder / "curator.state")
    assert len(world.windows(1)) == len(world.history.alerts()) == 1
