"""What the running service sees. These structs are the JSON of `status --json`.

A status is made anew after each step and never changed, so any thread may read it.
"""

import msgspec
from msgspec.structs import replace

from edge.bad_signals import BadSignal
from edge.config.service import Mode
from edge.findings import AnyFinding, Findings
from edge.monitors.bearings.view import BearingView
from edge.outputs.summaries import OrderSpectrum, SignalStatus, TrendPoint
from edge.trim.advice import order_of_work
from edge.trim.approvals import Pending
from edge.trim.audit import AuditEntry
from edge.trim.gate import Objection
from edge.trim.proposal import TrimProgress
from firmware_io.commands import PlcState
from firmware_io.live import DeviceHealth

FORMAT = 1
STALLED_S = 10.0  # without a new status


class StoreHealth(msgspec.Struct, frozen=True, kw_only=True):
    folder: str = ""
    problem: str | None = None
    stops_commands: bool = False
    used_megabytes: float = 0.0
    max_megabytes: float = 0.0
    snapshots: tuple[str, ...] = ()


class TrimStatus(msgspec.Struct, frozen=True, kw_only=True):
    """Offsets are positive towards feather."""

    progress: TrimProgress = TrimProgress()
    pending: Pending | None = None
    halted: str | None = None  # why, until `rotorwatch revert --resume`
    steps_left: int | None = None  # of the budget
    gate_open: bool = False
    objections: tuple[Objection, ...] = ()
    unmeasured: tuple[str, ...] = ()  # checks that are waived if their signal is absent
    heartbeat: bool = False
    plc: PlcState | None = None  # None if there is none, or it does not answer

    @property
    def order_of_work(self) -> tuple[str, ...]:
        """For a crew that comes to a rotor with committed offsets."""
        error_deg = self.progress.mechanical_error_deg
        is_steady = self.plc is not None and self.plc.trial_deg is None
        return order_of_work(error_deg) if error_deg and is_steady else ()


class Status(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    turbine: str = ""
    mode: Mode = "observe"
    utc: str = ""  # when this was made
    started_utc: str = ""
    steps: int = 0  # rises while the service lives
    minutes: float = 0.0  # since the first sample; the findings' times count from there too
    calibrated: bool = False
    findings: tuple[AnyFinding, ...] = Findings().all()
    trim: TrimStatus = TrimStatus()
    data_fresh: bool = False
    readings: dict[str, float | None] = msgspec.field(default_factory=dict)  # as the gate judges
    devices: tuple[DeviceHealth, ...] = ()
    signals: dict[str, SignalStatus] = msgspec.field(default_factory=dict)
    bad_signals: tuple[BadSignal, ...] = ()
    orders: dict[str, dict[str, dict[str, float | None]]] = msgspec.field(default_factory=dict)
    spectra: dict[str, OrderSpectrum] = msgspec.field(default_factory=dict)
    bearings: tuple[BearingView, ...] = ()
    trends: tuple[TrendPoint, ...] = ()  # oldest first
    audit: tuple[AuditEntry, ...] = ()  # oldest first
    store: StoreHealth = StoreHealth()

    @property
    def findings_by_kind(self) -> Findings:
        return Findings(*self.findings)  # type: ignore[arg-type]

    @property
    def findings_to_show(self) -> Findings:
        """Nobody should move a blade by an error that holds the service's own trial."""
        findings, plc = self.findings_by_kind, self.trim.plc
        if plc is None or plc.trial_deg is None or findings.pitch_misalignment.state != "fault":
            return findings
        advice = "Nothing by hand: the service is trimming, and this error includes its trial."
        pitch = replace(findings.pitch_misalignment, advice=advice)
        return replace(findings, pitch_misalignment=pitch)
