"""Who may use a service: with an API key whoever has it, and without one only this machine."""

import hashlib
import hmac
import ipaddress
import os

from starlette.requests import Request

from somnoray.common.errors import SomnorayError
from somnoray.service.replica_messages import HttpError

KEY_VARIABLE = "SOMNORAY_API_KEY"
_SHORTEST_KEY = 16


def key_digest() -> str | None:
    """Of the key in the environment. Only this goes to Ray, which shows what it is given."""
    if not (key := os.environ.get(KEY_VARIABLE, "").strip()):
        return None
    if len(key) < _SHORTEST_KEY or not (key.isascii() and key.isprintable()):
        raise SomnorayError(
            f"{KEY_VARIABLE} must be {_SHORTEST_KEY} or more ASCII characters. "
            "Make one with `openssl rand -hex 24`."
        )
    return _digest(key)


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def check_access(request: Request, digest: str | None) -> None:
    if digest:
        bearer = request.headers.get("authorization", "").partition(" ")[2].strip()
        if not hmac.compare_digest(_digest(bearer), digest):
            raise HttpError(
                401, "This service needs its API key. Send the header 'Authorization: Bearer KEY'."
            )
        return
    # The headers give away a web site that posts here, or whose name was pointed at this machine.
    hosts = [request.client.host if request.client else "", _host(request.headers.get("host", ""))]
    if origin := request.headers.get("origin"):
        hosts.append(_host(origin.partition("://")[2]))
    if not all(map(is_loopback, hosts)):
        raise HttpError(
            403,
            "Without an API key this service answers only on its own machine, as localhost. "
            f"Start it with {KEY_VARIABLE} set.",
        )


def _host(address: str) -> str:
    name, _, port = address.rpartition(":")
    return name if port.isdigit() else address


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()
