import json
import sys

import numpy as np
import pytest

from edge.cli import main
from edge.monitors.bearings.model import BearingModel
from edge.offline.training.bearings.examples import Windows
from edge.offline.training.bearings.sensors import Components, rank_sensors
from edge.offline.training.bearings.shapes import SHAPES

NO_TORCH = "training needs the `train` extra"


def recording(rng, hz, samples=4000):
    """`near` hears a tone, `twin` is nearly the same, and `far` hears nothing."""
    time = np.arange(samples) / 200
    near = np.sin(2 * np.pi * hz * time + rng.uniform(0, 6)) + 0.5 * rng.standard_normal(samples)
    twin = near + 0.3 * rng.standard_normal(samples)
    return {"time": time, "far": rng.standard_normal(samples), "near": near, "twin": twin}


@pytest.fixture
def data(tmp_path):
    rng = np.random.default_rng(0)
    for label, hz in (("healthy", 20), ("worn", 45)):
        (tmp_path / "data" / label).mkdir(parents=True)
        for index in range(4):
            np.savez(tmp_path / "data" / label / f"{index}.npz", **recording(rng, hz))
    return tmp_path / "data"


@pytest.fixture
def torch():
    pytest.importorskip("sklearn", reason=NO_TORCH)
    return pytest.importorskip("torch", reason=NO_TORCH)


def test_ranking_prefers_a_telling_sensor_and_takes_only_one():
    rng = np.random.default_rng(0)
    values = np.array([list(recording(rng, hz, 256).values())[1:] for hz in (20, 45) * 30])
    ranking = rank_sensors(Windows(values, ["a", "b"] * 30, np.arange(60)), None, rng)
    assert ranking.chosen == (ranking.order[0],) != (0,)
    assert ranking.correlation[1, 2] > 0.9 > 0.1 > ranking.correlation[0, 1]
    components = (Components.of(values).projection @ values).transpose(1, 0, 2).reshape(3, -1)
    assert np.cov(components) == pytest.approx(np.eye(3), abs=0.02)


@pytest.mark.parametrize("name", SHAPES)
def test_numpy_agrees_with_pytorch(torch, name):
    from edge.offline.training.bearings import cnn

    torch.set_num_threads(1)
    torch.manual_seed(0)
    module = cnn.build(SHAPES[name], 2, 2000, 4)
    windows = 3 * torch.randn(3, 2, 2000) + 1
    with torch.no_grad():
        for layer in module:
            layer.momentum = 1.0
        module(windows)  # gives the normalizations statistics of their own
        theirs = module.eval()(windows).numpy()
    network = cnn.export(module, SHAPES[name].pooling)
    assert np.ptp(theirs, axis=0).max() > 1e-3
    assert np.array([network.logits(w) for w in windows.numpy()]) == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize(("options", "sensors"), [([], 1), (["--components", "1"], 3)])
def test_trains_a_model_that_analyze_uses(torch, data, tmp_path, capsys, options, sensors):
    out = tmp_path / "model.npz"
    command = [
        "train",
        "bearings",
        str(data),
        "--out",
        str(out),
        "--window",
        "256",
        "--epochs",
        "4",
    ]
    assert main(command + options) == 0
    printed = capsys.readouterr()
    assert "training the CNN: 60 of 60" in printed.err
    assert all(words in printed.out for words in ("truth \\ called", "SVM", "MLP", "tested on 2"))
    assert BearingModel.load(out).projection.shape == (1, sensors)

    (tmp_path / "turbine.toml").write_text('[vibration]\nmodel = "model.npz"\n')
    for hz, expected in ((20, ("ok", None)), (45, ("fault", "worn")), (75, ("unknown", None))):
        np.savez(tmp_path / "new.npz", **recording(np.random.default_rng(hz), hz))
        main(
            [
                "analyze",
                "--json",
                "--config",
                *(str(tmp_path / n) for n in ("turbine.toml", "new.npz")),
            ]
        )
        finding = json.loads(capsys.readouterr().out)["findings"][-1]
        assert (finding["state"], finding["fault"]) == expected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--sensor", "near", "--sensor", "absent"], "absent"),
        (["--window", "5000"], "lower --window"),
        (["--keep", "4"], "at most the 3 sensors"),
        (["--out", "no/such/model.npz"], "a folder that exists"),
    ],
)
def test_bad_options_get_one_line(torch, data, tmp_path, capsys, options, words):
    assert main(["train", "bearings", str(data), "--out", str(tmp_path / "m"), *options]) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]


def test_a_missing_extra_gets_one_line(data, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert main(["train", "bearings", str(data), "--out", str(tmp_path / "m.npz")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "PyTorch" in line
    assert "rotorwatch[train]" in line
