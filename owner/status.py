"""How the site is doing, as far as the owner last heard."""

from contextlib import closing
from typing import Any

import msgspec

from hushpoint.protocol.topics import CURATOR
from hushpoint.service.stream_status import describe_health
from hushpoint.storage.files import disk_fault, is_locked
from hushpoint.text import counted, iso_time, listed
from owner.alerts.liveness import health_by_name, problems_in
from owner.live.status import describe_live, pace_problems
from owner.site.home import Home
from owner.store.history import CANNOT_WRITE, FILE, History
from owner.store.inbox import Inbox
from owner.store.live import Incident, Learning


def read_status(home: Home) -> dict[str, Any]:
    site, health, problems, running = home.site(), None, [], is_locked(home.watch_lock)
    inbox: dict[str, int | None] = {"alerts_waiting": 0, "inbox_bytes": 0, "max_inbox_bytes": None}
    learning: dict[str, Learning] = {}
    incidents: list[Incident] = []
    if (home.folder / FILE).exists():
        with closing(History(home.folder)) as history:
            health, waiting = history.health, Inbox(history, 0)
            inbox = dict(zip(inbox, (waiting.encrypted(), waiting.size(), history.max_inbox_size), strict=True))
            problems += (history.problems or []) if running else []
            learning, incidents = history.live.learning(), history.live.incidents(only_open=True)
            silent = history.silent_streams()
            if names := [name for name in (CURATOR, *site.current()) if name in silent]:
                first, others = silent[names[0]], f" (also silent: {listed(names[1:])})" if names[1:] else ""
                why = "".join(first.text.partition("; ")[1:])
                problems.append(f"{names[0]} has been silent since {first.time}{why}{others}")
            for name, (problem, count) in history.sinks.failing().items():
                problems.append(f"the sink {name} failed ({problem}); it has {counted(count, 'alert')} waiting")
    if fault := disk_fault(home.folder):
        problems.append(CANNOT_WRITE.format(fault))
    if health and health.roster_serial < site.serial:
        problems.append("the curator has not heard of the last enrolment or revocation; run `hushpoint watch`")
    heard = health_by_name(site, health)
    streams = {
        name: {
            **describe_health(heard.get(name), site.key_sets[stream.key_set].plan, padded=stream.seed is not None),
            "live": describe_live(stream, learning.get(name), incidents),
        }
        for name, stream in site.current().items()
    }
    live = {name: stream["live"] for name, stream in streams.items() if stream["live"]}
    problems += pace_problems(live)
    return {
        "running": running,
        "curator_heard": health and iso_time(health.time),
        "streams": streams,
        "incidents": msgspec.to_builtins([at for at in incidents if not live.keys().isdisjoint(at.streams)]),
        **inbox,
        "pad_bytes": health and health.pad_bytes,
        "max_pad_bytes": health and health.max_pad_bytes,
        "problems": [*(problem.text for problem in (problems_in(site, health) if health else {}).values()), *problems],
    }
