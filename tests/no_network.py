"""A pytest plugin that keeps tests on this machine: any other address fails before anything is sent.

It covers Python's sockets and name look-ups, and curl, which yfinance uses and which has sockets of its own.
A process that a test starts is not covered, but it inherits an environment without keys or proxies.
"""

import ipaddress
import os
import socket
from urllib.parse import urlsplit

import pytest

KEYS = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY", "TIINGO_API_KEY", "FRED_API_KEY")


class NetworkForbidden(BaseException):
    """Not an `Exception`, so that no retry loop can take it for an outage and hide it."""


def is_local(host):
    """Whether a host is certain to be this machine, decided without a look-up."""
    host = host.decode(errors="replace") if isinstance(host, bytes) else host
    if host is None or host.lower() in ("", "localhost"):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def guarded(function, host_of):
    """`function`, refused unless `host_of` finds a local host in its arguments."""

    def call(*arguments, **options):
        host = host_of(*arguments, **options)
        if not is_local(host):
            raise NetworkForbidden(f"a test tried to reach {host!r}. Use a local server.")
        return function(*arguments, **options)

    return call


def peer(sock, *arguments):
    """The host in a call of `connect` or `sendto`, whose last argument is the address."""
    return arguments[-1][0] if sock.family in (socket.AF_INET, socket.AF_INET6) else None


def name(host, *arguments, **options):
    return host[0] if isinstance(host, tuple) else host


def site(session, method, url, *arguments, **options):
    return urlsplit(url).hostname or url


def install(patch):
    for variable in list(os.environ):
        if variable in KEYS or variable.lower().endswith("_proxy"):
            patch.delenv(variable)
    patch.setenv("NO_PROXY", "*")  # macOS and Windows would fall back on the system's proxy
    for method in ("connect", "connect_ex", "sendto"):
        patch.setattr(socket.socket, method, guarded(getattr(socket.socket, method), peer))
    for look_up in ("getaddrinfo", "gethostbyname", "gethostbyname_ex", "gethostbyaddr", "getnameinfo"):
        patch.setattr(socket, look_up, guarded(getattr(socket, look_up), name))
    try:
        from curl_cffi.requests import AsyncSession, Session
    except ImportError:
        return
    for session in (Session, AsyncSession):
        patch.setattr(session, "request", guarded(session.request, site))


@pytest.fixture(scope="session", autouse=True)
def no_network():
    with pytest.MonkeyPatch.context() as patch:
        install(patch)
        yield
