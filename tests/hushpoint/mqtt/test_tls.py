"""An authority made as Mosquitto's manual says, under the defaults of Python 3.13."""

import queue
import ssl
import subprocess
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from hushpoint.errors import HushpointError
from hushpoint.mqtt.client import Connected, Mqtt
from hushpoint.mqtt.settings import BrokerSettings
from owner.sinks.webhook import Webhook
from tests.owner.alerts import an_alert, opened
from tests.support.brokers import OPEN

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
CASES = pytest.mark.parametrize(
    ("authority", "address", "is_trusted"),
    [("ca.crt", "127.0.0.1", True), ("other.crt", "127.0.0.1", False), ("ca.crt", "192.0.2.1", False)],
)


@pytest.fixture(autouse=True)
def strict_by_default(monkeypatch):
    create = ssl.create_default_context

    def create_strict(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)


@pytest.fixture
def certified(tmp_path, address):
    """A folder with two authorities, and a certificate for `address` from the first."""
    (tmp_path / "names").write_text(f"subjectAltName = IP:{address}\n")
    for command in (
        f"req -x509 {NEW_KEY} -extensions v3_ca -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -x509 {NEW_KEY} -extensions v3_ca -subj /CN=other -keyout other.key -out other.crt",
        f"req {NEW_KEY} -subj /CN=server -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -extfile names -out server.crt",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    return tmp_path


@CASES
def test_a_broker_is_trusted_for_its_authority_and_name(mosquitto, certified, authority, is_trusted):
    mosquitto.start(f"certfile {certified}/server.crt\nkeyfile {certified}/server.key\n{OPEN}")
    settings = BrokerSettings(url=f"mqtts://127.0.0.1:{mosquitto.port}", ca_file=certified / authority)
    events = queue.SimpleQueue()
    with closing(Mqtt(settings, [], events.put)):
        first = events.get(timeout=30)
    assert first == Connected() if is_trusted else "not trusted" in str(first.error)


@CASES
def test_a_webhook_is_trusted_for_its_authority_and_name(certified, authority, is_trusted):
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(204)
            self.end_headers()

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certified / "server.crt", certified / "server.key")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        hook = Webhook(url=f"https://127.0.0.1:{server.server_port}/", ca_file=certified / authority)
        with opened(hook) as deliver:
            if is_trusted:
                deliver(an_alert())
            else:
                with pytest.raises(HushpointError, match="not trusted"):
                    deliver(an_alert())
    assert len(posted) == is_trusted
