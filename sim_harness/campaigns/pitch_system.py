"""Six pitch-system faults and health above rated wind, beside the method of Cho et al."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.pitch_system.monitor import PitchSystemMonitor
from edge.monitors.pitch_system.network import UNKNOWN, VALVE_FAULTS
from edge.offline.calibrate import calibration_run
from edge.offline.training.confusion import Confusion
from edge.offline.training.extras import require_training_extra
from edge.offline.training.pitch_system import findings_of
from firmware_io.block import Block, Floats
from firmware_io.signals import per_blade
from sim_harness.campaigns._pitch_plain import (
    STEP_S,
    PlainMethod,
    fit_network,
    sampled,
    thresholds_of,
)
from sim_harness.pitch_trials import trial_block, trial_scenario
from sim_harness.study import Report, Study, Table, median, proportion
from sim_harness.turbine import Scenario, Turbine
from sim_harness.turbine.actuator_settings import SIX_FAULTS, FaultKind

FAULT_S = 60.0
HEALTHY = "healthy"
KINDS: tuple[FaultKind | None, ...] = (*SIX_FAULTS, None)
Case = tuple[int, FaultKind | None]
OURS = "rotorwatch"
CALIBRATED = "rotorwatch, calibrated on the nominal actuator"
SAME_SAMPLES = "rotorwatch, on the paper's 10 Hz samples"
PLAIN = "Cho et al."
RETUNED = "Cho et al., thresholds set on such actuators"


class Answer(NamedTuple):
    truth: str
    called: str
    detected_s: float = math.inf  # after the onset
    named_s: float = math.inf


def judged(scenario: Scenario, found: tuple[str, int, float, float] | None) -> Answer:
    """A fault counts only on the right blade and after its onset."""
    if not scenario.actuator_faults:
        return Answer(HEALTHY, "false alarm" if found else HEALTHY)
    (fault,) = scenario.actuator_faults
    if found is None:
        return Answer(fault.kind, "missed")
    name, blade, detected_s, named_s = found
    if blade != fault.blade or detected_s < fault.start_s:
        return Answer(fault.kind, "false alarm")
    named_s = named_s if name == fault.kind else math.inf
    return Answer(fault.kind, name, detected_s - fault.start_s, named_s - fault.start_s)


def our_answer(scenario: Scenario, block: Block, calibration: Calibration) -> Answer:
    steps = [block.cut(start, start + 1000) for start in range(0, len(block), 1000)]
    findings = findings_of(steps, Config(), calibration)
    faults = [finding for finding in findings if finding.state == "fault"]
    if not faults:
        answer = judged(scenario, None)
        return answer if findings[-1].state == "ok" else answer._replace(called="no verdict")
    last, detected_s = faults[-1], faults[0].first_detected_s or 0.0
    named_s = last.first_named_s or math.inf
    return judged(scenario, (last.fault or UNKNOWN, last.blade or 0, detected_s, named_s))


def compare(
    case: Case, shift: float, calibration: Calibration, plain: Mapping[str, PlainMethod]
) -> dict[str, Answer]:
    scenario = trial_scenario(*case, shift=shift)
    block = trial_block(scenario, FAULT_S)
    every = round(STEP_S * scenario.sensors.rate_hz)
    slow = Block(block.time[::every], {name: each[::every] for name, each in block.signals.items()})
    return {
        OURS: our_answer(scenario, block, Calibration()),
        CALIBRATED: our_answer(scenario, block, calibration),
        SAME_SAMPLES: our_answer(scenario, slow, Calibration()),
        **{name: judged(scenario, each.diagnose(sampled(slow))) for name, each in plain.items()},
    }


def variant(case: Case, valves: bool = True, model: Any = "5MW", **options: Any) -> Answer:
    scenario = trial_scenario(*case, **options)
    if model != scenario.model:
        scenario = replace(scenario, model=model, waves=None)
    block = trial_block(scenario, FAULT_S)
    signals = {name: each for name, each in block.signals.items() if valves or "valve" not in name}
    return our_answer(scenario, Block(block.time, signals), Calibration())


def plain_example(case: Case, shift: float = 0.0) -> Floats:
    scenario = trial_scenario(*case, shift=shift)
    signals = sampled(trial_block(scenario, FAULT_S))
    for fault in scenario.actuator_faults:
        return signals[:, fault.blade - 1, math.ceil(fault.start_s / STEP_S) :]
    return signals


def virtual_error(case: Case) -> tuple[float, float]:
    """How far the virtual and the measured pitch are from the blade, 10 s into a sensor fault."""
    scenario = trial_scenario(*case)
    (fault,) = scenario.actuator_faults
    sensors = replace(scenario.sensors, add=per_blade("true_pitch"))
    signals = Turbine(replace(scenario, sensors=sensors)).advance(fault.start_s + 10)
    true = [signals.pop(name) for name in per_blade("true_pitch")][fault.blade - 1]
    finding = findings_of([Block(signals.pop("time"), signals)], Config(), Calibration())[-1]
    virtual = math.inf if finding.virtual_pitch_deg is None else finding.virtual_pitch_deg
    reading = signals[f"blade{fault.blade}_pitch"][-1]
    return abs(virtual - math.degrees(true[-1])), abs(math.degrees(reading - true[-1]))


def cases(
    study: Study, each: int, label: str, kinds: Sequence[FaultKind | None] = KINDS
) -> list[Case]:
    return [(seed, kind) for kind in kinds for seed in study.seeds(each, f"{label} {kind}")]


def nominal_calibration(study: Study) -> Calibration:
    config = Config()
    blocks = [trial_block(trial_scenario(seed, None), 300) for seed in study.seeds(6, "lessons")]
    runs = [calibration_run("healthy", partial(list, [block]), config) for block in blocks]
    section = msgspec.to_builtins(PitchSystemMonitor.learn(config, runs))
    return Calibration(sections={PitchSystemMonitor.name: section})


def plain_thresholds(study: Study, shift: float) -> Floats:
    healthy = cases(study, 100, "plain", [None])
    return thresholds_of(study.map(partial(plain_example, shift=shift), healthy, "its thresholds"))


def train_plain(study: Study) -> PlainMethod:
    faulty = cases(study, 180, "plain", SIX_FAULTS)
    examples = study.map(plain_example, faulty, "the paper's training runs")
    numbers = [KINDS.index(kind) for _, kind in faulty]
    fit = fit_network(list(zip(numbers, examples, strict=True)), study.scale)
    return PlainMethod(plain_thresholds(study, 0.0), fit)


COLUMNS = ("trials", "right", "faults detected", "false alarms", "time to detect", "time to name")


def summary(answers: Sequence[Answer], names: bool = True) -> list[object]:
    faulty = [answer for answer in answers if answer.truth != HEALTHY]
    right = sum(answer.truth == answer.called for answer in answers)
    return [
        len(answers),
        proportion(right, len(answers)) if names else None,
        proportion(sum(math.isfinite(answer.detected_s) for answer in faulty), len(faulty)),
        sum(answer.called == "false alarm" for answer in answers),
        median((answer.detected_s for answer in faulty), " s"),
        median((answer.named_s for answer in faulty), " s") if names else None,
    ]


def confusion(title: str, answers: Sequence[Answer], unnamed: Sequence[str] = ()) -> Table:
    """For the faults in `unnamed`, the right answer is `unknown`."""
    truth, called = [a.truth for a in answers], [a.called for a in answers]
    expected = dict.fromkeys(unnamed, UNKNOWN)
    header, *rows = Confusion(list(dict.fromkeys(truth)), truth, called, expected).rows()
    return Table(title, header, rows)


def run(study: Study) -> Report:
    require_training_extra("sklearn")
    # Our network comes fully trained, so a run with fewer trials must not weaken the paper's.
    whole = dataclasses.replace(study, scale=1.0)
    calibration, plain = nominal_calibration(whole), train_plain(whole)
    headline, details = [], []
    for label, shift in (("nominal", 0.0), ("20 % off", 0.2)):
        theirs = {PLAIN: plain}
        if shift:
            theirs[RETUNED] = PlainMethod(plain_thresholds(whole, shift), plain.fit)
        trial = partial(compare, shift=shift, calibration=calibration, plain=theirs)
        results = study.map(trial, cases(study, 80, label), label)
        for method in results[0]:
            headline.append([label, method, *summary([each[method] for each in results])])
        for method in (OURS, PLAIN):
            answers = [each[method] for each in results]
            details.append(confusion(f"{method}, {label} actuator", answers))

    others = []
    options: dict[str, dict[str, Any]] = {
        "2.3 MW turbine": {"model": "2.3MW"},
        "sampled at 20 Hz": {"rate_hz": 20.0},
        "sampled at 10 Hz": {"rate_hz": 10.0},
        "no valve signals": {"valves": False},
        "electric drive": {"drive": "electric"},
    }
    for index, (label, option) in enumerate(options.items()):
        answers = study.map(partial(variant, shift=0.2, **option), cases(study, 20, label), label)
        others.append([label, *summary(answers, names=index < 3)])
        if index == 2:
            details.append(confusion(f"rotorwatch, {label}", answers))
        elif index > 2:
            title = f"rotorwatch, {label}; `unknown` is right for a valve fault"
            details.append(confusion(title, answers, VALVE_FAULTS))
    strange = study.map(variant, cases(study, 40, "strange", ["power_loss"]), "power loss")
    title = "A fault that the network never saw; `unknown` is right"
    details.append(confusion(title, strange, ["power_loss"]))

    virtual = []
    for kind in SIX_FAULTS[:2]:
        errors = np.array(study.map(virtual_error, cases(study, 30, "virtual", [kind]), kind))
        virtual.append([kind, *(median(column, "°") for column in errors.T)])
    return Report(
        "Pitch-system faults",
        [
            "Each trial is the whole turbine at 14 to 22 m/s and 50 Hz; half float, and half have "
            "individual pitch control. One blade's fault begins 40 to 70 s in, with a random size, "
            f"and the answer is read {FAULT_S:.0f} s later. A seventh of the trials are healthy. "
            "No seed was used in training or tuning, and both networks were trained on the nominal "
            "actuator. `20 % off` moves every parameter of the actuator by 20 %, up or down. "
            "Times are medians from the onset, in which a miss or a wrong name counts as never.",
            Table(
                "Against the paper's method",
                ["actuator", "method", *COLUMNS],
                headline,
                "The paper's network had its lowest validation loss in epoch "
                f"{plain.fit.best_epoch} of {plain.fit.epochs}, with "
                f"{100 * plain.fit.accuracy:.1f} % of the validation windows right.",
            ),
            Table(
                "Other installations, 20 % off and not calibrated",
                ["installation", *COLUMNS],
                others,
                "Without valve signals only the two sensor faults can be named.",
            ),
            Table(
                "Distance from the true pitch, 10 s into a sensor fault",
                ["fault", "virtual pitch", "the sensor"],
                virtual,
            ),
            *details,
        ],
    )
