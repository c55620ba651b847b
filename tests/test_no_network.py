"""The guard is only ever wrapped around mocks here, so that a fault in it sends nothing."""

import socket
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from tests import no_network

INTERNET = SimpleNamespace(family=socket.AF_INET)
CALLS = {
    "connect": lambda host: (no_network.peer, INTERNET, (host, 443)),
    "sendto": lambda host: (no_network.peer, INTERNET, b"data", (host, 53)),
    "getaddrinfo": lambda host: (no_network.name, host, 443),
    "getnameinfo": lambda host: (no_network.name, (host, 443), 0),
    "curl": lambda host: (no_network.site, None, "GET", f"https://{f'[{host}]' if ':' in host else host}/a"),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_only_this_machine_is_let_through(call):
    for host in ("vendor.invalid", "localhost.invalid", "192.0.2.1", "2001:db8::1", "::ffff:192.0.2.1"):
        (host_of, *arguments), function = call(host), Mock()
        with pytest.raises(no_network.NetworkForbidden):
            no_network.guarded(function, host_of)(*arguments)
        function.assert_not_called()
    for host in ("localhost", "127.0.0.1", "::1"):
        (host_of, *arguments), function = call(host), Mock()
        assert no_network.guarded(function, host_of)(*arguments) is function.return_value
        function.assert_called_once_with(*arguments)


def test_sockets_look_ups_and_curl_are_guarded_and_keys_and_proxies_removed(monkeypatch):
    monkeypatch.setenv("FRED_API_KEY", "key")
    monkeypatch.setenv("HTTPS_PROXY", "http://127.0.0.1:1")
    patch = Mock()
    no_network.install(patch)
    assert {"FRED_API_KEY", "HTTPS_PROXY"} <= {call.args[0] for call in patch.delenv.call_args_list}
    assert {"connect", "getaddrinfo", "request"} <= {call.args[1] for call in patch.setattr.call_args_list}
