"""TOML as people save it, and the line that each key is on."""

import re
import tomllib
from pathlib import Path
from typing import Any

from firmware_io.errors import InputError

Keys = tuple[str | int, ...]

_TOKEN = re.compile(
    r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|\'[^\'\n]*\'|#[^\n]*'
    r'|"(?P<folder>[^"\n]*[^"\\\n]\\)"(?=[ \t]*(?:#[^"\n]*)?$)'
    r'|"(?P<basic>(?:[^"\\\n]|\\.)*)"'
    r'|[“„”](?P<curly>[^“”"\n]*)[”“"]'
    r"|(?P<space>[\xa0\u2000-\u200b\u202f\u3000\ufeff])|(?P<minus>−)|^(?P<fence>```\w*)$",
    re.MULTILINE,
)
_VALID_STRING = re.compile(r'([^\\]|\\[btnfr"\\]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*')
_WINDOWS_PATH = re.compile(r"([A-Za-z]:|\.\.?|\\\\[\w.-]+)\\[^\\\"].*|[^\\]+(\\[^\\\"]+)+\.\w+")
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"

# What a line that is not TOML probably is, and how to put it right.
_ADVICE = {
    r"=\s*[-+]?\d+,\d+\s*(#|$)": "write numbers with a decimal point and no thousands mark",
    r"=\s*(?i:true|false|yes|no)\s*(#|$)": "write true or false, in lower case",
    r"=\s*(#|$)": "give the key a value, or remove the line",
    r"=\s*[-+]?[\d.]+\s*[^\W\deE]": "write the number with no unit; the key's name has the unit",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d)|0\d)": "write numbers like 0.5 or 5.0, with no leading zero",
    r"=\s*[^\s\d\"'\[{+-]": 'put text in quotes, as "text"',
    r"^\s*[\w.]+\s*:": "write key = value, with an equals sign",
    r"^\s*(;|//)": "begin a comment with #",
    r'^[^"#]*("[^"]*"[^"#]*)*"[^"]*$': "close the quotes",
}
_OTHER_FORMATS = {
    r'(?s)\{.*"sections"\s*:': "this is a calibration, which goes with --calibration",
    r'\{\s*["}]|\[\s*\{': "this is JSON",
    r"<[?!\w]": "this is XML or HTML",
    r"---\n|\w+:\s*\n +\w+:": "this is YAML",
    r"[^=\n]*[,;\t][^=\n]*\n([^=\n]*\n)?\"?[-\d][^=\n]*[,;\t]": "this is a table of data",
}


def _mend(token: re.Match[str]) -> str:
    if token["space"] or token["fence"]:
        return " "
    if token["minus"]:
        return "-"
    text = token["folder"] or token["basic"] or token["curly"]
    if text is None:
        return token[0]
    # In "C:\temp\new.txt", TOML would see a tab and a line break.
    is_path = _WINDOWS_PATH.fullmatch(text) and not re.search(r"\\(u|U0000)[0-9a-fA-F]{4}", text)
    if is_path or not _VALID_STRING.fullmatch(text):
        text = text.replace("\\", "\\\\")
    return f'"{text}"'


def _other_format(text: str) -> str | None:
    if "\0" in text[:1000]:
        return "this is a binary file"
    start = re.sub(r"(?m)^\s*#.*\n", "", text[:4096]).lstrip()
    return next(
        (what for pattern, what in _OTHER_FORMATS.items() if re.match(pattern, start)), None
    )


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """Windows paths, curly quotes and no-break spaces have only one meaning, and get it."""
    mended = _TOKEN.sub(_mend, text)
    try:
        return tomllib.loads(mended)
    except (RecursionError, ValueError) as error:
        if other := _other_format(text):
            raise InputError(
                f"{path}: {other}; a config is TOML, as `rotorwatch init` writes it"
            ) from error
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip("\n").split("\n")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:200]
        if "twice" in cause or "overwrite" in cause:
            advice = "this is given twice; keep one"
        else:
            fits = (fix for pattern, fix in _ADVICE.items() if re.search(pattern, line))
            advice = next(fits, f"this is not TOML ({cause[:1].lower()}{cause[1:80]})")
        raise InputError(f"{path}, line {number}: {line[:80]!r}: {advice}") from error


def _split_keys(dotted: str) -> Keys:
    return tuple(key.strip("\"'") for key in re.findall(_KEY, dotted))


def line_of(text: str, keys: Keys) -> int | None:
    """The line of a key, or else of the nearest table or key around it."""
    lines: dict[Keys, int] = {}
    counts: dict[Keys, int] = {}
    table: Keys = ()
    for number, line in enumerate(text.split("\n"), 1):
        place: Keys = ()
        if header := re.match(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(#|$)", line):
            *parents, last = _split_keys(header[2])
            for key in parents:
                place += (key,)
                place += (counts[place],) if place in counts else ()
            place += (last,)
            if header[1] == "[[":
                counts[place] = counts.get(place, -1) + 1
                place += (counts[place],)
            table = place
        elif entry := re.match(rf"\s*({_DOTTED})\s*=", line):
            place = table + _split_keys(entry[1])
        for depth in range(1, len(place) + 1):
            lines.setdefault(place[:depth], number)
    return next((lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines), None)
