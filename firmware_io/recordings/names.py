"""What a column's name says: which signal it is, and in which unit."""

import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from firmware_io.signals import BLADES, SI_UNITS
from firmware_io.units import find_unit

SHAFT_SPEED = "shaft_speed"  # of the shaft that a bearing sits on; read only when asked for


class Rank(IntEnum):
    """Of two columns for one signal, the lower rank wins. A tie is never settled by guessing."""

    OWN = 0
    OPENFAST = 1
    COMMON = 2
    STAND_IN = 3  # not quite the signal, but good enough where nothing better is recorded
    LAST_RESORT = 4


@dataclass(frozen=True, slots=True)
class Meaning:
    signal: str
    rank: Rank
    unit: str | None = None  # what the name implies if the file gives none
    sign: float = 1.0  # these two take a simulator's convention to the product's, in SI
    offset: float = 0.0


# signal: OpenFAST's unit, its channel, then other names for it and stand-ins. # is the blade.
_OPENFAST = {
    "azimuth": ("deg", "Azimuth", "LSSTipPxa LSSTipPxs LSSTipP", "LSSGagPxa LSSGagP"),
    "rotor_speed": ("rpm", "RotSpeed", "LSSTipVxa LSSTipVxs LSSTipV", "RtSpeed LSSGagVxa LSSGagV"),
    "generator_speed": ("rpm", "GenSpeed", "HSShftV", ""),
    "generator_torque": ("kN*m", "GenTq", "", ""),
    "power": ("kW", "GenPwr", "", ""),
    "wind_speed": ("m/s", "Wind1VelX", "WindVxi WindHubVelX", "Wind1VelXY HorWindV RtVAvgxh"),
    "fore_aft_acceleration": ("m/s^2", "NcIMUTAxs", "", "YawBrTAxp"),
    "side_side_acceleration": ("m/s^2", "NcIMUTAys", "", "YawBrTAyp"),
    "nod_acceleration": ("deg/s^2", "NcIMURAys", "", "YawBrRAyp"),
    "yaw_acceleration": ("deg/s^2", "NcIMURAzs", "", "YawBrRAzp"),
    "shaft_tilt_moment": ("kN*m", "LSSTipMys", "", "LSSGagMys"),
    "shaft_yaw_moment": ("kN*m", "LSSTipMzs", "", "LSSGagMzs"),
    "blade#_pitch": ("deg", "BldPitch#", "PtchPMzc# PtchPMzb# BlPitch#", ""),
    "blade#_pitch_demand": ("deg", "BlPitchC#", "BldPitchC#", ""),
    "blade#_flap_moment": ("kN*m", "RootMyc#", "RootMOoP#", "RootMyb# RootMFlp#"),
    "blade#_edge_moment": ("kN*m", "RootMxc#", "RootMIP#", "RootMxb# RootMEdg#"),
}

# Patterns for names with everything but letters and digits removed.
_SPEED = "(speed|spd|rpm|velocity|drehzahl)"
_ACCELERATION = "acc(el|eleration)?"
_PLACE = "(nac|nacelle|tower|twr|towertop)?"
_BLADE = "(blade|bld|bl|b)?#"
_MOMENT = "(bending)?(moment|mom)?"
_PITCH = "(blade)?pitch(angle|ang|position|pos|winkel)?"
_DEMAND = "(demand|dem|setpoint|sp|ref|reference|command|cmd)"
_IEC = r"(\w*?){}\d?(mx)?({})(instmag|mag)?f?"  # IEC 61400-25: a logical node and its data name


def _root_moment(direction: str) -> str:
    what = f"(root)?{direction}(wise)?(root)?{_MOMENT}"
    return f"{_BLADE}{what}|(blade)?({what}|m{direction}){_BLADE}"


def _acceleration(direction: str) -> str:
    return f"{_PLACE}(({direction}){_ACCELERATION}|{_ACCELERATION}{_PLACE}({direction}))"


_COMMON = {
    "azimuth": "(rotor|blade1)?(azimuth?|azi)(angle|position|pos)?|rotor(position|pos|angle)|"
    + _IEC.format("wrot", "rotpos"),
    "rotor_speed": f"(rotor|rot|lss|hub|lowspeedshaft|mainshaft){_SPEED}|(speed|rpm|n)rotor|"
    + _IEC.format("wrot", "rotspd"),
    "generator_speed": f"(generator|gen|hss|highspeedshaft){_SPEED}|(speed|rpm|n)gen(erator)?|"
    + _IEC.format("wgen", "spd|rotspd"),
    "generator_torque": "(generator|gen)(torque|trq|tq)|" + _IEC.format("wcnv", "torq"),
    "power": "(generator|gen|active|electrical|electric|elec|grid)(power|pwr)|wirkleistung|"
    + _IEC.format("wtur", "w"),
    "wind_speed": "(nacelle|hub)?wind(speed|spd|geschwindigkeit)|"
    + _IEC.format("w(nac|met)", "wdspd|horwdspd"),
    "air_density": "airdens(ity)?|rhoair",
    "fore_aft_acceleration": _acceleration("foreaft|fa"),
    "side_side_acceleration": _acceleration("side(to)?side|ss|lateral"),
    "blade#_pitch": f"{_BLADE}{_PITCH}|{_PITCH}{_BLADE}|pitch#angle|(blade)#angle|bladeangle#|"
    + _IEC.format("wrot", "ptangvalbl#|blpthangval#"),
    "blade#_pitch_demand": f"{_BLADE}{_PITCH}{_DEMAND}|{_PITCH}({_DEMAND}{_BLADE}|#{_DEMAND})|"
    + _IEC.format("wrot", "ptangspbl#"),
    "blade#_flap_moment": _root_moment("flap"),
    "blade#_edge_moment": _root_moment("edge"),
    SHAFT_SPEED: "shaft(speed|rpm)",
}
_STAND_INS = {
    "power": _IEC.format("wgen", "w"),
    "wind_speed": r"ws|wsp|wind|(u|ws|windspeed)\d+m",
    "blade1_pitch": f"(collective)?{_PITCH}|" + _IEC.format("wrot", "blpthangval"),
    "blade1_flap_moment": f"(blade)?(root)?flap(wise)?{_MOMENT}",
    "blade1_edge_moment": f"(blade)?(root)?edge(wise)?{_MOMENT}",
    SHAFT_SPEED: "rpm",
}
_TIME = re.compile(
    r"(t|(date|elapsed|rel|relative|utc|local|sample|unix|epoch|sim|plc)?time(stamp)?(utc|local)?"
    r"|date|datum|zeit(stempel)?|uhrzeit|tid|tijd|temps|tiempo|tempo|elapsed|seconds|secs|epoch"
    r"|xvalue|时间|時間|время)\d?"
)
_BRACKETS = re.compile(r"(.*?)[\s_/,]*(?:\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\})")
_MEASURED = re.compile(r"(avg|mean|smp|act|actual|meas|measured)$")


def squash(name: str) -> str:
    """Letters and digits only, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(name: str) -> tuple[str, str | None]:
    """`speed [rpm]`, `speed (rpm)`, `speed / rpm` and `speed in rpm` to label and unit."""
    text = unicodedata.normalize("NFKC", name[:256]).strip()
    if (found := _BRACKETS.fullmatch(text)) and found[1]:
        return found[1], (found[2] or found[3] or found[4] or "").strip() or None
    if (found := re.fullmatch(r"(.+?)(?: in | ?/ ?|, ?)(.+)", text)) and find_unit(found[2]):
        return found[1], found[2]
    return text, None


def suffixes(label: str) -> list[tuple[str, str]]:
    """Every way to take the end of `speed_rad_s` for a unit, the longest first."""
    found = []
    for cut in list(re.finditer(r"[_ ]+", label))[-4:]:
        unit = re.sub(r"(?i)^(mm?|rad|deg|kg|km)[_ ]?(s2?|m3|h)$", r"\1/\2", label[cut.end() :])
        if cut.start() and find_unit(unit) and unit != "1":
            found.append((label[: cut.start()], unit))
    return found


def suffix_unit(label: str, si_unit: str) -> str | None:
    """The unit at the end of a label, if it suits the quantity."""
    if si_unit == "s" and re.search(r"(?i)[_ ]ms$", label):
        return "ms"
    units = (unit for _, unit in suffixes(label))
    return next((unit for unit in units if (find_unit(unit) or [""])[0] == si_unit), None)


def si_unit_of(signal: str) -> str | None:
    return "rad/s" if signal == SHAFT_SPEED else SI_UNITS.get(signal)


def _for_each_blade(signal: str, text: str) -> list[tuple[str, str]]:
    blades = map(str, BLADES if "#" in signal else [1])
    return [(signal.replace("#", blade), text.replace("#", blade)) for blade in blades]


_OWN = {squash(signal): signal for signal in (*SI_UNITS, SHAFT_SPEED)}
_CHANNELS = {
    channel.lower(): Meaning(signal, Rank(rank), unit)
    for pattern, (unit, *groups) in _OPENFAST.items()
    for rank, group in zip((Rank.OPENFAST, Rank.COMMON, Rank.STAND_IN), groups, strict=True)
    for signal, channels in _for_each_blade(pattern, group)
    for channel in channels.split()
}


@lru_cache(maxsize=1)
def _patterns() -> list[tuple[re.Pattern[str], Meaning]]:
    return [
        (re.compile(text), Meaning(signal, rank))
        for rank, patterns in ((Rank.COMMON, _COMMON), (Rank.LAST_RESORT, _STAND_INS))
        for pattern, texts in patterns.items()
        for signal, text in _for_each_blade(pattern, texts)
    ]


def _meaning(label: str) -> Meaning | None:
    key = squash(label)
    if label.startswith(("-", "_")):
        return None  # OpenFAST's way to negate a channel
    if label not in SI_UNITS and label.lower() in _CHANNELS:
        return _CHANNELS[label.lower()]
    if key in _OWN:
        return Meaning(_OWN[key], Rank.OWN)
    if key in _CHANNELS:
        return Meaning(_CHANNELS[key].signal, max(_CHANNELS[key].rank, Rank.COMMON))
    # A PLC's symbol has a path and a type prefix, as in MAIN.fRotorSpeed.
    symbol = squash(re.sub(r"^(.*[./])?((f|r|lr)(?=[A-Z][a-z]))?", "", label))
    for form in dict.fromkeys((key, _MEASURED.sub("", key), symbol)):
        for pattern, meaning in _patterns():
            if pattern.fullmatch(form):
                return meaning
        if form in _OWN:
            return Meaning(_OWN[form], Rank.COMMON)
    return None


@lru_cache(maxsize=4096)
def recognise(name: str) -> Meaning | None:
    """The signal that a column of this name holds, if the name leaves no doubt."""
    label, unit = split_unit(name)
    if label in (*SI_UNITS, "time") and (not unit or find_unit(unit)):  # spares the patterns
        return Meaning(label, Rank.OWN) if label != "time" else None
    if unit and not find_unit(unit) and (whole := _meaning(f"{label} {unit}")):
        return whole
    for stem, suffix in suffixes(label):
        meaning = _meaning(stem)
        if meaning and (find_unit(suffix) or [""])[0] == si_unit_of(meaning.signal):
            return Meaning(meaning.signal, meaning.rank, suffix)
    meaning = _meaning(label)
    if meaning and meaning.unit is None and squash(label).endswith("rpm"):
        return Meaning(meaning.signal, meaning.rank, "rpm")
    return meaning


@lru_cache(maxsize=4096)
def is_time_name(name: str) -> bool:
    label = split_unit(name)[0]
    stems = [label, *(stem for stem, _ in suffixes(label) if suffix_unit(label, "s"))]
    return any(_TIME.fullmatch(squash(stem)) for stem in stems)


def is_known_name(name: str) -> bool:
    return is_time_name(name) or recognise(name) is not None
