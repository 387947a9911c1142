"""What the page costs the owner on a large site. The history is generated, and the server is the real one."""

import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click
from msgspec.structs import replace

from hushpoint.analysis.report import Change
from hushpoint.detectors.live.detector import LEARNING_BLOCKS, LiveDetector
from hushpoint.protocol.messages import Health, StreamHealth
from hushpoint.runtime.cli import echo_table
from hushpoint.runtime.progress import ProgressBar
from hushpoint.streams.rows import RowSpan
from hushpoint.streams.settings import Bounds, LiveSettings, StreamSettings
from hushpoint.text import in_bytes, iso_time
from owner.alerts.alert import Alert, alert_id, in_words
from owner.page.server import served
from owner.site.enrolment import Extras, Registrar
from owner.site.home import Home
from owner.site.model import Generation
from owner.store.history import History

_SENSORS = 8
_BLOCK_SECONDS = 100
_DAY = 86400
_ONE_IN = 10  # of the devices has an open incident
_FIRST_SCREEN = ("", "api/version", "api/overview", "api/alerts")
_STATIC = Path(__file__).parents[1] / "owner" / "page" / "static"


@click.command()
@click.option("--streams", default=10_000, show_default=True, type=click.IntRange(_SENSORS))
@click.option("--days", default=30, show_default=True, help="Each stream has had an alert on each.")
def page(streams: int, days: int) -> None:
    """The owner's processor time for the page's first screen, a search and a device."""
    with large_site(streams // _SENSORS, days) as home, served(home, 0) as link:
        files = [f"static/{path.relative_to(_STATIC)}" for path in _STATIC.rglob("*.*")]
        charts = [f"api/chart?stream=device-0/sensor-{at}&points=500" for at in range(_SENSORS)]
        visits = {
            "first screen": [*_FIRST_SCREEN, *files],
            "first screen, again": [*_FIRST_SCREEN, *files],
            "a look for news": ["api/version"],
            "a search": ["api/overview?search=device-12"],
            "a device, with a day of blocks": ["api/device?name=device-0", "api/alerts?device=device-0", *charts],
        }
        rows = [(name, *_cost(link, routes)) for name, routes in visits.items()]
    echo_table([("", "processor", "bytes"), *rows])


def _cost(link: str, routes: list[str]) -> tuple[str, str]:
    """Of this whole process, and so of the asking too."""
    address, _, token = link.partition("?token=")
    opener, began, size = urllib.request.build_opener(urllib.request.ProxyHandler({})), time.process_time(), 0
    for route in routes:
        with opener.open(urllib.request.Request(address + route, None, {"Authorization": f"Bearer {token}"})) as answer:
            size += len(answer.read())
    return f"{time.process_time() - began:.2f} s", in_bytes(size)


@contextmanager
def large_site(devices: int, days: int) -> Iterator[Home]:
    settings = StreamSettings(bounds=Bounds(0, 10), block_size=_BLOCK_SECONDS, live=LiveSettings(check_every=300))
    with tempfile.TemporaryDirectory(prefix="hushpoint-benchmark-") as folder:
        (home := Home(Path(folder))).create("")
        with home.editing() as site:
            names = [f"sensor-{at}" for at in range(_SENSORS)]
            Registrar(home, site, ProgressBar()).enrol("device-0", names, settings, Extras("bar"))
            site.devices = {f"device-{at}": site.devices["device-0"] for at in range(devices)}
            site.streams = [
                replace(stream, id=alert_id(device, stream.name)[:16], device=device)
                for device in site.devices
                for stream in site.streams
            ]
        with closing(History(home.folder, create=True)) as history, history.transaction():
            now, detector = time.time(), LiveDetector(_BLOCK_SECONDS)
            detector.normal.blocks = LEARNING_BLOCKS
            for number, stream in enumerate(site.streams):
                history.live.save(stream.full_name, detector)
                _add_blocks(history, stream, now, _DAY // _BLOCK_SECONDS if number < _SENSORS else 3)
                for day in reversed(range(days)):
                    _add_alert(history, stream, now - day * _DAY, stays_open=not (day or number // _SENSORS % _ONE_IN))
            history.run("UPDATE notices SET stored = time")
            heard = [StreamHealth(at.id, 1000, now, 100, 300, 0, 0, 0, False, False) for at in site.streams]
            history.health = Health(1, now, 0, 60, site.serial, [], heard, [])
        yield home


def _add_blocks(history: History, stream: Generation, now: float, count: int) -> None:
    for number in range(count):
        first = now - (count - number) * _BLOCK_SECONDS
        row = RowSpan(number, _BLOCK_SECONDS, first, first + _BLOCK_SECONDS - 1)
        history.blocks.add(stream.id, stream.full_name, row, {"mean": 4, "variance": 0.1}, scheduled=True)


def _add_alert(history: History, stream: Generation, when: float, *, stays_open: bool) -> None:
    change = Change(index=0, statistic="mean", before=4, after=5, moved=("mean",), earliest_index=0, latest_index=0)
    name, text = alert_id(stream.id, when), in_words(change, stream.unit)
    incident = history.incidents.join(stream.full_name, name, when, when, 600)
    alert = Alert(id=name, kind="change", stream=stream.full_name, time=iso_time(when), text=text, change=change)
    history.add_alerts([replace(alert, incident=incident)], stream.id)
    if not stays_open:
        history.incidents.leave(stream.full_name, when + 1000, "back")
