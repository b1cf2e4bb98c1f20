"""What passes over the control socket: one line of JSON each way."""

from typing import Annotated

import msgspec

Remark = Annotated[str, msgspec.Meta(max_length=500)]


class _Request(msgspec.Struct, frozen=True, tag=str.lower, forbid_unknown_fields=True):
    """An unknown key is refused, lest an older service do other than a newer command asks."""


class GetStatus(_Request, frozen=True):
    as_text: bool = False  # in the reply's message


class Approve(_Request, frozen=True):
    number: int | None = None


class Revert(_Request, frozen=True):
    trial_only: bool = False
    void: bool = False
    reason: Remark = ""

    def __post_init__(self) -> None:
        if self.trial_only and self.void:
            raise ValueError("voiding also clears the committed offsets")


class Resume(_Request, frozen=True):
    pass


Order = Approve | Revert | Resume
Request = GetStatus | Order


class Reply(msgspec.Struct, frozen=True):
    ok: bool
    message: str = ""
    status: msgspec.Raw = msgspec.Raw(b"null")
