"""Aerodynamic torque by an unknown-input Kalman filter; from it, tip-speed ratio and wind."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from cext.kalman import kalman_filter
from edge.config import Config
from edge.monitors.load_sensor.paper.cp_table import read_cp_table
from edge.operating_state import OperatingState
from edge.preprocessing.turns import FLAPS, PITCHES
from firmware_io.block import Block, Floats
from firmware_io.errors import InputError

SIGNALS = (*FLAPS, *PITCHES, "generator_torque")
_TURBINE_KEYS = ("cp_table", "rotor_radius_m", "gear_ratio", "drivetrain_inertia_kgm2")
INFLOW_KEYS = (  # all that the estimate of the wind rests on
    *(f"turbine.{key}" for key in _TURBINE_KEYS),
    "load_sensor.shaft_stiffness_nm_per_rad",
    "load_sensor.shaft_damping_nms_per_rad",
    "load_sensor.generator_inertia_kgm2",
    "wiring.air_density",
)
_STANDARD_DENSITY = 1.225
_TORQUE_WALK = 0.02  # rad/s² of rotor acceleration, per root second
_SPEED_NOISE = 0.003  # rad/s at the rotor
_SETTLE_S = 5.0


class Inflow(NamedTuple):
    """At the samples that were kept. NaN outside steady production."""

    time: Floats
    torque: Floats
    tip_speed_ratio: Floats
    wind: Floats  # effective over the rotor
    pitches: Floats  # (3, n)
    flaps: Floats


class InflowMemory(msgspec.Struct):
    state: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    covariance: Floats = msgspec.field(default_factory=lambda: np.empty((0, 0)))
    samples: int = 0
    start_s: float = math.nan


def missing_keys(config: Config) -> list[str]:
    return [key for key in _TURBINE_KEYS if getattr(config.turbine, key) is None]


class InflowEstimator:
    """The state is rotor speed, aerodynamic torque over inertia and, if the shaft's data are
    given, generator speed over the gear ratio and the shaft's twist.
    """

    def __init__(self, config: Config, rate_hz: float) -> None:
        turbine, settings = config.turbine, config.load_sensor
        inertia, gear = turbine.drivetrain_inertia_kgm2, turbine.gear_ratio
        if not (turbine.cp_table and turbine.rotor_radius_m and gear and inertia):
            raise InputError(f"[turbine] lacks {', '.join(missing_keys(config))}")
        self.table = read_cp_table(turbine.cp_table)
        self.radius, self.gear, self.rate_hz = turbine.rotor_radius_m, gear, rate_hz
        stiffness, damping = settings.shaft_stiffness_nm_per_rad, settings.shaft_damping_nms_per_rad
        if stiffness and damping and settings.generator_inertia_kgm2:
            generator = settings.generator_inertia_kgm2 * gear**2
            self.inertia = inertia - generator
            if self.inertia <= 0:
                raise InputError(
                    "[load_sensor] generator_inertia_kgm2 times gear_ratio² must be less than "
                    "[turbine] drivetrain_inertia_kgm2"
                )
            shaft = np.array([damping, 0, -damping, stiffness, 0])
            rates = np.zeros((5, 5))  # the last column is the generator's torque
            rates[0], rates[2], rates[3] = (
                -shaft / self.inertia,
                shaft / generator,
                (1, 0, -1, 0, 0),
            )
            rates[0, 1], rates[2, 4] = 1, -gear / generator
            self.observation = np.eye(4)[[0, 2]]
        else:
            self.inertia = inertia
            rates = np.array([[0, 1, -gear / inertia], [0, 0, 0], [0, 0, 0]])
            self.observation = np.eye(2)[[0, 0]]
        step = _exponential(rates / rate_hz)
        self.transition, self.control_gain = step[:-1, :-1].copy(), step[:-1, -1:].copy()
        self.process_noise = np.zeros_like(self.transition)
        self.process_noise[1, 1] = _TORQUE_WALK**2 / rate_hz

    def estimate(self, memory: InflowMemory, block: Block, state: OperatingState) -> Inflow:
        """The block has all of SIGNALS, at `rate_hz` or faster."""
        size = len(self.transition)
        if block.restart or len(memory.state) != size:
            memory.state, memory.covariance = np.zeros(size), np.eye(size)
            memory.samples, memory.start_s = 0, float(block.time[0])
        counts = memory.samples + np.arange(-1, len(block))
        share = min(round(self.rate_hz / state.rate_hz, 3), 1.0)
        kept = np.flatnonzero(np.diff(np.floor(counts * share + 1e-6)))
        memory.samples += len(block)
        time = block.time[kept]

        def signal(name: str) -> Floats:
            if name not in block.signals:
                return np.full(len(kept), np.nan)
            distrusted = time >= state.suspects.get(name, math.inf)
            return np.where(distrusted, np.nan, block.signals[name][kept])

        generator_torque = signal("generator_torque")
        states = np.empty((len(kept), size))
        kalman_filter(
            memory.state,
            memory.covariance,
            self.transition,
            self.process_noise,
            self.observation,
            np.full(2, _SPEED_NOISE**2),
            np.column_stack([state.speed_rad_s[kept], signal("generator_speed") / self.gear]),
            control_gain=self.control_gain,
            controls=generator_torque[:, None].copy(),
            states=states,
        )
        valid = state.steady[kept] & (time > memory.start_s + _SETTLE_S) & (states[:, 0] > 0)
        speed = np.where(valid & ~np.isnan(generator_torque), states[:, 0], np.nan)
        torque = states[:, 1] * self.inertia
        density = signal("air_density")
        density = np.where(density > 0, density, _STANDARD_DENSITY)
        pitches = np.array([signal(name) for name in PITCHES])
        number = 2 * torque / (density * math.pi * self.radius**5 * speed**2)
        ratio = self.table.tip_speed_ratio(number, pitches)
        flaps = np.array([signal(name) for name in FLAPS])
        return Inflow(time, torque, ratio, self.radius * speed / ratio, pitches, flaps)


def _exponential(matrix: Floats) -> Floats:
    """By scaling and squaring, since the service does not import SciPy."""
    halvings = 20
    small = matrix / 2**halvings
    start = np.eye(len(matrix)) + small + small @ small / 2
    result: Floats = np.linalg.matrix_power(start, 2**halvings)
    return result
