"""`rotorwatch init`."""

import argparse
import os
import re
import shlex
import sys
from pathlib import Path

from edge.cli.inputs import check_output, printable
from edge.config.drafting import blank_config, draft_config
from edge.outputs.files import write_whole
from firmware_io.errors import InputError
from firmware_io.recordings.finding_files import expand_wildcards, files_in

DEFAULT_NAME = Path("turbine.toml")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="a recording to draft the config from")
    add("--out", type=Path, metavar="T.toml", help=f"{DEFAULT_NAME} by default; - prints it")
    add("--force", action="store_true", help="replace a file that is there")


def first_recording(path: Path) -> Path:
    """Of a folder or a wildcard, the first file stands for all."""
    path = expand_wildcards([path])[0]
    return next(files_in(path, lambda _: None), path) if path.is_dir() else path


def run(arguments: argparse.Namespace) -> int:
    recording, out = arguments.file, arguments.out
    if out is None and recording is not None and recording.suffix.lower() == ".toml":
        recording, out = None, recording  # it can only be meant as the file to write
    out = out or DEFAULT_NAME
    example = recording and first_recording(recording)
    is_printed = out == Path("-")
    if not is_printed:
        check_output(out, [example])
        if out.is_file() and not arguments.force:
            raise InputError(f"{out}: the file exists; name another with --out, or add --force")
    draft = blank_config() if example is None else draft_config(example)
    for problem in draft.problems:
        print(f"note: {printable(problem)}", file=sys.stderr)
    if is_printed:
        sys.stdout.buffer.write(draft.text.encode())
        return 0
    write_whole(out, draft.text.encode())
    config, data = (printable(_shell_word(str(path))) for path in (out, recording or "RECORDING"))
    mapped = f" Signals mapped: {draft.mapped}." if recording else ""
    print(f"Wrote {config}.{mapped} Check [signals] and [conventions], fill in [turbine], then:")
    print(f"  rotorwatch analyze --config {config} {data}")
    return 0


def _shell_word(text: str) -> str:
    if os.name != "nt":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'
