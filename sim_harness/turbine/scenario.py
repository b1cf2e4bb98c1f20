"""Everything that defines a run. Equal scenarios give equal samples."""

from itertools import pairwise
from typing import Literal, get_args

from sim_harness.turbine.actuator_settings import ActuatorFault, ActuatorParameters
from sim_harness.turbine.checks import ScenarioError, Settings
from sim_harness.turbine.designs import DESIGNS, Design
from sim_harness.turbine.faults import Event, Fault, Triple
from sim_harness.turbine.sensors import Sensors
from sim_harness.turbine.variants import variant_of

Model = Literal["5MW", "2.3MW"]


class Wind(Settings, frozen=True, kw_only=True):
    speed: float = 13.0  # m/s, the mean at hub height
    turbulence: float | None = None  # intensity, as 0.12; by default that of IEC class C
    shear: float = 0.2  # exponent of the power law
    yaw_deg: float = 0.0  # positive with the nacelle turned anticlockwise, seen from above
    upflow_deg: float = 0.0
    air_density: float = 1.225

    def __post_init__(self) -> None:
        self.require("speed", 0, 45)
        self.require("turbulence", 0, 0.5)
        self.require("shear", -0.3, 0.7)
        self.require("yaw_deg", -45, 45)
        self.require("upflow_deg", -20, 20)
        self.require("air_density", 0.7, 1.6)

    @property
    def deviation(self) -> float:
        """The standard deviation of the wind speed, in m/s."""
        if self.turbulence is None:
            return min(0.12 * (0.75 * self.speed + 5.6), 0.4 * self.speed)
        return self.turbulence * self.speed


class WindChange(Settings, frozen=True, kw_only=True):
    at_s: float
    wind: Wind
    ramp_s: float = 30.0

    def __post_init__(self) -> None:
        self.require("at_s", 0)
        self.require("ramp_s", 0)


class Weather(Settings, frozen=True, kw_only=True):
    """For long runs: conditions wander away from the scenario's wind, with lulls and storms."""

    mean_speed: float = 8.5  # m/s, of a Rayleigh distribution
    persistence_h: float = 24.0
    hours_between_storms: float | None = 150.0
    hours_between_stops: float | None = 60.0  # for the grid or for service
    yaw_wander_deg: float = 2.0  # standard deviation that the yaw drive leaves

    def __post_init__(self) -> None:
        self.require("mean_speed", 2, 20)
        self.require("persistence_h", 0.1)
        self.require("hours_between_storms", 1)
        self.require("hours_between_stops", 1)
        self.require("yaw_wander_deg", 0, 10)


class Waves(Settings, frozen=True, kw_only=True):
    """A JONSWAP sea. The default peak, 0.17 Hz, lies within the 5 MW rotor's range of 1P."""

    height_m: float = 2.5  # significant
    period_s: float = 6.0  # of the peak
    heading_deg: float = 30.0  # from the wind
    spread_deg: float = 0.0  # standard deviation of the waves' directions; real seas have 20 to 35

    def __post_init__(self) -> None:
        self.require("height_m", 0, 12)
        self.require("period_s", 3, 20)
        self.require("heading_deg", -180, 180)
        self.require("spread_deg", 0, 90)


class Scenario(Settings, frozen=True, kw_only=True):
    format: Literal[1] = 1
    seed: int = 0
    model: Model = "5MW"
    variant: int | None = None  # the seed of a turbine of 1 to 15 MW that is drawn around the model
    blade2: Literal["ahead", "behind"] = "ahead"  # behind: the blades pass in the order 1-2-3

    wind: Wind = Wind()
    wind_changes: tuple[WindChange, ...] = ()
    weather: Weather | None = None
    waves: Waves | None = None  # with waves, the turbine floats on a spar

    faults: tuple[Fault, ...] = ()
    events: tuple[Event, ...] = ()

    trim_deg: Triple = (0.0, 0.0, 0.0)
    min_pitch_deg: float = -5.0  # no blade is sent below this; at 0 it clips a negative trim
    ipc: bool = False  # individual pitch control
    actuator: ActuatorParameters | None = None  # by default an ideal servo
    actuator_faults: tuple[ActuatorFault, ...] = ()  # at most one a blade

    sensors: Sensors = Sensors()

    @property
    def design(self) -> Design:
        base = DESIGNS[self.model]
        return base if self.variant is None else variant_of(base, self.variant)

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise ScenarioError(f"seed must be 0 or more, not {self.seed}")
        self.require("variant", 0)
        self.require("trim_deg", -15, 15)
        self.require("min_pitch_deg", -5, 10)
        if self.model not in get_args(Model):
            raise ScenarioError(f"model must be one of {', '.join(get_args(Model))}")
        if self.weather and self.wind_changes:
            raise ScenarioError("give weather or wind_changes, not both")
        if any(b.at_s < a.at_s + a.ramp_s for a, b in pairwise(self.wind_changes)):
            raise ScenarioError("each of wind_changes must come after the ramp of the one before")
        if self.actuator_faults and self.actuator is None:
            raise ScenarioError("actuator_faults need an actuator")
        if len({fault.blade for fault in self.actuator_faults}) < len(self.actuator_faults):
            raise ScenarioError("actuator_faults may hold one fault for each blade")
