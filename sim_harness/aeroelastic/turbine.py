"""A turbine in any simulator that calls the controller wrapper."""

import cmath
import math
import threading
from collections.abc import Iterable

import numpy as np

from firmware_io.block import Floats
from firmware_io.errors import InputError
from sim_harness.aeroelastic.link import SimulatorError, Swap, WrapperLink
from sim_harness.plc.virtual import Cycle
from sim_harness.turbine import GaugeFault, MassImbalance, PitchMisalignment, Scenario, Truth
from sim_harness.turbine.faults import Fault, Triple, YawError
from sim_harness.turbine.instruments import ROWS, Instruments
from sim_harness.turbine.sensors import VALVES, per_blade

AHEAD_S = 2.0  # how far a free-running simulator gets ahead of its reader

# Records of the swap array, counted from 1 as in the simulators' manuals.
_INTERVAL, _AZIMUTH = 3, 60
_PITCH, _DEMAND, _FLAP = (4, 33, 34), (42, 43, 44), (30, 31, 32)
_AS_GIVEN = {
    "rotor_speed": 21,
    "generator_speed": 20,
    "generator_torque": 23,
    "power": 15,
    "wind_speed": 27,
    "fore_aft_acceleration": 53,
    "side_side_acceleration": 54,
    "shaft_tilt_moment": 75,
    "shaft_yaw_moment": 76,
    "nod_acceleration": 83,
    "yaw_acceleration": 84,
    **dict(zip(per_blade("edge_moment"), (69, 70, 71), strict=True)),
}
_PER_BLADE = ("pitch", "true_pitch", "pitch_demand", "trim", "flap_moment", "gauge_frozen")
_CHANNELS = (
    *_AS_GIVEN,
    "true_azimuth",
    "air_density",
    *(f"blade{blade}_{name}" for blade in (1, 2, 3) for name in _PER_BLADE),
)
_ROWS = [ROWS[name] for name in _CHANNELS]


def sensor_signals(scenario: Scenario) -> tuple[str, ...]:
    """Raises InputError for a sensor that the swap array does not hold."""
    names = tuple(name for name in scenario.sensors.signals if name not in VALVES)
    for name in names:
        if name.startswith(("gearbox_", "fore_aft_acceleration_")):
            raise InputError(f"a simulator's controller interface does not give {name}")
    return names


def is_built_in(fault: Fault) -> bool:
    """Whether it lasts the whole run, so that it can be written into a deck."""
    return fault.start_s == 0 and fault.end_s is None


class WrappedTurbine:
    """A Plant. Its time begins after the run-in.

    Gauge faults are planted here, and so is any misalignment but the `built_in_deg` of the model.
    """

    def __init__(
        self,
        link: WrapperLink,
        scenario: Scenario,
        *,
        run_in_s: float = 0.0,
        built_in_deg: Triple = (0.0, 0.0, 0.0),
        blade_moment_kgm: float = 0.0,
    ) -> None:
        self.scenario, self.rate_hz = scenario, scenario.sensors.rate_hz
        self.signals = sensor_signals(scenario)
        self.worst_spread_deg = 0.0
        self._link, self._run_in_s = link, run_in_s
        self._built_in_deg, self._blade_moment_kgm = built_in_deg, blade_moment_kgm
        self._instruments = Instruments(scenario, np.random.default_rng(scenario.seed), {})
        self._trim_deg = scenario.trim_deg
        self._hidden_rad = [0.0, 0.0, 0.0]
        self._flaps_nm = [0.0, 0.0, 0.0]  # as last read
        self._azimuth = 0.0  # not wrapped
        self._calls = self._taken = 0
        self._asked = 0.0  # samples
        self._now_s = -math.inf
        self._rows: list[list[float]] = []  # the time and the channels, at each call not yet used

    @property
    def time_s(self) -> float:
        return self._taken / self.rate_hz

    @property
    def waiting(self) -> int:
        """How many samples there are to take."""
        return max(math.floor(max(self._now_s, -1.0) * self.rate_hz + 1e-6) + 1 - self._taken, 0)

    def set_trim(self, offsets_deg: Triple) -> None:
        self._trim_deg = offsets_deg

    def advance(self, seconds: float) -> dict[str, Floats]:
        self._asked += seconds * self.rate_hz
        count = math.floor(self._asked + 1e-6) - self._taken
        while self.waiting < max(count, 1):
            self.answer(self.listen())
        return self.take(count)

    def listen(self) -> Swap:
        """Waits for the simulator's next call."""
        return (math.nan, *self._link.receive())

    def answer(self, swap: Swap, cycle: Cycle | None = None) -> None:
        """`cycle` is a PLC that sets the trim at this very call."""
        interval_s = float(f"{swap[_INTERVAL]:.6g}")  # the clock itself is too coarse a float
        now_s = self._calls * interval_s - self._run_in_s
        self._calls += 1
        if not all(math.isfinite(swap[record]) for record in (*_DEMAND, _AZIMUTH)):
            raise SimulatorError("the simulation has become unstable; try a shorter time step")
        if cycle and now_s > 0:
            self._trim_deg = cycle(interval_s, _triple(math.degrees(swap[n]) for n in _DEMAND))
        faults = [fault for fault in self.scenario.faults if fault.active(max(now_s, 0.0))]
        errors_deg, (gains, offsets_nm) = _misalignment(faults), self._gauges(faults, now_s)
        hidden_rad = [
            math.radians(a - b) for a, b in zip(errors_deg, self._built_in_deg, strict=True)
        ]
        trims_rad = [math.radians(offset) for offset in self._trim_deg]
        added_rad = _triple(a + b for a, b in zip(hidden_rad, trims_rad, strict=True))
        self._link.reply(added_rad, gains, offsets_nm)

        self._azimuth += math.remainder(swap[_AZIMUTH] - self._azimuth, math.tau)
        row = [now_s, *(swap[record] for record in _AS_GIVEN.values())]
        row += self._azimuth, self.scenario.wind.air_density
        for blade in range(3):
            pitch = swap[_PITCH[blade]] - self._hidden_rad[blade]
            self._flaps_nm[blade] = gains[blade] * swap[_FLAP[blade]] + offsets_nm[blade]
            row += pitch, pitch + math.radians(errors_deg[blade])
            row += swap[_DEMAND[blade]] + trims_rad[blade], trims_rad[blade]
            row += self._flaps_nm[blade], gains[blade] == 0
        if now_s <= 0:
            self._rows.clear()
        self._rows.append(row)
        self._hidden_rad, self._now_s = hidden_rad, now_s
        left = [a + b for a, b in zip(errors_deg, self._trim_deg, strict=True)]
        self.worst_spread_deg = max(self.worst_spread_deg, max(left) - min(left))

    def take(self, count: int) -> dict[str, Floats]:
        """Of those `waiting`."""
        time = np.arange(self._taken, self._taken + count) / self.rate_hz
        self._taken += count
        rows = np.array(self._rows)
        place = np.interp(time, rows[:, 0], np.arange(len(rows)))
        before = place.astype(int)
        after = np.minimum(before + 1, len(rows) - 1)
        values = rows[before] + (place - before)[:, None] * (rows[after] - rows[before])
        del self._rows[: before[-1] if count else 0]
        channels = np.zeros((len(ROWS), count))
        channels[_ROWS] = values.T[1:]
        return {"time": time, **self._instruments.read(channels)}

    def truth(self) -> Truth:
        scenario = self.scenario
        faults = [fault for fault in scenario.faults if fault.active(self.time_s)]
        errors_deg = _misalignment(faults)
        left = np.add(errors_deg, self._trim_deg)
        imbalance = sum(
            (fault.kgm + fault.percent / 100 * self._blade_moment_kgm)
            * cmath.rect(1, math.tau / 3 * (fault.blade - 1))
            for fault in faults
            if isinstance(fault, MassImbalance)
        )
        yaws_deg = [fault.angle_deg for fault in faults if isinstance(fault, YawError)]
        return Truth(
            time_s=self.time_s,
            mode="producing",
            misalignment_deg=errors_deg,
            trim_deg=self._trim_deg,
            offsets_deg=_triple((left - left.mean()).round(9)),
            spread_deg=round(float(np.ptp(left)), 9),
            imbalance_kgm=round(abs(imbalance), 6),
            imbalance_angle_deg=round(math.degrees(cmath.phase(imbalance)), 6) % 360,
            yaw_deg=scenario.wind.yaw_deg + sum(yaws_deg),
            gauge_gains=self._gauges(faults, self.time_s)[0],
            wind_speed=scenario.wind.speed,
            air_density=scenario.wind.air_density,
            faults=tuple(faults),
            actuator_faults=(),
        )

    def _gauges(self, faults: list[Fault], now_s: float) -> tuple[Triple, Triple]:
        """The gain and the offset of each. A frozen gauge has no gain."""
        gains, offsets_nm = list(self.scenario.sensors.flap_gains), [0.0, 0.0, 0.0]
        for fault in faults:
            if isinstance(fault, GaugeFault):
                blade = fault.blade - 1
                gains[blade] *= fault.gain
                lasted_s = max(now_s - fault.start_s, 0.0)
                offsets_nm[blade] += fault.offset_nm + fault.drift_nm_per_s * lasted_s
                if fault.frozen and now_s >= 0:
                    gains[blade], offsets_nm[blade] = 0.0, self._flaps_nm[blade]
        return _triple(gains), _triple(offsets_nm)


class FreeRunning:
    """A PacedPlant: the simulator runs in a thread, so that a Modbus server never waits for it."""

    def __init__(self, turbine: WrappedTurbine) -> None:
        self.turbine, self.rate_hz = turbine, turbine.rate_hz
        self.start_trim_deg = turbine.scenario.trim_deg
        self._changed = threading.Condition()
        self._error: Exception | None = None
        self._is_stopped = False

    def run_with(self, cycle: Cycle) -> None:
        threading.Thread(target=self._run, args=(cycle,), name="simulator", daemon=True).start()

    def stop(self) -> None:
        """The simulator is left waiting in its next call."""
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()

    def set_trim(self, offsets_deg: Triple) -> None:
        self.turbine.set_trim(offsets_deg)

    def advance(self, seconds: float) -> dict[str, Floats]:
        """What is ready, up to `seconds`. It waits only for the very first sample."""
        turbine = self.turbine
        with self._changed:
            while not (turbine.time_s or turbine.waiting or self._error):
                self._changed.wait(0.5)
            count = min(round(seconds * self.rate_hz), turbine.waiting)
            if not count and self._error:
                raise self._error
            self._changed.notify_all()
            return turbine.take(count) if count else {"time": np.empty(0)}

    def _run(self, cycle: Cycle) -> None:
        turbine, most = self.turbine, max(AHEAD_S * self.rate_hz, 1)
        try:
            while not self._is_stopped:
                swap = turbine.listen()
                with self._changed:
                    self._changed.wait_for(lambda: turbine.waiting < most or self._is_stopped)
                    if not self._is_stopped:
                        turbine.answer(swap, cycle)
        except Exception as error:
            self._error = error


def _misalignment(faults: list[Fault]) -> Triple:
    errors = [fault.offsets_deg for fault in faults if isinstance(fault, PitchMisalignment)]
    return _triple(sum(each[blade] for each in errors) for blade in range(3))


def _triple(values: Iterable[float]) -> Triple:
    one, two, three = map(float, values)
    return one, two, three
