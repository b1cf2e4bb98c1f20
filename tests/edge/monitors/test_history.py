import numpy as np

from edge.monitors.history import CAPACITY, History


def test_a_long_history_stays_small_and_keeps_its_sums_its_newest_cells_and_a_marked_edge():
    history = History()
    for first in range(0, 20_000, 25):
        times = np.arange(first, first + 25.0)
        history += History(times, np.column_stack([np.ones(25), 1j * times]))
        history = history.compacted(keep_s=777.0)
        assert len(history) <= CAPACITY
    counts = history.sums[:, 0].real
    assert history.sums.sum(axis=0).tolist() == [20_000, 1j * sum(range(20_000))]
    assert history.start_s.tolist() == [0, *np.cumsum(counts)[:-1]]
    assert counts[-5:].tolist() == [1] * 5
    assert 777.0 in history.start_s
