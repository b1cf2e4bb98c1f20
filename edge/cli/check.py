"""`rotorwatch check`: tests the wiring. It only reads."""

import argparse
from pathlib import Path

import msgspec
from rich import box
from rich.console import Console
from rich.table import Table

from edge.config import Config, load_config
from edge.service.commissioning import Survey, survey
from firmware_io.commands import LinkError, Offsets
from firmware_io.errors import InputError
from firmware_io.live.owner import line_owners
from firmware_io.ports import THIS_MACHINE


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="T.toml")
    parser.add_argument(
        "--seconds", type=float, default=10.0, help="how long to listen (default: %(default)g)"
    )
    parser.add_argument(
        "--browse", action="store_true", help="list the variables of each OPC UA server instead"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    if not 0 < arguments.seconds <= 3600:
        raise InputError("--seconds must be above 0 and at most 3600")
    config = load_config(arguments.config)
    if arguments.browse:
        return _browse(config, arguments.config, arguments.json)
    if not any(device.signals or device.bursts for device in config.devices):
        raise InputError(
            f"{arguments.config}: no [[devices]] table maps a signal; see docs/buses.md"
        )
    with Console(stderr=True).status(f"Listening for {arguments.seconds:g} s"):
        found = survey(config, arguments.seconds)
    if arguments.json:
        print(msgspec.json.encode(found).decode())
    else:
        _show(found, config, Console(markup=False, highlight=False, emoji=False))
    return 0


def _browse(config: Config, path: Path, as_json: bool) -> int:
    found = {}
    for owner in line_owners(config.devices, THIS_MACHINE):
        try:
            if owner.browse:
                found[owner.name] = owner.browse()
        except LinkError as error:
            raise InputError(f"{owner.name}: {error}") from None
        finally:
            owner.join()
    if not found:
        raise InputError(f'{path}: only a device with protocol = "opcua" can be browsed')
    if as_json:
        print(msgspec.json.encode({"format": 1, "variables": found}).decode())
        return 0
    console = Console(markup=False, highlight=False, emoji=False)
    for name, variables in found.items():
        table = _table((name, "node"), ("now",))
        for variable in variables:
            table.add_row(*map(_printable, (variable.path, variable.node, variable.value)))
        console.print(table)
    return 0


def _printable(text: str) -> str:
    """A server's names must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _show(found: Survey, config: Config, console: Console) -> None:
    settings = {device.name: device for device in config.devices}
    devices = _table(("device", "state"), ("Hz", "of", "lost", "missed", "errors", "line use"))
    for health in found.devices:
        device = settings[health.name]
        share = found.line_shares.get(device.endpoint)
        devices.add_row(
            health.name,
            health.state,
            f"{health.rate_hz:.1f}",
            f"{device.rate_hz * device.time_scale:g}",
            *map(str, (health.lost_samples, health.missed_polls, health.errors)),
            "" if share is None else f"{share:.0%}",
        )
    signals = _table(("signal", "unit"), ("now", "lowest", "highest", "missing"))
    for reading in found.readings:
        figures = (reading.last, reading.lowest, reading.highest)
        cells = ("-" if figure is None else f"{figure:.4g}" for figure in figures)
        signals.add_row(reading.signal, reading.unit, *cells, f"{reading.missing:.0%}")
    console.print(devices, "", signals, "", sep="\n")
    if plc := found.plc:
        console.print(
            f"Handshake: enable switch {'on' if plc.enabled else 'off'}; committed "
            f"{_offsets(plc.committed_deg)}; trial {_offsets(plc.trial_deg)}.\n",
            soft_wrap=True,
        )
    console.print("To look into:" if found.hints else "Nothing looks wrong.")
    for hint in found.hints:
        console.print(f"- {hint}", soft_wrap=True)


def _table(words: tuple[str, ...], figures: tuple[str, ...]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in (*words, *figures):
        table.add_column(name, justify="left" if name in words else "right", overflow="fold")
    return table


def _offsets(offsets: Offsets | None) -> str:
    return ", ".join(f"{offset:+.2f}°" for offset in offsets) if offsets else "none"
