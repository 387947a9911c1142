"""A change of shape, from the agent to the alert and the page."""

import numpy as np
import pytest
from msgspec.structs import replace

import owner.site.enrolment
from hushpoint.fhe import pipeline
from hushpoint.fhe.planner import make_plan
from hushpoint.stats.summaries import STATISTICS
from owner.page.chart import chart_of
from tests.support.data import reshaping

SHAPED = {"statistics": STATISTICS, "block_size": 20, "window_rows": 32}


def run(world, values, windows):
    world.export()
    world.start_owner()
    world.start_curator()
    world.send(values)
    return world.windows(windows)


@pytest.mark.parametrize(("uplink", "at"), [("ckks", 300), ("pad", 640)], ids=["in a window", "between two"])
def test_it_is_one_alert_and_the_page_shows_what_moved(world, uplink, at):
    world.enrol(**SHAPED, uplink=uplink)
    run(world, reshaping(1280, at), 2)
    [alert] = world.alerts("change")
    assert (alert.change.index, alert.to_dict()["change"]["cause"]) == (at, "shape")
    assert alert.text.startswith("shape changed: step skewness")
    chart = chart_of(world.history, world.home.site().streams, None, None, 1000)
    assert (chart["shape_feature"], chart["changes"][0]["moved"]) == ("step_skewness", ["shape"])
    assert np.sign(chart["summaries"]["shape"]["average"]).tolist() == [-1] * (at // 20) + [1] * (64 - at // 20)


def test_a_stream_from_before_shapes_keeps_its_plan(world, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr(owner.site.enrolment, "make_plan", lambda *given: replace(make_plan(*given), shape=None))
        world.enrol(**SHAPED)
    world.enrol(**SHAPED, alpha=0.02)
    world.enrol("new", **SHAPED)
    site = world.home.site()
    assert [bool(site.key_sets[stream.key_set].plan.shape) for stream in site.streams] == [False, True]
    assert [window.status for window in run(world, reshaping(640, 300), 1)] == ["no-change"]


def test_a_matrix_that_an_older_curator_summarised_still_gives_its_window(world, monkeypatch):
    row_totals = pipeline.row_totals
    monkeypatch.setattr(pipeline, "row_totals", lambda plan, *rest: row_totals(replace(plan, shape=None), *rest))
    world.enrol(**SHAPED)
    assert [window.status for window in run(world, reshaping(640, 300), 1)] == ["no-change"]
