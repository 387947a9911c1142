"""The `[broker]` table of a config: where a broker is and how to prove who we are."""

import ipaddress
import os
import socket
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec

from hushpoint.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    url: str
    """mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS. Without a port, 1883 or 8883."""
    username: str | None = None
    """The account on the broker."""
    password_file: Path | None = None
    """A file that holds the password."""
    password_env: str | None = None
    """Or the environment variable that holds it."""
    ca_file: Path | None = None
    """The certificate that signed the broker's, in place of the system's. The check cannot be turned off."""
    cert_file: Path | None = None
    """A client certificate, as PEM."""
    key_file: Path | None = None
    """Its key, without a passphrase, unless that is in the same file."""
    client_id: str | None = None
    """For a broker that prescribes one. `probe` and `preview` then throw the running agent off for a moment."""
    retain_status: bool = True
    """Turn it off for a broker that refuses retained messages. `export` copies the owner's value."""

    def __post_init__(self) -> None:
        if not self.address.tls and (self.ca_file or self.cert_file):
            raise InputError(
                "certificates are set, but the broker's address does not use TLS", "start it with mqtts://"
            )
        if self.key_file and not self.cert_file:
            raise InputError("key_file is set without cert_file")
        if (self.password_file or self.password_env) and not self.username:
            raise InputError("a password is set without a username")

    @property
    def address(self) -> Address:
        if "@" in self.url:
            # The address is not repeated, since it holds a secret.
            raise InputError("the broker's address holds a login", "use username with password_file or password_env")
        try:
            parts = urlsplit(self.url.strip())
            if parts.scheme in _PORTS and parts.hostname and parts.path in ("", "/") and parts.hostname.encode("idna"):
                return Address(parts.hostname, parts.port or _PORTS[parts.scheme], parts.scheme == "mqtts")
        except ValueError:
            pass
        raise InputError(
            f"{self.url!r} is not a broker's address", "write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
        )

    def is_same_broker(self, other: "BrokerSettings") -> bool:
        """Judged without the network. One broker often listens on two ports, so only on loopback do ports count."""
        ours, theirs = self.address, other.address
        if _is_local(ours.host) and _is_local(theirs.host):
            return ours.port == theirs.port or {ours.port, theirs.port} == set(_PORTS.values())
        return ours.host.rstrip(".") == theirs.host.rstrip(".")

    def check(self) -> None:
        """Read every file that the settings name."""
        self.password()
        self.tls_context()

    def password(self) -> str | None:
        if self.password_file:
            return read_secret(self.password_file)
        if self.password_env and self.password_env not in os.environ:
            raise InputError("the environment variable that password_env names is not set")
        return os.environ[self.password_env] if self.password_env else None

    def tls_context(self) -> ssl.SSLContext | None:
        """Always checks the broker's certificate and name: against `ca_file`, or else the system's authorities."""
        if not self.address.tls:
            return None
        context = client_context(self.ca_file)
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password=lambda: "")
        except OSError as error:
            cause = f"cert_file {self.cert_file} and its key cannot be loaded ({error.strerror})"
            raise InputError(cause, "both must be PEM files, and the key must have no passphrase") from None
        return context


def client_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"ca_file {ca_file} cannot be read as a certificate ({error.strerror})") from None
    # Python 3.13 sets this, and so refuses an authority without a key usage, which Mosquitto's manual makes.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _is_local(host: str) -> bool:
    name, own = host.rstrip("."), socket.gethostname().lower()
    with suppress(OSError):
        name = socket.inet_ntoa(socket.inet_aton(name))  # 127.1 is an address too
    with suppress(ValueError):
        return (address := ipaddress.ip_address(name)).is_loopback or address.is_unspecified
    return f".{name}".endswith(".localhost") or name in ("localhost.localdomain", "ip6-localhost", own, f"{own}.local")


def read_secret(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text") from None
