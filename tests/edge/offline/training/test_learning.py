from pathlib import Path

import msgspec
import numpy as np
import pytest

from edge.monitors import model_file
from edge.monitors.model_file import load_model, save_model
from edge.offline.training.confusion import Confusion
from edge.offline.training.labelled import Labelled, labelled_folder, split_by_recording
from firmware_io.errors import InputError


class Header(msgspec.Struct):
    rate_hz: float


def labelled(**counts):
    return [Labelled(k, Path(f"{k}{n}.csv")) for k, count in counts.items() for n in range(count)]


@pytest.fixture
def path(tmp_path):
    save_model(tmp_path / "m", "toy", Header(200.0), {"w": np.arange(6.0).reshape(2, 3).T})
    return tmp_path / "m"


def test_each_label_is_on_both_sides_and_no_recording_is():
    recordings = labelled(a=8, b=2)
    split = split_by_recording(recordings, seed=1)
    assert sorted(each.label for each in split.test) == ["a", "a", "b"]
    assert sorted([*split.train, *split.test], key=recordings.index) == recordings
    assert split == split_by_recording(recordings, seed=1) != split_by_recording(recordings, seed=2)


@pytest.mark.parametrize(
    ("train", "test", "words"),
    [
        (labelled(a=3), [], "two or more labels"),
        (labelled(a=3, b=1), [], "'b' has one recording"),
        (labelled(a=1, b=1), labelled(a=1), "given twice"),
        (labelled(a=1, b=1), labelled(c=1), "no recording to train on"),
    ],
)
def test_refuses_a_split_that_would_prove_nothing(train, test, words):
    with pytest.raises(InputError, match=words):
        split_by_recording(train, test)


def test_subfolders_are_labels(tmp_path):
    (tmp_path / "worn").mkdir()
    for name in ("worn/a.csv", "worn/.DS_Store", "worn/notes.md", "turbine.toml"):
        (tmp_path / name).touch()
    assert labelled_folder(tmp_path) == [Labelled("worn", tmp_path / "worn" / "a.csv")]


def test_an_answer_outside_the_labels_is_wrong_and_shown():
    confusion = Confusion(["a", "b"], "aaab", ["a", "b", "unknown", "b"])
    assert confusion.accuracy == 0.5
    assert confusion.rows()[1] == ["a", "1", "1", "1", "33.3 %"]


def test_no_damage_goes_unnoticed_or_gives_a_traceback(path):
    whole = path.read_bytes()
    assert load_model(path, "toy", Header)[0] == Header(200.0)
    cut = [whole[:n] for n in range(0, len(whole), 7)]
    flipped = [whole[:n] + bytes([whole[n] ^ 0x55]) + whole[n + 1 :] for n in range(len(whole))]
    for data in cut + flipped:
        path.write_bytes(data)
        try:
            header, arrays = load_model(path, "toy", Header)
        except InputError as error:
            assert "\n" not in str(error)
        else:  # only a byte that means nothing, such as a date
            assert (header, arrays["w"].tolist()) == (Header(200.0), [[0, 3], [1, 4], [2, 5]])


@pytest.mark.parametrize("array", [np.array([np.nan]), np.array([{}], object), np.array(["text"])])
def test_only_finite_numbers_load(path, array):
    save_model(path, "toy", Header(200.0), {"w": array})
    with pytest.raises(InputError, match="damaged"):
        load_model(path, "toy", Header)


def test_another_kind_or_format_is_named(path, monkeypatch):
    with pytest.raises(InputError, match="'toy' model, not a 'bearings' model"):
        load_model(path, "bearings", Header)
    monkeypatch.setattr(model_file, "FORMAT", 0)
    with pytest.raises(InputError, match="has format 1"):
        load_model(path, "toy", Header)


def test_confusion_counts_the_expected_answer_as_right():
    answers = ["unknown", "unknown", "unknown", "leak"]
    confusion = Confusion(["novel"], ["novel"] * 4, answers, {"novel": "unknown"})
    assert confusion.accuracy == 0.75
    assert confusion.rows() == [
        ["truth \\ called", "unknown", "leak", "right"],
        ["novel", "3", "1", "75.0 %"],
    ]
