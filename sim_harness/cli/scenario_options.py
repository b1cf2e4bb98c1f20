"""The flags that describe a simulated turbine. Each changes the scenario that it starts from."""

import argparse
from typing import Any, TypeVar, get_args

import msgspec

from firmware_io.errors import InputError
from sim_harness.scenarios import SCENARIOS, load_scenario
from sim_harness.turbine import (
    DESIGNS,
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Scenario,
    Waves,
    Weather,
    YawError,
)
from sim_harness.turbine.faults import Fault
from sim_harness.turbine.sensors import SensorSet

Part = TypeVar("Part", bound=msgspec.Struct)


def add_scenario_options(parser: argparse.ArgumentParser, *, several_winds: bool = False) -> None:
    add = parser.add_argument_group("turbine and wind").add_argument
    add("--scenario", default="healthy", help=f"a TOML file, or one of {', '.join(SCENARIOS)}")
    add("--seed", type=int, help="another number gives other turbulence and noise")
    add("--model", choices=tuple(DESIGNS), help="default: 5MW")
    add("--floating", action="store_true", help="on a spar, in waves near 1P")
    add("--ipc", action="store_true", help="individual pitch control")
    add(
        "--wind",
        type=float,
        nargs="+" if several_winds else 1,
        metavar="M/S",
        help="mean speed (default: 13)" + ("; several give one recording each" * several_winds),
    )
    add("--turbulence", type=float, metavar="SHARE", help="as 0.12 (default: IEC class C)")
    add("--shear", type=float, metavar="EXPONENT", help="default: 0.2")
    add("--weather", action="store_true", help="wandering wind, with lulls, storms and stops")

    add = parser.add_argument_group("faults").add_argument
    add("--misalignment", type=float, nargs=3, metavar="DEG", help="hidden, for each blade")
    add("--trim", type=float, nargs=3, metavar="DEG", help="commanded, for each blade")
    add("--mass", type=float, nargs=2, metavar=("BLADE", "PERCENT"), help="of one blade's mass")
    add("--gauge-gain", type=float, nargs=2, metavar=("BLADE", "GAIN"), help="of a flap gauge")
    add("--icing", action="store_true", help="uneven ice that grows for half an hour")
    add("--yaw", type=float, metavar="DEG", help="yaw error")
    add("--onset", type=float, metavar="SECONDS", help="when these faults begin (default: 0)")

    add = parser.add_argument_group("sensors").add_argument
    sets = get_args(SensorSet)
    add("--sensors", nargs="+", choices=sets, metavar="SET", help=", ".join(sets))
    add("--rate", type=float, metavar="HZ", help="1 to 200 (default: 10)")
    add("--noise", type=float, metavar="TIMES", help="the usual noise; 0 gives ideal signals")
    add("--snr", type=float, metavar="DB", help="of the vibration signals")


def scenario_from(arguments: argparse.Namespace) -> Scenario:
    return scenarios_from(arguments)[0]


def scenarios_from(arguments: argparse.Namespace) -> list[Scenario]:
    """One for each wind, each with a seed of its own."""
    start = load_scenario(arguments.scenario)
    try:
        scenario = _apply(arguments, start)
        return [
            _changed(
                scenario,
                seed=scenario.seed + 1000 * place,
                wind=_changed(scenario.wind, speed=speed),
            )
            for place, speed in enumerate(arguments.wind or [None])
        ]
    except ValueError as error:
        raise InputError(str(error)) from error


def with_flags(scenario: Scenario) -> Scenario:
    """A PLC always knows its status flags, and the gate needs them."""
    sensors = _changed(scenario.sensors, sets=(*scenario.sensors.sets, "status"))
    return _changed(scenario, sensors=sensors)


def _apply(arguments: argparse.Namespace, start: Scenario) -> Scenario:
    faults = _faults(arguments)
    if arguments.onset is not None and not faults:
        raise InputError("--onset needs a fault flag, such as --misalignment")
    replaced = {type(fault) for fault in faults}
    sets = tuple(arguments.sensors or start.sensors.sets)
    if arguments.gauge_gain and not arguments.sensors:
        sets += ("full",)
    return _changed(
        start,
        seed=arguments.seed,
        model=arguments.model,
        ipc=arguments.ipc or None,
        waves=start.waves or (Waves() if arguments.floating else None),
        weather=start.weather or (Weather() if arguments.weather else None),
        wind=_changed(start.wind, turbulence=arguments.turbulence, shear=arguments.shear),
        faults=(*(fault for fault in start.faults if type(fault) not in replaced), *faults),
        trim_deg=arguments.trim and tuple(arguments.trim),
        sensors=_changed(
            start.sensors,
            sets=sets,
            rate_hz=arguments.rate,
            noise=arguments.noise,
            snr_db=arguments.snr,
        ),
    )


def _faults(arguments: argparse.Namespace) -> list[Fault]:
    start_s = arguments.onset or 0.0
    faults: list[Fault] = []
    if arguments.misalignment:
        faults.append(PitchMisalignment(offsets_deg=tuple(arguments.misalignment), start_s=start_s))
    if arguments.mass:
        blade, percent = _on_blade("--mass", arguments.mass)
        faults.append(MassImbalance(blade=blade, percent=percent, start_s=start_s))
    if arguments.gauge_gain:
        blade, gain = _on_blade("--gauge-gain", arguments.gauge_gain)
        faults.append(GaugeFault(blade=blade, gain=gain, start_s=start_s))
    if arguments.icing:
        faults.append(Icing(start_s=start_s))
    if arguments.yaw is not None:
        faults.append(YawError(angle_deg=arguments.yaw, start_s=start_s))
    return faults


def _on_blade(flag: str, values: list[float]) -> tuple[int, float]:
    if values[0] not in (1, 2, 3):
        raise InputError(f"{flag} takes the blade first: 1, 2 or 3, not {values[0]:g}")
    return int(values[0]), values[1]


def _changed(part: Part, **changes: Any) -> Part:
    """Built anew, so that its checks run. None leaves a field as it is."""
    given = {name: value for name, value in changes.items() if value is not None}
    return type(part)(**msgspec.structs.asdict(part) | given)
