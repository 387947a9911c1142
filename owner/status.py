"""How the site is doing, as far as the owner last heard."""

from contextlib import closing, nullcontext
from typing import Any

import msgspec

from hushpoint.protocol.messages import Health
from hushpoint.protocol.topics import CURATOR
from hushpoint.service.stream_status import describe_health
from hushpoint.storage.files import disk_fault, is_locked
from hushpoint.text import counted, iso_time, listed
from owner.alerts.liveness import health_by_name, problems_in
from owner.live.status import describe_live, pace_problems
from owner.site.home import Home
from owner.site.model import Site
from owner.store.history import CANNOT_WRITE, FILE, History
from owner.store.inbox import Inbox
from owner.store.mutes import muted_until


def read_status(home: Home) -> dict[str, Any]:
    site = home.site()
    with closing(History(home.folder)) if (home.folder / FILE).exists() else nullcontext() as history:
        health, inbox = (history.health, Inbox(history, 0)) if history else (None, None)
        return {
            "running": is_locked(home.watch_lock),
            "curator_heard": health and iso_time(health.time),
            "streams": describe_streams(site, history, health),
            "incidents": msgspec.to_builtins(history.incidents.of_live_streams(only_open=True) if history else []),
            "mutes": {name: iso_time(until) for name, until in history.mutes.active().items()} if history else {},
            "alerts_waiting": inbox.encrypted() if inbox else 0,
            "inbox_bytes": inbox.size() if inbox else 0,
            "max_inbox_bytes": history and history.max_inbox_size,
            "pad_bytes": health and health.pad_bytes,
            "max_pad_bytes": health and health.max_pad_bytes,
            "problems": read_problems(home, site, history, health),
        }


def describe_streams(site: Site, history: History | None, health: Health | None) -> dict[str, dict[str, Any]]:
    """Those that are not revoked."""
    heard, learning = health_by_name(site, health), history.live.learning() if history else {}
    still_open = history.incidents.of_live_streams(only_open=True) if history else []
    incidents = {name: incident.id for incident in still_open for name in incident.streams}
    mutes, retired = (history.mutes.active(), history.mutes.retired()) if history else ({}, set())
    return {
        name: {
            **describe_health(heard.get(name), site.key_sets[stream.key_set].plan, padded=stream.seed is not None),
            "live": describe_live(stream, learning.get(name), incidents.get(name)),
            "muted_until": (until := muted_until(mutes, name)) and iso_time(until),
            "retired": name in retired,
        }
        for name, stream in site.current().items()
    }


def read_problems(
    home: Home, site: Site, history: History | None, health: Health | None, *, with_silences: bool = True
) -> list[str]:
    problems = [problem.text for problem in problems_in(site, health).values()] if health else []
    if history:
        problems += (history.problems or []) if is_locked(home.watch_lock) else []
        silent = history.silent_streams() if with_silences else {}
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
    if history:
        learning, retired = history.live.learning(), history.mutes.retired()
        in_use = ((name, stream) for name, stream in site.current().items() if name not in retired)
        problems += pace_problems({name: of for name, at in in_use if (of := describe_live(at, learning.get(name)))})
    return problems
