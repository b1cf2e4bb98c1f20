import shutil

import numpy as np
import pytest
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.cli import main
from edge.config import Config
from edge.monitors.pitch_system.monitor import PitchSystemMonitor
from edge.monitors.pitch_system.network import Network, default_network
from edge.monitors.pitch_system.settings import PitchSystemSettings
from firmware_io.errors import InputError
from sim_harness.pitch_trials import write_examples
from sim_harness.turbine.actuator_settings import ActuatorFault


def using(path):
    return Config(pitch_system=PitchSystemSettings(model=path))


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    write_examples(folder, 5)
    return folder


def labels(examples, *names):
    return [word for name in names for word in ("--label", name, str(examples / name))]


def test_a_trained_model_names_its_own_faults_and_no_others(
    examples, tmp_path, capsys, bench, watch
):
    pytest.importorskip("sklearn")
    model = tmp_path / "model.npz"
    words = labels(examples, "wrong_voltage", "sensor_fixed", "healthy")
    assert main(["train", "pitch", *words, "--out", str(model)]) == 0
    assert "on 4 recordings kept for the test" in capsys.readouterr().out
    for kind, name in (("wrong_voltage",) * 2, ("short_circuit", "unknown")):
        block = bench(ActuatorFault(kind=kind, size=0.15, start_s=50))
        assert watch(block, config=using(model))[-1].fault == name


def test_training_refuses_what_it_cannot_learn_from(examples, tmp_path, capsys):
    pytest.importorskip("sklearn")
    sound = shutil.copytree(examples / "healthy", tmp_path / "sound")
    for words, cause in (
        (["--label", "rust", str(sound)], "no label 'rust'"),
        (labels(examples, "healthy"), "two or more faults"),
        (["--label", "slit_lock", str(sound)], "no recording of 'slit_lock' shows a fault"),
    ):
        words = [*labels(examples, "sensor_fixed"), *words, "--out", str(tmp_path / "model.npz")]
        assert main(["train", "pitch", *words]) == 2
        assert cause in capsys.readouterr().err
    assert not (tmp_path / "model.npz").exists()


@pytest.mark.parametrize(
    ("header", "arrays", "cause"),
    [
        ({"features": ("other",)}, {}, "other features"),
        ({"labels": ("rust", "slit_lock")}, {}, "labels must be"),
        ({}, {"weights1": np.zeros((3, 3))}, "'weights1' is missing or has the wrong shape"),
        ({}, {"scale": 0 * default_network().arrays["scale"]}, "'scale' is out of range"),
        ({}, {"mean": np.nan * default_network().arrays["mean"]}, "not finite"),
        ({}, {"example_labels": 0 * default_network().arrays["example_labels"]}, "lacks examples"),
    ],
)
def test_an_unsuitable_model_is_refused(tmp_path, header, arrays, cause):
    shipped, path = default_network(), tmp_path / "model.npz"
    Network(replace(shipped.header, **header), {**shipped.arrays, **arrays}).save(path)
    with pytest.raises(InputError, match=cause):
        PitchSystemMonitor(using(path), Calibration())


def test_a_model_cut_short_is_refused(tmp_path):
    path = tmp_path / "model.npz"
    default_network().save(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        PitchSystemMonitor(using(path), Calibration())
