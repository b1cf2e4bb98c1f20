import gzip

import msgspec
import pytest
from msgspec.structs import replace

from edge.outputs.status import STALLED_S, Status
from edge.outputs.web import site
from edge.outputs.web.hosts import Hosts


def test_the_json_is_the_status(visitor, busy_status):
    visitor.site.publish(busy_status())
    assert msgspec.json.decode(visitor.ask("/api/status")[1], type=Status) == busy_status()


def test_health_is_that_of_the_monitor_not_of_the_turbine(visitor, busy_status):
    assert visitor.ask("/healthz") == (503, b"starting\n")
    visitor.site.publish(replace(busy_status(), data_fresh=False))
    assert visitor.ask("/healthz") == (503, b"no fresh data\n")
    assert b'id="stale"' in visitor.ask("/")[1]
    visitor.site.publish(busy_status())
    assert visitor.ask("/healthz") == (200, b"ok\n")
    visitor.now_s += STALLED_S + 1
    assert visitor.ask("/healthz") == (503, b"stalled for 11 s\n")
    assert all(b'id="stalled"' in visitor.ask(path)[1] for path in ("/", "/report"))
    assert b'rotorwatch_status_age_seconds{turbine="T01"} 11.0' in visitor.ask("/metrics")[1]


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "OPTIONS"])
def test_it_is_read_only(visitor, method):
    assert visitor.ask("/api/status", method)[0] == 405


def test_head_gzip_and_refusals(visitor):
    _, page = visitor.ask("/")
    assert "default-src 'none'" in visitor.headers["Content-Security-Policy"]
    assert visitor.ask("/", "HEAD") == (200, b"")
    assert visitor.headers["Content-Length"] == str(len(page))
    assert gzip.decompress(visitor.ask("/", HTTP_ACCEPT_ENCODING="gzip, br")[1]) == page
    assert visitor.ask("/static/style.css")[0] == 404
    assert visitor.ask("/metrics", HTTP_HOST="other.example")[0] == 403


def test_publishing_renders_nothing_and_many_visits_render_once(visitor, monkeypatch):
    rendered = []
    monkeypatch.setattr(site, "status_page", lambda now, *_, **__: rendered.append(now.steps) or "")
    for steps in range(1, 9):
        visitor.site.publish(Status(steps=steps))
    for _ in range(50):
        visitor.ask("/")
    visitor.site.publish(Status(steps=9))
    visitor.now_s += site.KEEP_S
    visitor.ask("/")
    assert rendered == [8, 9]


@pytest.mark.parametrize(
    ("bound", "names", "header", "allowed"),
    [
        ("127.0.0.1", (), "127.0.0.1:9000", True),  # the other end of a tunnel
        ("::1", (), "[::1]:8750", True),
        ("127.0.0.1", (), "LocalHost", True),
        ("127.0.0.1", (), "localhost.other.example", False),
        ("127.0.0.1", (), "127.0.0.1.other.example:8750", False),
        ("127.0.0.1", (), "192.0.2.7", False),
        ("127.0.0.1", (), "[", False),
        ("127.0.0.1", (), "", False),
        ("127.0.0.1", ("T01.example",), "t01.example:443", True),
        ("192.0.2.7", (), "t01.example", True),
        ("192.0.2.7", ("t01.example",), "192.0.2.7:8750", True),
        ("192.0.2.7", ("t01.example",), "other.example", False),
    ],
)
def test_which_host_headers_pass(bound, names, header, allowed):
    assert Hosts(bound, names).allow(header) == allowed
