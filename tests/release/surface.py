"""Reads off what the installed product offers to other programs, as sets of lines.

`python tests/release/surface.py FOLDER` records that in FOLDER/surface.json, for a new release.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import signal
import socket
import struct
import subprocess
import sys
import tarfile
import tempfile
import time
import urllib.request
from pathlib import Path

import msgspec

import edge.cli
import rotorwatch
import sim_harness.cli
from sim_harness.serving import Site
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine, Wind

FIRST_RELEASE = Path(__file__).parent / "0.1.0"
PROGRAMS = {"rotorwatch": edge.cli.main, "rotorwatch-sim": sim_harness.cli.main}
ROUTES = ("/", "/report", "/api/status", "/metrics", "/healthz")
# Objects whose keys are the names of the user's signals, or figures for people.
OPEN_KEYS = ("phasors", "orders", "spectra", "signals", "values")
PATIENCE_S = 90


def run(program, *words, statuses=(0,)):
    """Standard output of a command that must succeed."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = PROGRAMS[program]([str(word) for word in words])
        except SystemExit as end:
            status = end.code
    assert status in statuses, f"{program} {words}: {err.getvalue()}"
    return out.getvalue()


def commands(*words):
    """Each command, flag and choice that `--help` shows."""
    usage, _, body = run(*words, "--help").partition("\n\n")
    found = {*re.findall(r"--[a-z][a-z-]*", usage), *re.findall(r"(?m)^  (--[a-z][a-z-]*)", body)}
    for flag, choices in re.findall(r"(--[a-z-]+\s+)?\[?\{([^}]*)\}", usage):
        found |= {f"{flag.strip()} {choice}".strip() for choice in choices.split(",")}
    lines = {" ".join([*words, each]) for each in found}
    if re.search(r"[A-Z]+\s+\.\.\.\s*$", usage):
        for name in re.findall(r"(?m)^    ([a-z]+)\b", body):
            lines |= commands(*words, name)
    if words[-1] in ("campaign", "bench"):
        names = re.findall(r"(?m)^(\w+)  ", run(*words, "--list"))
        lines |= {" ".join([*words, name]) for name in names}
    return lines


def toml_keys(kind, path=""):
    """Each key of a file that is read into `kind`, and each word that it takes."""
    info = kind if isinstance(kind, msgspec.inspect.Type) else msgspec.inspect.type_info(kind)
    lines = {f"{path} = {value!r}" for value in getattr(info, "values", ())}
    if getattr(info, "tag", None):
        path += f"({info.tag})"
    for field in getattr(info, "fields", ()):
        key = f"{path}.{field.encode_name}".lstrip(".")
        lines |= {key, *toml_keys(field.type, key)}
    inner = [getattr(info, name, None) for name in ("type", "item_type", "value_type")]
    for each in (*inner, *getattr(info, "types", ()), *getattr(info, "item_types", ())):
        if each is not None:
            lines |= toml_keys(each, path)
    return lines


def json_keys(value, path=""):
    if isinstance(value, list):
        return {line for item in value for line in json_keys(item, path)}
    if not isinstance(value, dict):
        return set()
    is_open = path.rpartition(".")[2] in OPEN_KEYS
    if path.endswith("findings"):
        path += f"({value['kind']})"
    lines = set()
    for key, item in value.items():
        name = f"{path}.{'*' if is_open else key}".lstrip(".")
        lines |= {name, *json_keys(item, name)}
    return lines


def metric_names(text):
    """Each metric with its type, and with each of its labels."""
    lines = {" ".join(pair) for pair in re.findall(r"(?m)^# TYPE (\w+) (\w+)", text)}
    for name, labels in re.findall(r"(?m)^(\w+)\{(.*)\}", text):
        lines |= {f"{name} {{{label}}}" for label in re.findall(r'(\w+)="', labels)}
    return lines


def python_names(names):
    """Each name that can be imported, with its parameters and their places."""
    lines = set()
    for name in names:
        module, _, attributes = name.partition(":")
        try:
            found = importlib.import_module(module)
            for attribute in filter(None, attributes.split(".")):
                found = getattr(found, attribute)
        except (ImportError, AttributeError):
            continue
        lines.add(name)
        with contextlib.suppress(TypeError, ValueError):  # a module, or compiled
            for place, each in enumerate(inspect.signature(found).parameters.values()):
                lines.add(f"{name}({each.name})")
                if each.kind is each.POSITIONAL_OR_KEYWORD:
                    lines.add(f"{name}({each.name} at {place})")
    return lines


def modbus(port, function, *numbers, data=b""):
    """One request from a master that shares no code with the product."""
    pdu = struct.pack(f">B{len(numbers)}H", function, *numbers)
    pdu += bytes([len(data)]) + data if data else b""
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as line:
        line.sendall(struct.pack(">3HB", 1, 0, len(pdu) + 1, 1) + pdu)
        with line.makefile("rb") as reply:
            answer = reply.read(struct.unpack(">3H", reply.read(6))[2])
    assert answer[1] == function, f"Modbus exception {answer[2]}"
    return answer[3:]


def unpack(release, folder):
    with tarfile.open(release / "files.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def site():
    """The turbine that halted.toml is wired to."""
    sensors = {"sets": ("full", "gearbox", "pitch_system", "status")}
    scenario = {"wind": {"speed": 16}, "sensors": sensors, "actuator": {}}
    return Site(Turbine(msgspec.convert(scenario, Scenario)), time_scale=100)


def misaligned_site():
    """The turbine that alarm.toml is wired to."""
    scenario = Scenario(
        wind=Wind(speed=16),
        sensors=Sensors(sets=("shaft", "status")),
        faults=(PitchMisalignment(offsets_deg=(0, 1, 0)),),
    )
    return Site(Turbine(scenario), time_scale=100)


def spare_port(stack):
    """Bound but not listening, so that nobody else can be there."""
    holder = stack.enter_context(socket.socket())
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


class Service:
    """`rotorwatch run`, with its PLC at this port of this machine."""

    def __init__(self, config, port):
        self.config, self._log = config, config.with_suffix(".log")
        with contextlib.ExitStack() as stack:
            self.scada_port = spare_port(stack)
        edit(config, "port = 5502", f"port = {port}")
        with config.open("a", encoding="utf-8") as file:
            file.write(f"\n[web]\nport = 0\n[scada]\nport = {self.scada_port}\n")

    def __enter__(self):
        start = "import sys, edge.cli; sys.exit(edge.cli.main())"
        with self._log.open("wb") as log:
            words = [sys.executable, "-P", "-c", start, "run", "--config", self.config]
            self._process = subprocess.Popen(words, stderr=log)
        return self

    def __exit__(self, *_):
        self._process.send_signal(signal.SIGTERM)
        assert self._process.wait(PATIENCE_S) == 0, self._log.read_text("utf-8")

    def status(self, wanted=lambda status: status["steps"]):
        deadline = time.monotonic() + PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(AssertionError):  # it is still starting
                status = json.loads(run("rotorwatch", "status", "--json", "--config", self.config))
                if wanted(status):
                    return status
            time.sleep(0.2)
        raise AssertionError(self._log.read_text("utf-8"))

    def get(self, route):
        """The content type and the text."""
        address = re.search(r"http://127.0.0.1:\d+", self._log.read_text("utf-8"))[0]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = opener.open(address + route, timeout=PATIENCE_S)
        except urllib.error.HTTPError as error:
            if (route, error.code) != ("/healthz", 503):  # a busy machine makes the data stale
                raise
            reply = error
        with reply:
            return reply.headers.get_content_type(), reply.read().decode()


def of_service(files):
    for name in ("halted.toml", "alarm.toml"):  # so that the gate always has an objection
        edit(files / name, "[limits]", "[limits]\ncalm_s = 1e6")
    with site() as plc, Service(files / "halted.toml", plc.port) as service:
        status = service.status(lambda s: s["signals"] and s["trim"]["plc"] and s["data_fresh"])
        replies = {route: service.get(route) for route in ROUTES}
    edit(files / "alarm.toml", "[store]", '[service]\nmode = "advise"\n[store]')
    with misaligned_site() as plc:
        with Service(files / "alarm.toml", plc.port) as service:
            pending = service.status(lambda s: s["trim"]["pending"])["trim"]["pending"]
        words = ("check", "--json", "--seconds", 1, "--config", files / "alarm.toml")
        check = run("rotorwatch", *words, statuses=(0, 1))
    return {
        "status": json_keys(status) | json_keys(pending, "trim.pending"),
        "check": json_keys(json.loads(check)),
        "api_status": json_keys(json.loads(replies["/api/status"][1])),
        "routes": {f"{route} {kind}" for route, (kind, _) in replies.items()},
        "metrics": metric_names(replies["/metrics"][1]),
    }


def of_desk(files):
    steps = []
    for scenario in ("pitch", "probe"):
        out = files / scenario
        run("rotorwatch-sim", "record", "--scenario", scenario, "--sensors", "shaft", "--out", out)
        steps += ["--step", out / "recording.csv"]
    options = ["--json", "--config", files / "halted.toml"]
    calibration = ["--calibration", files / "calibration.json"]
    analysis = run("rotorwatch", "analyze", *options, *calibration, steps[1])
    headers = {
        table: run("rotorwatch", "export", table, "--config", files / "alarm.toml").splitlines()[0]
        for table in ("findings", "audit", "raw")
    }
    return {
        "analyze": json_keys(json.loads(analysis)),
        "rebalance": json_keys(json.loads(run("rotorwatch", "rebalance", *options, *steps))),
        "truth": json_keys(json.loads((files / "pitch" / "truth.json").read_text("utf-8"))),
        "export": {
            f"{table} {place} {column}"
            for table, header in headers.items()
            for place, column in enumerate(header.split(","))
        },
    }


def of_code(names):
    from sim_harness.scenarios import SCENARIOS

    return {
        "commands": commands("rotorwatch") | commands("rotorwatch-sim"),
        "config": toml_keys(rotorwatch.Config),
        "scenario": toml_keys(Scenario) | {f"--scenario {name}" for name in SCENARIOS},
        "python": python_names(names),
    }


def observe(release, folder):
    names = (release / "python_names.txt").read_text("utf-8").split()
    files = unpack(release, folder)
    return of_code(names) | of_desk(files) | of_service(files)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        seen = observe(Path(sys.argv[1]), Path(scratch))
    text = json.dumps({part: sorted(lines) for part, lines in seen.items()}, indent=0)
    (Path(sys.argv[1]) / "surface.json").write_text(text + "\n", "utf-8")
