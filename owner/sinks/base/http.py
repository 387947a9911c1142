"""An HTTP address from a config. It may be a secret, so no message repeats any part of it."""

import http.client
import os
import ssl
from contextlib import suppress
from pathlib import Path
from string import punctuation
from urllib.parse import SplitResult, quote, urlsplit

from hushpoint.errors import InputError
from hushpoint.mqtt.settings import client_context, read_secret

HTTP_ERRORS = (OSError, http.client.HTTPException)


def read_setting(file: Path | None, variable: str | None, key: str, *, strip: bool = True) -> str:
    """From whichever is given."""
    if variable and not file and variable not in os.environ:
        raise InputError(f"the environment variable that {key} names is not set")
    text = read_secret(file) if file else os.environ[variable] if variable else ""
    return text.strip() if strip else text


def read_address(url: str | None, file: Path | None, variable: str | None) -> SplitResult:
    if sum(source is not None for source in (url, file, variable)) != 1:
        raise InputError("exactly one of url, url_file and url_env must be set")
    text = (url or read_setting(file, variable, "url_env")).strip()
    with suppress(ValueError):
        parts = urlsplit(text)
        host = (parts.hostname or "").encode("idna")
        is_plain = text.isprintable() and b" " not in host and "@" not in parts.netloc
        if parts.scheme in ("http", "https") and host and parts.port != 0 and is_plain:
            return parts
    raise InputError("its address is not valid", "write http[s]://HOST[:PORT]/PATH, with no login in it")


def target_of(address: SplitResult) -> str:
    return quote((address.path or "/") + f"?{address.query}" * bool(address.query), safe=punctuation)


def connection_to(address: SplitResult, ca_file: Path | None, timeout: float) -> http.client.HTTPConnection:
    """This client knows neither redirects nor proxies, so a request goes to the given host and to no other."""
    host = str(address.hostname)
    if address.scheme == "http":
        if ca_file:
            raise InputError("ca_file is set, but its address does not start with https://")
        return http.client.HTTPConnection(host, address.port or 80, timeout=timeout)
    return http.client.HTTPSConnection(host, address.port or 443, timeout=timeout, context=client_context(ca_file))


def fault_of(error: Exception, timeout: float) -> str:
    if isinstance(error, TimeoutError):
        return f"did not answer within {timeout:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "has a certificate that is not trusted, or is for another host"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot be reached ({error.strerror})"
    return "gave no HTTP answer"
