import math
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge.outputs.metrics import metrics_text
from edge.outputs.status import Status

ROOT = Path(__file__).parents[3]
RULES = ROOT / "deploy" / "prometheus-alerts.yml"


def samples_of(status):
    families = text_string_to_metric_families(metrics_text(status, 0.5).decode())
    return [sample for family in families for sample in family.samples]


def values(samples, name, **labels):
    return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]


def test_the_numbers_are_those_of_the_status(busy_status):
    samples = samples_of(busy_status())
    assert values(samples, "rotorwatch_pitch_error_degrees") == [-0.3, 0.6, -0.3]
    assert values(samples, "rotorwatch_finding", kind="bearing", state="alarm") == [1]
    assert sum(values(samples, "rotorwatch_finding", kind="bearing")) == 1
    assert values(samples, "rotorwatch_finding_blade", kind="mass_imbalance") == [3]
    assert values(samples, "rotorwatch_device_up") == [0]
    assert values(samples, "rotorwatch_device_errors_total") == [3]
    assert values(samples, "rotorwatch_signal_rejected_total") == [31]
    assert values(samples, "rotorwatch_approval_pending") == [1]


def test_what_is_not_known_has_no_sample(busy_status):
    for status in (Status(), busy_status(x=math.nan)):
        assert values(samples_of(status), "rotorwatch_pitch_spread_degrees") == []


@pytest.mark.parametrize("name", ["<script>", "=1+1", 'a"} 1\\', "风"])
def test_a_name_stays_a_label(busy_status, name):
    samples = samples_of(busy_status(name))
    assert {sample.labels["turbine"] for sample in samples} == {name}
    assert values(samples, "rotorwatch_signal_samples_total", signal=name) == [100]


def test_every_series_that_the_rules_select_exists(busy_status):
    samples = samples_of(busy_status())
    selectors = re.findall(r"(rotorwatch_\w+)(?:\{(.*?)\})?", RULES.read_text())
    assert len(selectors) >= 10
    for name, labels in selectors:
        assert values(samples, name, **dict(re.findall(r'(\w+)="(\w+)"', labels))), name


def test_the_manual_lists_every_metric(busy_status):
    manual = (ROOT / "docs" / "status-page.md").read_text("utf-8")
    names = {sample.name.removeprefix("rotorwatch_") for sample in samples_of(busy_status())}
    assert {name for name in names if f"`{name}`" not in manual} == set()


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus's promtool")
def test_promtool_accepts_the_rules_and_the_metrics(busy_status):
    assert subprocess.run(["promtool", "check", "rules", RULES]).returncode == 0
    text = metrics_text(busy_status(), 0.5)
    assert subprocess.run(["promtool", "check", "metrics"], input=text).returncode == 0
