"""deploy/plc, compiled by matiec's iec2c and loaded into this process."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "deploy" / "plc"
FILES = ("trim.st", "ring.st", "burst.st", "example.st")
NUMBERS = {"BOOL": "u1", "LREAL": "f8", "REAL": "f4", "WORD": "u2", "UINT": "u2", "INT": "i2"}
NUMBERS |= {"DINT": "i4", "UDINT": "u4"}


def source():
    return "".join((FOLDER / name).read_text() for name in FILES)


def compiled(text, folder):
    if not shutil.which("iec2c") or not shutil.which("cc"):
        pytest.skip("matiec's iec2c, or a C compiler, is not on the PATH")
    home = Path(shutil.which("iec2c")).resolve().parent
    places = (home / "lib", home.parent / "lib", home.parent / "share/matiec/lib")
    library = next(place for place in places if (place / "ieclib.txt").exists())
    (folder / "all.st").write_text(text)
    subprocess.run(["iec2c", "-I", library, "-T", folder, folder / "all.st"], check=True)

    header, kinds = (folder / "POUS.h").read_text(), {}
    for prefix, block in (("", "EXAMPLE"), *((f"{x}.", x) for x in ("TRIM", "RING", "BURST"))):
        body = header.partition(f"}} RW_{block};")[0].rpartition("typedef struct")[2]
        for kind, name in re.findall(r"__DECLARE_VAR\((\w+),(\w+)\)", body):
            element = re.sub(r"__ARRAY_OF_(\w+)_\d+", r"\1", kind)
            kinds[prefix + name] = NUMBERS.get(element, "u2")  # a structure is seen as its words
    (folder / "variables.h").write_text("".join(f"VARIABLE({name})\n" for name in kinds))
    shim, out = Path(__file__).with_name("plc_shim.c"), folder / "plc.so"
    flags = ["-shared", "-fPIC", "-w", "-ffp-contract=off", "-I", folder, "-I", library / "C"]
    subprocess.run(["cc", *flags, shim, "-o", out, "-lm"], check=True)
    return Program(ctypes.CDLL(str(out)), kinds)


class Program:
    """`program["trim.enable"]` is an array on that variable's own memory."""

    def __init__(self, library, kinds):
        self.run, self._variables = library, {}
        library.variable.restype = ctypes.c_void_p
        for name, kind in kinds.items():
            size = ctypes.c_int()
            address = library.variable(name.encode(), ctypes.byref(size))
            memory = (ctypes.c_char * size.value).from_address(address)
            self._variables[name.lower()] = np.frombuffer(memory, kind)

    def __getitem__(self, name):
        return self._variables[name]

    def __setitem__(self, name, value):
        self._variables[name][:] = value


class TextPlc:
    """RW_Trim, to be used as ScannedPlc is."""

    def __init__(self, program, limits):
        self.program, self.limits = program, limits
        self.enabled, self.clearing, self.demands_deg = True, False, (0.0, 0.0, 0.0)
        self.restart(retained=False)

    def restart(self, *, retained=True):
        program, limits = self.program, self.limits
        before = program["trim.registers"].copy()
        program.run.start(retained)
        program["trim.registers"][20:] = before[20:]  # a Modbus server may well keep them
        for name in ("max_offset", "max_step", "max_sum"):
            program[f"trim.{name}"] = round(1000 * getattr(limits, f"{name}_deg"))
        for name in ("rate_deg_s", "min_pitch_deg", "heartbeat_s"):
            program[f"trim.{name}"] = getattr(limits, name)
        program["trim.positive_to_stall"] = limits.pitch_sign < 0

    def read(self, register, count):
        return self.program["trim.registers"][register : register + count].astype(">u2").tobytes()

    def write(self, register, data):
        words = np.frombuffer(data, ">u2")
        self.program["trim.registers"][register : register + len(words)] = words

    def scan(self, seconds):
        program, limits = self.program, self.limits
        collective_deg = limits.pitch_sign * sorted(self.demands_deg)[1]
        program["trim.scan_s"], program["trim.demand_deg"] = seconds, self.demands_deg
        program["trim.enable"], program["trim.clear"] = self.enabled, self.clearing
        program["trim.feathered"] = collective_deg >= limits.feather_deg
        program.run.scan_trim()
