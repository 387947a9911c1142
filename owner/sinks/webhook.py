"""An HTTP POST for each alert. The address may be a secret too, so no log repeats any part of it."""

import html
import http.client
import json
import re
import time
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from urllib.parse import SplitResult, unquote

from msgspec import field

from hushpoint.errors import HushpointError, InputError
from hushpoint.mqtt.settings import BrokerSettings
from hushpoint.runtime.config import Duration
from owner.alerts.alert import Alert
from owner.sinks.base.http import HTTP_ERRORS, connection_to, fault_of, read_address, read_setting, target_of
from owner.sinks.base.sink import AlertRejectedError, Context, Outlet, RetryAfterError, Sink, check_timeout

_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_OWN_HEADERS = {"content-length", "content-type", "host", "idempotency-key", "transfer-encoding"}
# These blame the alert itself. Others, such as 401 and 404, end when the config or the server is mended.
_REJECTIONS = (400, 413, 422)
_MAX_ANSWER_BYTES = 4096
_MAX_QUOTED_CHARACTERS = 200


class Webhook(Sink, frozen=True, kw_only=True):
    """The body is the alert as JSON, and the header Idempotency-Key its id. No redirect is followed, and no proxy is
    used. A failure quotes up to 200 characters of the answer, with *** for any part of the address or the secret.

    With 2xx, the alert has arrived. With Retry-After, the next try waits that long, up to an hour. Otherwise 400, 413
    and 422 reject the alert, and it is given up. After any other answer, or none, it is tried again.
    """

    url: str | None = None
    """The address."""
    url_file: Path | None = None
    """Or the file that holds it."""
    url_env: str | None = None
    """Or the environment variable."""
    secret_header: str = "Authorization"
    """The name of a header with a secret."""
    secret_file: Path | None = None
    """The file that holds its whole value, such as "Bearer abc"."""
    secret_env: str | None = None
    """Or the environment variable."""
    ca_file: Path | None = None
    """The certificate that signed the server's, in place of the system's."""
    timeout: Duration = field(default_factory=lambda: Duration(10))
    """The longest wait to connect, or for more of the answer."""

    def check(self, curator_broker: BrokerSettings) -> None:
        check_timeout(self.timeout)
        connection_to(self._address(), self.ca_file, self.timeout)
        if self.secret_file and self.secret_env:
            raise InputError("both secret_file and secret_env are set", "choose one")
        if not _HEADER_NAME.fullmatch(self.secret_header) or self.secret_header.lower() in _OWN_HEADERS:
            raise InputError("secret_header is not a free header name", "its value belongs in secret_file")
        self._secret()

    def opened(self, context: Context) -> AbstractContextManager[Outlet]:
        return nullcontext(Outlet(self._post))

    def _post(self, alert: Alert) -> None:
        address = self._address()
        target = target_of(address)
        headers = {"Content-Type": "application/json", "Idempotency-Key": alert.id, "User-Agent": "hushpoint"}
        secret = self._secret()
        try:
            with closing(connection_to(address, self.ca_file, self.timeout)) as connection:
                connection.request("POST", target, json.dumps(alert.to_dict()), headers | secret)
                with connection.getresponse() as response:
                    if not 200 <= response.status < 300:
                        raise _failure(response, [address.netloc, target, unquote(target), *secret.values()])
        except HTTP_ERRORS as error:
            raise HushpointError(f"the webhook {fault_of(error, self.timeout)}") from None

    def _address(self) -> SplitResult:
        return read_address(self.url, self.url_file, self.url_env)

    def _secret(self) -> dict[str, str]:
        if not self.secret_file and not self.secret_env:
            return {}
        value = read_setting(self.secret_file, self.secret_env, "secret_env")
        if not value or not value.isascii() or not value.isprintable():
            raise InputError("the webhook's secret is not one line of ASCII text")
        return {self.secret_header: value}


def _failure(response: http.client.HTTPResponse, secrets: list[str]) -> HushpointError:
    said = _without(secrets, _text_of(response))[:_MAX_QUOTED_CHARACTERS]
    cause = f"the webhook answered with status {response.status}" + (f" ({said})" if said else "")
    hint = "redirects are not followed, so give the final address" if 300 <= response.status < 400 else ""
    if (seconds := _retry_after(response.getheader("Retry-After", "").strip())) is not None:
        return RetryAfterError(cause, hint, seconds)
    return AlertRejectedError(cause) if response.status in _REJECTIONS else HushpointError(cause, hint)


def _text_of(response: http.client.HTTPResponse) -> str:
    try:
        data = response.read(_MAX_ANSWER_BYTES)
    except HTTP_ERRORS:
        return ""  # the status still counts
    text = data.decode(errors="replace")
    if response.headers.get_content_type() == "text/html":
        text = html.unescape(re.sub(r"(?is)<(style|script)\b.*?(</\1>|$)|<[^>]*>", " ", text))
    words = text.split()
    return " ".join(words[:-1] if len(data) == _MAX_ANSWER_BYTES else words)  # a secret cut in two would not be known


def _without(secrets: list[str], text: str) -> str:
    """Servers quote the request, and may escape its punctuation, so each longer word of a secret goes too."""
    parts = {*secrets, *re.findall(r"[^\W_]{4,}", " ".join(secrets))} - {"/"}
    return re.sub("|".join(map(re.escape, sorted(parts, key=len, reverse=True))), "***", text, flags=re.IGNORECASE)


def _retry_after(value: str) -> float | None:
    """The header holds seconds or a date."""
    if re.fullmatch(r"\d+(\.\d+)?", value):
        return float(value)
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(value):
            return mktime_tz(date) - time.time()
    return None
