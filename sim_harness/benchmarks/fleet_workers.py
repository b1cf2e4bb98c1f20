"""The same fleet on two local workers beside one, by the wall clock. It needs two idle cores."""

import tempfile
from pathlib import Path

from sim_harness.benchmarks import BenchOptions, DisagreementError, Row
from sim_harness.benchmarks._archive import link_days, run_fleet, write_archive


def run(options: BenchOptions) -> list[Row]:
    names = write_archive(archive := options.archive, options.days, options.hours)
    with tempfile.TemporaryDirectory(dir=options.work) as folder:
        link_days(archive, root := Path(folder, "root"), names, range(options.days))
        two, one = (run_fleet(root, Path(folder, jobs), "--jobs", jobs) for jobs in "21")
    if one.turbines != two.turbines:
        raise DisagreementError("one worker and two give other results")
    work = f"{len(names)} turbines and {options.days} days on two workers"
    return [Row(work, "one worker", two.wall_s, one.wall_s, "s", at_least=1.8)]
