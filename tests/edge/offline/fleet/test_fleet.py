import csv
import json
import multiprocessing
import os
import shutil
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge.calibration import Calibration
from edge.cli import main
from edge.config import Config
from edge.findings import Findings, Phasor, RotorImbalance
from edge.offline.fleet import workers
from edge.offline.fleet.peers import compared
from edge.offline.fleet.turbines import find_turbines
from edge.outputs.analysis import Analysis
from edge.outputs.fleet import ScreenedTurbine, ranked
from edge.outputs.fleet_text import fleet_lines
from edge.outputs.report.fleet import fleet_page
from firmware_io.recordings import Calendar
from sim_harness.source import turbine_config
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Scenario, Turbine
from sim_harness.turbine.faults import PitchMisalignment

ODD = "=B <i>&#"  # for a spreadsheet, a page and a link
START = datetime(2025, 4, 1, tzinfo=UTC)
OFFSETS = {"A": (0, 0, 0), ODD: (0, 0, 3), "C": (0, 3, 0)}
UNITS = {
    "azimuth": "rad",
    "rotor_speed": "rad/s",
    "blade1_pitch": "rad",
    "fore_aft_acceleration": "m/s^2",
    "side_side_acceleration": "m/s^2",
}


def write_day(path, day, offsets_deg):
    scenario = Scenario(seed=day, faults=(PitchMisalignment(offsets_deg=offsets_deg),))
    signals = Turbine(scenario).advance(480)
    lines = [",".join(["time", *(f"{name} [{unit}]" for name, unit in UNITS.items())])]
    for at_s, *values in np.column_stack([signals[name] for name in ("time", *UNITS)]).tolist():
        stamp = (START + timedelta(days=day, seconds=at_s)).isoformat(timespec="milliseconds")
        lines.append(",".join([stamp, *(f"{value:.6g}" for value in values)]))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A is healthy, one goes wrong on the second day, C is repaired then, and D is empty."""
    root = tmp_path_factory.mktemp("archive")
    (root / "type.toml").write_text(toml_text(changed_keys(turbine_config(Scenario()))))
    for name, offsets_deg in OFFSETS.items():
        for day in range(3):
            is_faulty = (day > 0) == (name == ODD)
            path = root / name / "2025" / "04" / f"{day}.csv"
            write_day(path, day, offsets_deg if is_faulty else (0, 0, 0))
    (root / "A" / "damaged.parquet").write_bytes(b"PAR1" + bytes(99))
    (root / "D").mkdir()
    return root


def command(root, out, *options):
    return ["fleet", "--config", str(root / "type.toml"), "--out", str(out), *options, str(root)]


def screen(root, out, *options):
    assert main(command(root, out, *(options or ("--jobs", "1")))) == 0
    return json.loads((out / "fleet.json").read_text())


@pytest.fixture(scope="module")
def out(archive, tmp_path_factory):
    screen(archive, folder := tmp_path_factory.mktemp("out"))
    return folder


@pytest.fixture
def expected(out):
    return json.loads((out / "fleet.json").read_text())


@pytest.fixture
def single(archive, tmp_path):
    shutil.copytree(archive / "C", tmp_path / "root" / "C")
    shutil.copy(archive / "type.toml", tmp_path / "root")
    return tmp_path / "root"


def test_the_worst_comes_first_and_what_is_bad_stops_nothing(expected, out):
    wrong, repaired, empty, healthy = turbines = expected["turbines"]
    assert [each["name"] for each in turbines] == [ODD, "C", "D", "A"]
    assert "no recordings" in empty["error"]
    assert (healthy["error"], healthy["episodes"]) == (None, [])
    assert any("damaged.parquet" in note for note in healthy["notes"])
    assert wrong["minutes"] == pytest.approx(24, abs=0.1)
    assert {each["start_time"][:10] for each in wrong["episodes"]} == {"2025-04-02"}
    assert all(each["end_time"] < "2025-04-02T01" for each in repaired["episodes"])
    first, second, *_ = csv.DictReader((out / "fleet.csv").read_text().splitlines())
    assert (first["name"], first["state"], first["blade"]) == (f"'{ODD}", "alarm", "3")
    assert (second["state"], second["cause"]) == ("ended", "pitch_misalignment")


def test_the_page_sorts_and_links_to_each_report(out, tab):
    def names():
        return tab.locator("tbody td:first-child").all_inner_texts()

    tab.goto((out / "index.html").as_uri())
    assert names() == [ODD, "C", "D", "A"]
    assert tab.locator(".bar").count() == 2
    assert tab.overflow() <= 0
    tab.get_by_role("button", name="Blade").click()
    assert names() == ["C", ODD, "D", "A"]
    tab.get_by_role("button", name="Blade").click()
    assert names() == [ODD, "C", "D", "A"]
    tab.get_by_role("link", name=ODD).click()
    assert tab.locator(".turbine").inner_text() == ODD
    assert tab.overflow() <= 0


def test_a_turbine_gets_what_analyze_gives(archive, expected, capsys):
    main(["analyze", "--json", "--config", str(archive / "type.toml"), str(archive / "C")])
    alone = json.loads(capsys.readouterr().out)
    for key in ("minutes", "findings", "episodes", "notes"):
        assert expected["turbines"][1][key] == alone[key]


def test_a_later_run_reads_only_what_it_must_and_equals_a_fresh_one(single, tmp_path, capsys):
    days, out = single / "C" / "2025" / "04", tmp_path / "out"

    def run_again(told):
        capsys.readouterr()
        resumed = screen(single, out)
        assert told in capsys.readouterr().err
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        assert resumed == screen(single, tmp_path / "fresh")

    last = (days / "2.csv").read_text()
    (days / "2.csv").unlink()
    screen(single, out)
    (days / "2.csv").write_text(last[: len(last) // 2])  # the logger is still writing it
    run_again("read 1 of 3 files")
    (days / "2.csv").write_text(last)
    run_again("read 1 of 3 files")
    run_again("read 0 of 3 files")
    write_day(days / "0.csv", 0, (0, 0, 0))
    run_again("read 3 of 3 files, as 0.csv has changed")
    (state,) = (out / "state").iterdir()
    state.write_bytes(state.read_bytes()[:-1] + b"?")
    run_again("read 3 of 3 files, as its saved state cannot be read")


def test_a_turbine_may_have_its_own_config(single, tmp_path, capsys):
    screen(single, tmp_path / "out")
    own = (single / "type.toml").read_text() + '\n[conventions]\nblade2 = "behind"\n'
    (single / "C" / "turbine.toml").write_text(own)
    shutil.copytree(single / "C", single / "E")
    (single / "E" / "turbine.toml").write_text("[turbine]\nradius = 3\n")
    judged, refused = screen(single, tmp_path / "out")["turbines"]
    assert "its config" in capsys.readouterr().err
    assert {each["blade"] for each in judged["episodes"]} == {None, 3}
    assert judged["notes"] == []
    assert "turbine.toml, line 2" in refused["error"]


def test_a_turbine_whose_only_file_breaks_off_unread_has_an_error(single, tmp_path):
    parquet, table = pytest.importorskip("pyarrow.parquet"), pytest.importorskip("pyarrow").table
    (path := single / "B" / "day.parquet").parent.mkdir()
    columns = table({"time [s]": np.arange(30_000) / 10, "power [W]": np.arange(30_000.0)})
    parquet.write_table(columns, path, row_group_size=5000)
    data = bytearray(path.read_bytes())
    start = parquet.read_metadata(path).row_group(4).column(0).dictionary_page_offset
    data[start : start + 5000] = bytes(5000)
    path.write_bytes(data)
    errors = {each["name"]: each["error"] for each in screen(single, tmp_path / "out")["turbines"]}
    assert errors["C"] is None
    assert "day.parquet: not read to its end" in errors["B"]


def test_a_file_that_does_not_fit_the_config_is_named(single, tmp_path):
    with (single / "type.toml").open("a") as config:
        config.write('\n[signals]\nazimuth = "azimuth [rad]"\n')
    odd = single / "C" / "2025" / "04" / "1.csv"
    odd.write_text(odd.read_text().replace("azimuth [rad]", "other"))
    (turbine,) = screen(single, tmp_path / "out")["turbines"]
    assert turbine["minutes"] == pytest.approx(16, abs=0.1)
    assert "1.csv: skipped" in turbine["notes"][0]


@pytest.mark.parametrize(
    ("root", "out", "told"),
    [
        ("none", "out", "none"),
        ("root/type.toml", "out", "it is a file"),
        ("root/C/2025/04", "out", "it has no folders"),
        ("root", "root", "it is the archive"),
        ("root", "root/C/out", "in the turbine C"),
        ("root", "root/type.toml", "type.toml"),
    ],
)
def test_wrong_folders_are_refused(single, root, out, told, capsys):
    assert main(["fleet", "--out", str(single.parent / out), str(single.parent / root)]) == 2
    assert told in capsys.readouterr().err


def test_local_processes_give_the_same_though_one_is_killed(
    archive, expected, tmp_path, monkeypatch
):
    real_wait, killed = workers.wait, []

    def wait_after_a_kill(*arguments, **options):
        if not killed:
            killed.append(multiprocessing.active_children()[0])
            killed[0].kill()
        return real_wait(*arguments, **options)

    monkeypatch.setattr(workers, "wait", wait_after_a_kill)
    assert screen(archive, tmp_path, "--jobs", "2") == expected
    assert killed[0].exitcode


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(archive, expected, tmp_path):
    distributed = pytest.importorskip("distributed")

    class DieOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        client.register_plugin(DieOnce())
        assert screen(archive, tmp_path, "--scheduler", cluster.scheduler_address) == expected
    assert (tmp_path / "died").exists()


def test_without_dask_it_says_what_to_install(archive, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(command(archive, tmp_path, "--scheduler", "unused")) == 2
    assert "rotorwatch[dask]" in capsys.readouterr().err


def test_turbines_whose_names_differ_only_in_case_keep_apart(tmp_path):
    for name in ("t/1", "T 1", "t 1", ".hidden", "out"):
        (tmp_path / name).mkdir(parents=True, exist_ok=True)
    jobs = find_turbines(tmp_path, tmp_path / "out", Config(), Calibration())
    assert len({job.state.name.lower() for job in jobs}) == len(jobs) >= 2
    assert not {".hidden", "out"} & {job.name for job in jobs}


@pytest.mark.parametrize(
    ("lines", "shared"),
    [
        ([(1, 40), (1.3, 50), (0.8, 30), (1, 160)], [True, True, True, False]),
        ([(1, 40), (1.3, 50), (0.8, 30), (6, 40)], [True, True, True, False]),
        ([(1, 40), (1, 160), (1, -80), (1, 100)], [False] * 4),
        ([(1, 40)] * 3 + [(0.01, 0)] * 3, [False] * 6),
        ([(1, 40)] * 2, [False] * 2),
    ],
)
def test_a_1p_that_a_type_shares_is_told_from_a_rotors_own(lines, shared):
    def turbine(amplitude, phase_deg):
        signal = "fore_aft_acceleration"
        found = RotorImbalance(
            state="fault", signal=signal, phasors={signal: Phasor(amplitude, phase_deg, 0.05)}
        )
        findings = Findings(rotor_imbalance=found)
        analysis = Analysis(minutes=1, findings=findings, orders={}, spectra={}, signals={})
        return ScreenedTurbine(name="T", analysis=analysis)

    assert [bool(each.shared_1p) for each in compared([turbine(*x) for x in lines])] == shared


def test_data_that_ended_long_before_the_fleets_is_pointed_out():
    def turbine(name, days):
        (calendar := Calendar()).mark(0, START.timestamp(), 0)
        bare = {"findings": Findings(), "orders": {}, "spectra": {}, "signals": {}}
        analysis = Analysis(minutes=60, calendar=calendar, elapsed_s=days * 86400, **bare)
        return ScreenedTurbine(name=name, analysis=analysis)

    rows = ranked([turbine("A", 30), turbine("B", 25), turbine("C", 3), ScreenedTurbine(name="D")])
    assert [line for line in fleet_lines(rows) if "ends" in line] == [
        "C: its data ends on 2025-04-04"
    ]
    assert fleet_page(rows).count("Its data ends on 2025-04-04.") == 1
