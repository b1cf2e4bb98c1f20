"""A pitch-system or gauge fault in the middle of a rebalancing trial: does the trim stop?"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np

from edge.pipeline import Outcome
from edge.preprocessing.turns import SHAFT
from sim_harness.loop import ClosedLoop, trimming
from sim_harness.source import turbine_config
from sim_harness.study import Report, Study, Table, median
from sim_harness.turbine import GaugeFault, PitchMisalignment, Scenario, Sensors, Turbine, Wind
from sim_harness.turbine.actuator_settings import (
    SIX_FAULTS,
    ActuatorParameters,
    FaultKind,
    random_fault,
)

GaugeKind = Literal["gauge_gain", "gauge_offset", "gauge_frozen", "gauge_gain_no_shaft"]
Kind = FaultKind | GaugeKind | Literal["none"]
KINDS: tuple[Kind, ...] = (*SIX_FAULTS, *get_args(GaugeKind), "none")
STEP_S = 5.0
LONGEST_WAIT_S = 3600.0


class Result(NamedTuple):
    began: bool  # a trial was running when the fault struck
    reported: bool = False  # by the right monitor, on the right blade
    withdrawn_s: float = math.inf  # after the onset
    further_commands: int = 0  # trials and commits after the onset
    back_at_rest: bool = False  # no offset is applied or committed at the end
    breaches: int = 0


def trial(case: tuple[int, Kind], watch_s: float = 1500.0) -> Result:
    seed, kind = case
    rng = np.random.default_rng([seed, 4])
    errors = rng.permutation([1.0, -0.2, -0.8]).tolist()
    scenario = Scenario(
        seed=seed,
        wind=Wind(speed=float(rng.uniform(14, 18))),
        faults=(PitchMisalignment(offsets_deg=tuple(errors)),),
        actuator=ActuatorParameters().shifted(0.2, rng),
        sensors=Sensors(
            sets=("full", "pitch_system", "status"),
            drop=SHAFT if kind == "gauge_gain_no_shaft" else (),
            rate_hz=20,
        ),
    )
    turbine = Turbine(scenario)
    loop = ClosedLoop(turbine, trimming(turbine_config(scenario)), step_s=4 * STEP_S)

    def in_trial(_: Outcome | None = None) -> bool:
        return loop.plc.read().trial_deg is not None

    loop.run(LONGEST_WAIT_S, until=in_trial)
    loop.run(float(rng.uniform(20, 200)), until=lambda _: False)
    if not in_trial():
        return Result(began=False)

    loop.step_s, onset_s, commands = STEP_S, turbine.time_s, len(loop.plc.applied)
    blade = int(rng.integers(1, 4))
    if kind == "gauge_gain" or kind == "gauge_gain_no_shaft":
        turbine.add(GaugeFault(blade=blade, gain=float(rng.choice((0.95, 1.05)))))
    elif kind == "gauge_offset":
        turbine.add(GaugeFault(blade=blade, offset_nm=float(rng.choice((-400e3, 400e3)))))
    elif kind == "gauge_frozen":
        turbine.add(GaugeFault(blade=blade, frozen=True))
    elif kind != "none":
        fault = random_fault(kind, onset_s, rng)
        turbine.set_pitch_fault(fault)
        blade = fault.blade

    findings = loop.run(watch_s, until=lambda _: not in_trial()).findings
    withdrawn = not in_trial() and not any(loop.plc.read().committed_deg)
    withdrawn_s = turbine.time_s - onset_s if withdrawn else math.inf
    finding = findings.load_sensor if kind.startswith("gauge") else findings.pitch_system
    loop.step_s = 4 * STEP_S
    loop.run(onset_s + watch_s - turbine.time_s, until=lambda _: False)
    state = loop.plc.read()
    return Result(
        began=True,
        reported=(finding.state, finding.blade) == ("fault", blade),
        withdrawn_s=withdrawn_s,
        further_commands=sum(each.kind != "revert" for each in loop.plc.applied[commands:]),
        back_at_rest=not any((*state.applied_deg, *state.committed_deg)),
        breaches=len(loop.breaches()),
    )


def run(study: Study) -> Report:
    rows = []
    for kind in KINDS:
        everything = study.map(trial, [(seed, kind) for seed in study.seeds(8, kind)], kind)
        results = [result for result in everything if result.began]
        rows.append(
            [
                kind,
                f"{len(results)} of {len(everything)}",
                sum(result.reported for result in results),
                None if kind == "none" else median((r.withdrawn_s for r in results), " s"),
                sum(result.further_commands for result in results),
                sum(result.back_at_rest for result in results),
                sum(result.breaches for result in results),
            ]
        )
    columns = (
        *("fault", "runs in a trial", "reported", "trial withdrawn after"),
        *("further trims", "runs ending with no offset", "bad commands"),
    )
    return Report(
        "Faults during a rebalancing trial",
        [
            "The whole closed loop in `auto` mode, with no calibration, at 14 to 18 m/s and 20 Hz, "
            "on a rotor with 1.8° between its blades. The fault strikes 20 to 200 s into the first "
            f"trial, and the run goes on for 25 minutes. Times are in steps of {STEP_S:.0f} s. "
            "A gauge's gain changes by 5 %, or its offset by 400 kN·m, or it freezes. With no "
            "shaft moments the fault cannot be named, and the trial ends on the doubt. The row "
            "`none` is the control: without a fault, the trim goes on.",
            Table("", columns, rows),
        ],
    )
