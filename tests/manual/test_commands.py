"""Every command that the manual shows is run: here, or for real machines in tests/containers."""

import re
import sys
import time

import numpy as np
import pytest

from tests.deploy.units import relocated
from tests.support.brokers import Listener
from tests.support.data import EPOCH, stepping
from tests.support.manual import PAGES, blocks_of, substituted
from tests.support.site import ROOT

ON_A_SITE = ("getting-started", "fridge")
ALONE = ("README", "fleet", "recording", "live", "plans", "sources", "configuration", "alerts", "operations")
ON_MQTT = "mqtt-sensors"
# ./run starts tests and benchmarks. tests/containers has the commands for root, and test_configs.py those of Dask.
NOT_HERE = re.compile(r"^\./run |\bsudo |^docker |^TLS=", re.MULTILINE)

UNTIL_TOLD = "\nexec 3< <(exec hushpoint watch); head -n 1 <&3; kill -INT $!; wait $!\n"  # Ctrl-C


def printed_by(machines, script):
    status, printed = machines.shell(script)
    assert status == 0, printed
    return printed


def test_no_page_with_commands_is_left_out():
    assert {page.stem for page in PAGES if not all(map(NOT_HERE.search, blocks_of(page)))} == {
        *ON_A_SITE,
        *ALONE,
        ON_MQTT,
    }


def test_getting_started_takes_six_commands_to_an_alert_and_one_to_try_the_phone():
    before_watch = "".join(blocks_of("getting-started")).partition("hushpoint watch")[0]
    commands = re.findall(r"^hushpoint \S+|install\.sh", before_watch, re.MULTILINE)
    commands.remove("hushpoint test-sink")
    assert len(commands) + 1 <= 6


def test_getting_started_leads_to_an_alert_and_on_to_a_fridge(machines, server):
    """Also substituted: the hosts' names, and a Pi whose sensors are files and whose seconds take 50 ms."""
    (sensor := machines.root / "sys/class/hwmon/hwmon0").mkdir(parents=True)
    (sensor / "name").write_text("cpu_thermal\n")
    (sensor / "temp1_input").write_text("45000\n")
    (probe := machines.root / "sys/bus/w1/devices/28-0316a2794bff").mkdir(parents=True)
    frame = "48 00 4b 46 7f ff 08 10 ad"
    (probe / "w1_slave").write_text(f"{frame} : crc=ad YES\n{frame} t=4500\n")
    readings = f"""import sqlite3, time
store = sqlite3.connect('{machines.root}/var/lib/hushpoint-curator/store.db')
while store.execute('SELECT total(next_row) * 16 / 5 FROM streams').fetchone()[0] < $1: time.sleep(0.1)"""
    machines.add_command("sleep", f'exec {sys.executable} -c "{readings}"')
    machines.add_command("yes", f"echo 61000 >{sensor}/$$; mv {sensor}/$$ {sensor}/temp1_input")
    here = {
        "BROKER=server.example": "BROKER=127.0.0.1",
        ":8883": f":{machines.port}",
        "ntfys://ntfy.example/a-secret-topic": f"json://127.0.0.1:{server.server_port}",
        'sink = "notify"': 'sink = "notify"\ntrust_curator_broker = true',
        "--check-every 10s --reading-every 200ms": "--check-every 500ms --reading-every 10ms",
        'every = "200ms"': f'every = "10ms"\nroot = "{machines.root}/sys"',
        'source = "ds18b20"': f'source = "ds18b20"\nroot = "{machines.root}/sys"',
        "ls /sys/": f"ls {machines.root}/sys/",
        "\nhushpoint watch\n": UNTIL_TOLD,
    }
    script = "".join(block for page in ON_A_SITE for block in blocks_of(page))
    printed = printed_by(machines, substituted(relocated(script, machines.root), here))
    for line in ("curator is running", "answered", "pi/cpu  level rose from 45", "fridge", "4.5"):
        assert line in printed
    assert (machines.folder / "home/hushpoint-backup.zip").exists()
    assert len(server.requests) >= 1
    assert "the device sends 92.1 MB a day" in printed  # without the retired stream


def test_the_commands_for_one_machine_run(machines):
    levels = 20 + stepping(6000, 5000)
    rows = "".join(f"{EPOCH + 60 * at},{level}\n" for at, level in enumerate(np.round(levels, 2)))
    (machines.folder / "readings.csv").write_text(f"time,temperature\n{rows}")
    paths = {page.stem: page for page in PAGES}
    blocks = [block for page in ALONE for block in blocks_of(paths[page]) if not NOT_HERE.search(block)]
    here = {"history fridge": "history attic/temperature", "temperature --plot": "temperature --statistic mean --plot"}
    printed = printed_by(machines, substituted("".join(blocks), here))
    assert printed.count("level rose from 20") == 4
    assert "\n  p-value under 0.0001" in printed
    assert (machines.folder / "changes.png").stat().st_size
    assert (machines.folder / "restored/site.json").exists()


def test_suggest_hears_a_sensor_on_mqtt(site, broker):
    [block] = blocks_of(ON_MQTT)
    line = substituted(block, {"mqtt://hub.local": broker, "--for 5m": "--for 2s"})
    with Listener(broker, "nothing") as sensor:
        process = site.start(line, "suggest")
        while process.poll() is None:
            sensor.mqtt.publish("zigbee2mqtt/cellar", b'{"temperature": 11.5}')
            time.sleep(0.1)
    assert 'topic = "zigbee2mqtt/cellar"' in (site.folder / "suggest.out").read_text()


def test_the_python_example_finds_its_change(site):
    [example] = blocks_of("python", "python")
    (site.folder / "example.py").write_text(example)
    assert "'statistic': 'mean'" in site.run("python example.py").stdout


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.stem)
def test_every_link_leads_to_a_file_and_its_heading(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text())
    for name, anchor in links:
        target = page.parent / name if name else page
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert target.is_file(), name
        assert anchor in ["", *(re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings)], anchor
