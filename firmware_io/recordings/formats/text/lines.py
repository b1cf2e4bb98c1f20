"""A text file as bytes in which digits, separators and line ends are ASCII."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from firmware_io.recordings.formats.stream import FileStream
from firmware_io.recordings.table import UnusableFile
from firmware_io.text import wide_encoding

MAX_LINE_BYTES = 1 << 20
HEAD_LINES = 1000  # the table must start within these
_OPENING_BYTES = 64
_QUOTED_LINES = 10
_MAX_HEAD_BYTES = 4 << 20
PIECE_BYTES = 1 << 18


def line_too_long(path: Path, line: int) -> UnusableFile:
    return UnusableFile(f"{path}: line {line:,} is longer than the limit of 1 MB")


class MadeText:
    """Text that is made from a file as it is read, in pieces that come with the share read."""

    is_cut = False

    def __init__(self, pieces: Iterator[tuple[bytes, float]]) -> None:
        self._pieces, self._held = pieces, b""
        self.share_read = 0.0

    def __enter__(self) -> "MadeText":
        return self

    def __exit__(self, *_: object) -> None:
        self._pieces = iter(())  # which closes the file that they come from

    def read(self, count: int) -> bytes:
        parts, size = [self._held], len(self._held)
        while size < count and (made := next(self._pieces, None)):
            parts.append(made[0])
            size += len(made[0])
            self.share_read = min(max(self.share_read, made[1]), 1.0)
        data = b"".join(parts)
        self._held = data[count:]
        return data[:count]


TextStream = FileStream | MadeText


def pieces(stream: TextStream) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8; other encodings stay as they are."""
    data = stream.read(max(PIECE_BYTES, _OPENING_BYTES))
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
        data = stream.read(PIECE_BYTES)


def whole_lines(stream: TextStream, path: Path) -> Iterator[bytes]:
    """Without their ends."""
    held, count = b"", 0
    for piece in pieces(stream):
        *lines, held = (held + piece).splitlines(keepends=True) or [b""]
        yield from (line.rstrip(b"\r\n") for line in lines)
        count += len(lines)
        if len(held) > MAX_LINE_BYTES:
            raise line_too_long(path, count + 1)
    if held := held.rstrip(b"\r\n\x1a"):
        yield held


def _join_quoted(lines: list[bytes]) -> list[bytes]:
    """A line break inside a quoted cell does not end the row."""
    odd = [number for number, line in enumerate(lines) if line.count(b'"') % 2]
    while len(odd) > 1:
        last, first = odd.pop(), odd[-1]
        opens, closes = lines[first].rpartition(b'"')[0], lines[last].partition(b'"')[2]
        if last - first < _QUOTED_LINES and opens[-1:] in b",;\t|" and closes[:1] in b",;\t|\r\n":
            lines[first : last + 1] = [b"".join(lines[odd.pop() : last + 1])]
    return lines


def head_lines(stream: TextStream, path: Path) -> list[bytes]:
    """The first whole lines with their ends."""
    data = b""
    for piece in pieces(stream):
        data += piece
        lines = data.splitlines(keepends=True)
        if lines and len(lines[-1]) > MAX_LINE_BYTES:
            raise line_too_long(path, len(lines))
        if len(data) > _MAX_HEAD_BYTES or len(lines) > HEAD_LINES:
            return _join_quoted(lines[:-1][:HEAD_LINES])
    return _join_quoted(data.splitlines(keepends=True))
