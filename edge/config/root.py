"""The whole config file: the core's tables, and those that the monitors declare."""

from typing import TYPE_CHECKING, Literal, TypeVar

import msgspec

from edge.config.detection import Detection, Tolerances
from edge.config.operating import AzimuthSettings, CleaningSettings, OperatingSettings
from edge.config.scada import ScadaSettings
from edge.config.service import ServiceSettings, StoreSettings
from edge.config.trim import Limits, Rebalancing
from edge.config.turbine import Conventions, Turbine
from edge.config.web import WebSettings
from edge.monitors import declared
from firmware_io.devices import DeviceSettings, PlcSettings, check_wiring
from firmware_io.recordings.settings import Column, RecordingSettings
from firmware_io.section import ConfigTable, Section

Settings = TypeVar("Settings", bound=Section)
_MONITOR_TABLES: tuple[ConfigTable, ...] = declared("settings", "TABLES")


class _CoreTables(Section, frozen=True):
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

    def __post_init__(self) -> None:
        for table in _MONITOR_TABLES:
            if table.check:
                table.check(getattr(self, table.key))
        check_wiring(self.devices, self.plc)

    def table(self, kind: type[Settings]) -> Settings:
        """A monitor's own settings."""
        key = next(table.key for table in _MONITOR_TABLES if table.annotation is kind)
        settings: Settings = getattr(self, key)
        return settings


class _ServiceTables(Section, frozen=True):
    """These follow the monitors' tables, in the order that `Config(...)` has always had."""

    rebalancing: Rebalancing = Rebalancing()
    limits: Limits = Limits()

    service: ServiceSettings = ServiceSettings()
    store: StoreSettings = StoreSettings()
    scada: ScadaSettings | None = None
    web: WebSettings | None = None


if TYPE_CHECKING:
    from edge.monitors.bearings.settings import Bearing, VibrationSettings
    from edge.monitors.imbalance.settings import ImbalanceSettings
    from edge.monitors.load_sensor.settings import LoadSensorSettings
    from edge.monitors.pitch_system.settings import PitchSystemSettings
    from edge.monitors.yaw.settings import YawSettings

    class Config(_ServiceTables, _CoreTables, frozen=True):
        """What type checkers see. A table that is not here is had through `table`."""

        imbalance: ImbalanceSettings = ImbalanceSettings()
        yaw: YawSettings = YawSettings()
        load_sensor: LoadSensorSettings = LoadSensorSettings()
        pitch_system: PitchSystemSettings = PitchSystemSettings()
        bearings: tuple[Bearing, ...] = ()
        vibration: VibrationSettings = VibrationSettings()

else:
    Config = msgspec.defstruct(
        "Config",
        [(table.key, table.annotation, table.default) for table in _MONITOR_TABLES]
        + [(each.name, each.type, each.default) for each in msgspec.structs.fields(_ServiceTables)],
        bases=(_CoreTables,),
        module=__name__,
        frozen=True,
    )
