"""Which signals the turbine offers, and how its instruments spoil them."""

import math
from typing import Literal

from sim_harness.turbine.checks import ScenarioError, Settings
from sim_harness.turbine.faults import Triple

SensorSet = Literal["nacelle", "shaft", "full", "pair", "gearbox", "pitch_system", "status"]


def per_blade(name: str) -> tuple[str, ...]:
    return tuple(f"blade{blade}_{name}" for blade in (1, 2, 3))


_NACELLE = (
    "azimuth",
    "rotor_speed",
    "generator_speed",
    "generator_torque",
    "power",
    "wind_speed",
    *per_blade("pitch"),
    "fore_aft_acceleration",
    "side_side_acceleration",
)
_SHAFT = ("shaft_tilt_moment", "shaft_yaw_moment", "nod_acceleration", "yaw_acceleration")
_PAIR = ("fore_aft_acceleration_left", "fore_aft_acceleration_right")
_GEARBOX = ("gearbox_axial_velocity", "gearbox_lateral_velocity", "gearbox_vertical_velocity")
VALVES = (*per_blade("valve_command"), *per_blade("valve_position"))

# Every set comes on top of the nacelle's.
SENSOR_SETS: dict[SensorSet, tuple[str, ...]] = {
    "nacelle": _NACELLE,
    "shaft": _SHAFT,
    "full": (*_SHAFT, *per_blade("flap_moment"), *per_blade("edge_moment")),
    "pair": _PAIR,
    "gearbox": _GEARBOX,
    "pitch_system": (*per_blade("pitch_demand"), *VALVES),
    "status": (*per_blade("trim"), "air_density", "service_mode", "curtailed", "iced"),
}
ON_REQUEST = ("azimuth_counts", "azimuth_pulse", "true_azimuth", *per_blade("true_pitch"))
SIGNALS = (*dict.fromkeys(name for names in SENSOR_SETS.values() for name in names), *ON_REQUEST)

ACCELEROMETERS = ("fore_aft_acceleration", "side_side_acceleration", *_PAIR)
VIBRATION = (*ACCELEROMETERS, *_SHAFT, *_GEARBOX)

# Standard deviations of one sample in SI units, for ordinary industrial instruments.
USUAL_NOISE = {
    "azimuth": math.radians(0.02),
    "rotor_speed": 5e-4,
    "generator_speed": 0.02,
    "generator_torque": 40.0,
    "power": 4e3,
    "wind_speed": 0.2,
    **dict.fromkeys(per_blade("pitch"), math.radians(0.004)),
    **dict.fromkeys(ACCELEROMETERS, 2e-3),
    **dict.fromkeys(("nod_acceleration", "yaw_acceleration"), 5e-4),
    **dict.fromkeys(("shaft_tilt_moment", "shaft_yaw_moment"), 15e3),
    **dict.fromkeys((*per_blade("flap_moment"), *per_blade("edge_moment")), 10e3),
    **dict.fromkeys(_GEARBOX, 5e-5),
}


class Sensors(Settings, frozen=True, kw_only=True):
    sets: tuple[SensorSet, ...] = ("nacelle",)
    add: tuple[str, ...] = ()  # single signals
    drop: tuple[str, ...] = ()
    rate_hz: float = 10.0

    noise: float = 1.0  # times the usual noise; 0 gives ideal signals
    snr_db: float | None = None  # sets the noise of the vibration signals instead
    noise_levels: dict[str, float] = {}  # noqa: RUF012 - standard deviations that override both
    offsets: dict[str, float] = {}  # noqa: RUF012 - msgspec copies an empty default

    flap_gains: Triple = (1.0, 1.0, 1.0)
    edge_gains: Triple = (1.0, 1.0, 1.0)
    anemometer_gain: float = 1.0
    gravity: bool = True  # the accelerometers read it as the nacelle tilts, as real ones do
    encoder_eccentricity_deg: float = 0.0  # amplitude of a false 1P in azimuth, and so in speed
    encoder_phase_deg: float = 40.0
    counts_per_revolution: int = 4096

    def __post_init__(self) -> None:
        self.require("rate_hz", 1, 200)
        self.require("noise", 0, 1000)
        self.require("snr_db", -40, 200)
        self.require("flap_gains", 0.5, 2)
        self.require("edge_gains", 0.5, 2)
        self.require("anemometer_gain", 0.2, 5)
        self.require("encoder_eccentricity_deg", 0, 10)
        self.require("encoder_phase_deg", -360, 360)
        self.require("counts_per_revolution", 4, 2**32)
        for each in self.sets:
            if each not in SENSOR_SETS:
                raise ScenarioError(f"no sensor set {each!r}; there are {', '.join(SENSOR_SETS)}")
        for name in (*self.add, *self.drop, *self.noise_levels, *self.offsets):
            if name not in SIGNALS:
                raise ScenarioError(f"the turbine has no signal {name!r}")
        if not all(0 <= level < math.inf for level in self.noise_levels.values()):
            raise ScenarioError("noise_levels must be finite, and 0 or more")
        if not all(map(math.isfinite, self.offsets.values())):
            raise ScenarioError("offsets must be finite")

    @property
    def signals(self) -> tuple[str, ...]:
        chosen = {*_NACELLE, *self.add}.union(*(SENSOR_SETS[name] for name in self.sets))
        return tuple(name for name in SIGNALS if name in chosen and name not in self.drop)
