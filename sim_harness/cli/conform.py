"""`rotorwatch-sim conform`: tests a PLC's side of the trim handshake."""

import argparse
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from edge.cli.inputs import check_output
from edge.config import Config, load_config
from edge.outputs.files import write_whole
from firmware_io.errors import InputError
from sim_harness.conformance.modbus_bench import modbus_bench
from sim_harness.conformance.protocol import RuleResult, check_plc
from sim_harness.conformance.session import Bench, Declared, Session
from sim_harness.conformance.virtual_bench import VirtualBench
from sim_harness.plc import PlcLimits
from sim_harness.plc.scanned import ScannedPlc

_LIMITS = {"max_offset": (0.1, 30.0), "max_step": (0.1, 30.0), "max_sum": (0.0, 1.0)}


def configure(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True).add_argument
    which("--config", type=Path, metavar="T.toml", help="with the PLC's [[devices]] and [plc]")
    which("--virtual", action="store_true", help="test the reference, to see what a pass is")
    add = parser.add_argument
    add(
        "--write-to-plc",
        action="store_true",
        help="needed: it moves the pitch, and clears any trim",
    )
    add("--no-turbine", action="store_true", help="for a config without a speed signal")
    add("--no-prompts", action="store_true", help="skip the rules that need a person")
    add("--protocol", type=Path, metavar="P.md", help="default: conformance-DATE-TIME.md")
    add = parser.add_argument_group("the PLC's own limits").add_argument
    for name in _LIMITS:
        default = getattr(PlcLimits(), f"{name}_deg")
        flag = "--" + name.replace("_", "-")
        add(flag, type=float, default=default, metavar="DEG", help="default: %(default)s")


def run(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it still ends at zero
    if arguments.config and not arguments.write_to_plc:
        raise InputError(
            "this test writes to the PLC: it moves the pitch, and clears the committed offsets. "
            "On a bench, add --write-to-plc"
        )
    config = load_config(arguments.config)
    declared = _declared(arguments, config)
    path = arguments.protocol or Path(time.strftime("conformance-%Y%m%d-%H%M%S.md"))
    check_output(path, [arguments.config] if arguments.config else [])
    bench: Bench
    with ExitStack() as stack:
        if arguments.virtual:
            limits = PlcLimits()
            bench, where = VirtualBench(ScannedPlc(limits), limits), "The reference PLC"
        else:
            is_attended = not arguments.no_prompts and sys.stdin.isatty()
            bench = real = stack.enter_context(
                modbus_bench(config, has_rotor=not arguments.no_turbine, is_attended=is_attended)
            )
            where = f"The PLC at {real.master.device.endpoint}, unit {real.master.device.unit_id}"
        plc = Session(bench, declared)
        protocol = check_plc(plc, _show)
    write_whole(path, protocol.markdown(plc, where).encode())
    print(f"\n{protocol.verdict}")
    if any(protocol.found.committed):
        print(f"It had the offsets {protocol.found.committed} committed before, in 0.001°.")
    print(f"Wrote {path}")
    return 0 if protocol.has_passed else 1


def _declared(arguments: argparse.Namespace, config: Config) -> Declared:
    counts = {}
    for name, (least, most) in _LIMITS.items():
        if not least <= (degrees := getattr(arguments, name)) <= most:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} must be from {least:g} to {most:g}°, not {degrees:g}")
        counts[name] = round(1000 * degrees)
    return Declared(
        **counts,
        max_rate_deg_s=config.limits.max_rate_deg_s,
        heartbeat_s=(config.plc or PlcLimits()).heartbeat_s,
        is_positive_to_stall=config.conventions.pitch_positive == "stall",
    )


def _show(result: RuleResult) -> None:
    print(f"{result.grade:8}{result.name:17}{result.statement}", flush=True)
    if result.detail:
        print(f"{'':25}{result.detail}", flush=True)
