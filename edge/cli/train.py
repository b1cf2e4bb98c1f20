"""`rotorwatch train`: one subcommand for each classifier."""

import argparse

from edge.cli import train_bearings, train_pitch

_SUBJECTS = {
    "bearings": (train_bearings, "Fit the bearing classifier from labelled vibration."),
    "pitch": (train_pitch, "Fit the pitch system's classifier from labelled recordings."),
}


def configure(parser: argparse.ArgumentParser) -> None:
    subjects = parser.add_subparsers(dest="subject", required=True, metavar="SUBJECT")
    for name, (module, summary) in _SUBJECTS.items():
        module.configure(subjects.add_parser(name, help=summary, description=summary))


def run(arguments: argparse.Namespace) -> int:
    return int(_SUBJECTS[arguments.subject][0].run(arguments))
