"""Text files in whatever encoding they were saved."""

import codecs
import re
from pathlib import Path

from firmware_io.code_pages import likeliest_page
from firmware_io.errors import InputError

MAX_TEXT_BYTES = 64 << 20

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FALLBACK = "rotorwatch.cp1252"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_text)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 if the start of a file is that, with a byte-order mark or without."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return None if encoding == "utf-8" else encoding
    sample = head[:512]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 5 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def narrow_encoding(data: bytes) -> str:
    """UTF-8, or the code page that fits best."""
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if broken == 0 or len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * broken:
        return "utf-8"  # at worst with stray bytes from a Windows editor
    words = re.findall(rb"[\x40-\x7e]{0,20}+[\x80-\xff][\x40-\xff]{0,80}", data[: 1 << 20])[:500]
    return likeliest_page(b" ".join(dict.fromkeys(words)))


def decode_as(data: bytes, encoding: str) -> str:
    """Never fails. Stray bytes in UTF-8 are taken for Windows letters."""
    return data.decode(encoding, _FALLBACK if encoding == "utf-8" else "replace")


def decode(data: bytes) -> str:
    """Text with no byte-order mark, and with `\\n` for every kind of line end."""
    text = decode_as(data, wide_encoding(data) or narrow_encoding(data))
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")).rstrip("\x1a")


def file_error(path: Path, error: OSError) -> InputError:
    """Why a file could not be read, in one line."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file or folder")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path}: this is a folder; give a file")
    return InputError(f"{path}: cannot be read: {error.strerror or error}")


def read_text(path: Path) -> str:
    """A whole file that is meant to be small, such as a config."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise file_error(path, error) from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than {MAX_TEXT_BYTES >> 20} MB; is it the right file?")
    return decode(data)
