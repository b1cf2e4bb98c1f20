import pytest

from edge.config import Config
from edge.outputs.web.hosts import Hosts
from edge.outputs.web.site import Site


class Visitor:
    """A site on a clock that the test moves."""

    def __init__(self):
        self.now_s = 0.0
        self.site = Site(Config(), Hosts("127.0.0.1", ()), lambda: self.now_s)

    def ask(self, path, method="GET", **headers):
        environ = {"PATH_INFO": path, "REQUEST_METHOD": method, "HTTP_HOST": "localhost:8750"}
        started = []
        body = b"".join(self.site(environ | headers, lambda *both: started.extend(both)))
        self.headers = dict(started[1])
        return int(started[0][:3]), body


@pytest.fixture
def visitor():
    return Visitor()
