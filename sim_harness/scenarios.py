"""Named scenarios, and scenarios from TOML files."""

import difflib
import re
from pathlib import Path
from typing import get_args

import msgspec
from msgspec import inspect
from msgspec.structs import replace

from edge.config.checking import key_name
from edge.config.toml_text import Keys, line_of, parse_toml
from firmware_io.errors import InputError
from firmware_io.text import read_text
from sim_harness.turbine import (
    GaugeFault,
    Icing,
    MassImbalance,
    PitchMisalignment,
    Scenario,
    Sensors,
    Stop,
    Waves,
    Weather,
    Wind,
    WindChange,
    YawError,
)
from sim_harness.turbine.actuator_settings import ActuatorFault, ActuatorParameters
from sim_harness.turbine.faults import Event, Fault
from sim_harness.wind_series import SERIES

_ONE_DEGREE = PitchMisalignment(offsets_deg=(0, 1, 0))
_FULL = Sensors(sets=("full",))
_PITCH = Scenario(faults=(_ONE_DEGREE,))

SCENARIOS: dict[str, Scenario] = {
    "healthy": Scenario(),
    "probe": Scenario(trim_deg=(1, -0.5, -0.5)),
    # As good as rotors come: 0.1° off, half of grade G16, and imperfect sensors.
    "good_rotor": Scenario(
        weather=Weather(),
        faults=(PitchMisalignment(offsets_deg=(0.1, 0, 0)), MassImbalance(blade=3, kgm=690)),
        sensors=Sensors(
            encoder_eccentricity_deg=0.2,
            flap_gains=(1.02, 0.99, 0.98),
            offsets={"fore_aft_acceleration": 0.08, "side_side_acceleration": -0.05},
        ),
    ),
    "pitch": _PITCH,
    "pitch_all": Scenario(
        wind=Wind(turbulence=0.12), faults=(PitchMisalignment(offsets_deg=(2, 0.5, -1.5)),)
    ),
    "mass": Scenario(faults=(MassImbalance(blade=1, percent=1.17),)),
    "pitch_and_mass": Scenario(faults=(_ONE_DEGREE, MassImbalance(blade=1, percent=1.17))),
    "yaw": Scenario(wind=Wind(speed=8), faults=(YawError(angle_deg=10),), sensors=_FULL),
    "icing": Scenario(wind=Wind(speed=9), faults=(Icing(start_s=300, growth_s=900),)),
    "gauge": Scenario(
        wind=Wind(speed=18),
        ipc=True,
        faults=(GaugeFault(blade=1, gain=0.95, start_s=300),),
        sensors=_FULL,
    ),
    "stuck_valve": Scenario(
        wind=Wind(speed=18),
        actuator=ActuatorParameters(),
        actuator_faults=(ActuatorFault(kind="slit_lock", size=0.002, blade=3, start_s=300),),
        sensors=Sensors(sets=("pitch_system",), rate_hz=50),
    ),
    "stop": Scenario(events=(Stop(start_s=180, end_s=300),)),
    "storm": Scenario(
        wind=Wind(speed=20),
        wind_changes=(
            WindChange(at_s=120, wind=Wind(speed=32), ramp_s=120),
            WindChange(at_s=600, wind=Wind(speed=15), ramp_s=120),
        ),
    ),
    "weather": Scenario(weather=Weather()),
    "small": replace(_PITCH, model="2.3MW", blade2="behind"),
    "floating": replace(_PITCH, waves=Waves()),
    **{f"series_{name.lower()}": series.scenario() for name, series in SERIES.items()},
}


def load_scenario(source: str | Path) -> Scenario:
    """By name, or else from a TOML file."""
    if isinstance(source, str) and source in SCENARIOS:
        return SCENARIOS[source]
    path = Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"no scenario {str(source)!r}; give a file or {', '.join(SCENARIOS)}")
    text = read_text(path)
    if not (document := parse_toml(path, text)):
        raise InputError(f"{path}: sets no key; for the defaults, use the scenario healthy")
    try:
        return msgspec.convert(document, Scenario)
    except msgspec.ValidationError as error:
        keys, problem = _explain(str(error))
        line = line_of(text, keys)
        place = [f"{path}, line {line}" if line else str(path), key_name(keys)]
        raise InputError(": ".join([*filter(None, place), problem])) from error


def _explain(message: str) -> tuple[Keys, str]:
    """The key that msgspec's message is about, and the problem in plain words."""
    problem, _, where = message.partition(" - at `$")
    steps = re.findall(r"\.(\w+)|\[(\d+)\]", where)
    keys: Keys = tuple(name or int(index) for name, index in steps)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        known = _keys_under(keys)
        close = difflib.get_close_matches(
            unknown[1], [key for key in known if key != unknown[1]], 1
        )
        advice = f"; did you mean {close[0]}?" if close else " here"
        return (*keys, unknown[1]), f"no such key{advice}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", problem):
        keys, problem = (*keys, missing[1]), "missing"
    elif (ranged := re.match(r"(\w+) (must be .*)", problem)) and ranged[1] in _keys_under(keys):
        keys, problem = (*keys, ranged[1]), ranged[2]
    if keys[-1:] == ("kind",) and keys[0] in ("faults", "events"):
        kinds = get_args(Fault if keys[0] == "faults" else Event)
        return keys, f"must be one of {', '.join(kind.__struct_config__.tag for kind in kinds)}"
    if problem.startswith("Invalid enum"):
        choices = (kind for kind in _types_at(keys) if isinstance(kind, inspect.LiteralType))
        return keys, f"must be one of {', '.join(str(v) for kind in choices for v in kind.values)}"
    return keys, problem[:1].lower() + problem[1:].replace("`", "").replace("object", "table")


def _types_at(keys: Keys) -> list[inspect.Type]:
    """Every type that the value at these keys may have."""
    kinds = [inspect.type_info(Scenario)]
    for key in keys:
        inner = [kind.item_type for kind in kinds if isinstance(kind, inspect.CollectionType)]
        inner += [field.type for field in _fields(kinds) if field.name == key]
        kinds = [each for kind in inner for each in getattr(kind, "types", (kind,))]
    return kinds


def _fields(kinds: list[inspect.Type]) -> list[inspect.Field]:
    return [each for kind in kinds if isinstance(kind, inspect.StructType) for each in kind.fields]


def _keys_under(keys: Keys) -> list[str]:
    return [field.name for field in _fields(_types_at(keys))]
