"""A text file as bytes in which digits, separators and line ends are ASCII."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from firmware_io.recordings.formats.stream import Stream, open_stream
from firmware_io.recordings.table import UnusableFile
from firmware_io.text import wide_encoding

MAX_LINE_BYTES = 1 << 20
HEAD_LINES = 2000  # the table must start within these
_HEAD_BYTES = 1 << 17
_MAX_HEAD_BYTES = 4 << 20
_PIECE_BYTES = 1 << 18


def line_too_long(path: Path, line: int) -> UnusableFile:
    return UnusableFile(f"{path}: line {line:,} is longer than the limit of 1 MB")


def pieces(stream: Stream, size: int = _PIECE_BYTES) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8; other encodings stay as they are."""
    data = stream.read(size)
    wide = wide_encoding(data)
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
    is_first = True
    while data:
        if decoder:
            data = decoder.decode(data).encode()
        if is_first:
            data, is_first = data.removeprefix(codecs.BOM_UTF8), False
        if b"\0" in data:
            # A power cut leaves a run of zeros. The mark spoils the cell that it broke off.
            data = re.sub(rb"\0{8,}", b"!\n", data)
        yield data
        data = stream.read(size)


def head_lines(path: Path) -> tuple[list[bytes], bool]:
    """The first whole lines with their ends, and whether the file is UTF-16 or UTF-32."""
    with open_stream(path) as stream:
        is_wide = wide_encoding(stream.read(512)) is not None
    data = b""
    with open_stream(path) as stream:
        for piece in pieces(stream, _HEAD_BYTES):
            data += piece
            lines = data.splitlines(keepends=True)
            if len(lines[-1] if lines else b"") > MAX_LINE_BYTES:
                raise line_too_long(path, len(lines))
            if len(data) > _MAX_HEAD_BYTES or (len(lines) > 200 and len(piece) > _HEAD_BYTES / 8):
                return lines[:-1][:HEAD_LINES] if stream.read(1) else lines[:HEAD_LINES], is_wide
    return data.splitlines(keepends=True)[:HEAD_LINES], is_wide
