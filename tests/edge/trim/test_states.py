"""The table, entry by entry, and the rules that hold on every path through it."""

from typing import get_args

import pytest

from edge.trim import states
from edge.trim.states import COMMANDS, TABLE, Event, IllegalEventError, Phase, State

STATES, EVENTS = get_args(State), get_args(Event)
AT_REST = {"watching", "done", "halted"}
IN_A_RUN = {"measuring", "probing", "correcting", "returning", "confirming", "committing"}
# Each event has one meaning: the states in which it can come, and where it leads.
MEANINGS = {
    "alarm": ({"watching", "done"}, "measuring"),
    "probe": ({"measuring"}, "probing"),
    "correct": ({"measuring", "probing", "correcting", "returning"}, "correcting"),
    "settled": ({"correcting"}, "returning"),
    "interrupted": ({"correcting", "confirming", "committing"}, "returning"),
    "returned": ({"returning"}, "confirming"),
    "proven": ({"confirming"}, "committing"),
    "outdated": ({"committing"}, "confirming"),
    "committed": ({"committing"}, "done"),
    "within_tolerance": ({"probing"}, "closing"),
    "abandon": (IN_A_RUN, "undoing"),
    "halt": (set(STATES) - {"halted"}, "halted"),
    "resume": ({"halted"}, "watching"),
}
REVERTED = {"undoing": "watching", "closing": "done"}


def expected(state, event):
    if event == "reverted":
        return REVERTED.get(state)
    sources, target = MEANINGS[event]
    return target if state in sources else None


@pytest.mark.parametrize("state", STATES)
def test_every_event_in_every_state(state):
    for event in EVENTS:
        if target := expected(state, event):
            assert states.after(state, event) == target
        else:
            with pytest.raises(IllegalEventError):
                states.after(state, event)


def reachable(start, without):
    found, todo = set(), [start]
    while todo:
        for event, state in TABLE[todo.pop()].items():
            if event != without and state not in found:
                found.add(state)
                todo.append(state)
    return found


@pytest.mark.parametrize("event", ["alarm", "correct", "returned", "proven"])
def test_no_path_to_a_commit_skips_a_part_of_the_proof(event):
    assert "committing" in reachable("watching", without=None)
    assert "committing" not in reachable("watching", without=event)


def test_a_proof_does_not_outlast_its_trial():
    assert "committing" not in reachable(TABLE["committing"]["interrupted"], without="returned")


def test_only_a_resume_ends_a_halt():
    assert not reachable("halted", without="resume")


def test_one_state_commits_and_those_at_rest_ask_for_nothing():
    assert [state for state, kind in COMMANDS.items() if kind == "commit"] == ["committing"]
    assert {s for s, kind in COMMANDS.items() if kind == "revert"} == {"returning", *REVERTED}
    assert set(STATES) - set(COMMANDS) == AT_REST | {"measuring"}


def test_every_state_shows_as_a_phase_that_users_know():
    shown = {state: states.phase_of(state) for state in STATES}
    assert set(shown.values()) == set(get_args(Phase))
    renamed = {state: phase for state, phase in shown.items() if state != phase}
    assert renamed == {"returning": "correcting", "confirming": "correcting", "closing": "undoing"}
