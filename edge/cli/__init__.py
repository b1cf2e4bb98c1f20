"""The `rotorwatch` command."""

from collections.abc import Sequence

COMMANDS = {
    "analyze": "Diagnose recordings of one turbine.",
    "fleet": "Rank the turbines of an archive, worst first.",
    "calibrate": "Learn how this turbine type responds.",
    "rebalance": "Advise the next pitch offsets from recordings.",
    "init": "Write a starting config.",
    "check": "Test the wiring. It only reads.",
    "run": "Run the nacelle service.",
    "status": "Show what the running service sees.",
    "approve": "Allow the step that the service proposes.",
    "revert": "Withdraw the trim.",
    "export": "Write the stored history as CSV.",
    "train": "Fit a classifier from labelled recordings.",
}


def main(argv: Sequence[str] | None = None) -> int:
    try:
        from edge.cli.dispatch import dispatch  # here, so that Ctrl-C is quiet from the start

        return dispatch("rotorwatch", "Rotor health for wind turbines.", __name__, COMMANDS, argv)
    except KeyboardInterrupt:
        return 130
