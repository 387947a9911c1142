"""From a fault to a person's message, with real encryption, a real broker, and a `watch` that is killed."""

import json

import numpy as np

from tests.support.data import append_timed, noise
from tests.support.waiting import wait_for

SENSORS = ("pressure", "flow", "heat")


def test_one_fault_is_one_message_for_the_device_that_is_not_muted(site, broker, server):
    enrolment = f"{' '.join(SENSORS)} --bounds -20 20 --check-every 1s --block-size 10 --unit bar"
    site.set_up(broker, f"pump {enrolment}", f"fan {enrolment}")
    phone = {"sink": "notify", "urls": [f"json://127.0.0.1:{server.server_port}?rto=120"], "wait": "3s"}
    site.configure("owner", page={"enabled": False}, sinks={"phone": phone})
    site.run("hushpoint mute fan --for 1h")
    for seed, name in enumerate(SENSORS):
        append_timed(site.out / f"{name}.csv", noise(800, seed) + 8 * (np.arange(800) >= 700), 0, 800)
    site.start_curator()
    for device in ("pump", "fan"):
        sources = {name: {"source": "file", "path": f"{name}.csv"} for name in SENSORS}
        site.configure(device, streams=sources)
        site.start_agent(device)

    def count(rows):
        return len(site.query("home/alerts.db", f"SELECT 1 FROM {rows}"))

    server.answer = "hang"
    for step, is_reached in (("the wait", lambda: count("held") == 6), ("the sending", lambda: server.requests)):
        watch = site.start_owner()
        wait_for(is_reached, step)
        watch.kill()
        watch.wait()
    server.answer, server.requests = 200, []
    watch = site.start_owner()
    wait_for(lambda: count("notifications WHERE sent"), "the message")
    site.stop(watch)
    [message] = [json.loads(body) for _, _, body in server.requests]
    assert (message["title"], len(message["attachments"])) == ("pump: flow, heat and pressure changed", 1)
    assert [line.partition(": level rose")[0] for line in message["message"].splitlines()[:-1]] == sorted(SENSORS)
    assert count("notifications") == 1
    alerts = site.json("hushpoint history")["alerts"]
    assert sorted((alert["stream"], alert["muted"]) for alert in alerts) == sorted(
        (f"{device}/{name}", device == "fan") for device in ("pump", "fan") for name in SENSORS
    )
