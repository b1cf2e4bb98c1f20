"""A lumped three-stage gearbox, shaken by the turbine's loads and by its own teeth and rollers."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy.signal import butter, lfilter, sosfilt, sosfilt_zi

from sim_harness.turbine.designs import Floats
from sim_harness.turbine.gearbox_impacts import Impacts
from sim_harness.turbine.gearbox_settings import (
    MESH_ORDERS,
    SENSORS,
    SHAFT_RATIOS,
    GearboxSettings,
)
from sim_harness.turbine.gearbox_structure import BEARINGS, MESHES, Modes, find_modes

LOADS = (
    "rotor_speed",
    "generator_torque",
    "fore_aft_acceleration",
    "side_side_acceleration",
    "shaft_tilt_moment",
    "blade1_flap_moment",
    "blade2_flap_moment",
    "blade3_flap_moment",
)
RATED_SPEED, RATED_TORQUE = 1.267, 43e3  # of the rotor, and at the generator
_THRUST_ARM, _BEARING_SPAN, _ROTOR_MASS = 42.0, 2.5, 1.3e5
_PASSBAND = 0.45  # of the rate: the recorder's anti-alias filter
_TRANSMISSION_ERRORS = (2e-5, 8e-6, 2e-6)  # m, of each mesh at rated torque
_HARMONICS = (1.0, 0.35, 0.12, 0.04)
_UNBALANCE = 0.04  # kg·m, of the coupling and the brake disc
_BUFFET = 1500.0  # N/√Hz of thrust from eddies too small for the turbine's wind field
_ROUGHNESS = (180.0, 180.0, 90.0, 90.0, 45.0, 45.0, 30.0, 30.0, 120.0)  # N/√Hz, of BEARINGS
_ROUGHNESS_HZ = 50.0  # above this, both fall off
_COUPLING_HZ = 1.0  # piezoelectric accelerometers pass little below this
_LOADS_HZ = 6.0  # the turbine's model holds nothing faster, but interpolating it would


class _Forces(NamedTuple):
    rotor: Floats  # thrust, and the radial load of the tilt moment
    unbalance: Floats
    mesh_errors: Floats
    roughness: Floats
    impacts: Floats


class Gearbox:
    """The samples do not depend on how the loads are cut up. One seed is one gearbox."""

    def __init__(
        self, settings: GearboxSettings, seed: int, rate_hz: float = 200.0, take: int = 0
    ) -> None:
        """Each `take` of a gearbox has noise of its own."""
        self.settings, self.rate_hz = settings, rate_hz
        build = np.random.default_rng([seed, 7])
        self._errors = _TRANSMISSION_ERRORS * build.uniform(0.8, 1.2, 3)
        self._phases = build.uniform(0, math.tau, (3, len(_HARMONICS)))
        self._unbalance = _UNBALANCE * build.uniform(0.7, 1.3)
        self._rough, self._noise, knocks = (
            np.random.Generator(np.random.SFC64([seed, 8, take, stream])) for stream in range(3)
        )
        self._impacts = Impacts(settings.defect, knocks) if settings.defect else None
        struck = f"{settings.defect.shaft if settings.defect else 'main'}_radial_bearing"
        self._sound, self._weak = (
            _Response(find_modes(loss, settings.scatter, seed), rate_hz, struck)
            for loss in (None, settings.stiffness_loss)
        )
        self._angle = knocks.uniform(0, math.tau)
        self._last_loads = np.empty((1 + len(LOADS), 0))
        self._sample: int | None = None
        self._smooth = _Filter(4, _LOADS_HZ, "lowpass", rate_hz)
        self._colour = _Filter(1, _ROUGHNESS_HZ, "lowpass", rate_hz)
        self._coupling = _Filter(2, _COUPLING_HZ, "highpass", rate_hz)

    def advance(self, signals: Mapping[str, Floats]) -> dict[str, Floats]:
        """From "time" and LOADS at any rate: "time", `rotor_speed` and SENSORS at `rate_hz`."""
        time, loads = self._interpolated(signals)
        out = np.zeros((len(SENSORS), len(time)))
        if len(time):
            forces = self._forces(time, loads)
            loss = self.settings.stiffness_loss
            change = int(np.searchsorted(time, loss.start_s)) if loss else len(time)
            for response, part in ((self._sound, slice(change)), (self._weak, slice(change, None))):
                if len(time[part]):
                    out[:, part] = response.to(_Forces(*(each[:, part] for each in forces)))
            sway = np.stack([loads["fore_aft_acceleration"], loads["side_side_acceleration"]])
            out += np.tile(self._coupling(sway), (len(SHAFT_RATIOS), 1))
            out += self.settings.noise_m_s2 * _white(self._noise, *out.shape)
        sensors = dict(zip(SENSORS, out, strict=True))
        return {"time": time, "rotor_speed": loads["rotor_speed"], **sensors}

    def _interpolated(self, signals: Mapping[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
        known = np.hstack([self._last_loads, [signals[name] for name in ("time", *LOADS)]])
        if not known.size:
            return known[0], dict.fromkeys(LOADS, known[0])
        self._last_loads = known[:, -1:].copy()
        first = self._sample or math.ceil(known[0, 0] * self.rate_hz - 1e-6)
        self._sample = math.floor(known[0, -1] * self.rate_hz + 1e-6) + 1
        time = np.arange(first, self._sample) / self.rate_hz
        speed, *others = (np.interp(time, known[0], row) for row in known[1:])
        return time, dict(zip(LOADS, [speed, *self._smooth(np.array(others))], strict=True))

    def _forces(self, time: Floats, loads: Mapping[str, Floats]) -> _Forces:
        speed = loads["rotor_speed"]
        angle = np.cumsum(np.concatenate([[self._angle], speed / self.rate_hz]))[1:]
        self._angle = angle[-1]
        pace = np.abs(speed) / RATED_SPEED
        load = 0.3 + 0.7 * np.abs(loads["generator_torque"]) / RATED_TORQUE
        white = math.sqrt(self.rate_hz / 2) * _white(self._rough, 1 + len(BEARINGS), len(time))
        rough = self._colour(white, from_rest=True)
        thrust = sum(loads[f"blade{blade}_flap_moment"] for blade in (1, 2, 3)) / _THRUST_ARM
        thrust += _BUFFET * pace**2 * rough[0] - _ROTOR_MASS * loads["fore_aft_acceleration"]

        errors = np.zeros((len(MESHES), len(time)))
        for mesh, order in enumerate(MESH_ORDERS):
            for harmonic, share in enumerate(_HARMONICS, 1):
                tone = self._tone(order * harmonic, angle, speed, self._phases[mesh, harmonic - 1])
                errors[mesh] += self._errors[mesh] * share * load * tone
        fast = SHAFT_RATIOS["high_speed"]
        unbalance = self._unbalance * (fast * speed) ** 2 * self._tone(fast, angle, speed, 0.0)
        impacts = np.zeros(len(time))
        if self._impacts:
            impacts = self.rate_hz * self._impacts.impulses(time, angle, pace * np.sqrt(load))
        return _Forces(
            rotor=np.stack([thrust, loads["shaft_tilt_moment"] / _BEARING_SPAN]),
            unbalance=unbalance[None],
            mesh_errors=errors,
            roughness=np.array(_ROUGHNESS)[:, None] * rough[1:] * (pace * np.sqrt(load)),
            impacts=impacts[None],
        )

    def _tone(self, order: float, angle: Floats, speed: Floats, phase: float) -> Floats:
        share = order * np.abs(speed) / (math.tau * self.rate_hz)
        passed = np.clip((_PASSBAND - share) / 0.04, 0, 1)
        return passed * np.sin(order * angle + phase) if passed.any() else passed


class _Response:
    """The sensors' acceleration, as the sum of the modes that the recorder can pass."""

    def __init__(self, modes: Modes, rate_hz: float, struck: str) -> None:
        kept = modes.hz < _PASSBAND * rate_hz
        columns = [
            *(modes.at[name] for name in ("main_axial", "main_radial", "high_speed_radial")),
            *(modes.stiffness[name] * modes.across[name] for name in MESHES),
            *(modes.across[name] for name in (*BEARINGS, struck)),
        ]
        self.inputs = np.array(columns).T[kept]
        self.outputs = modes.at_sensors[:, kept]
        # s² / (s² + 2ζωs + ω²) by the bilinear transform, warped to keep each frequency.
        w, zeta = np.tan(np.pi * modes.hz[kept] / rate_hz), modes.damping[kept]
        self.poles = np.stack([1 + 2 * zeta * w + w**2, 2 * (w**2 - 1), 1 - 2 * zeta * w + w**2], 1)
        self.state: Floats | None = None

    def to(self, forces: _Forces) -> Floats:
        modal = self.inputs @ np.concatenate(forces)
        if self.state is None:  # at rest under the rotor's steady loads
            steady = self.inputs[:, :2] @ forces.rotor[:, 0] / self.poles[:, 0]
            self.state = np.outer(steady, [-1.0, 1.0])
        for mode, poles in enumerate(self.poles):
            modal[mode], self.state[mode] = lfilter(
                [1, -2, 1], poles, modal[mode], zi=self.state[mode]
            )
        return np.asarray(self.outputs @ modal)


class _Filter:
    def __init__(
        self, order: int, corner_hz: float, kind: Literal["lowpass", "highpass"], rate_hz: float
    ) -> None:
        self.sections = butter(order, min(corner_hz, 0.4 * rate_hz), kind, fs=rate_hz, output="sos")
        self.state: Floats | None = None

    def __call__(self, rows: Floats, from_rest: bool = False) -> Floats:
        if not rows.size:
            return rows
        if self.state is None:
            self.state = sosfilt_zi(self.sections)[:, None] * rows[None, :, :1] * (not from_rest)
        filtered, self.state = sosfilt(self.sections, rows, zi=self.state)
        return np.asarray(filtered)


def _white(rng: np.random.Generator, rows: int, samples: int) -> Floats:
    """Drawn sample by sample, so that cutting a run up does not change it."""
    return rng.standard_normal((samples, rows)).T
