"""`rotorwatch-sim serve`: a virtual turbine, or a recording, on real ports."""

import argparse
import math
import signal
import time
from pathlib import Path
from typing import get_args

from edge.config import Config, load_config
from edge.monitors.bearings.inputs import vibration_signals
from firmware_io.errors import InputError
from firmware_io.fields import ByteOrder
from firmware_io.recordings import read_recordings
from sim_harness.aeroelastic.external import awaited_simulator
from sim_harness.aeroelastic.link import Controller
from sim_harness.cli.scenario_options import add_scenario_options, scenario_from, with_flags
from sim_harness.plc import Plant, RecordingPlant
from sim_harness.serving import FAULT_KINDS, HABITS, Site, WireFault, random_faults
from sim_harness.serving.layout import ValueType
from sim_harness.source import turbine_config
from sim_harness.toml_writer import changed_keys, toml_text
from sim_harness.turbine import Turbine

RANDOM_SPAN_S = 3600.0
OPCUA_PORT = 4840


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    add = parser.add_argument_group("a recording or your own simulator instead").add_argument
    add("--recording", type=Path, nargs="+", metavar="PATH")
    add("--config", type=Path, metavar="T.toml", help="the turbine's data; maps a recording")
    add("--wrap", type=Path, metavar="LIBRARY", help="the controller that your simulator loads")
    add("--wrap-input", type=Path, metavar="FILE", help="that controller's parameter file")
    add("--wrap-collective", action="store_true", help="it gives one demand for all blades")

    add = parser.add_argument_group("ports").add_argument
    add("--protocol", choices=("tcp", "rtu", "rtu_over_tcp", "opcua"), help="default: tcp")
    add("--host", default="127.0.0.1", help="to listen on (default: %(default)s)")
    add("--port", type=int, default=5502, help="0 takes a free one (default: %(default)s)")
    add("--opcua-port", type=int, metavar="PORT", help="default: 4840, or a free one with --port 0")
    add("--opcua-secure", action="store_true", help="with new certificates and a password")
    add("--serial-port", metavar="DEVICE", help="for RTU (default: a pseudo-terminal)")
    add("--baud", type=int, default=115200, help="default: %(default)s")
    add(
        "--accelerometer",
        nargs="?",
        const=True,
        default=False,
        metavar="DEVICE",
        help="send the accelerations as a serial sensor would",
    )
    add("--value-type", choices=get_args(ValueType), default="float32")
    add("--byte-order", choices=get_args(ByteOrder), default="ABCD")
    add("--write-config", type=Path, metavar="T.toml", help="for `rotorwatch check` and `run`")
    add("--polled", action="store_true", help="that config polls or subscribes: no ring buffer")
    add("--switch-off", action="store_true", help="the PLC's enable switch")

    add = parser.add_argument_group("time and wire faults").add_argument
    add("--time-scale", type=_positive, default=1.0, metavar="TIMES", help="of real time, at most")
    add("--stop-after", type=_positive, default=math.inf, metavar="SECONDS", help="simulated")
    add(
        "--wire-fault",
        type=_wire_fault,
        action="append",
        default=[],
        metavar="KIND@TIME[+SECONDS]",
        help=f"at a simulated time, lasting real seconds; may repeat. {', '.join(FAULT_KINDS)}. "
        f"These last to the end: {', '.join(HABITS)}",
    )
    add(
        "--random-wire-faults",
        type=int,
        default=0,
        metavar="COUNT",
        help="spread over --stop-after, or else an hour",
    )
    add("--wire-seed", type=int, default=0, metavar="N")


def run(arguments: argparse.Namespace) -> int:
    if arguments.serial_port and arguments.protocol not in (None, "rtu"):
        raise InputError("--serial-port goes with --protocol rtu")
    if not arguments.wrap:
        return _serve(*_plant(arguments), arguments)
    if arguments.recording:
        raise InputError("give --wrap or --recording, not both")
    config, scenario = load_config(arguments.config), with_flags(scenario_from(arguments))
    controller = Controller(
        arguments.wrap, arguments.wrap_input, collective=arguments.wrap_collective
    )
    with awaited_simulator(controller, scenario, arguments.host) as plant:
        return _serve(plant, config, arguments)


def _serve(plant: Plant, config: Config, arguments: argparse.Namespace) -> int:
    span_s = RANDOM_SPAN_S if math.isinf(arguments.stop_after) else arguments.stop_after
    is_opcua = arguments.protocol == "opcua"
    if not is_opcua and (arguments.opcua_secure or arguments.opcua_port is not None):
        raise InputError("--opcua-port and --opcua-secure go with --protocol opcua")
    usual_port = OPCUA_PORT if arguments.port else 0
    site = Site(
        plant,
        protocol="rtu"
        if arguments.serial_port
        else "tcp"
        if is_opcua
        else arguments.protocol or "tcp",
        opcua=("subscription" if arguments.polled else "ring") if is_opcua else None,
        opcua_port=usual_port if arguments.opcua_port is None else arguments.opcua_port,
        opcua_secure=arguments.opcua_secure,
        time_scale=arguments.time_scale,
        host=arguments.host,
        port=arguments.port,
        serial_port=arguments.serial_port,
        baud=arguments.baud,
        accelerometer=arguments.accelerometer,
        faults=[
            *arguments.wire_fault,
            *random_faults(arguments.wire_seed, arguments.random_wire_faults, span_s),
        ],
        polled=arguments.polled,
        value_type=arguments.value_type,
        byte_order=arguments.byte_order,
    )
    site.plc.enabled = not arguments.switch_off
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with site:
        if arguments.write_config:
            _write_config(arguments.write_config, config, site)
        _announce(site, arguments)
        try:
            _follow(site, arguments.stop_after)
        except KeyboardInterrupt:
            print()
    print(
        f"Served {site.plc.time_s:.0f} s. {site.plc.write_requests} write request(s), "
        f"{len(site.plc.applied)} command(s) applied, {len(site.injected)} wire fault(s)."
    )
    if isinstance(plant, Turbine):
        print(f"The true pitch spread is {plant.truth().spread_deg:.2f}°.")
    return 0


def _plant(arguments: argparse.Namespace) -> tuple[Plant, Config]:
    if arguments.recording is None:
        if arguments.config:
            raise InputError("--config maps a --recording; to get a config, use --write-config")
        scenario = with_flags(scenario_from(arguments))
        return Turbine(scenario), turbine_config(scenario)
    config = load_config(arguments.config)
    blocks = read_recordings(
        arguments.recording, config.signals, config.recording, extra=vibration_signals(config)
    )
    return RecordingPlant(blocks), config


def _write_config(path: Path, config: Config, site: Site) -> None:
    """Never over a file that a person wrote. The mode is always the default, `observe`."""
    header = "# Written by `rotorwatch-sim serve`, which writes it again at its next start.\n"
    tables = changed_keys(config)
    for key in ("signals", "recording", "devices", "plc", "service", "store"):
        tables.pop(key, None)
    try:
        if path.is_file() and not header.encode().startswith(path.read_bytes()[: len(header)]):
            raise InputError(f"{path} exists, and `serve` did not write it; give another name")
        path.write_text(f"{header}\n{toml_text(tables)}\n{site.config_text()}", "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _announce(site: Site, arguments: argparse.Namespace) -> None:
    real_ports = {"plc": arguments.serial_port, "accelerometer": arguments.accelerometer}
    for device in site.devices:
        own = real_ports.get(device.name)
        where = own if isinstance(own, str) else device.endpoint
        print(
            f"{device.name}: {len(device.signals)} signals at {device.rate_hz:g} Hz, "
            f"{device.protocol} on {where}"
        )
    if arguments.write_config:
        print(f"Try: rotorwatch check --config {arguments.write_config}")
    print("Ctrl-C stops it.", flush=True)


def _follow(site: Site, stop_after_s: float) -> None:
    """Prints each command and wire fault as it happens."""
    plc = site.plc
    commands = faults = expiries = 0
    is_over = False
    while not is_over:
        is_over = site.finished.is_set() or plc.time_s >= stop_after_s
        for entry in plc.log[commands:]:
            commands += 1
            offsets = ", ".join(f"{offset:+.2f}°" for offset in entry.command.offsets_deg)
            _say(entry.time_s, f"{entry.command.kind} {offsets}: {entry.verdict}")
        for fault in site.injected[faults:]:
            faults += 1
            _say(fault.at_s, f"wire fault: {fault.kind}")
        if plc.expiries > expiries:
            expiries = plc.expiries
            _say(plc.time_s, "the trial expired: no heartbeat")
        time.sleep(0.05)


def _say(time_s: float, text: str) -> None:
    print(f"{time_s:9.1f} s  {text}", flush=True)


def _positive(text: str) -> float:
    try:
        if 0 < (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _wire_fault(text: str) -> WireFault:
    name, _, when = text.partition("@")
    at_s, _, seconds = when.partition("+")
    kinds = (*FAULT_KINDS, *HABITS)
    kind = next((kind for kind in kinds if kind == name), None)
    if kind is None or not at_s:
        raise argparse.ArgumentTypeError(f"write it as unplug@60+2, with one of {', '.join(kinds)}")
    return WireFault(0.0 if at_s == "0" else _positive(at_s), kind, _positive(seconds or "0.2"))
