"""Messages for people, through Apprise. An address holds secrets, so no log repeats any part of it."""

# mypy: allow-untyped-calls

import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import apprise
from apprise.attachment.memory import AttachMemory
from apprise.conversion import text_to_markdown
from msgspec.structs import replace

from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.settings import BrokerSettings
from owner.alerts.alert import Alert
from owner.alerts.notification import Notification
from owner.sinks.base.chart import chart_of
from owner.sinks.base.http import read_setting
from owner.sinks.base.sink import Context, Outlet, Sink, check_not_curators

log = logging.getLogger(__name__)

# These quote addresses when something fails.
for _library in ("apprise", "urllib3"):
    logging.getLogger(_library).propagate = False
    logging.getLogger(_library).addHandler(logging.NullHandler())
warnings.filterwarnings("ignore", module="urllib3")

_TYPES = {"resumed": "success", "resolved": "success", "silent": "failure", "problem": "failure"}
# Apprise escapes text for most services. These find Markdown, links or mentions in what it passes on.
_FIND_MARKUP = {"Discord", "Fluxer", "Google Chat", "Guilded", "Mattermost", "Revolt", "Rocket.Chat", "Zulip"}
_WORD_JOINER = "\u2060"
_ADDRESS_FAULT = re.compile(r"invalid|dropp|ignor", re.IGNORECASE)
_STATUS = re.compile(r"(?:error=|status(?: code)?[ :=]+)(\d{3})\b", re.IGNORECASE)
_UNREACHABLE = re.compile(r"connection|timed? ?out|socket", re.IGNORECASE)


class Notify(Sink, frozen=True, kw_only=True):
    """Each address has its own queue on disk, so a service that is down delays only its own messages. A message to
    several recipients may come twice if only some of them fail.
    """

    group: bool = True
    urls: tuple[str, ...] = ()
    """A list of Apprise addresses."""
    urls_file: Path | None = None
    """Or a file with one on each line."""
    urls_env: str | None = None
    """Or an environment variable with spaces between them."""
    chart: bool = True
    """Attach a chart. If a server refuses it, the message goes without."""
    trust_curator_broker: bool = False
    """Allow an address on the host of the curator's broker, which then reads what you are told."""

    def check(self, curator_broker: BrokerSettings) -> None:
        if not self.group:
            raise InputError("notify always groups", "leave out `group`")
        if not (addresses := list(self._addresses())):
            raise InputError("it has no address", "set urls, urls_file or urls_env")
        for place, address in addresses:
            broker = _as_broker(_service(address, place))
            if broker and not self.trust_curator_broker:
                check_not_curators(broker, curator_broker, place)

    def destinations(self, name: str) -> Mapping[str, Sink]:
        """Named by their services, so that a mended address keeps the messages that wait for it."""
        found, seen = {}, Counter[str]()
        for address, place in {address: place for place, address in self._addresses()}.items():
            seen[service := str(_service(address, place).service_name)] += 1
            number = f" {seen[service]}" * (seen[service] > 1)
            found[f"{name} ({service}{number})"] = replace(self, urls=(address,), urls_file=None, urls_env=None)
        return found

    def opened(self, context: Context) -> AbstractContextManager[Outlet]:
        [address] = self.urls
        return nullcontext(Outlet(partial(self._deliver, _service(address, "its address"), context)))

    def _addresses(self) -> Iterator[tuple[str, str]]:
        """Each after the place where it stands."""
        yield from ((f"address {number} of urls", text.strip()) for number, text in enumerate(self.urls, 1))
        lines = read_setting(self.urls_file, None, "urls_file", strip=False).splitlines()
        for number, line in enumerate(map(str.strip, lines), 1):
            if line and not line.startswith("#"):
                yield f"line {number} of {self.urls_file}", line
        for number, text in enumerate(read_setting(None, self.urls_env, "urls_env").split(), 1):
            yield f"address {number} of urls_env", text

    def _deliver(self, service: Any, context: Context, alert: Alert) -> None:
        assert isinstance(alert, Notification)
        picture = chart_of(context, alert) if self.chart and service.attachment_support else None
        failure = _send(service, alert, picture)
        # A server may take no attachments, as ntfy by default.
        if failure and picture and failure.may_be_the_chart and not (failure := _send(service, alert, None)):
            log.warning("the sink %s takes no chart; set chart = false in its table of owner.toml", context.name)
        if failure:
            raise failure


class _NotTakenError(HushpointError):
    """Made from Apprise's words, of which only a status is quoted."""

    def __init__(self, said: str) -> None:
        status = next(map(int, _STATUS.findall(said)), None)
        is_down = not status and _UNREACHABLE.search(said)
        if is_down:
            super().__init__("its service cannot be reached, or broke off", "check its address, login and certificate")
        else:
            super().__init__("its service did not take a message" + f" (status {status})" * bool(status))
        self.may_be_the_chart = not is_down and status != 429 and (status or 0) < 500


def _send(service: Any, notification: Notification, picture: bytes | None) -> _NotTakenError | None:
    text = notification.text
    if str(service.service_name) in _FIND_MARKUP:
        text = re.sub(r"[@\]]", rf"\g<0>{_WORD_JOINER}", text)
        text = text_to_markdown(text) if service.resolve_format("text") == apprise.NotifyFormat.TEXT else text
    if len(text) > (room := service.body_maxlen - len(notification.title) - 4) > 0:
        text = text[: room - 1] + "\u2026"
    sender = apprise.Apprise(asset=service.asset)
    sender.add(service)
    result = sender.notify(
        body=text,
        title=notification.title,
        notify_type=_TYPES.get(notification.kind, "warning"),
        body_format="text",
        attach=AttachMemory(picture, name="chart.png", mimetype="image/png") if picture else None,
    )
    return None if result else _NotTakenError(" ".join(entry.message for entry in result.logs()))


def _service(address: str, place: str) -> Any:
    # Without images, or each recipient would fetch Apprise's logo from the web.
    asset = apprise.AppriseAsset(
        app_id="Hushpoint", app_desc="Hushpoint", app_url="", image_url_mask="", image_url_logo="", image_path_mask=""
    )
    with apprise.LogCapture(level=logging.WARNING) as said:
        service: Any = apprise.Apprise.instantiate(address, asset)
        is_sound = service is not None and not _ADDRESS_FAULT.search(said.getvalue())
    if is_sound and (service.port is None or 0 < service.port < 65536) and getattr(service, "topics", True):
        return service
    raise InputError(f"{place} is not one that Apprise can send to", "write it like ntfys://HOST/TOPIC")


def _as_broker(service: Any) -> BrokerSettings | None:
    """Its host and port, as if a broker were there."""
    host = getattr(service, "smtp_host", "") or service.host
    usual = (8883 if service.secure else 1883) if "MQTT" in str(service.service_name) else 443
    with suppress(InputError):
        return BrokerSettings(url=f"mqtt://{host}:{service.port or usual}")
    return None
