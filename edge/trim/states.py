"""The trim as one table of states and events. Nothing else changes its state."""

from typing import Literal

from firmware_io.commands import CommandKind

State = Literal[
    "watching",
    "measuring",  # the baseline, at the committed offsets
    "probing",  # a first trial, which teaches the response to pitch
    "correcting",
    "returning",  # to the committed offsets, where the old 1P must come back
    "confirming",  # the final offsets, where it must go again
    "committing",
    "undoing",  # and it may try again
    "closing",  # undoing a probe that found nothing to trim
    "done",
    "halted",
]
Event = Literal[
    "alarm",
    "probe",
    "correct",
    "settled",  # the error is known well enough
    "interrupted",  # the trial ended, but the rotor ran on
    "returned",  # the old 1P came back
    "proven",
    "outdated",  # the proof no longer holds for the latest data
    "committed",
    "within_tolerance",
    "abandon",
    "reverted",
    "halt",
    "resume",
]
Phase = Literal[
    "watching", "measuring", "probing", "correcting", "committing", "undoing", "done", "halted"
]

_IN_A_RUN: dict[Event, State] = {"abandon": "undoing", "halt": "halted"}
TABLE: dict[State, dict[Event, State]] = {
    "watching": {"alarm": "measuring", "halt": "halted"},
    "measuring": {"probe": "probing", "correct": "correcting", **_IN_A_RUN},
    "probing": {"correct": "correcting", "within_tolerance": "closing", **_IN_A_RUN},
    "correcting": {
        "correct": "correcting",
        "settled": "returning",
        "interrupted": "returning",
        **_IN_A_RUN,
    },
    "returning": {"correct": "correcting", "returned": "confirming", **_IN_A_RUN},
    "confirming": {"proven": "committing", "interrupted": "returning", **_IN_A_RUN},
    "committing": {
        "committed": "done",
        "outdated": "confirming",
        "interrupted": "returning",
        **_IN_A_RUN,
    },
    "undoing": {"reverted": "watching", "halt": "halted"},
    "closing": {"reverted": "done", "halt": "halted"},
    "done": {"alarm": "measuring", "halt": "halted"},
    "halted": {"resume": "watching"},
}
# The one kind of command that each state may ask for.
COMMANDS: dict[State, CommandKind] = {
    "probing": "trial",
    "correcting": "trial",
    "returning": "revert",
    "confirming": "trial",
    "committing": "commit",
    "undoing": "revert",
    "closing": "revert",
}


class IllegalEventError(Exception):
    """A bug. The service stops, and its trial expires."""


def after(state: State, event: Event) -> State:
    if event not in TABLE[state]:
        raise IllegalEventError(f"{event} while {state}")
    return TABLE[state][event]


def phase_of(state: State) -> Phase:
    """The status, the metrics and the SCADA map show the proof as part of correcting."""
    match state:
        case "returning" | "confirming":
            return "correcting"
        case "closing":
            return "undoing"
        case _:
            return state
