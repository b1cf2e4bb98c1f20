"""The whole config file."""

from typing import Literal

from edge.config.bearings import Bearing, VibrationSettings, check_bearings
from edge.config.blade_loads import LoadSensorSettings, YawSettings
from edge.config.detection import Detection, Tolerances
from edge.config.operating import AzimuthSettings, CleaningSettings, OperatingSettings
from edge.config.pitch_system import PitchSystemSettings
from edge.config.rebalancing import ImbalanceSettings, Rebalancing
from edge.config.scada import ScadaSettings
from edge.config.service import ServiceSettings, StoreSettings
from edge.config.trim import Limits
from edge.config.turbine import Conventions, Turbine
from edge.config.web import WebSettings
from firmware_io.devices import DeviceSettings, PlcSettings, check_wiring
from firmware_io.recordings.settings import Column, RecordingSettings
from firmware_io.section import Section


class Config(Section, frozen=True):
    format: Literal[1] = 1
    turbine: Turbine = Turbine()
    conventions: Conventions = Conventions()

    signals: dict[str, str | Column] = {}  # noqa: RUF012 - msgspec copies an empty default
    recording: RecordingSettings = RecordingSettings()
    devices: tuple[DeviceSettings, ...] = ()
    plc: PlcSettings | None = None

    cleaning: CleaningSettings = CleaningSettings()
    azimuth: AzimuthSettings = AzimuthSettings()
    operating: OperatingSettings = OperatingSettings()

    detection: Detection = Detection()
    tolerances: Tolerances = Tolerances()
    imbalance: ImbalanceSettings = ImbalanceSettings()
    yaw: YawSettings = YawSettings()
    load_sensor: LoadSensorSettings = LoadSensorSettings()
    pitch_system: PitchSystemSettings = PitchSystemSettings()
    bearings: tuple[Bearing, ...] = ()
    vibration: VibrationSettings = VibrationSettings()

    rebalancing: Rebalancing = Rebalancing()
    limits: Limits = Limits()

    service: ServiceSettings = ServiceSettings()
    store: StoreSettings = StoreSettings()
    scada: ScadaSettings | None = None
    web: WebSettings | None = None

    def __post_init__(self) -> None:
        check_bearings(self.bearings)
        check_wiring(self.devices, self.plc)
