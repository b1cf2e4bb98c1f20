import csv
import io
import json

import numpy as np
import pytest

from edge.calibration import Calibration, load_calibration
from edge.cli import main
from edge.config import Config
from edge.findings import PitchMisalignment
from edge.service.store.records import Records
from edge.service.store.ring import Ring
from edge.trim.audit import AuditEntry
from firmware_io.block import Block
from firmware_io.recordings import read_recordings

OFFSETS = (-1.0, 0.5, 0.5)
TEXTS = ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1+1"]


@pytest.fixture
def records(tmp_path):
    (tmp_path / "t.toml").write_text("")
    (tmp_path / "t.store").mkdir()
    records = Records(tmp_path / "t.store", 10**7, wall=lambda: 86400.0)
    yield records
    records.close()


@pytest.fixture
def export(tmp_path, capsys):
    def export(*words, status=0):
        assert main(["export", "--config", str(tmp_path / "t.toml"), *map(str, words)]) == status
        out, err = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(out))) if status == 0 else err

    return export


def test_text_stays_text_and_numbers_stay_numbers(records, export):
    for text in [*TEXTS, 'a, "b"\nc']:
        records.record(AuditEntry(event="approved", actor=text, reason=text, offsets_deg=OFFSETS))
    *rows, last = export("audit")
    assert [row["reason"] for row in rows] == [f"'{text}" for text in TEXTS]
    assert (rows[0]["actor"], rows[0]["offset1_deg"]) == ("'=1+1", "-1.0")
    assert last["reason"] == 'a, "b"\nc'


def test_findings_are_the_default(records, export):
    records.add_findings([PitchMisalignment(state="fault", blade=1, offsets_deg=OFFSETS)])
    (row,) = export()
    assert (row["utc"], row["kind"]) == ("1970-01-02T00:00:00.000Z", "pitch_misalignment")
    assert json.loads(row["details"]) == {"offsets_deg": list(OFFSETS)}
    assert len(export("--since", "1970-01-02")) == 1
    assert len(export("--since", "1970-01-02T01:00+01:00")) == 1
    assert export("--since", "1970-01-03") == []


def test_trends_have_a_column_for_every_name(records, export):
    records.add_trend({"a": 1.0})
    records.add_trend({"b": 2.0})
    assert [(row["a"], row["b"]) for row in export("trends")] == [("1.0", ""), ("", "2.0")]


def test_raw_samples_read_back_exactly(records, export, tmp_path):
    speed = np.random.default_rng(1).uniform(1, 2, 200)
    speed[5] = np.nan
    ring = Ring(tmp_path / "t.store" / "raw", 10**6)
    ring.add(Block(np.arange(200) / 10, {"rotor_speed": speed}))
    export("raw", "--out", tmp_path / "raw.csv")
    blocks = read_recordings([tmp_path / "raw.csv"], {}, Config().recording)
    read = np.concatenate([block.signals["rotor_speed"] for block in blocks])
    np.testing.assert_allclose(read, speed, rtol=1e-15)


def test_a_learned_calibration_can_be_used_elsewhere(records, export, tmp_path):
    assert "no probe" in export("calibration", status=2)
    records.add_calibration("basis", Calibration(sections={"a": [1.5]}))
    export("calibration", "--out", tmp_path / "c.json")
    assert load_calibration(tmp_path / "c.json").sections == {"a": [1.5]}


def test_failures_are_one_line_and_destroy_nothing(records, export, tmp_path):
    assert "does not exist" in export("--out", tmp_path / "no" / "such.csv", status=2)
    assert "outside the store" in export("--out", records.database.path, status=2)
    records.close()
    records.database.path.write_bytes(b"rubbish" * 999)
    (tmp_path / "old.csv").write_text("old")
    assert "not a database" in export("--out", tmp_path / "old.csv", status=2)
    assert (tmp_path / "old.csv").read_text() == "old"
    records.database.path.unlink()
    assert "no store yet" in export(status=2)
