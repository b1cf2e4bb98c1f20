"""The architecture page's monitor works with one new folder and one changed line."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
SERVICE = """
import numpy as np
from edge.calibration import Calibration
from edge.config import load_config
from edge.pipeline import Pipeline
from firmware_io.block import Block

first, second = (Pipeline(load_config("t.toml"), Calibration()) for _ in range(2))
first.step(Block(np.arange(600) / 10, {"rotor_speed": 1.2 + 0.01 * np.sin(np.arange(600))}))
second.restore(first.save())
print(second.finish().overspeed.state)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    root = tmp_path_factory.mktemp("project")
    monitors = shutil.copytree(ROOT / "edge", root / "edge") / "monitors"
    (monitors / "overspeed").mkdir()
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    for name, code in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", page, re.DOTALL):
        (monitors / "overspeed" / name).write_text(code)
    listing = monitors / "__init__.py"
    listing.write_text(listing.read_text().replace('"bearings",', '"bearings", "overspeed",'))
    rows = (f"{k / 10},{11.5 + k % 7 / 100}" for k in range(1200))
    (root / "r.csv").write_text("time (s),rotor_speed (rpm)\n" + "\n".join(rows))
    return root


def run(project, margin_percent, *words):
    config = f"[turbine]\nrated_speed_rpm = 10\n[overspeed]\nmargin_percent = {margin_percent}\n"
    (project / "t.toml").write_text(config)
    return subprocess.run(
        [sys.executable, "-c", *words], cwd=project, capture_output=True, text=True, check=False
    )


def analyze(project, margin_percent, *options):
    main = "import sys, edge.cli; sys.exit(edge.cli.main())"
    return run(project, margin_percent, main, "analyze", "--config", "t.toml", *options, "r.csv")


@pytest.mark.parametrize(("margin_percent", "state"), [(10, "fault"), (20, "ok")])
def test_its_setting_decides_its_finding(project, margin_percent, state):
    done = analyze(project, margin_percent, "--json", "--report", "r.html")
    last = json.loads(done.stdout)["findings"][-1]
    assert (last["kind"], last["state"]) == ("overspeed", state)
    assert "rotor reached 11.6 rpm" in (project / "r.html").read_text(encoding="utf-8")


def test_its_setting_is_checked_like_any_other(project):
    assert "line 4: overspeed.margin_percent: must be" in analyze(project, -1).stderr


def test_its_memory_is_saved(project):
    assert run(project, 10, SERVICE).stdout == "fault\n"
