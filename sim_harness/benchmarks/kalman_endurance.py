"""The Kalman filter's covariance over 10^8 badly conditioned steps."""

import numpy as np

from cext.kalman import kalman_filter
from sim_harness.benchmarks import Row

BATCHES, STEPS = 10_000, 10_000


def run() -> list[Row]:
    """A chain of integrators, from a prior 10^14 times the noise, with holes short and long."""
    rng = np.random.default_rng(2)
    transition = np.eye(4) + 0.02 * np.eye(4, k=1)
    process_noise = np.diag([0, 0, 0, 1e-12])
    observation = np.array([[1.0, 0, 0, 0], [1.0, 1e-3, 0, 0]])
    noise = np.array([1e-8, 1e-8])
    readings = 1e-4 * rng.normal(size=(2 * STEPS, 2))
    readings[rng.random(readings.shape) < 0.1] = np.nan
    readings[STEPS : STEPS + 1000] = np.nan
    state, covariance = np.zeros(4), 1e6 * np.eye(4)
    failures = 0
    for start in rng.integers(STEPS, size=BATCHES):
        batch = readings[start : start + STEPS]
        kalman_filter(state, covariance, transition, process_noise, observation, noise, batch)
        try:
            positive = np.isfinite(np.linalg.cholesky(covariance)).all()
        except np.linalg.LinAlgError:
            positive = np.False_
        failures += not (positive and (covariance == covariance.T).all())
    work = "Kalman covariance not symmetric and positive, in 10^8 steps"
    return [Row(work, "all checks", failures, BATCHES, "checks", at_most=0)]
