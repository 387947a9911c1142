"""Kill every process and cut every connection, again and again, and compare each window with its plaintext twin."""

import json
import random
import signal
import time
from collections import defaultdict

import numpy as np
import pytest

import hushpoint
from hushpoint.stats.summaries import summarise
from tests.support.data import append_timed, changing, noise, write_column
from tests.support.havoc import UPLINKS, Cable, Havoc
from tests.support.ledger import rows_told_of
from tests.support.waiting import wait_for

BLOCK, WINDOW, STEP = 200, 12, 8  # a matrix holds 32 such rows, so windows span matrices
START = 1_700_000_000
PLAN = f"--bounds -10 10 --statistic mean --statistic variance --block-size {BLOCK} --window-rows {WINDOW}"


@pytest.mark.parametrize(("faults", "windows"), [(14, 4), pytest.param(220, 60, marks=pytest.mark.long)])
def test_every_window_equals_its_twin_and_is_shown_once(site, mosquitto, faults, windows):
    rng, size = random.Random(faults), BLOCK * (WINDOW + STEP * (windows - 1))
    site.set_up(
        mosquitto.start().url,
        *(f"{at} x {PLAN} --step-rows {STEP} --uplink {up} --pad-rows 1" for at, up in UPLINKS.items()),
    )
    cables = {name: Cable(mosquitto.port) for name in ("owner", "curator", *UPLINKS)}
    series = {
        device: noise(size, seed) + 3 * (np.arange(size) // (17 * BLOCK) % 2) for seed, device in enumerate(UPLINKS)
    }
    for name, cable in cables.items():
        site.configure(name, broker={"url": cable.url})
    site.configure("owner", sinks={"file": {"sink": "file", "path": "alerts.jsonl"}})
    for device, values in series.items():
        source = {"source": "file", "path": str(write_column(site.folder / f"{device}.csv", values))}
        site.configure(device, outbox={"commit_every": 0.2}, streams={"x": {**source, "rate": size / faults / 1.5}})
    havoc = Havoc(site, mosquitto, cables)
    wait_for(lambda: site.query("out/curator.state/store.db", "SELECT 1 FROM rows"), "the first row")
    while havoc.done.total() < faults:
        time.sleep(rng.uniform(0, 2.4))
        havoc.strike(rng)
    print(f"faults: {dict(+havoc.done)}; {len(site.windows())} windows had run by the last")
    site.wait_for_windows(2 * windows, seconds=600)
    assert [havoc.processes[device].wait(120) for device in UPLINKS] == [0, 0]

    for device, values in series.items():
        found = [window for window in site.windows() if window["stream"] == f"{device}/x"]
        assert [window["first_row"] for window in found] == list(range(0, windows * STEP, STEP))
        for window in found:
            twin = hushpoint.detect(
                values[window["first_row"] * BLOCK :][: WINDOW * BLOCK],
                ["mean", "variance"],
                plain=True,
                block_size=BLOCK,
                bounds=(-10, 10),
            )
            assert (window["missing_rows"], window["report"]["readings"]) == ([], WINDOW * BLOCK)
            for name, finding in window["report"]["results"].items():
                assert finding["estimate"] == window["first_row"] * BLOCK + twin.results[name].estimate
        for statistic in ("mean", "variance"):
            np.testing.assert_allclose(
                site.summaries(f"{device}/x", statistic), summarise(values, BLOCK, statistic), atol=1e-5
            )
    stored = [alert for [alert] in site.query("home/alerts.db", "SELECT id FROM notices ORDER BY serial")]
    sink = site.home / "alerts.jsonl"
    wait_for(lambda: sink.exists() and stored[-1] in sink.read_text(), "the last alert")
    assert [json.loads(line)["id"] for line in sink.read_text().splitlines()] == stored
    for cable in cables.values():
        cable.close()


@pytest.mark.long
@pytest.mark.parametrize("faults", [8, 150])
def test_live_streams_raise_the_alerts_of_their_replay(site, mosquitto, faults):
    rng, size = random.Random(faults), 20 * max(150, 4 * faults)
    plans = (
        f"{at} x --bounds -20 20 --check-every 1s --reading-every 5ms --block-size 20 --uplink {up}"
        for at, up in UPLINKS.items()
    )
    site.set_up(mosquitto.start().url, *plans)
    cables = {name: Cable(mosquitto.port) for name in ("owner", "curator", *UPLINKS)}
    values = (noise(size) + 6 * (np.arange(size) >= size * 0.6)).round(4)
    append_timed(site.out / "x.csv", values, 0, size)
    for name, cable in cables.items():
        site.configure(name, broker={"url": cable.url})
    for device in UPLINKS:
        site.configure(device, streams={"x": {"source": "file", "path": "x.csv", "rate": size / faults / 1.5}})
    havoc = Havoc(site, mosquitto, cables)
    wait_for(lambda: site.summaries("pi/x", "mean"), "the first block")
    while havoc.done.total() < faults:
        time.sleep(rng.uniform(0, 2.4))
        havoc.strike(rng)
    twin = hushpoint.detect(values, live=True, plain=True, block_size=20, bounds=(-20, 20))
    for device in UPLINKS:
        wait_for(lambda at=f"{device}/x": len(site.summaries(at, "mean")) >= size // 20, "the last block", 600)
        np.testing.assert_allclose(site.summaries(f"{device}/x", "mean"), twin.summaries["mean"], atol=1e-5)
        changes = [alert["change"] for alert in site.json(f"hushpoint history {device}/x")["alerts"]]
        assert [change["noticed_index"] for change in changes] == [at.noticed_index for at in twin.changes] != []
    for cable in cables.values():
        cable.close()


def rows_lost_and_told_of(site, name, means, numbers):
    """Every other row must be in the history once, and every change announced at most once."""
    alerts = site.json("hushpoint history")["alerts"]
    blocks = site.query("home/alerts.db", "SELECT first_time, mean FROM blocks WHERE stream = ?", name)
    places = [int(first - START) // BLOCK for first, _ in blocks]
    assert len(set(places)) == len(places)
    np.testing.assert_allclose([mean for _, mean in blocks], means[places], atol=1e-5)
    told = [rows for at in alerts if at["stream"] in (name, "curator") for rows in rows_told_of(at["text"], name)]
    for place in set(range(len(means))) - set(places):
        assert any(row in rows for row in numbers[name, START + place * BLOCK] for rows in told), (name, place)
    times = [at["change"]["time"] for at in alerts if at["stream"] == name and at["change"]]
    assert len(set(times)) == len(times) > 5
    return len(means) - len(places)


@pytest.mark.long
def test_kills_cuts_and_restores_lose_and_double_nothing(site, mosquitto):
    rng, size = random.Random(200), BLOCK * 480
    plans = (f"{at} x {PLAN} --step-rows {STEP} --uplink {up} --pad-rows 1 --min-shift 1" for at, up in UPLINKS.items())
    site.set_up(mosquitto.start().url, *plans)
    cables = {name: Cable(mosquitto.port) for name in ("owner", "curator", *UPLINKS)}
    values = noise(size) + 3 * (np.arange(size) // (17 * BLOCK) % 2)
    (site.out / "x.csv").write_text(
        "time,x\n" + "".join(f"{START + at},{x!r}\n" for at, x in enumerate(values.tolist()))
    )
    for name, cable in cables.items():
        site.configure(name, broker={"url": cable.url})
    for device in UPLINKS:
        source = {"source": "file", "path": "x.csv", "rate": size / 250}
        site.configure(device, outbox={"commit_every": 0.2}, streams={"x": source})
    havoc, store, numbers = Havoc(site, mosquitto, cables), "out/curator.state/store.db", defaultdict(set)

    def note_row_numbers():
        query = "SELECT name, first_time, number FROM rows JOIN streams ON streams.id = stream WHERE count"
        for name, first, number in site.query(store, query):
            numbers[name, first].add(number)

    wait_for(lambda: len(site.query(store, "SELECT 1 FROM streams")) == 2, "the first rows")
    for name in cables:
        havoc.back_up(name)
    while havoc.done.total() < 200:
        time.sleep(rng.uniform(0, 2.4))
        name, mishap = rng.choice(sorted(cables)), rng.choices(["strike", "back up", "restore"], [7, 3, 1])[0]
        if mishap == "restore":
            havoc.processes["curator"].send_signal(signal.SIGSTOP)
            note_row_numbers()
            havoc.processes["curator"].send_signal(signal.SIGKILL if name == "curator" else signal.SIGCONT)
        {"strike": lambda _: havoc.strike(rng), "back up": havoc.back_up, "restore": havoc.restore}[mishap](name)
    assert [havoc.processes[device].wait(600) for device in UPLINKS] == [0, 0]
    wait_for(lambda: not site.query(store, "SELECT 1 FROM windows UNION SELECT 1 FROM alerts"), "the last window", 600)
    heard = site.json("hushpoint status")["curator_heard"]
    wait_for(lambda: site.json("hushpoint status")["curator_heard"] != heard, "the curator's last report")
    wait_for(lambda: not site.query("home/alerts.db", "SELECT 1 FROM inbox"), "the last result")
    note_row_numbers()

    means = summarise(values, BLOCK, "mean")
    lost = sum(rows_lost_and_told_of(site, f"{device}/x", means, numbers) for device in UPLINKS)
    print(f"faults: {dict(+havoc.done)}; {lost} of {2 * len(means)} rows were lost to a restore, and told of")
    for cable in cables.values():
        cable.close()


@pytest.mark.long
@pytest.mark.parametrize("uplink", ["ckks", "pad"])
def test_the_demo_outlives_a_broker_that_keeps_dying(site, mosquitto, uplink):
    write_column(site.folder / "series.csv", changing("frequency", 10_000, 6100))
    demo = site.start(
        f"hushpoint demo series.csv --json --rate 250 --uplink {uplink} --broker {mosquitto.start().url}", "demo"
    )
    wait_for(lambda: "sends" in site.log("demo"), "the agent", 300)
    for _ in range(5):
        time.sleep(5)
        mosquitto.kill()
        time.sleep(1)
        mosquitto.start()
    assert demo.wait(600) == 0
    found, plain = json.loads((site.folder / "demo.out").read_text()), site.json("hushpoint detect series.csv --plain")
    assert (found["readings"], found["results"]) == (10_000, plain["results"])
