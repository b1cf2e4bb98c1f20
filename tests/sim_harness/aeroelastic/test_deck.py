import hashlib
import importlib.util
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

from edge.config import load_config
from firmware_io.errors import InputError
from sim_harness.aeroelastic.deck import Deck
from sim_harness.aeroelastic.link import SimulatorError
from sim_harness.aeroelastic.openfast import DeckOptions, OpenFastRun
from sim_harness.campaigns.openfast_loop import AFLOAT, LAND
from sim_harness.cli import main
from sim_harness.turbine import MassImbalance, PitchMisalignment, Scenario, Waves, Wind, YawError


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_a_deck_is_copied_whole_from_wherever_its_files_are(tmp_path, encoding):
    far = tmp_path / "far away" / "blade.dat"
    main_text = (
        f'a title\n"..\\common\\ed.dat"  EDFile - ±\n"{far}" Other\n"hydro/hull" PotFile\n"" None\n'
    )
    write(tmp_path / "case" / "a.fst", main_text, encoding)
    write(tmp_path / "common" / "ed.dat", "blade.dat BldFile1\n1.5D+01\ttiprad - m\n1, 2 List\n")
    write(
        tmp_path / "common" / "blade.dat",
        '@"shape.txt" NumCoords\n2 N\nx, y\n(m) (m)\n1, 2\n3, 4\n',
    )
    write(tmp_path / "common" / "shape.txt", "")
    write(tmp_path / "case" / "hydro" / "hull.3", "")
    write(far, "7 Far\n")
    deck = Deck(tmp_path / "case" / "a.fst", tmp_path / "copy")
    structure = deck.file(deck.main, "EDFile")
    assert (structure.number("TipRad"), deck.file(deck.main, "Other").number("Far")) == (15, 7)
    assert {"shape.txt", "hull.3"} < {path.name for path in deck.folder.iterdir()}
    shared, own = deck.file(structure, "BldFile(1)"), deck.own_file(structure, "BldFile(1)")
    own.set_column("y", "N", own.column("y", "N") + 1)
    assert (shared.column("y", "N").tolist(), own.column("y", "N").tolist()) == ([2, 4], [3, 5])
    structure.set({"List": "5 6"})
    assert "5 6 List" in structure.path.read_text()
    with pytest.raises(InputError, match=r"ed\.dat: there is no HubRad"):
        structure.number("HubRad")


@pytest.fixture
def decks(shared):
    if not (shared / "decks").is_dir():
        pytest.skip("the reference decks are absent")
    return shared / "decks"


@pytest.fixture
def openfast(decks):
    if not shutil.which("openfast") or not importlib.util.find_spec("rosco"):
        pytest.skip("OpenFAST or the ROSCO controller is not installed")
    return decks / LAND


def prepared(fst, scenario, folder, **options):
    """Nothing is run, so any program and library will do."""
    anything = Path(sys.executable)
    options = DeckOptions(fst=fst, controller=anything, openfast=anything, **options)
    return OpenFastRun(options, scenario, 600.0, folder)


@pytest.mark.parametrize(("deck", "folder"), [(LAND, "openfast"), (AFLOAT, "floating")])
def test_a_deck_gives_the_turbines_data_sheet(decks, tmp_path, deck, folder):
    derived = msgspec.structs.asdict(prepared(decks / deck, Scenario(), tmp_path).config.turbine)
    known = msgspec.structs.asdict(load_config(decks.parent / folder / "turbine.toml").turbine)
    skipped = {"name", "cp_table", "accelerometers_read_gravity"}
    if known["floating"]:
        assert derived["tower_frequency_hz"] is None
        skipped |= {"tower_frequency_hz", "tower_modal_mass_kg", "generator_efficiency"}
    for key in derived.keys() - skipped:
        assert derived[key] == pytest.approx(known[key], rel=0.03), key


def test_faults_go_into_one_blade_of_the_copy_alone(decks, tmp_path):
    def digests():
        files = sorted(path for path in decks.rglob("*") if path.is_file())
        return [hashlib.sha256(path.read_bytes()).digest() for path in files]

    faults = (
        PitchMisalignment(offsets_deg=(0, 0, -1.5)),
        MassImbalance(blade=2, percent=1.0),
        YawError(angle_deg=8),
    )
    scenario = Scenario(faults=faults, wind=Wind(turbulence=0), waves=Waves(), ipc=True)
    before = digests()
    run = prepared(decks / AFLOAT, scenario, tmp_path, reduced_step_s=0.05, spread_sea=True)
    run.make_wind()
    deck = run.deck
    aero, structure = (deck.file(deck.main, key) for key in ("AeroFile", "EDFile"))
    twists = [deck.file(aero, f"ADBlFile({n})").column("BlTwist", "NumBlNds") for n in (1, 2, 3)]
    masses = [deck.file(structure, f"BldFile({n})").number("AdjBlMs") for n in (1, 2, 3)]
    assert twists - twists[0] == pytest.approx(np.outer([0, 0, -1.5], np.ones(19)))
    assert np.divide(masses, masses[0]) == pytest.approx([1, 1.01, 1])
    assert deck.file(deck.main, "InflowFile").number("PropagationDir") == 8
    assert deck.file(deck.main, "SeaStFile").number("WaveDirMod") == 1
    assert not run.controller.collective
    assert digests() == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--mass", "1", "1", "--onset", "5"], "begins or ends in the run"),
        (["--sensors", "gearbox"], "does not give gearbox"),
        (["--floating"], "the deck says"),
        (["--reduced", "0"], "--reduced takes"),
        (["--openfast", "absent"], "conda install"),
        (["--openfast", sys.executable], "no such file"),
    ],
)
def test_what_cannot_be_run_is_refused_in_a_line(tmp_path, capsys, flags, words):
    assert main(["deck", str(tmp_path / "a.fst"), "--out", str(tmp_path / "out"), *flags]) == 2
    assert words in capsys.readouterr().err


def test_it_writes_into_no_folder_of_other_files(tmp_path, capsys):
    (tmp_path / "turbine.toml").write_text("mine")
    assert main(["deck", "a.fst", "--out", str(tmp_path)]) == 2
    assert "holds other files" in capsys.readouterr().err


def test_the_real_service_reads_openfast_and_the_report_holds_the_truth(openfast, tmp_path):
    flags = "--reduced 0.1 --minutes 1 --turbulence 0 --misalignment 0 2 0 --trim 0 -0.5 0.5"
    assert main(["deck", str(openfast), "--out", str(tmp_path), *flags.split()]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["committed_deg"], result["worst_spread_deg"]) == ([0, -0.5, 0.5], 1.5)
    assert result["minutes"] >= 1
    page = (tmp_path / "report.html").read_text()
    assert "+0.00° / +2.00° / +0.00°" in page
    assert "No fresh data" not in page
    assert "fore-aft" in page.lower().partition('id="settings"')[0]


def test_in_openfast_a_trim_cancels_a_twisted_blade_and_its_death_is_told(openfast, tmp_path):
    def shaft_1p_nm(signals):
        angles = np.column_stack([f(signals["azimuth"]) for f in (np.cos, np.sin, np.ones_like)])
        return np.hypot(*np.linalg.lstsq(angles, signals["shaft_tilt_moment"])[0][:2])

    scenario = msgspec.convert(
        {
            "wind": {"speed": 16, "turbulence": 0},
            "faults": [{"kind": "pitch_misalignment", "offsets_deg": [0, 1, 0]}],
            "sensors": {"sets": ["shaft"]},
        },
        Scenario,
    )
    run = OpenFastRun(DeckOptions(fst=openfast, reduced_step_s=0.1), scenario, 60.0, tmp_path)
    run.run_in_s = 10.0
    with run.started() as turbine:
        assert shaft_1p_nm(turbine.advance(10.0)) == pytest.approx(850e3, rel=0.2)
        turbine.set_trim((0.0, -1.0, 0.0))
        turbine.advance(5.0)
        assert shaft_1p_nm(turbine.advance(10.0)) < 60e3
        os.kill(run.process.pid, signal.SIGKILL)
        with pytest.raises(SimulatorError, match="OpenFAST was killed by signal 9"):
            turbine.advance(10.0)


def test_openfasts_own_error_reaches_the_user(openfast, tmp_path):
    run = OpenFastRun(DeckOptions(fst=openfast), Scenario(wind=Wind(turbulence=0)), 1.0, tmp_path)
    run.deck.file(run.deck.main, "EDFile").set({"HubMass": -1})
    with run.started() as turbine, pytest.raises(SimulatorError, match="ended: HubMass must not"):
        turbine.advance(1.0)
