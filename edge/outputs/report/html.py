"""The templates' environment. A page carries its own style and script, and loads nothing."""

import base64
import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from edge import words
from edge.outputs.report.plane import spot

__all__ = ["content_policy", "render"]


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def content_policy(script: str = "refresh.js") -> str:
    """Only our own style and script may run, whatever a name holds."""
    return (
        f"style-src {_digest('style.css')}; script-src {_digest(script)}; img-src data:; "
        "connect-src 'self'; default-src 'none'; base-uri 'none'; form-action 'none'"
    )


@cache
def _static(name: str) -> Markup:
    return Markup((files("edge.outputs.report") / "static" / name).read_text("utf-8"))


def _digest(name: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(_static(name).encode()).digest()).decode()}'"


def _without_control_codes(value: object) -> object:
    return words.plain(value) if type(value) is str else value


def _with_code(text: str) -> Markup:
    """What stands between backticks is a command."""
    parts = words.plain(text).split("`")
    if len(parts) % 2 == 0:
        parts = ["`".join(parts)]
    return Markup().join(
        Markup("<code>{}</code>").format(part) if index % 2 else part
        for index, part in enumerate(parts)
    )


def _clock(utc: str) -> str:
    return utc[:19].replace("T", " ") or words.ABSENT


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("edge.outputs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_without_control_codes,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    for word in (words.counted, words.duration, words.number, words.sentence, words.signed):
        environment.filters[word.__name__] = word
    environment.filters["signal_title"] = words.signal_title
    environment.filters.update(code=_with_code, clock=_clock, offsets=words.per_blade_text)
    environment.globals.update(
        static=_static, spot=spot, policy=content_policy(), version=version("rotorwatch")
    )
    return environment
