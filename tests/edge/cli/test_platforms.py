"""What differs on Windows and macOS. tests/platforms runs the commands under Wine."""

import json
import os
import subprocess
import sys

import pytest

from sim_harness.cli import main as bench_main

MAIN = "import sys, edge.cli; {}; sys.exit(edge.cli.main())"


def rotorwatch(*words, first="pass", **environment):
    command = [sys.executable, "-c", MAIN.format(first), *map(str, words)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, check=False)


def test_json_is_the_same_through_a_code_page(tmp_path):
    bench_main(["record", "--scenario", "pitch", "--out", str(tmp_path / "Läufe")])
    plain, paged = (
        rotorwatch("analyze", "--json", tmp_path / "Läufe", PYTHONIOENCODING=encoding).stdout
        for encoding in ("utf-8", "cp1252")
    )
    assert not plain.isascii()
    assert json.loads(paged) == json.loads(plain)


@pytest.mark.parametrize("command", ["run", "status"])
def test_elsewhere_the_service_says_that_it_needs_linux(command, tmp_path):
    (tmp_path / "t.toml").touch()
    first = "import edge.cli.run, edge.cli.status; sys.platform = 'darwin'"
    done = rotorwatch(command, "--config", tmp_path / "t.toml", first=first)
    (line,) = done.stderr.decode().splitlines()
    assert (done.returncode, "needs Linux" in line) == (2, True)
