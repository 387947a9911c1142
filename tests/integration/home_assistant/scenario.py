"""The real Home Assistant, a broker and the sink. Run it where there is loopback and no other network."""

import json
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import requests

from hushpoint.mqtt.settings import BrokerSettings
from owner.sinks.base.delivery import Deliverer
from owner.sinks.home_assistant import HomeAssistant
from owner.store.history import History
from tests.owner.alerts import AWKWARD, START, add_change, an_alert, enrolled
from tests.support.brokers import Listener, Mosquitto
from tests.support.waiting import wait_for

ADDRESS = "http://127.0.0.1:8123"
PROBLEM, LEVEL, EVENT = "binary_sensor.pump_problem", "sensor.pump_flow", "event.hushpoint_alerts"

web = requests.Session()
web.trust_env = False


def ask(route):
    with suppress(requests.ConnectionError):
        answer = web.get(f"{ADDRESS}/api/{route}")
        return answer.ok and answer.json()


def tell(route, **body):
    answer = web.post(f"{ADDRESS}/api/{route}", json=body)
    assert answer.ok, answer.text
    return answer.json()


def shows(entity, state):
    wait_for(lambda: (ask(f"states/{entity}") or {}).get("state") == state, f"{entity} to be {state}", 180)
    return ask(f"states/{entity}")["attributes"]


@contextmanager
def running(python, folder):
    with subprocess.Popen([python, "-m", "homeassistant", "--skip-pip", "--config", folder]) as process:
        try:
            yield
        finally:
            process.terminate()


def set_up(port):
    wait_for(lambda: ask("onboarding"), "Home Assistant", 180)
    user = {"name": "test", "username": "test", "password": "test", "language": "en"}
    code = tell("onboarding/users", client_id=ADDRESS, **user)["auth_code"]
    grant = {"grant_type": "authorization_code", "code": code, "client_id": ADDRESS}
    web.headers["Authorization"] = f"Bearer {web.post(f'{ADDRESS}/auth/token', grant).json()['access_token']}"
    wait_for(lambda: (ask("config") or {}).get("state") == "RUNNING", "its start", 180)
    flow = tell("config/config_entries/flow", handler="mqtt")
    sections = {
        at["name"]: {"set_client_cert": False, "set_ca_cert": "off"} for at in flow["data_schema"] if "schema" in at
    }
    made = tell(f"config/config_entries/flow/{flow['flow_id']}", broker="127.0.0.1", port=port, **sections)
    assert made["type"] == "create_entry", made


def main(python, folder):
    assert len(Path("/proc/net/route").read_text().splitlines()) <= 1, "there is a network"
    (config := folder / "config").mkdir()
    (config / "configuration.yaml").write_text("http:\n  server_host: 127.0.0.1\n")
    home = enrolled(folder / "owner", pump=["flow", AWKWARD])
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker")).start()
        history = stack.enter_context(closing(History(home.folder, create=True)))
        sink = HomeAssistant(broker=BrokerSettings(url=broker.url), levels=True)
        deliverer = Deliverer(history, "home", sink)
        with running(python, config):
            set_up(broker.port)
            shows(PROBLEM, "off")
            for name in ("flow", AWKWARD):
                add_change(history, f"pump/{name}")
            assert shows(PROBLEM, "on")["sensors"] == ["flow", AWKWARD]
            assert shows(LEVEL, "5")["unit_of_measurement"] == "bar"
            wait_for(lambda: ask(f"states/{EVENT}")["attributes"]["event_type"] == "change", "the event")
            assert f"pump {AWKWARD}" in [state["attributes"].get("friendly_name") for state in ask("states")]
            with Listener(broker.url, "homeassistant/+/+/+/config") as retained:
                wait_for(lambda: len(retained.messages) == 6, "every config")
            configs = {message.topic: json.loads(message.payload) for message in retained.messages}
            (folder / "configs.json").write_text(json.dumps(configs))
        broker.kill()
        broker.start()  # with nothing retained
        with running(python, config):
            shows(PROBLEM, "on"), shows(LEVEL, "5")
            for name in ("flow", AWKWARD):
                history.incidents.leave(f"pump/{name}", START + 100, "back")
            shows(PROBLEM, "off")
            history.add_alerts([an_alert(0, f"pump/{name}") for name in ("flow", AWKWARD)])
            shows(PROBLEM, "unavailable")
            wait_for(lambda: ask(f"states/{EVENT}")["attributes"]["event_type"] == "silent", "the event")
            history.add_alerts([an_alert(1, "pump/flow", "resumed")])
            shows(PROBLEM, "on")
            deliverer.close()
            shows(PROBLEM, "unavailable")
        assert "homeassistant.components.mqtt" not in (config / "home-assistant.log").read_text()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
