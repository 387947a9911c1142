"""`hushpoint detect`, `demo` and `plan`, as processes."""

import numpy as np
import pytest

import hushpoint
from owner.demo.brokers import free_port
from tests.support import brokers
from tests.support.data import changing, needs_public_data, noise, recording, write_column

VALUES = changing("mean", 1002, 300)


@pytest.fixture(autouse=True)
def _series(site):
    write_column(site.folder / "series.csv", VALUES)


def test_json_is_exactly_the_librarys_object(site):
    printed, direct = site.json("hushpoint detect series.csv --plain"), hushpoint.detect(VALUES, plain=True).to_dict()
    assert {**printed, "cost": None} == {**direct, "cost": None}
    assert printed["results"]["mean"]["status"] == "change"
    assert {"evaluate_seconds", "ring_dimension"} <= set(printed["cost"])


def test_text_gives_the_time_of_a_change(site):
    lines = (f"2026-03-04T10:{at // 60:02}:{at % 60:02}Z,{value}" for at, value in enumerate(VALUES))
    (site.folder / "timed.csv").write_text("time,bar\n" + "\n".join(lines))
    said = site.run("hushpoint detect timed.csv --plain --block-size 20").stdout
    assert "Change at reading 300, 2026-03-04T10:05:00Z: level rose" in said


def test_text_gives_a_changes_interval_and_counts_skipped_rows_once(site):
    faint = noise(2000) + 0.4 * (np.arange(2000) >= 1000)
    write_column(site.folder / "faint.csv", [*faint, np.nan, np.nan])
    line = "hushpoint detect faint.csv --plain --statistic mean --block-size 20"
    [change], said = site.json(line)["changes"], site.run(line).stdout
    assert f"between reading {change['earliest_index']} and reading {change['latest_index']}\n" in said
    assert said.count("2 rows") == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("detect nothing.csv", "nothing.csv"),
        ("detect series.csv --column pressure", "pressure"),
        ("detect words.csv", "no numbers"),
        ("detect few.csv", "too few readings"),
        ("detect series.csv --bounds 5 1", "not below the upper bound"),
        ("detect series.csv --statistic median", "median"),
        ("demo series.csv --broker http://x", "not a broker's address"),
        ("plan --window-rows 1", "rows in a window"),
        ("enrol pi level --bounds 0 1", "hushpoint init"),
    ],
)
def test_bad_input_gets_one_line(site, arguments, cause):
    (site.folder / "words.csv").write_text("name\nfirst\nsecond\n")
    (site.folder / "few.csv").write_text("1\n2\n3\n")
    assert cause in site.refusal(f"hushpoint {arguments}")


def test_an_unreachable_broker_gets_one_line(site):
    assert "cannot be reached" in site.refusal(f"hushpoint demo series.csv --broker mqtt://127.0.0.1:{free_port()}")


def test_plan_shows_the_cost_and_makes_no_key(site):
    plan = site.json("hushpoint plan --uplink pad --rate 1")
    assert (plan["security_bits"], plan["message_bytes"], plan["pad_stock_seconds"]) == (128, 400, 40_000)
    assert "pad stock" in site.run("hushpoint plan --uplink pad --rate 1").stdout
    assert not site.home.exists()


@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_demo_gives_the_plaintext_answer(site, broker, uplink):
    options = "series.csv --statistic mean --statistic variance --block-size 50"
    found = site.json(f"hushpoint demo {options} --uplink {uplink} --broker {broker}")
    plain = site.json(f"hushpoint detect {options} --plain")
    assert (found["readings"], found["results"]) == (1002, plain["results"])
    assert found["cost"]["evaluate_seconds"] > 0


def test_demo_through_the_embedded_broker(site):
    with brokers.embedded() as url:
        found = site.json(f"hushpoint demo series.csv --statistic mean --block-size 50 --broker {url}")
    assert found["results"]["mean"]["estimate"] == 300


def test_the_live_pump_raises_one_incident(site, broker):
    found = site.json(f"hushpoint demo --rate 400 --broker {broker}")
    assert [len(incident["streams"]) for incident in found["incidents"]] == [3]
    for stream in found["streams"].values():
        assert [change["index"] for change in stream["changes"]] == [truth["index"] for truth in stream["truth"]]
    assert (found["readings"], found["cost"]["ring_dimension"]) == (2200, 8192)


@pytest.mark.long
def test_the_pump_demo_finds_each_change_and_no_other(site):
    for stream in site.json("hushpoint demo --windows")["streams"].values():
        found, truth = ([each["index"] for each in stream[key]] for key in ("changes", "truth"))
        assert found == pytest.approx(truth, abs=3 * stream["block_size"])


@pytest.mark.long
@needs_public_data
def test_the_papers_whole_pipeline_in_small_packets(site, broker):
    options = "--statistic frequency --result index --uplink ckks --rows-per-message 32"
    found = site.json(f"hushpoint demo {recording('heart_rate')} {options} --broker {broker}")
    assert found["results"]["frequency"]["estimate"] == 4005
