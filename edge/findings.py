"""What the product says. These structs are the JSON of `analyze --json`."""

from typing import Literal

import msgspec

State = Literal["ok", "fault", "unknown"]
Level = Literal["note", "alarm"]


class Finding(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    """Times count from the first sample. An uncertainty is a 95 % half-width."""

    state: State = "unknown"
    level: Level | None = None  # of a fault, once its size is known
    reason: str = ""  # the evidence; for `unknown`, what is lacking
    advice: str | None = None  # what to do; for `unknown`, what would settle it
    first_detected_s: float | None = None
    onset_s: float | None = None  # when it began, if it began while we watched
    statistic: float | None = None  # the deciding test's value now, for trends
    threshold: float | None = None
    suspect_signals: tuple[str, ...] = ()  # what the other monitors must not believe

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Phasor(msgspec.Struct, frozen=True):
    """A signal's 1P is `amplitude * cos(azimuth + phase)`, in its SI unit."""

    amplitude: float
    phase_deg: float | None
    uncertainty: float


class RotorImbalance(Finding, frozen=True, tag="rotor_imbalance"):
    signal: str | None = None  # the one with the strongest evidence
    phasors: dict[str, Phasor] = msgspec.field(default_factory=dict)


class PitchMisalignment(Finding, frozen=True, tag="pitch_misalignment"):
    blade: int | None = None
    offsets_deg: tuple[float, float, float] | None = None  # the error that is present
    uncertainty_deg: float | None = None
    spread_deg: float | None = None
    angle_deg: float | None = None  # ahead of blade 1, where the pitch is most feathered


class MassImbalance(Finding, frozen=True, tag="mass_imbalance"):
    blade: int | None = None
    imbalance_kgm: float | None = None
    uncertainty_kgm: float | None = None
    angle_deg: float | None = None  # of the heavy side, ahead of blade 1
    grade: float | None = None  # ISO 21940, mm/s
    counterweights_kgm: tuple[float, float, float] | None = None  # to add to each blade


class YawMisalignment(Finding, frozen=True, tag="yaw_misalignment"):
    angle_deg: float | None = None
    uncertainty_deg: float | None = None
    energy_loss_percent: float | None = None


class LoadSensor(Finding, frozen=True, tag="load_sensor"):
    blade: int | None = None
    fault: str | None = None
    gain: float | None = None
    offset_nm: float | None = None
    drift_nm_per_hour: float | None = None


class PitchSystem(Finding, frozen=True, tag="pitch_system"):
    blade: int | None = None
    fault: str | None = None
    first_named_s: float | None = None
    confidence: float | None = None
    virtual_pitch_deg: float | None = None  # stands in for a faulty sensor
    stop_advised: bool = False


class BearingReading(msgspec.Struct, frozen=True, kw_only=True):
    """One method's word on one component."""

    component: str
    method: str
    state: State
    fault: str | None = None
    reason: str = ""
    values: dict[str, float | str] = msgspec.field(default_factory=dict)


class BearingFault(Finding, frozen=True, tag="bearing"):
    component: str | None = None  # the worst one
    fault: str | None = None
    readings: tuple[BearingReading, ...] = ()


AnyFinding = (
    RotorImbalance
    | PitchMisalignment
    | MassImbalance
    | YawMisalignment
    | LoadSensor
    | PitchSystem
    | BearingFault
)


class Findings(msgspec.Struct, frozen=True):
    """One finding of each kind."""

    rotor_imbalance: RotorImbalance = RotorImbalance()
    pitch_misalignment: PitchMisalignment = PitchMisalignment()
    mass_imbalance: MassImbalance = MassImbalance()
    yaw_misalignment: YawMisalignment = YawMisalignment()
    load_sensor: LoadSensor = LoadSensor()
    pitch_system: PitchSystem = PitchSystem()
    bearing: BearingFault = BearingFault()

    def all(self) -> tuple[AnyFinding, ...]:
        return msgspec.structs.astuple(self)
