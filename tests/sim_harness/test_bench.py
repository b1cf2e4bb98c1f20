import sys

import numpy as np
import pytest

from sim_harness import benchmarks
from sim_harness.benchmarks import DisagreementError, Row, require_agreement
from sim_harness.cli import main

BODIES = {
    "quick": "return [Row('work', 'peer', 1, 300, 'ns', at_least=200)]",
    "slow": "return [Row('work', 'peer', 2, 1, 's', at_most=1.5)]",
    "wrong": "require_agreement('sum', [1.0], [2.0], 0.1)",
    "lonely": "raise ModuleNotFoundError(name='filterpy')",
}


@pytest.fixture
def made_up(tmp_path, monkeypatch):
    for name, body in BODIES.items():
        head = f'"""The {name} one."""\nfrom sim_harness.benchmarks import *\n'
        (tmp_path / f"{name}.py").write_text(f"{head}def run():\n    {body}\n")
    monkeypatch.setattr(benchmarks, "__path__", [str(tmp_path)])
    yield
    for name in BODIES:
        sys.modules.pop(f"{benchmarks.__name__}.{name}", None)


def test_every_benchmark_has_a_summary():
    found = benchmarks.discover()
    assert {"kalman", "glrt", "resampling", "analyze", "startup"} <= set(found)
    assert all(found.values())


def test_a_run_updates_only_its_own_sections(made_up, tmp_path):
    page = tmp_path / "results" / "speed.md"
    for name in ("slow", "quick", "quick"):
        assert main(["bench", name, "--out", str(page)]) == 0
    text = page.read_text()
    assert text.count("| 300 × less | ≥ 200: met |") == 1
    assert text.count("| 2 × theirs | ≤ 1.5: **missed** |") == 1


def test_a_disagreement_fails_the_run_and_a_missing_peer_is_skipped(made_up, capsys):
    assert main(["bench"]) == 1
    printed = capsys.readouterr()
    assert "## quick" in printed.out
    assert "## wrong" not in printed.out
    assert "sum: the answers differ by 1" in printed.err
    assert "rotorwatch[bench]" in printed.err


def test_bad_input_gets_status_2_and_overwrites_nothing(made_up, tmp_path):
    notes = tmp_path / "notes.md"
    notes.write_text("mine")
    for words in (["nothing"], ["lonely"], ["--out", str(notes)], ["--out", str(tmp_path)]):
        assert main(["bench", *words]) == 2
    assert notes.read_text() == "mine"


@pytest.mark.parametrize(("ours", "theirs"), [([np.nan], [1]), ([1, 1], [1]), ([], [])])
def test_agreement_cannot_be_had_cheaply(ours, theirs):
    with pytest.raises(DisagreementError):
        require_agreement("it", ours, theirs, 1e9)


def test_a_row_with_no_target_cannot_miss():
    assert Row("work", "peer", 9, 1, "s").met
