"""What is really the matter with the turbine, in the terms of the product's findings."""

import cmath
import math

import msgspec
import numpy as np

from sim_harness.turbine import schedule as places
from sim_harness.turbine.actuator_settings import ActuatorFault
from sim_harness.turbine.designs import Floats
from sim_harness.turbine.faults import Fault, Triple
from sim_harness.turbine.scenario import Scenario


class Truth(msgspec.Struct, frozen=True, kw_only=True):
    time_s: float
    mode: str  # parked, starting, producing or stopping
    misalignment_deg: Triple  # as built into the blades
    trim_deg: Triple  # as applied, after the fine-pitch limit
    offsets_deg: Triple  # the two together, less their mean: the error that is present
    spread_deg: float
    imbalance_kgm: float  # about the shaft
    imbalance_angle_deg: float  # ahead of blade 1
    yaw_deg: float
    gauge_gains: Triple
    wind_speed: float  # the mean
    air_density: float
    faults: tuple[Fault, ...]  # those that are active
    actuator_faults: tuple[ActuatorFault, ...]


def read_truth(
    scenario: Scenario,
    time_s: float,
    mode: str,
    inputs: Floats,
    trim: Floats,
    faults: tuple[Fault, ...],
    actuator_faults: tuple[ActuatorFault, ...],
) -> Truth:
    misalignment = inputs[places.MISALIGNMENT :][:3]
    error = np.degrees(misalignment + trim)
    lead = 2 * math.pi / 3 * (1 if scenario.blade2 == "ahead" else -1)
    imbalance = complex(inputs[places.EXTRA_MOMENT :][:3] @ np.exp(1j * lead * np.arange(3)))
    return Truth(
        time_s=time_s,
        mode=mode,
        misalignment_deg=_triple(np.degrees(misalignment)),
        trim_deg=_triple(np.degrees(trim)),
        offsets_deg=_triple(error - error.mean()),
        spread_deg=round(float(np.ptp(error)), 9),
        imbalance_kgm=round(abs(imbalance), 6),
        imbalance_angle_deg=round(math.degrees(cmath.phase(imbalance)), 6) % 360,
        yaw_deg=round(math.degrees(inputs[places.YAW]), 9),
        gauge_gains=_triple(inputs[places.GAUGE_GAIN :][:3]),
        wind_speed=float(inputs[places.SPEED]),
        air_density=float(inputs[places.DENSITY]),
        faults=faults,
        actuator_faults=actuator_faults,
    )


def _triple(values: Floats) -> Triple:
    first, second, third = (round(value, 9) + 0.0 for value in values.tolist())
    return first, second, third
