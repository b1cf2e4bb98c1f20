"""`rotorwatch-sim demo`."""

import argparse
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from edge.cli.inputs import check_output
from edge.config import Config, load_config
from edge.config.service import StoreSettings
from edge.config.web import WebSettings
from edge.outputs.files import write_whole
from edge.outputs.report.pages import status_report
from edge.outputs.status import Status
from edge.trim.audit import AuditEntry, offsets_text
from sim_harness.live_trials import ERROR_DEG, deployed, is_over, misaligned, summary
from sim_harness.loop import spread
from sim_harness.source import turbine_config

TIME_SCALE = 400.0
REPORT = Path("demo-report.html")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1, help="of the wind and the sensors' noise")
    parser.add_argument(
        "--report", type=Path, default=REPORT, metavar="R.html", help=f"by default {REPORT}"
    )
    parser.add_argument(
        "--stay", action="store_true", help="keep the service and its status page up until Ctrl-C"
    )


def run(arguments: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the service ends with us
    check_output(arguments.report, [])
    began, seed = time.monotonic(), abs(arguments.seed)
    with deployed(seed, config=_config(seed), time_scale=TIME_SCALE) as (site, deployment):
        address = deployment.page_address()
        print(
            "A virtual 5 MW turbine runs in 13 m/s of wind with 12 % turbulence. Its blades are\n"
            "misaligned, which its pitch signals do not show.\n"
            f"Its PLC is on Modbus TCP at {site.host}:{site.port}. `rotorwatch run` is process "
            f"{deployment.process.pid},\nin auto mode with no calibration. "
            f"Time runs up to {TIME_SCALE:.0f} times faster.\n"
            f"Its status page is at {address}"
            f"{'' if arguments.stay else ' (--stay keeps it up afterwards)'}\n\nminute",
            flush=True,
        )
        story = Story()

        def follow(status: Status) -> bool:
            for line in story.news(status):
                print(line, flush=True)
            return is_over(status)

        status = deployment.wait_for(follow, patience_s=900.0)
        trim, is_done = summary(site, deployment), status.trim.progress.phase == "done"
        if is_done:  # the 1P from the return stands until the final offsets have been judged
            until_minutes = status.minutes + 5
            status = deployment.wait_for(lambda now: now.minutes > until_minutes)
        print("", *_comparison(status, site.plc.read().committed_deg), "", sep="\n")
        print(
            f"{trim.commands} commands, {len(trim.breaches)} outside the limits, "
            f"{trim.unrecorded} missing from the audit trail. "
            f"{trim.minutes:.0f} turbine minutes took {time.monotonic() - began:.0f} s."
        )
        if not is_done:
            print(f"The trim did not finish: {status.trim.progress.reason}")
        report = status_report(status, load_config(deployment.config_path))
        write_whole(arguments.report, report.encode())
        print(f"Wrote {arguments.report}; open it in a browser.", flush=True)
        if arguments.stay:
            with suppress(KeyboardInterrupt):
                print(f"The status page stays at {address} until Ctrl-C.", flush=True)
                deployment.process.wait()
    return 0 if is_done else 1


def _config(seed: int) -> Config:
    config = turbine_config(misaligned(seed))
    return replace(config, web=WebSettings(port=0), store=StoreSettings(trend_s=60.0))


class Story:
    """Turns one status after another into lines, each told once."""

    def __init__(self) -> None:
        self._told: set[object] = set()

    def news(self, status: Status) -> Iterator[str]:
        for key, seconds, word, text in sorted(_events(status), key=lambda event: event[1]):
            if key not in self._told:
                self._told.add(key)
                yield f"{seconds / 60:6.1f}  {word:10} {text}"


def _events(status: Status) -> Iterator[tuple[object, float, str, str]]:
    findings, now_s = status.findings_by_kind, status.minutes * 60
    if (rotor := findings.rotor_imbalance).state == "fault":
        text = f"a once-per-revolution imbalance, clearest in {rotor.signal}"
        yield "found", rotor.first_detected_s or now_s, "found", text
    pitch = findings.pitch_misalignment
    if pitch.state == "fault" and pitch.offsets_deg:
        text = f"a pitch error, worst on blade {pitch.blade}"
        yield "placed", now_s, "placed", text
    intents = {entry.sequence: entry for entry in status.audit if entry.event == "intent"}
    for entry in status.audit:
        if entry.event == "applied" and entry.sequence in intents:
            yield entry, entry.elapsed_s or 0.0, *_command(intents[entry.sequence])
        elif entry.is_trouble or entry.event in ("withdrawn", "ended"):
            yield entry, entry.elapsed_s or 0.0, entry.event, entry.reason


def _command(intent: AuditEntry) -> tuple[str, str]:
    assert intent.offsets_deg is not None
    return str(intent.kind), f"{offsets_text(intent.offsets_deg)}  {intent.reason}"


def _comparison(status: Status, committed: tuple[float, float, float]) -> Iterator[str]:
    """A collective error leaves no 1P, so the truth is shown less its mean."""
    hidden = [error - sum(ERROR_DEG) / 3 for error in ERROR_DEG]
    left = [error + offset for error, offset in zip(hidden, committed, strict=True)]
    rows = {
        "the hidden error (truth)": ERROR_DEG,
        "the same, less its mean": hidden,
        "the committed trim": committed,
        "left, by rotorwatch": status.findings_by_kind.pitch_misalignment.offsets_deg,
        "left (truth)": left,
    }
    yield f"{'degrees':26}" + "".join(
        f"{name:>9}" for name in ("blade 1", "blade 2", "blade 3", "spread")
    )
    for name, values in rows.items():
        if values is not None:
            cells = "".join(f"{value:+z9.2f}" for value in values)
            yield f"{name:26}{cells}{spread(values, (0.0, 0.0, 0.0)):9.2f}"
