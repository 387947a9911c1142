"""Health and Prometheus metrics over HTTP. Nothing here depends on a reading, unless the owner asks for levels."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec

from hushpoint.errors import InputError

_STALE_SECONDS = 120


class Monitoring(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] | None = None
    """Serve /healthz and /metrics on this port."""
    address: str = "127.0.0.1"
    """They have no login and no TLS, so widen this only on a private network."""

    def on_port(self, port: int | None) -> "Monitoring":
        return Monitoring(port=port or self.port, address=self.address)


@dataclass(frozen=True)
class Metric:
    name: str  # a counter's ends in _total
    meaning: str
    values: float | Mapping[str, float]
    label: str = "stream"
    units: Mapping[str, str] | None = None  # a second label, by the first


@dataclass(frozen=True)
class Vitals:
    flowing: bool  # work is really being done, or there is none to do
    problems: list[str]
    metrics: list[Metric] = field(default_factory=list)
    taken: float = field(default_factory=time.monotonic)


class Monitor:
    """Serves what the working thread last left in `vitals`, so that a scrape never touches a database."""

    def __init__(self, settings: Monitoring) -> None:
        # Imported here, so that a device that serves no metrics does not pay their memory.
        from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app, start_wsgi_server

        self.vitals = Vitals(flowing=False, problems=["it is starting"])
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)
        self._metrics_app = make_wsgi_app(registry)
        try:
            self._server, _ = start_wsgi_server(settings.port or 0, settings.address, registry)
        except (OSError, UnicodeError) as error:
            cause = f"metrics cannot be served on {settings.address}:{settings.port} ({error})"
            raise InputError(cause, "change the table [monitoring]") from None
        self._server.set_app(self._app)

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        for metric in [Metric("healthy", "Whether /healthz answers 200", not self._problems()), *self.vitals.metrics]:
            family = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
            if isinstance(metric.values, Mapping):
                labels = [metric.label] if metric.units is None else [metric.label, "unit"]
                labelled = family(f"hushpoint_{metric.name}", metric.meaning, labels=labels)
                for label, value in metric.values.items():
                    labelled.add_metric([label] if metric.units is None else [label, metric.units[label]], value)
                yield labelled
            else:
                yield family(f"hushpoint_{metric.name}", metric.meaning, value=metric.values)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _problems(self) -> list[str]:
        vitals = self.vitals
        if time.monotonic() - vitals.taken > _STALE_SECONDS:
            return ["its working thread is stuck"]
        return vitals.problems or ([] if vitals.flowing else ["no work is flowing"])

    def _app(self, environ: dict[str, Any], respond: Callable[..., Any]) -> Iterable[bytes]:
        if environ["PATH_INFO"] == "/metrics":
            return list(self._metrics_app(environ, respond))
        if environ["PATH_INFO"] != "/healthz":
            respond("404 Not Found", [("Content-Type", "text/plain")])
            return [b"try /healthz or /metrics\n"]
        problems = self._problems()
        respond("503 Service Unavailable" if problems else "200 OK", [("Content-Type", "application/json")])
        return [json.dumps({"healthy": not problems, "problems": problems}).encode()]
