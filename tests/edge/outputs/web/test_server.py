"""The page on a real port, in a real browser."""

import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from msgspec.structs import replace

from edge.config import Config
from edge.config.web import WebSettings
from edge.outputs.web import WebServer, site
from sim_harness.deployment import ROTORWATCH


def serving():
    return WebServer(WebSettings(port=0), Config())


def fetch(server, path, **headers):
    with closing(HTTPConnection(urlsplit(server.address).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


def test_the_page_follows_the_service_and_says_when_it_has_stalled_or_gone(
    tab, busy_status, monkeypatch
):
    monkeypatch.setattr(site, "KEEP_S", 0.0)
    tab.clock.install()

    def after_a_refresh(selector):
        for _ in range(600):
            tab.clock.run_for(1000)
            if tab.is_visible(selector):
                return True
        return False

    name = "<script>alert(1)</script>"
    with serving() as server:
        tab.goto(server.address)
        assert "starting" in tab.inner_text("header")
        server.publish(busy_status(name))
        assert after_a_refresh(".blade.alarm")
        assert tab.inner_text(".turbine") == name
        assert "The wind is too high" in tab.inner_text("#gate")
        assert "3 errors" in tab.inner_text("#buses")
        assert f"#11 by {name}" in tab.inner_text("#audit")
        assert "rotorwatch approve 7" in tab.inner_text("header")
        assert tab.overflow() == 0

        tab.click("#older summary")
        server.publish(replace(busy_status(name), data_fresh=False))
        assert after_a_refresh("#stale")
        assert tab.is_visible("#older li")
        monkeypatch.setattr(site, "STALLED_S", 0.0)
        assert after_a_refresh("#stalled")
        assert tab.errors == []
    assert after_a_refresh("#gone")
    tab.errors[:] = [error for error in tab.errors if "net::ERR_" not in error]


def test_clients_that_hang_keep_nobody_waiting(busy_status):
    before = set(threading.enumerate())
    with ExitStack() as clients, serving() as server:
        server.publish(busy_status())
        request = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
        for sent in (b"", request[:9], request * 200, b"\x00\xff\r\n\r\n") * 5:  # and never read
            address = ("127.0.0.1", urlsplit(server.address).port)
            clients.enter_context(socket.create_connection(address)).sendall(sent)
        assert fetch(server, "/healthz") == (200, b"ok\n")
        assert fetch(server, "/healthz", Host="other.example")[0] == 403
        started = set(threading.enumerate()) - before
        assert len(started) == 2
    for thread in started:
        thread.join(60)
        assert not thread.is_alive()


def test_a_port_in_use_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (tmp_path / "t.toml").write_text(
            f'[web]\nport = {port}\n[[devices]]\nname = "plc"\n'
            f'protocol = "modbus_tcp"\nhost = "127.0.0.1"\nport = {port}\n'
            'rate_hz = 10\nsignals = {power = {address = 0, type = "float32", unit = "kW"}}\n'
        )
        command = [*ROTORWATCH, "run", "--config", tmp_path / "t.toml"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"status page cannot listen on 127.0.0.1:{port}: address already in use" in done.stderr


def test_a_service_without_the_page_does_not_import_it():
    code = "import sys, edge.service.runner; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"waitress", "jinja2", "prometheus_client", "rich"} & set(loaded)
