import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

from edge.config import load_config
from edge.service.runner import Runner

DEPLOY = Path(__file__).parents[1] / "deploy"


@pytest.mark.parametrize("name", ["observe", "advise"])
def test_an_example_passes_the_checks_of_the_service(name, tmp_path):
    config = load_config(DEPLOY / f"{name}.toml")
    assert (config.service.mode, config.store.folder.name) == (name, name)
    Runner(replace(config, service=replace(config.service, operators=None)), tmp_path)  # no port


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "rotorwatch@t01.service"
    text = (DEPLOY / "rotorwatch@.service").read_text()
    unit.write_text(text.replace("/opt/rotorwatch/bin/rotorwatch", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert "rotorwatch@" not in done.stderr
