"""All that the product says at one moment: one finding of each kind that the monitors declare."""

import operator
from functools import reduce
from typing import TYPE_CHECKING

import msgspec

from edge.monitors import declared
from edge.monitors.bearings.finding import BearingFault, BearingReading
from edge.monitors.finding import WORST_FIRST, Finding, Level, Severity, State
from edge.monitors.imbalance.finding import MassImbalance, Phasor, PitchMisalignment, RotorImbalance
from edge.monitors.load_sensor.finding import LoadSensor
from edge.monitors.pitch_system.finding import PitchSystem
from edge.monitors.yaw.finding import YawMisalignment

__all__ = [
    "WORST_FIRST",
    "AnyFinding",
    "BearingFault",
    "BearingReading",
    "Finding",
    "Findings",
    "Level",
    "LoadSensor",
    "MassImbalance",
    "Phasor",
    "PitchMisalignment",
    "PitchSystem",
    "RotorImbalance",
    "Severity",
    "State",
    "YawMisalignment",
]


class _EachKind(msgspec.Struct, frozen=True):
    def all(self) -> tuple[Finding, ...]:
        return msgspec.structs.astuple(self)

    def __repr__(self) -> str:
        return f"<Findings: {', '.join(f'{each.kind} {each.severity}' for each in self.all())}>"


if TYPE_CHECKING:
    AnyFinding = Finding

    class Findings(_EachKind, frozen=True):
        """What type checkers see. A kind that is not here is had through `all`."""

        rotor_imbalance: RotorImbalance = RotorImbalance()
        pitch_misalignment: PitchMisalignment = PitchMisalignment()
        mass_imbalance: MassImbalance = MassImbalance()
        yaw_misalignment: YawMisalignment = YawMisalignment()
        load_sensor: LoadSensor = LoadSensor()
        pitch_system: PitchSystem = PitchSystem()
        bearing: BearingFault = BearingFault()

else:
    _KINDS = declared("finding", "FINDINGS")
    AnyFinding = reduce(operator.or_, _KINDS)  # for decoding by the tag
    Findings = msgspec.defstruct(
        "Findings",
        [(kind().kind, kind, kind()) for kind in _KINDS],
        bases=(_EachKind,),
        module=__name__,
        frozen=True,
    )
