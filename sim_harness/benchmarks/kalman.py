"""The Kalman filter beside filterpy."""

import numpy as np

from cext.kalman import kalman_filter
from firmware_io.block import Floats
from sim_harness.benchmarks import Row, cpu_seconds, require_agreement

STATES, MEASUREMENTS = 4, 2
STEPS, PEER_STEPS = 400_000, 4_000


def run() -> list[Row]:
    from filterpy.kalman import KalmanFilter

    rng = np.random.default_rng(1)
    transition = 0.99 * np.linalg.qr(rng.normal(size=(STATES, STATES)))[0]
    process_noise = 0.1 * np.cov(rng.normal(size=(STATES, 20)))
    observation = rng.normal(size=(MEASUREMENTS, STATES))
    noise = np.array([0.5, 2.0])
    readings = rng.normal(size=(STEPS, MEASUREMENTS))
    states = np.empty((STEPS, STATES))

    def ours(steps: int = STEPS) -> Floats:
        state, covariance = np.zeros(STATES), np.eye(STATES)
        model = (transition, process_noise, observation, noise)
        kalman_filter(state, covariance, *model, readings[:steps], states=states[:steps])
        return np.vstack((state, covariance))

    def theirs() -> Floats:
        peer = KalmanFilter(STATES, MEASUREMENTS)
        peer.F, peer.Q, peer.H, peer.R = transition, process_noise, observation, np.diag(noise)
        for reading in readings[:PEER_STEPS]:
            peer.predict()
            peer.update(reading)
        return np.vstack((peer.x.T, peer.P))

    require_agreement("state and covariance", ours(PEER_STEPS), theirs(), 1e-10)
    own, peer = cpu_seconds(ours, theirs)
    work = "Kalman step, 4 states and 2 measurements"
    return [Row(work, "filterpy", 1e9 * own / STEPS, 1e9 * peer / PEER_STEPS, "ns", at_least=200)]
