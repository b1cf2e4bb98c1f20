"""Writes one recording in each format that the product reads, as the format's own programs do."""

import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from firmware_io.block import Floats
from firmware_io.signals import SI_UNITS

Signals = Mapping[str, Floats]  # in SI, with `time` first
START = datetime(2024, 5, 1, 23, 59, 55)
_UNITS = {"time": "s", **SI_UNITS}
_SWAP = {
    "power": 15, "generator_speed": 20, "rotor_speed": 21, "generator_torque": 23, "wind_speed": 27,
    "fore_aft_acceleration": 53, "side_side_acceleration": 54, "azimuth": 60, "blade1_pitch": 4,
    "blade2_pitch": 33, "blade3_pitch": 34,
}  # fmt: skip
_DIMENSIONS = {"rad": "A", "rad/s": "A/T", "m/s": "L/T", "m/s^2": "L/TT", "N*m": "FL", "W": "P"}


def _titled(signals: Signals) -> dict[str, Floats]:
    return {f"{name} [{_UNITS[name]}]": values for name, values in signals.items()}


def _rows(signals: Signals) -> list[list[float]]:
    return list(np.array(list(signals.values())).T.tolist())


def _dates(signals: Signals) -> list[datetime]:
    return [START + timedelta(seconds=s) for s in (signals["time"] - signals["time"][0]).tolist()]


def _step_s(signals: Signals) -> float:
    return round(float(signals["time"][1] - signals["time"][0]), 9)


def _measured(signals: Signals) -> dict[str, Floats]:
    return {name: values for name, values in signals.items() if name != "time"}


def _write_lines(path: Path, head: Sequence[str], rows: Iterable[Any], separator: str) -> None:
    lines = (separator.join(map(str, row)) for row in rows)
    path.write_text("\n".join([*head, *lines, ""]), encoding="utf-8")


def write_csv(path: Path, signals: Signals) -> None:
    _write_lines(path, [",".join(_titled(signals))], _rows(signals), ",")


def _compact_stamps(path: Path, signals: Signals) -> None:
    rows = zip(_dates(signals), _rows(_measured(signals)), strict=True)
    lines = ([f"{date:%Y%m%d%H%M%S.%f}"[:-3], *row] for date, row in rows)
    _write_lines(path, [",".join(["Timestamp", *_titled(_measured(signals))])], lines, ",")


def _tag_rows(path: Path, signals: Signals) -> None:
    stamps = [date.isoformat() for date in _dates(signals)]
    rows = (
        (name, stamp, value, _UNITS[name])
        for name, values in _measured(signals).items()
        for stamp, value in zip(stamps, values.tolist(), strict=True)
    )
    _write_lines(path, ["Tag;Timestamp;Value;Unit"], rows, ";")


def _lvm(path: Path, signals: Signals) -> None:
    names, end = list(_measured(signals)), "***End_of_Header***"
    each = {
        "Date": f"{START:%Y/%m/%d}",
        "Time": f"{START:%X}",
        "X0": 0,
        "Delta_X": _step_s(signals),
    }
    head = ["LabVIEW Measurement\t", "Separator\tTab", "X_Columns\tNo", end, ""]
    head += [f"Channels\t{len(names)}", *(key + f"\t{x}" * len(names) for key, x in each.items())]
    head += ["\t".join(["Y_Unit_Label", *(_UNITS[name] for name in names)]), end]
    head += ["\t".join(["X_Value", *names, "Comment"])]
    _write_lines(path, head, (["", *row] for row in _rows(_measured(signals))), "\t")


def _rosco(path: Path, signals: Signals) -> None:
    names = (f"AvrSWAP({_SWAP[name]:4})" for name in _measured(signals))
    head = [*[""] * 6, "  ".join(["LocalVar%Time", *names]), "(s)" + "  (-)" * (len(signals) - 1)]
    _write_lines(path, head, _rows(signals), "   ")


def _hawc2(path: Path, signals: Signals) -> None:
    count = len(signals["time"])
    head = ["  Version ID : HAWC2MB 13.0", "   Scans    Channels    Time [sec]      Format"]
    head += [f"{count:11}{len(signals):7}{count * _step_s(signals):15.3f}       ASCII", ""]
    names = ["Time", *_measured(signals)]
    head += [f"{n:6}{'':6}{x:31}{_UNITS[x.lower()]:11}{x}" for n, x in enumerate(names, 1)]
    _write_lines(path, head, [], "")
    _write_lines(path.with_suffix(".dat"), [], _rows(signals), " ")


def _bladed(path: Path, signals: Signals) -> None:
    names = list(_measured(signals))
    for number, group in enumerate((names[:2], names[2:]), 4):
        head = [
            f"FILE\t{path.stem}.$0{number}", "ACCESS\tD", "FORM\tU", "FORMAT\tR*8", "NDIMENS\t2",
            f"DIMENS\t{len(group)}\t{len(signals['time'])}",
            "VARIAB\t" + " ".join(f"'{name}'" for name in group),
            "VARUNIT\t" + " ".join(_DIMENSIONS[_UNITS[name]] for name in group),
            "AXISLAB\t'Time'", "MIN \t0.0", f"STEP\t{np.float32(_step_s(signals)):.8E}", "NVARS\t0",
        ]  # fmt: skip
        _write_lines(path.with_suffix(f".%0{number}"), head, [], "")
        np.array([signals[name] for name in group]).T.tofile(path.with_suffix(f".$0{number}"))


def _parquet(path: Path, signals: Signals) -> None:
    columns = {"at": np.array(_dates(signals), "datetime64[us]"), **_titled(_measured(signals))}
    table = import_module("pyarrow").table(columns)
    import_module("pyarrow.parquet").write_table(table, path, row_group_size=2000)


def _hdf5(path: Path, signals: Signals) -> None:
    with import_module("h5py").File(path, "w") as file:
        for name, values in signals.items():
            file.create_dataset(f"turbine/{name}", data=values).attrs["units"] = _UNITS[name]


def _matlab(path: Path, signals: Signals) -> None:
    channels = {name: {"data": x, "unit": _UNITS[name]} for name, x in _measured(signals).items()}
    variables = {"t": signals["time"], "log": channels}
    import_module("scipy.io").savemat(path, variables, do_compression=True)


def _mdf(path: Path, signals: Signals) -> None:
    library, time = import_module("asammdf"), signals["time"]
    with library.MDF(version="4.10") as mdf:
        found = _measured(signals).items()
        mdf.append([library.Signal(x, time, name=name, unit=_UNITS[name]) for name, x in found])
        mdf.save(path, overwrite=True)


def _xlsx(path: Path, signals: Signals) -> None:
    book = import_module("openpyxl").Workbook(write_only=True)
    book.create_sheet("Notes").append(["Turbine 7"])
    sheet = book.create_sheet("Log")
    sheet.append(["Timestamp", *_titled(_measured(signals))])
    for date, row in zip(_dates(signals), _rows(_measured(signals)), strict=True):
        sheet.append([date, *row])
    book.save(path)


def _tdms(path: Path, signals: Signals) -> None:
    library = import_module("nptdms")
    with library.TdmsWriter(path) as writer:
        channels = _titled(signals).items()
        writer.write_segment([library.ChannelObject("log", name, x) for name, x in channels])


def _wav(path: Path, signals: Signals) -> None:
    """In 64-bit floats. Its channels have no names, so it needs `wav_signals`."""
    data, count = np.array(_rows(_measured(signals))).tobytes(), len(signals) - 1
    rate = round(1 / _step_s(signals))
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, count, rate, 8 * count * rate, 8 * count, 64)
    body = b"WAVE" + layout + struct.pack("<4sI", b"data", len(data)) + data
    path.write_bytes(struct.pack("<4sI", b"RIFF", len(body)) + body)


def wav_signals(signals: Signals) -> dict[str, dict[str, str]]:
    """The config's `[signals]` for the WAV file."""
    names = enumerate(_measured(signals), 1)
    return {name: {"column": f"channel {n}", "unit": _UNITS[name]} for n, name in names}


# The name of the file to read tells the format.
WRITERS: dict[str, Callable[[Path, Signals], None]] = {
    "log.csv": write_csv,
    "compact_stamps.csv": _compact_stamps,
    "tag_rows.csv": _tag_rows,
    "log.lvm": _lvm,
    "log.RO.dbg3": _rosco,
    "hawc2.sel": _hawc2,
    "bladed.$04": _bladed,
    "log.parquet": _parquet,
    "log.h5": _hdf5,
    "log.mat": _matlab,
    "log.mf4": _mdf,
    "log.xlsx": _xlsx,
    "log.tdms": _tdms,
    "log.wav": _wav,
}
NACELLE_SET = tuple(_SWAP)
