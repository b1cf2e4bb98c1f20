import math
import sys

import numpy as np
import pytest
from scipy import stats

from sim_harness import campaigns
from sim_harness.cli import main
from sim_harness.study import Study, Table, deviation, mean, median, proportion, rate

COINS = '''"""Tosses coins."""
from sim_harness.study import Report, Table, proportion

def run(study):
    heads = sum(seed % 2 for seed in study.seeds(20))
    row = ["a|b", proportion(heads, study.count(20)), 1234.5, None]
    return Report("Coins", ["Fair ones.", Table("Heads", list("wxyz"), [row])])
'''


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "coins.py").write_text(COINS)
    (tmp_path / "_helper.py").write_text("")
    (tmp_path / "field.py").write_text("def run(study):\n    study.data_folder('field')\n")
    monkeypatch.setattr(campaigns, "__path__", [str(tmp_path)])
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "docs" / "results" / "coins.md"
    for name in ("coins", "field"):
        sys.modules.pop(f"{campaigns.__name__}.{name}", None)


def test_all_campaigns_run_and_one_without_its_data_is_skipped(toy, capsys):
    assert main(["campaign"]) == 0
    page = toy.read_text()
    assert "`rotorwatch-sim campaign coins`. Data: rotorwatch's own simulated turbine." in page
    assert "| a\\|b | 50 % (27.2 to 72.8) | 1,234 | – |" in page
    assert "Skipped: field needs --data" in capsys.readouterr().err


def test_a_quick_run_leaves_the_published_figures_alone(toy, capsys):
    assert main(["campaign", "coins", "--scale", "0.2"]) == 0
    assert "campaign coins --scale 0.2`" in capsys.readouterr().out
    assert not toy.exists()
    assert main(["campaign", "coins", "--scale", "0.2", "--out", str(toy.parent)]) == 0
    assert toy.exists()


def test_a_page_from_the_harness_alone_asks_for_no_data(toy, tmp_path):
    assert main(["campaign", "coins", "--data", str(tmp_path)]) == 0
    assert "`rotorwatch-sim campaign coins`" in toy.read_text()


def test_the_list(toy, capsys):
    assert main(["campaign", "--list"]) == 0
    assert capsys.readouterr().out.split() == ["coins", "Tosses", "coins.", "field"]


@pytest.mark.parametrize(
    "flags",
    ["dice", "field", "--scale 0", "--scale nan", "--jobs 0", "--data no", "--out coins.py"],
)
def test_bad_input_gets_one_line(toy, capsys, flags):
    assert main(["campaign", *flags.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_every_campaign_says_what_it_is():
    assert "fidelity" in campaigns.discover()
    assert all(campaigns.discover().values())


def test_processes_keep_the_order_and_pass_on_errors():
    study = Study("roots", jobs=2)
    assert study.map(math.sqrt, [9, 1, 4]) == [3, 1, 2]
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        study.map(math.sqrt, [1, -1])


def test_seeds_repeat_and_are_apart():
    seeds = Study("a").seeds(100)
    assert Study("a", scale=0.1).seeds(100) == seeds[:10]
    for other in (Study("b").seeds(100), Study("a").seeds(100, "x"), Study("a", 1).seeds(100)):
        assert not set(other) & set(seeds)


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (19, 20), (360, 360)])
def test_proportions_match_scipy(successes, trials):
    ours, theirs = proportion(successes, trials), stats.binomtest(successes, trials).proportion_ci()
    assert (ours.low / 100, ours.high / 100) == pytest.approx(theirs)


def test_intervals_match_the_tables():
    assert str(rate(0, 1000, " per hour")) == "0 per hour (0 to 0.00369)"
    assert str(rate(10, 1)) == "10 (4.8 to 18.4)"
    assert str(median(range(1, 21))) == "10.5 (6 to 15)"
    assert str(median([1, 2, math.inf])) == "2 (-∞ to ∞)"
    assert str(mean([1, 2, 3])) == "2 (-0.484 to 4.48)"
    assert str(deviation([1, 2, 3], "°")) == "1° (0.521 to 6.28)"
    assert {str(x) for x in (median([]), mean([]), deviation([1]), proportion(0, 0))} == {"no data"}


def test_the_medians_interval_covers_the_truth():
    samples = np.random.default_rng(0).exponential(size=(1000, 30))
    covered = np.mean([(x := median(sample)).low < math.log(2) < x.high for sample in samples])
    assert 0.94 < covered < 0.98


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="2 cells"):
        Table("t", ["a", "b"], [[1]])
