"""False alarms of the pitch-system monitor through stops, trims, bad buses and other actuators."""

from collections import Counter

import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.pitch_system.frames import SIGNALS
from edge.offline.training.pitch_system import findings_of
from firmware_io.block import Block
from sim_harness.campaigns._pitch_healthy import SPOILERS, healthy_block
from sim_harness.study import Report, Study, Table, rate

RATES_HZ = (50.0, 10.0, 25.0)
STEP_S = 30.0  # no finding is shorter
PLAIN = next(iter(SPOILERS))


def watch(block: Block, rate_hz: float) -> Counter[str]:
    """The number of false alarms, and of steps in each state."""
    block = Block(block.time, {n: each for n, each in block.signals.items() if n in SIGNALS})
    size = round(STEP_S * rate_hz)
    steps = (block.cut(start, start + size) for start in range(0, len(block), size))
    findings = findings_of(steps, Config(), Calibration())
    alarms = {finding.first_detected_s for finding in findings if finding.state == "fault"}
    return Counter[str](finding.state for finding in findings) + Counter(alarms=len(alarms))


def trial(case: tuple[int, tuple[str, ...]]) -> dict[str, Counter[str]]:
    seed, names = case
    rate_hz = RATES_HZ[seed % len(RATES_HZ)]
    block = healthy_block(seed, 3600, rate_hz)
    return {
        name: watch(SPOILERS[name](block, np.random.default_rng(seed)), rate_hz) for name in names
    }


def run(study: Study) -> Report:
    cases = [(seed, tuple(SPOILERS)) for seed in study.seeds(24, "spoiled")]
    cases += [(seed, (PLAIN,)) for seed in study.seeds(96, "plain")]
    results = study.map(trial, cases)
    rows = []
    for name in SPOILERS:
        hours = [each[name] for each in results if name in each]
        total = sum(hours, Counter[str]())
        ok = total["ok"] / (total["ok"] + total["unknown"] + total["fault"])
        alarms = total["alarms"]
        rows.append([name, len(hours), alarms, rate(alarms, len(hours)), f"{100 * ok:.0f} %"])
    return Report(
        "Pitch system: healthy hours",
        [
            "Each hour is a fresh start with no calibration, at 10, 25 or 50 Hz, in windy weather "
            "with lulls, a stop and a start, and a step of the trim every five minutes. Half have "
            "individual pitch control. The actuator is 20 % off the nominal one unless the row "
            "says otherwise. What is not `ok` is mostly `unknown` because the pitch stands still.",
            Table(
                "", ["installation", "hours", "false alarms", "for each hour", "time `ok`"], rows
            ),
        ],
    )
