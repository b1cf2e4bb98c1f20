"""`rotorwatch train pitch`: fits the network that names a pitch-system fault."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from edge.calibration import load_calibration
from edge.config.loading import load_config
from edge.monitors.model_file import check_writable
from edge.monitors.pitch_system.network import NAMES, UNKNOWN
from edge.offline.training.confusion import Confusion
from edge.offline.training.extras import require_training_extra
from edge.offline.training.labelled import Labelled, add_labelled_options, split_from_options
from edge.offline.training.progress import training_progress
from firmware_io.block import Block, Floats
from firmware_io.errors import InputError

HEALTHY = "healthy"
LABELS = (*NAMES, HEALTHY)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"Labels: {', '.join(LABELS)}. A recording holds one fault, whose blade and onset are "
        "found from the signals; healthy ones only serve the test."
    )
    add_labelled_options(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="M.npz", help="where the model goes")
    add("--config", type=Path, metavar="T.toml", help="the turbine's config")
    add("--calibration", type=Path, metavar="C.json", help="from `rotorwatch calibrate`")


def run(arguments: argparse.Namespace) -> int:
    from edge.offline.training.pitch_system import findings_of, fit_network, windows_of
    from firmware_io.recordings import read_recordings

    require_training_extra("sklearn")
    check_writable(arguments.out)
    config, calibration = load_config(arguments.config), load_calibration(arguments.calibration)
    split = split_from_options(arguments)
    for label in split.labels:
        if label not in LABELS:
            raise InputError(f"no label {label!r}; there are {', '.join(LABELS)}")
    faulty = [each for each in split.train if each.label != HEALTHY]
    tests = [*split.test, *(each for each in split.train if each.label == HEALTHY)]
    windows: dict[str, list[Floats]] = {each.label: [] for each in faulty}
    if len(windows) < 2:
        raise InputError("training needs recordings of two or more faults")

    def blocks(recording: Labelled) -> Iterator[Block]:
        return read_recordings([recording.path], config.signals, config.recording)

    unused, answers = [], []
    with training_progress() as report:
        for done, recording in enumerate(faulty, 1):
            found = windows_of(blocks(recording), config, calibration)
            windows[recording.label] += found
            if not found:
                unused.append(recording.path)
            report("Reading", done, len(faulty))
        for label in (label for label, found in windows.items() if not found):
            raise InputError(
                f"no recording of {label!r} shows a fault to learn from; each needs the pitch, "
                "demand, valve command and valve position at 10 Hz, and 6 s of the fault"
            )
        network = fit_network(windows, len(faulty) - len(unused), arguments.seed)
        for done, recording in enumerate(tests, 1):
            findings = findings_of(blocks(recording), config, calibration, network.scores)
            faults = [finding for finding in findings if finding.state == "fault"]
            unseen = HEALTHY if any(finding.state == "ok" for finding in findings) else "not seen"
            answers.append(faults[-1].fault or UNKNOWN if faults else unseen)
            report("Testing", done, len(tests))
    for path in unused:
        print(f"{path}: not used: no fault shows in it, or it lacks the valve", file=sys.stderr)

    network.save(arguments.out)
    confusion = Confusion(split.labels, (each.label for each in tests), answers)
    print(confusion)
    print(
        f"{100 * confusion.accuracy:.1f} % right on {confusion.total} recordings kept for the test"
    )
    print(f"Wrote {arguments.out}; set `model` under [pitch_system] to use it")
    return 0
