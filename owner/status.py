"""How the site is doing, as far as the owner last heard."""

from contextlib import closing
from typing import Any

from hushpoint.files import is_locked
from hushpoint.stream_status import describe_health
from hushpoint.text import counted, iso_time
from owner import history as history_file
from owner.history import History
from owner.home import Home
from owner.vigil import health_by_name

_FAILING_SINKS = """SELECT name, problem, (SELECT count(*) FROM notices WHERE serial > delivered AND look_back IS NULL)
    FROM sinks WHERE problem NOT NULL"""


def read_status(home: Home) -> dict[str, Any]:
    site, health, problems, running = home.site(), None, [], is_locked(home.watch_lock)
    if (home.folder / history_file.FILE).exists():
        with closing(History(home.folder)) as history:
            health = history.health()
            if running:
                problems += history.problems()
            for name, problem, waiting in history.run(_FAILING_SINKS):
                problems.append(f"the sink {name} failed ({problem}); it has {counted(waiting, 'alert')} waiting")
    if health and health.roster_serial < site.serial:
        problems.append("the curator has not heard of the last enrolment or revocation; run `hushpoint watch`")
    heard = health_by_name(site, health)
    streams = {
        name: describe_health(heard.get(name), site.key_sets[stream.key_set].plan, padded=stream.seed is not None)
        for name, stream in site.current().items()
    }
    return {
        "running": running,
        "curator_heard": health and iso_time(health.time),
        "streams": streams,
        "problems": [*(health.problems if health else []), *problems],
    }
