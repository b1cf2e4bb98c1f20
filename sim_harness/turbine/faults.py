"""What can happen to the turbine during a run: faults, stops and curtailment."""

from typing import Literal

from sim_harness.turbine.checks import ScenarioError, Settings

Triple = tuple[float, float, float]


class Episode(Settings, frozen=True, kw_only=True, tag_field="kind"):
    """Holds from `start_s` until `end_s`. One that starts at 0 was there before the run."""

    start_s: float = 0.0
    end_s: float | None = None

    def __post_init__(self) -> None:
        self.require("start_s", 0)
        self.require("end_s", self.start_s)

    def active(self, time_s: float) -> bool:
        return self.start_s <= time_s and (self.end_s is None or time_s < self.end_s)


class PitchMisalignment(Episode, frozen=True, tag="pitch_misalignment"):
    """Built into the blades, so the pitch signals do not show it. Positive towards feather."""

    offsets_deg: Triple

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("offsets_deg", -15, 15)


class MassImbalance(Episode, frozen=True, tag="mass_imbalance"):
    """Extra mass on one blade: `percent` of the blade's own, plus `kgm` about the shaft."""

    blade: int
    percent: float = 0.0
    kgm: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("blade", 1, 3)
        self.require("percent", -20, 20)
        self.require("kgm", -1e5, 1e5)


class Icing(Episode, frozen=True, tag="icing"):
    """Ice grows evenly for `growth_s`, stays, and is shed at `end_s`."""

    mass_percent: Triple = (2.0, 1.2, 0.6)  # of each blade's mass, when fully grown
    lift_loss_per_percent: float = 0.02  # share of lift that each percent of mass costs
    growth_s: float = 1800.0
    flagged: bool = False  # the turbine has an ice detector, which raises `iced`

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("mass_percent", 0, 10)
        self.require("lift_loss_per_percent", 0, 0.05)
        self.require("growth_s", 0)


class YawError(Episode, frozen=True, tag="yaw_error"):
    """Adds to the wind's `yaw_deg`."""

    angle_deg: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("angle_deg", -45, 45)


class GaugeFault(Episode, frozen=True, tag="gauge"):
    """A flap gauge that lies, to the recording and to individual pitch control alike."""

    blade: int
    gain: float = 1.0
    offset_nm: float = 0.0
    drift_nm_per_s: float = 0.0
    frozen: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("blade", 1, 3)
        self.require("gain", -10, 10)
        self.require("offset_nm", -1e8, 1e8)
        self.require("drift_nm_per_s", -1e6, 1e6)


class Stop(Episode, frozen=True, tag="stop"):
    """The turbine feathers and idles, and starts again at `end_s` if the wind allows."""

    reason: Literal["grid", "service"] = "grid"  # service raises `service_mode`


class Curtailment(Episode, frozen=True, tag="curtailment"):
    """Power is held to a share of rated, and `curtailed` is raised."""

    power_share: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.1 <= self.power_share < 1:
            raise ScenarioError(f"power_share must be from 0.1 to under 1, not {self.power_share}")


Fault = PitchMisalignment | MassImbalance | Icing | YawError | GaugeFault
Event = Stop | Curtailment
