"""The real service trims OpenFAST's turbines over Modbus, with no calibration."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import msgspec

from edge.config import load_config
from sim_harness.aeroelastic.link import SimulatorError
from sim_harness.aeroelastic.openfast import INSTALL, DeckOptions, OpenFastRun
from sim_harness.aeroelastic.trial import RESULT, TrialResult, run_trial
from sim_harness.plc import VirtualPlc
from sim_harness.study import Report, Study, Table
from sim_harness.study.trials import MissingDataError
from sim_harness.turbine import MassImbalance, PitchMisalignment, Scenario, Sensors, Waves, Wind
from sim_harness.turbine.faults import Fault
from sim_harness.turbine.sensors import SensorSet

RUNS = Path("openfast-loop.runs")  # a run whose result is here is not made again
LAND = "NREL-5MW/NREL-5MW.fst"
AFLOAT = "IEA-15-240-RWT/IEA-15-240-RWT-UMaineSemi/IEA-15-240-RWT-UMaineSemi.fst"
STEP_S = 0.1
SEA = Waves(height_m=2.5, period_s=8.0, heading_deg=0.0)  # its peak is on 1P
ERRORS = (PitchMisalignment(offsets_deg=(2, 0.5, -1.5)), PitchMisalignment(offsets_deg=(0, 0, 1)))
MASS = MassImbalance(blade=2, percent=1.17)
TARGET_DEG, LEEWAY_DEG = 0.15, 0.2


@dataclass(frozen=True)
class Case:
    deck: str
    wind_m_s: float
    sensors: SensorSet
    fault: Fault
    seed: int
    minutes: float = 180.0

    @property
    def name(self) -> str:
        parts = (Path(self.deck).stem, self.wind_m_s, self.sensors, type(self.fault).__name__)
        return "-".join(map(str, (*parts, self.seed)))


def cases(study: Study) -> list[Case]:
    """Each kind of case comes once before any comes again, so a smaller scale keeps the most."""
    first, second = (
        [
            Case(LAND, 16, "shaft", error, seed),
            Case(AFLOAT, 14, "shaft", error, seed),
            Case(LAND, 16, "nacelle", error, seed),
            Case(LAND, 8, "shaft", error, seed),
            Case(LAND, 8, "nacelle", error, seed),
        ]
        for error, seed in zip(ERRORS, replace(study, scale=1).seeds(2), strict=True)
    )
    mass = Case(LAND, 16, "nacelle", MASS, first[0].seed, minutes=60.0)
    every = [*first[:3], mass, *first[3:], *second]
    return every[: study.count(len(every))]


def run(study: Study) -> Report:
    study.data_folder("decks")
    if not shutil.which("openfast"):
        raise MissingDataError(f"{study.name} needs OpenFAST: `{INSTALL}`")
    todo = cases(study)
    print(f"Runs are kept in {RUNS}, and not made again; delete it to start anew.", file=sys.stderr)
    results = study.map(partial(trial, study), todo)
    columns = ["turbine", "wind, m/s", "sensors", "planted", "minutes", "commands"]
    columns += ["spread at the start, °", "at its worst", "committed", "target met"]
    return Report(
        "The closed loop in OpenFAST",
        [
            "`rotorwatch run` in `auto` mode, with no calibration, trims OpenFAST 4.1.2 and ROSCO "
            f"over Modbus TCP. The decks are reduced to first modes and steps of {STEP_S} s, the "
            "turbulence is IEC class C, and the sensors have their usual noise. The floater lies "
            f"in a spread sea of {SEA.height_m} m whose peak is on 1P. Spreads are the true ones. "
            f"The target is a commit at {TARGET_DEG}° or less, never more than {LEEWAY_DEG}° above "
            "the start on the way; with a mass imbalance alone, no commit.",
            Table("", columns, [_row(*pair) for pair in zip(todo, results, strict=True)]),
            f"These are {len(todo)} of the campaign's {len(cases(replace(study, scale=1)))} runs, "
            "which cover 8 and 16 m/s with both sensor sets and the floater, on two seeds.",
            f"The wrapper and the virtual PLC add {wrapper_cost(study):.0%} to the CPU time of "
            "OpenFAST with the controller alone, over two minutes of the reduced 5 MW deck.",
        ],
        source="OpenFAST, with the decks of NREL/ROSCO",
    )


def prepared(study: Study, case: Case) -> OpenFastRun:
    decks, floats = study.data_folder("decks"), case.deck == AFLOAT
    options = DeckOptions(
        fst=decks / case.deck,
        # Afloat, the deck does not give the tower's frequency.
        config=load_config(study.data_folder("floating") / "turbine.toml") if floats else None,
        reduced_step_s=STEP_S,
        spread_sea=floats,
        wind_folder=RUNS / "wind",
    )
    scenario = Scenario(
        seed=case.seed,
        wind=Wind(speed=case.wind_m_s, shear=0.14 if floats else 0.2),
        waves=SEA if floats else None,
        faults=(case.fault,),
        sensors=Sensors(sets=(case.sensors, "status")),
    )
    return OpenFastRun(options, scenario, 60 * case.minutes, RUNS / case.name / "deck")


def trial(study: Study, case: Case) -> TrialResult:
    if (kept := RUNS / case.name / RESULT).exists():
        return msgspec.json.decode(kept.read_bytes(), type=TrialResult)
    return run_trial(prepared(study, case), kept.parent)


def wrapper_cost(study: Study) -> float:
    """CPU time, of this process too, as a share of what OpenFAST takes alone for the same run."""
    options = DeckOptions(fst=study.data_folder("decks") / LAND, reduced_step_s=STEP_S)
    with tempfile.TemporaryDirectory(prefix="rotorwatch-") as folder:
        openfast = OpenFastRun(options, Scenario(), 1.0, Path(folder))
        deck = openfast.deck
        deck.main.set({"TMax": 120})
        openfast.make_wind()
        deck.file(deck.main, "ServoFile").set({"DLL_FileName": openfast.controller.library})
        began_s = _cpu_s()
        command = [str(openfast.program), deck.main.path.name]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        between_s, plc = _cpu_s(), VirtualPlc()
        with openfast.started() as turbine, suppress(SimulatorError):  # which is its end
            while True:
                turbine.answer(turbine.listen(), plc.cycle)
                if turbine.waiting >= turbine.rate_hz:
                    turbine.take(turbine.waiting)
        return (_cpu_s() - between_s) / (between_s - began_s) - 1


def _cpu_s() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _row(case: Case, result: TrialResult) -> list[object]:
    is_committed = any(result.committed_deg)
    if isinstance(case.fault, PitchMisalignment):
        planted = " / ".join(f"{error:g}°" for error in case.fault.offsets_deg)
        is_gentle = result.worst_spread_deg <= result.untrimmed_spread_deg + LEEWAY_DEG
        is_met = is_committed and result.committed_spread_deg <= TARGET_DEG and is_gentle
    else:
        planted, is_met = f"{MASS.percent} % of a blade's mass", not is_committed
    return [
        "15 MW, floating" if case.deck == AFLOAT else "5 MW",
        case.wind_m_s,
        case.sensors,
        planted,
        round(result.minutes),
        result.commands,
        f"{result.untrimmed_spread_deg:.2f}",
        f"{result.worst_spread_deg:.2f}",
        f"{result.committed_spread_deg:.2f}" if is_committed else "nothing",
        "yes" if is_met and not result.breaches else "**no**",
    ]
