import contextlib

import pytest

from tests.release import surface


@pytest.fixture
def files(tmp_path):
    """A fresh copy of what the release stored."""
    return surface.unpack(surface.FIRST_RELEASE, tmp_path)


@pytest.fixture
def dead_port():
    """With its PLC here, a service gets no data: what it shows, it has from its store."""
    with contextlib.ExitStack() as stack:
        yield surface.spare_port(stack)
