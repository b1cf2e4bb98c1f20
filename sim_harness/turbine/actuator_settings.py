"""The sizes of a simulated pitch actuator, and what can go wrong with it.

The hydraulic drive has a second-order spool with overlap, orifice flows, two compressible chambers
with leakage, a crank and end stops. The electric drive has a PI speed loop with a torque limit.
Both work against a pitching moment and dry friction that grow with the blade's root moment.

Cho et al. give no fault models, so these are ours. In an electric drive the four valve faults are
play in the speed reference, a jam, an offset in that reference, and a weak one.
"""

import math
from typing import Literal, get_args

import msgspec
import numpy as np

Drive = Literal["hydraulic", "electric"]
FaultKind = Literal[
    "sensor_bias",
    "sensor_fixed",
    "valve_friction",
    "slit_lock",
    "wrong_voltage",
    "short_circuit",
    "power_loss",
]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
SIX_FAULTS = FAULT_KINDS[:6]  # those of Cho et al.; power loss is there to fit none of them

SIZE_RANGES: dict[FaultKind, tuple[float, float]] = {
    "sensor_bias": (0.5, 3.0),  # degrees added to the reading, of either sign
    "sensor_fixed": (0.0, 2.0),  # degrees from the last good reading, of either sign
    "valve_friction": (0.04, 0.2),  # share of full solenoid force that moves the spool
    "slit_lock": (0.0, 0.004),  # share of stroke that the gripped spool still gives
    "wrong_voltage": (0.05, 0.4),  # share of full voltage added, of either sign
    "short_circuit": (0.0, 0.2),  # share of the solenoid force that is left
    "power_loss": (0.1, 0.3),  # share of the supply pressure or motor torque that is left
}
_SIGNED = ("sensor_bias", "sensor_fixed", "wrong_voltage")


class ActuatorFault(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """`SIZE_RANGES` says what `size` means for each kind."""

    kind: FaultKind
    size: float
    blade: int = 1
    start_s: float = 0.0
    end_s: float | None = None  # when it is repaired

    def __post_init__(self) -> None:
        if self.kind not in FAULT_KINDS:
            raise ValueError(f"a pitch fault is one of {', '.join(FAULT_KINDS)}")
        if self.blade not in (1, 2, 3):
            raise ValueError("a pitch fault's blade is 1, 2 or 3")
        if not (math.isfinite(self.size) and math.isfinite(self.start_s)):
            raise ValueError("a pitch fault's size and start must be finite")
        if self.kind not in _SIGNED and not 0 <= self.size <= 1:
            raise ValueError(f"the size of {self.kind} is a share, from 0 to 1")


class ActuatorParameters(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The defaults suit a 5 MW blade."""

    drive: Drive = "hydraulic"
    inertia_kgm2: float = 28_600.0
    damping_nms: float = 7e5
    friction_nm: float = 4e3
    friction_per_load: float = 0.0015  # bearing friction for each N·m of root moment
    twist_per_load: float = 0.006  # pitching moment, towards fine, for each N·m of root moment
    loop_gain_per_s: float = 8.0  # pitch rate asked for each unit of position error
    full_rate_deg_s: float = 10.0  # at full command
    valve_frequency_rad_s: float = 141.0
    valve_damping: float = 0.74
    valve_overlap: float = 0.004  # share of stroke that passes no oil
    supply_pressure_pa: float = 25e6
    bulk_modulus_pa: float = 1.1e9
    piston_area_m2: float = 0.0154
    annulus_area_m2: float = 0.009
    lever_m: float = 0.9
    leakage_m3_s_pa: float = 5e-13
    speed_loop_rad_s: float = 18.0  # electric drive
    motor_torque_nm: float = 250e3  # electric drive, at the blade
    pitch_noise_deg: float = 0.004
    pitch_resolution_deg: float = 0.002
    valve_noise: float = 0.002

    def __post_init__(self) -> None:
        for name in self.__struct_fields__[1:]:
            value = getattr(self, name)
            if not (0 < value < math.inf or (value == 0 and name in _MAY_BE_ZERO)):
                raise ValueError(f"the actuator's {name} must be a positive number")

    def shifted(self, share: float, rng: np.random.Generator) -> "ActuatorParameters":
        """Another actuator, with every parameter `share` above or below this one's, at random."""
        changes = {
            name: getattr(self, name) * (1 + share * float(rng.choice((-1, 1))))
            for name in self.__struct_fields__[1:]
        }
        return msgspec.structs.replace(self, **changes)


_MAY_BE_ZERO = (
    "friction_nm",
    "friction_per_load",
    "twist_per_load",
    "valve_overlap",
    "leakage_m3_s_pa",
    "pitch_noise_deg",
    "pitch_resolution_deg",
    "valve_noise",
)


def random_fault(kind: FaultKind, start_s: float, rng: np.random.Generator) -> ActuatorFault:
    """On any blade, with a size from its range. Half of the fixed sensors freeze in place."""
    size = float(rng.uniform(*SIZE_RANGES[kind]))
    if kind in _SIGNED:
        size *= float(rng.choice((-1, 1)))
    if kind == "sensor_fixed" and rng.random() < 0.5:
        size = 0.0
    return ActuatorFault(kind=kind, size=size, blade=int(rng.integers(1, 4)), start_s=start_s)
