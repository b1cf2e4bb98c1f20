"""Saved state that outlasts a restart, an upgrade, and any change that it was not learned from."""

from edge.memory.changes import ROTOR_POSITION, Changes, signals
from edge.memory.migrations import Migration, added, converted, removed, renamed
from edge.memory.stages import Loss, Stage, restore, resume, save

__all__ = [
    "ROTOR_POSITION",
    "Changes",
    "Loss",
    "Migration",
    "Stage",
    "added",
    "converted",
    "removed",
    "renamed",
    "restore",
    "resume",
    "save",
    "signals",
]
