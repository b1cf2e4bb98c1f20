"""Inference, with a model built by hand: it calls a loud window `hs.worn`."""

from dataclasses import replace

import numpy as np
import pytest

from edge.calibration import Calibration
from edge.config import Config
from edge.monitors.bearings.inputs import vibration_signals
from edge.monitors.bearings.model import BearingModel, Header
from edge.monitors.bearings.network import Network
from edge.monitors.bearings.novelty import fingerprint
from edge.monitors.bearings.settings import VibrationSettings
from edge.pipeline import Pipeline
from firmware_io.block import Block, Burst
from firmware_io.errors import InputError

WINDOW = 1000


def stream(levels, rate_hz=200.0, name="acc"):
    values = np.random.default_rng(0).standard_normal(WINDOW * len(levels))
    return Block(np.arange(len(values)) / rate_hz, {name: values * np.repeat(levels, WINDOW)})


@pytest.fixture
def model():
    def layer(weights, biases):
        return np.array(weights, np.float32), np.array(biases, np.float32)

    network = Network((layer([[[1]]], [0]),), "mean", (layer([[0], [10]], [8, 0]),))
    header = Header(
        sensors=("acc",),
        rate_hz=200.0,
        window=WINDOW,
        labels=("healthy", "hs.worn"),
        pooling="mean",
        novelty_db=4.0,
    )
    known = tuple(
        fingerprint(stream([level] * 20).signals["acc"].reshape(20, 1, WINDOW)) for level in (1, 3)
    )
    return BearingModel(header, np.eye(1), np.ones((1, WINDOW // 2 + 1)), network, known)


@pytest.fixture
def config(model, tmp_path):
    model.save(tmp_path / "model.npz")
    return Config(vibration=VibrationSettings(model=tmp_path / "model.npz"))


def test_lists_its_sensors(config):
    assert vibration_signals(config) == ("acc", "shaft_speed")


@pytest.mark.parametrize(
    ("levels", "state"),
    [
        ([1] * 5, "ok"),
        ([3] * 4, "unknown"),
        ([3] * 5, "fault"),
        ([1] * 10 + [3] * 7, "ok"),
        ([1] * 10 + [3] * 8, "fault"),
        ([1, 3] * 8, "unknown"),
        ([3] * 5 + [0.01] * 12, "fault"),  # a stop repairs nothing
        ([3] * 5 + [1] * 8, "ok"),
        ([1] * 5 + [100] * 6, "unknown"),
    ],
)
def test_an_alarm_needs_several_windows(rig, config, levels, state):
    assert rig.finding(stream(levels), config).state == state


def test_a_label_names_component_and_fault_in_streams_cuts_and_bursts(rig, config):
    block = stream([3] * 6)
    finding = rig.finding(block, config)
    assert (finding.component, finding.fault, finding.level) == ("hs", "worn", "alarm")
    assert finding.first_detected_s == pytest.approx(25, abs=0.01)
    assert rig.finding([block.cut(n, n + 333) for n in range(0, 6000, 333)], config) == finding
    burst = Block(np.empty(0), {}, bursts=(Burst(0.0, 200.0, block.signals),))
    assert rig.finding(burst, config) == finding


def test_a_restored_run_goes_on(config):
    block = stream([3] * 6)
    first, second = Pipeline(config, Calibration()), Pipeline(config, Calibration())
    first.step(block.cut(0, 3500))
    second.restore(first.save())
    second.step(block.cut(3500, 6000))
    assert second.finish().bearing.first_detected_s == pytest.approx(25, abs=0.01)


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(WINDOW),
        4 * np.sin(np.arange(WINDOW)),
        1e200 * np.sin(np.arange(WINDOW)),
        stream([100]).signals["acc"],
        np.where(np.arange(WINDOW) % 200 == 50, 40.0, 0.0),
    ],
)
def test_unfamiliar_input_is_unknown(model, values):
    assert model.classify(values[None]).label == "unknown"


def test_a_sensors_offset_and_the_towers_sway_do_not_matter(model):
    window = stream([1]).signals["acc"] + 9.8 + 20 * np.sin(np.arange(WINDOW) / 100)
    assert model.classify(window[None]).label == "healthy"


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (stream([3] * 6, rate_hz=250), "trained at 200 Hz, and the data come at 250 Hz"),
        (stream([3], rate_hz=50).cut(0, 400), "come at 50 Hz"),
        (replace(stream([3] * 6), slow_rates_hz={"acc": 100.0}), "come at 100 Hz"),
        (stream([3] * 6, name="other"), "the data lack acc"),
    ],
)
def test_refuses_the_wrong_rate_or_sensors(rig, config, block, words):
    finding = rig.finding(block, config)
    assert (finding.state, "refused" in finding.reason) == ("unknown", True)
    assert words in finding.reason


@pytest.mark.parametrize(
    "change",
    [
        {"projection": np.ones((2, 1))},
        {"projection": np.ones(())},
        {"gains": np.ones(3)},
        {"fingerprints": (np.ones((2, 1, 13)),)},
        {"network": Network((), "mean", ())},
        {"network": Network(((np.ones((1, 2, 3)), np.ones(1)),), "mean", ())},
    ],
)
def test_arrays_that_do_not_fit_are_refused_at_the_start(model, config, change):
    replace(model, **change).save(config.vibration.model)
    with pytest.raises(InputError, match="damaged"):
        Pipeline(config, Calibration())
