"""The Gaussian GLRT beside changepoint-online, and beside itself with a longer window."""

import numpy as np

from cext.glrt import gaussian
from firmware_io.block import Floats
from sim_harness.benchmarks import DisagreementError, Row, cpu_seconds, require_agreement

SAMPLES, PEER_SAMPLES = 2_000_000, 20_000
SHORT, LONG = 100, 100_000


def run() -> list[Row]:
    from changepoint_online import Focus, Gaussian

    samples = np.random.default_rng(3).normal(size=SAMPLES)
    threshold = gaussian.threshold_for(10 * 365 * 86400 * 50, LONG)  # ten years at 50 Hz

    def watch(window: int) -> None:
        if gaussian.update(gaussian.new_state(window), samples, threshold) is not None:
            raise DisagreementError("a false alarm cut the run short")

    def trace(count: int = SAMPLES) -> Floats:
        statistics = np.empty(count)
        gaussian.update(gaussian.new_state(LONG), samples[:count], statistics=statistics)
        return statistics

    def theirs() -> list[float]:
        peer, statistics = Focus(Gaussian(loc=0.0)), []
        for sample in samples[:PEER_SAMPLES].tolist():
            peer.update(sample)
            statistics.append(peer.statistic())
        return statistics

    require_agreement("statistic", trace(PEER_SAMPLES), theirs(), 1e-8)
    *own, peer = cpu_seconds(lambda: watch(SHORT), lambda: watch(LONG), trace, theirs)
    short, long, traced = (1e9 * cost / SAMPLES for cost in own)
    peer *= 1e9 / PEER_SAMPLES
    work = "GLRT update and test, window of 100,000"
    return [
        Row(work, "changepoint-online", long, peer, "ns", at_least=100),
        Row("the same", "a window of 100", long, short, "ns", at_most=1.5),
        Row("the same, writing out every statistic", "changepoint-online", traced, peer, "ns"),
    ]
