"""The bearing monitor beside real time: the CNN at 200 Hz, and the envelope at 12 kHz."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.bearings.model import BearingModel, Header
from edge.monitors.bearings.monitor import BearingMonitor
from edge.monitors.bearings.network import STRIDE, Layer, Network
from edge.monitors.bearings.novelty import FEATURES
from edge.monitors.bearings.settings import VibrationSettings
from edge.offline.training.bearings.shapes import SHAPES, Shape
from edge.preprocessing.front_end import prepared
from firmware_io.block import Block
from sim_harness.benchmarks import DisagreementError, Row, cpu_seconds
from sim_harness.turbine import Scenario
from sim_harness.turbine.gearbox_settings import Defect, GearboxSettings
from sim_harness.vibration import BURST_HZ, STREAM_HZ, bearing_table, gearbox_blocks

SENSORS = ("main_axial", "intermediate_axial")
WINDOW, CLASSES, FINGERPRINTS = 2000, 4, 800
STREAM_S, FAST_S = 600, 20


def run() -> list[Row]:
    stream = list(gearbox_blocks(Scenario(), GearboxSettings(), STREAM_S))
    rows = []
    with TemporaryDirectory() as folder:
        for name, shape in SHAPES.items():
            path = Path(folder, name)
            _untrained(shape).save(path)
            config = Config(vibration=VibrationSettings(model=path))
            work = f"two channels at 200 Hz through the {name} CNN"
            rows.append(_row(work, stream, config, STREAM_S, "ok"))
    damaged = GearboxSettings(defect=Defect(part="inner_race"))
    fast = list(gearbox_blocks(Scenario(), damaged, FAST_S, BURST_HZ))
    config = Config(bearings=(bearing_table("high_speed"),))
    work = "one channel at 12 kHz through the envelope, trend and RMS"
    return [*rows, _row(work, fast, config, FAST_S, "inner_race")]


def _row(work: str, blocks: Sequence[Block], config: Config, seconds: float, answer: str) -> Row:
    steps = list(prepared(blocks, config))

    def monitor() -> str:
        watching = BearingMonitor(config, Calibration())
        for step in steps:
            watching.update(*step)
        (finding,) = watching.finish()
        return finding.fault or finding.state

    if monitor() != answer:
        raise DisagreementError(f"{work}: the finding is not {answer}")
    (ours,) = cpu_seconds(monitor, repeats=3)
    return Row(work, "real time", ours, seconds, "s", at_least=100)


def _untrained(shape: Shape) -> BearingModel:
    """As much work as a trained one. It calls everything healthy."""

    def layer(*size: int) -> Layer:
        return np.full(size, 1 / np.prod(size[1:]), np.float32), np.ones(size[0], np.float32)

    widths = pairwise((len(SENSORS), *shape.filters))
    sizes = zip(widths, shape.kernels, strict=True)
    convolutions = tuple(layer(out, given, kernel) for (given, out), kernel in sizes)
    length = 1 if shape.pooling == "mean" else -(-WINDOW // STRIDE ** len(convolutions))
    widths = pairwise((shape.filters[-1] * length, *shape.hidden, CLASSES))
    dense = tuple(layer(out, given) for given, out in widths)
    dense[-1][1][0] += 1
    header = Header(
        sensors=SENSORS,
        rate_hz=STREAM_HZ,
        window=WINDOW,
        labels=("healthy", "a", "b", "c"),
        pooling=shape.pooling,
        novelty_db=1000.0,
    )
    known = (np.zeros((FINGERPRINTS, len(SENSORS), FEATURES)),) * CLASSES
    gains = np.ones((len(SENSORS), WINDOW // 2 + 1))
    network = Network(convolutions, shape.pooling, dense)
    return BearingModel(header, np.eye(len(SENSORS)), gains, network, known)
