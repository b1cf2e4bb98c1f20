"""The `rotorwatch-sim` command."""

from collections.abc import Sequence

from edge.cli.dispatch import dispatch

COMMANDS = {
    "demo": "Find and trim out a hidden pitch error, over Modbus TCP.",
    "serve": "Offer a virtual turbine, or a recording, on real ports.",
    "record": "Write recordings with known faults.",
    "deck": "Run the service against an OpenFAST deck, and write a report.",
    "conform": "Test a PLC on a bench against the trim handshake.",
    "gearbox": "Write labelled gearbox vibration for training and trials.",
    "campaign": "Run seeded Monte Carlo studies.",
    "bench": "Measure speed and memory beside other tools.",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("rotorwatch-sim", "The rotorwatch test bench.", __name__, COMMANDS, argv)
