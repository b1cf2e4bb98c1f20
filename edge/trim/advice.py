"""What a crew is told about a rotor that carries a committed trim."""

from msgspec.structs import replace

from edge.findings import Findings
from firmware_io.commands import Offsets


def moves_text(error_deg: Offsets) -> str:
    moves = ", ".join(f"{-offset:+z.2f}°" for offset in error_deg)
    return f"blades 1, 2 and 3 by {moves} (positive is towards feather)"


def order_of_work(error_deg: Offsets) -> tuple[str, ...]:
    """`error_deg` is the whole mechanical error: the trim comes out when the blades are set."""
    return (
        "Run `rotorwatch revert`, which takes the trim out and halts it.",
        f"Move {moves_text(error_deg)}. That is the whole error, with what the trim hid.",
        "Run `rotorwatch revert --void`, so that the old rotor is forgotten.",
        "Once the turbine runs again, run `rotorwatch revert --resume`.",
    )


def for_the_crew(findings: Findings, error_deg: Offsets | None) -> Findings:
    """The monitor's advice is for the error that is left, and would be wrong without the trim."""
    pitch = findings.pitch_misalignment
    if error_deg is None or pitch.level != "alarm":
        return findings
    advice = " ".join(order_of_work(error_deg))
    return replace(findings, pitch_misalignment=replace(pitch, advice=advice))
