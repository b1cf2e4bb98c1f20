"""The rebalancer in closed loop with the gate and the virtual PLC, in good and bad conditions."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from msgspec.structs import replace

from edge.config import Config
from sim_harness.campaigns._imbalance import HOUR, Rig, calibrated
from sim_harness.campaigns.rebalancing_series import ALL_SERIES
from sim_harness.loop import ClosedLoop, spread, trimming
from sim_harness.plc import PlcLimits
from sim_harness.study import Report, Study, Table, median
from sim_harness.turbine import MassImbalance, PitchMisalignment, Sensors, Stop, Turbine, Wind

ERRORS_DEG = (2.0, 0.5, -1.5)
_SHAFT = Rig(("shaft",))


@dataclass(frozen=True)
class Case:
    rig: Rig = field(default_factory=Rig)
    speed: float = 14.0
    errors_deg: tuple[float, float, float] = ERRORS_DEG
    mass_percent: float = 0.0
    series: str | None = None
    is_calibrated: bool = False
    stops_in_probe: bool = False
    scenario: dict[str, Any] = field(default_factory=dict)
    conventions: dict[str, str] = field(default_factory=dict)
    resolution_deg: float = 0.01


CASES = {
    "nacelle set, 14 m/s": Case(),
    "shaft set": Case(_SHAFT),
    "calibrated, so with no probe": Case(is_calibrated=True),
    "0.6° on one blade": Case(errors_deg=(0, 0.6, 0)),
    "pitch resolution of 0.1°": Case(_SHAFT, resolution_deg=0.1),
    "2.3 MW turbine": Case(Rig(model="2.3MW")),
    "floating, shaft set": Case(Rig(("shaft",), floating=True)),
    "individual pitch control": Case(_SHAFT, speed=17, scenario={"ipc": True}),
    "anemometer 20 % high": Case(scenario={"sensors": Sensors(anemometer_gain=1.2)}),
    "anemometer 20 % low": Case(scenario={"sensors": Sensors(anemometer_gain=0.8)}),
    "fine pitch clips the trim, 12 m/s": Case(_SHAFT, speed=12, scenario={"min_pitch_deg": 0}),
    "a stop in mid-probe": Case(_SHAFT, stops_in_probe=True),
    "with 1.17 % of blade mass too": Case(speed=10, mass_percent=1.17),
    "only 1.17 % of blade mass": Case(errors_deg=(0, 0, 0), mass_percent=1.17),
    "wrong blade order": Case(conventions={"blade2": "behind"}),
    "wrong blade order, calibrated": Case(conventions={"blade2": "behind"}, is_calibrated=True),
    "wrong pitch sign, 16 m/s": Case(speed=16, conventions={"pitch_positive": "stall"}),
    "wrong pitch sign, 8 m/s, calibrated": Case(
        speed=8, conventions={"pitch_positive": "stall"}, is_calibrated=True
    ),
}


@dataclass(frozen=True)
class Result:
    start_deg: float
    after_three_hours_deg: float
    end_deg: float  # with what was committed
    minutes: float
    trials: int
    phase: str
    reason: str
    breaches: int


def _config(case: Case) -> Config:
    config = case.rig.config
    return trimming(
        replace(
            config,
            conventions=replace(config.conventions, **case.conventions),
            limits=replace(config.limits, pitch_resolution_deg=case.resolution_deg),
        )
    )


def trial(seed: int, case: Case) -> Result:
    series = ALL_SERIES[case.series] if case.series else None
    errors = series.misalignment_deg if series else case.errors_deg
    winds = series.winds if series else (Wind(speed=case.speed, turbulence=0.12),)
    faults = (
        PitchMisalignment(offsets_deg=errors),
        MassImbalance(blade=2, percent=case.mass_percent),
    )
    turbine = Turbine(case.rig.scenario(seed, wind=winds[0], faults=faults, **case.scenario))
    limits = PlcLimits(min_pitch_deg=case.scenario.get("min_pitch_deg", -5))
    calibration = calibrated(case.rig, 1000) if case.is_calibrated else None
    loop = ClosedLoop(turbine, _config(case), calibration, step_s=40, plc_limits=limits)
    commands, at_three_hours = 0, None
    while True:
        outcome = loop.step()
        progress = outcome.progress
        state = loop.plc.read()
        if len(loop.plc.applied) > commands:
            commands = len(loop.plc.applied)
            turbine.set_wind(winds[min(commands, len(winds) - 1)])
            if case.stops_in_probe and commands == 1:
                turbine.add(Stop(start_s=turbine.time_s + 200, end_s=turbine.time_s + 2600))
        if at_three_hours is None and turbine.time_s >= 3 * HOUR:
            at_three_hours = spread(errors, state.trial_deg or state.committed_deg)
        # A probe that left the error in doubt is undone, and the service goes on watching.
        is_done = progress.phase == "done" and (any(state.committed_deg) or not any(errors))
        over = (is_done or progress.phase == "halted") and state.trial_deg is None
        is_barred = outcome.findings.mass_imbalance.level == "alarm" and state.trial_deg is None
        if over or is_barred or turbine.time_s > 8 * HOUR:
            break
    end = spread(errors, state.committed_deg)
    return Result(
        spread(errors, (0, 0, 0)),
        end if at_three_hours is None else at_three_hours,
        end,
        turbine.time_s / 60,
        sum(command.kind == "trial" for command in loop.plc.applied),
        progress.phase,
        progress.reason,
        len(loop.breaches()),
    )


def _row(name: str, results: list[Result]) -> list[object]:
    def middle(values: list[float]) -> float:
        return median(values).value

    named = sum(
        "conventions." in result.reason and "reversed" in result.reason for result in results
    )
    halted = sum(result.phase == "halted" for result in results)
    return [
        name,
        len(results),
        results[0].start_deg,
        round(middle([result.end_deg for result in results]), 2),
        round(max(result.after_three_hours_deg for result in results), 2),
        round(middle([result.minutes for result in results])),
        middle([result.trials for result in results]),
        f"{halted} ({named})" if halted else 0,
        sum(result.end_deg > result.start_deg + 1e-6 for result in results),
        sum(result.breaches for result in results),
    ]


def run(study: Study) -> Report:
    def table(title: str, cases: dict[str, Case], seeds: int) -> Table:
        rows = [
            _row(name, study.map(partial(trial, case=case), study.seeds(seeds, name), name))
            for name, case in cases.items()
        ]
        columns = ["case", "runs", "start, °", "end, median °", "worst at 3 h, °", "minutes"]
        columns += ["trials", "halted (mistake named)", "ended worse", "bad commands"]
        return Table(title, columns, rows)

    return Report(
        "Rebalancing in closed loop",
        [
            "The service's pipeline, gate and commander trim the simulated turbine through the "
            "virtual PLC, in memory, at default settings and with no calibration unless a case "
            "says so. Figures in degrees are the true spread. Minutes run from the first sample to "
            "the commit or undo; they and the trials are medians.",
            table(
                "The published wind series, nacelle accelerometers alone; the wind changes with "
                "each command",
                {name: Case(series=name) for name in ALL_SERIES},
                20,
            ),
            table("Real-world troubles, at 12 % turbulence", CASES, 6),
        ],
    )
