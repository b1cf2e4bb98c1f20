"""First version: whole files, OpenFAST and plain CSV."""

import re
import struct
from pathlib import Path

import numpy as np

from firmware_io.block import Block
from firmware_io.errors import InputError
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor

NAMES = {
    "Azimuth": "azimuth", "RotSpeed": "rotor_speed", "GenSpeed": "generator_speed",
    "GenTq": "generator_torque", "GenPwr": "power", "Wind1VelX": "wind_speed",
    "NcIMUTAxs": "fore_aft_acceleration", "NcIMUTAys": "side_side_acceleration",
    "NcIMURAys": "nod_acceleration", "NcIMURAzs": "yaw_acceleration",
    "LSSTipMys": "shaft_tilt_moment", "LSSTipMzs": "shaft_yaw_moment",
    "generator_power": "power", "blade_root_flap_moment": "blade1_flap_moment",
    "u_32m": "wind_speed", "rotor speed": "rotor_speed",
    **{f"{a}{n}": f"blade{n}_{b}" for n in (1, 2, 3) for a, b in
       (("BldPitch", "pitch"), ("RootMyc", "flap_moment"), ("RootMxc", "edge_moment"))},
}


def _outb(path):
    data = path.read_bytes()
    (kind,) = struct.unpack_from("<h", data)
    width, at = (struct.unpack_from("<h", data, 2)[0], 4) if kind == 4 else (10, 2)
    n, rows, t0, dt = struct.unpack_from("<iidd", data, at)
    at += 24
    scale, offset = np.frombuffer(data, "<f4", 2 * n, at).astype(float).reshape(2, n)
    at += 8 * n
    at += 4 + struct.unpack_from("<i", data, at)[0]
    words = [data[at + i * width : at + (i + 1) * width].decode("latin1").strip() for i in range(2 * n + 2)]
    values = (np.frombuffer(data, "<i2", n * rows, at + width * (2 * n + 2)).reshape(rows, n) - offset) / scale
    return words[: n + 1], words[n + 1 :], np.column_stack([t0 + dt * np.arange(rows), values])


def _text(path):
    lines = path.read_text().splitlines()
    if path.suffix == ".out":
        at = next(i for i, line in enumerate(lines) if line.startswith("Time"))
        return lines[at].split(), lines[at + 1].split(), np.loadtxt(lines[at + 2 :])
    heads = [re.fullmatch(r"(.*?)[ _]*(?:\[(.*)\])?", h).groups() for h in lines[0].split(",")]
    clock = lambda s: sum(float(p) * 60**i for i, p in enumerate(s.split(":")[::-1]))
    return [h[0] for h in heads], [h[1] for h in heads], np.loadtxt(lines[1:], delimiter=",", converters={0: clock})


def read_recordings(paths, signals, settings, *, extra=(), on_progress=None, on_note=None):
    end = None
    for given in map(Path, paths):
        if not given.exists():
            raise InputError(f"{given}: no such file or folder")
        for path in sorted(given.iterdir()) if given.is_dir() else [given]:
            if path.suffix not in (".outb", ".out", ".csv"):
                continue
            names, units, values = (_outb if path.suffix == ".outb" else _text)(path)
            found = {}
            for index, (name, unit) in enumerate(zip(names, units, strict=True)):
                name = NAMES.get(name, name)
                if name in SI_UNITS or name in extra:
                    found[name] = values[:, index] * si_factor(unit or "1")
            time = values[:, 0].copy()
            if end is not None:
                time += end - time[0] + time[1] - time[0]
            yield Block(time, found, restart=end is not None)
            end = time[-1]
