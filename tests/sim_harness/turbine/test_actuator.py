import numpy as np
import pytest

from sim_harness.turbine.actuator import Actuator
from sim_harness.turbine.actuator_settings import (
    FAULT_KINDS,
    SIZE_RANGES,
    ActuatorFault,
    ActuatorParameters,
    random_fault,
)

DT = 0.02
TIME = np.arange(0, 30, DT)
DEMAND = np.radians(12 + np.sin(TIME))
LOAD = 6e6 + 1.5e6 * np.sin(1.27 * TIME)
LATE = TIME > 12


def run(kind=None, size=0.0, demand=DEMAND, load=LOAD, end_s=None, **parameters):
    fault = kind and ActuatorFault(kind=kind, size=size, start_s=10, end_s=end_s)
    actuator = Actuator(ActuatorParameters(**parameters), fault, 1, demand[0], load[0])
    true, measured, command, position = actuator.run(demand, load, DT)
    return np.degrees(true), np.degrees(measured), command, position


@pytest.mark.parametrize("drive", ["hydraulic", "electric"])
def test_follows_its_demand_with_the_lag_of_its_loop(drive):
    true, measured, command, _ = run(drive=drive)
    assert np.std(true - (12 + np.sin(TIME - 1 / 8))) < 0.04
    assert np.std(measured - true) == pytest.approx(0.004, rel=0.1)
    assert np.isnan(command).all() == (drive == "electric")


def test_the_load_slows_feathering_and_helps_the_way_back():
    def travel(to_deg, load):
        demand = np.radians(np.where(TIME > 0, to_deg, 45))
        return abs(run(demand=demand, load=np.full(len(TIME), load))[0][100] - 45)

    assert 12 < travel(90, 12e6) < 0.95 * travel(90, 0.0) < 24
    assert travel(0, 12e6) > 1.05 * travel(0, 0.0)


def test_a_long_step_is_cut_into_short_ones():
    quiet = ActuatorParameters(pitch_noise_deg=0)
    coarse = Actuator(quiet, None, 1, DEMAND[0]).run(DEMAND[::5].copy(), LOAD[::5].copy(), 5 * DT)
    fine = Actuator(quiet, None, 1, DEMAND[0]).run(DEMAND[::5].repeat(5), LOAD[::5].repeat(5), DT)
    np.testing.assert_allclose(coarse[0], fine[0, 4::5], atol=1e-9)


def test_the_loop_turns_a_bias_into_a_true_offset():
    true, measured, *_ = run("sensor_bias", 2.0)
    assert np.mean((np.degrees(DEMAND) - true)[LATE]) == pytest.approx(2, abs=0.05)
    assert np.mean((np.degrees(DEMAND) - measured)[LATE]) == pytest.approx(0, abs=0.05)


def test_a_fixed_sensor_drives_the_blade_to_its_stop():
    true, measured, *_ = run("sensor_fixed", 3.0)
    assert np.ptp(measured[LATE]) == 0
    assert true[-1] == pytest.approx(-6)


def test_each_valve_fault_obeys_its_law():
    def valve(kind, size):
        return [each[LATE] for each in run(kind, size, valve_noise=0)[2:]]

    command, position = valve("valve_friction", 0.1)
    assert np.quantile(np.abs(command - position), 0.75) == pytest.approx(0.1, abs=0.02)
    assert np.ptp(valve("slit_lock", 0.0)[1]) < 1e-9
    command, position = valve("wrong_voltage", -0.2)
    assert np.mean(position - command) == pytest.approx(-0.2, abs=0.005)
    command, position = valve("short_circuit", 0.1)
    np.testing.assert_allclose(position, 0.1 * command, atol=0.003)


@pytest.mark.parametrize("drive", ["hydraulic", "electric"])
@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_a_fault_begins_and_is_repaired_on_time(kind, drive):
    healthy = run(drive=drive)[0]
    size = SIZE_RANGES[kind][kind != "power_loss"]
    faulty = run(kind, size, end_s=15, drive=drive)[0]
    np.testing.assert_array_equal(faulty[TIME < 9.99], healthy[TIME < 9.99])
    assert np.abs(faulty - healthy).max() > 0.1
    assert np.abs(faulty - healthy)[TIME > 25].max() < 0.05


def test_nonsense_is_refused():
    with pytest.raises(ValueError, match="inertia"):
        ActuatorParameters(inertia_kgm2=0)
    with pytest.raises(ValueError, match="share"):
        ActuatorFault(kind="short_circuit", size=-1)


def test_random_sizes_keep_to_their_range():
    rng = np.random.default_rng(0)
    sizes = [random_fault("wrong_voltage", 0, rng).size for _ in range(50)]
    assert min(sizes) < 0 < max(sizes)
    assert all(0.05 <= abs(size) <= 0.4 for size in sizes)
