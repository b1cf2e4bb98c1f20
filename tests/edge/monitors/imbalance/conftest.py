import pytest

from sim_harness.campaigns._imbalance import Rig, calibrated


@pytest.fixture(scope="session")
def calibration():
    """Of the simulated 5 MW turbine with the nacelle set."""
    return calibrated(Rig(), 1000, 3)
