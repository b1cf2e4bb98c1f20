"""The verdict of `rotorwatch analyze`, for a terminal."""

import sys
import textwrap
import unicodedata
from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from edge.config import Config
from edge.outputs.analysis import Analysis
from edge.outputs.columns import Layout, layouts
from edge.outputs.episodes import moment, to_tell
from edge.outputs.verdict import Card, size_text, title_of, verdict_over_time
from edge.words import counted, duration, plain, sentence

__all__ = ["print_verdict"]

_STYLES = {"alarm": "red", "fault": "red", "note": "yellow", "ok": "green", "unknown": "dim"}
_WIDEST, _NARROWEST = 100, 50
_MARGIN = " " * 9
_LABEL_WIDTH = 14
_MOST_LAYOUTS, _MOST_UNUSED, _MOST_EPISODES = 3, 8, 10
_NO_BREAK = "\0"  # `plain` leaves none in the text


def print_verdict(analysis: Analysis, config: Config) -> None:
    console = Console(highlight=False)
    width = _WIDEST if not console.is_terminal else max(min(console.width, _WIDEST), _NARROWEST)
    verdict = verdict_over_time(analysis, config)
    source = f" in {counted(len(analysis.files), 'file')}" if analysis.files else ""
    if analysis.start_time:
        last = moment(analysis.elapsed_s, analysis.end_time)
        source += f", from {moment(0, analysis.start_time)} to {last}"
    summary = f"{duration(60 * analysis.minutes)} of data{source}: {verdict.tally}."
    headline = f"{config.turbine.name}: {verdict.headline}"
    lines = [
        _hanging("", headline, width, style=f"bold {_STYLES[verdict.tone]}"),
        _hanging("", summary, width),
    ]
    if analysis.bad_signals:
        lines.append(Text())
    for bad in analysis.bad_signals:
        lines.append(_hanging("SIGNAL".ljust(len(_MARGIN)), f"{bad}.", width, _STYLES["note"]))
    lines += _episodes(analysis, width)
    for card in verdict.cards:
        lines += [Text(), *_card(card, width)]
    found = layouts(analysis.files)
    for layout in found[:_MOST_LAYOUTS]:
        lines += [Text(), *_columns(layout, width)]
    if left_out := len(found[_MOST_LAYOUTS:]):
        lines += [Text(), Text(f"--report lists {counted(left_out, 'more layout')}.")]
    with console.capture() as capture:  # Rich would end a broken pipe with status 1
        console.print(Text("\n").join(lines), soft_wrap=True)
    print(capture.get(), end="")


def _episodes(analysis: Analysis, width: int) -> Iterator[Text]:
    """Left out where every fault was there from start to end."""
    told = to_tell(analysis.episodes)
    if not any(episode.start_s or episode.end_s for episode in told):
        return
    yield Text()
    for row, episode in enumerate(sorted(told[:_MOST_EPISODES], key=lambda each: each.start_s)):
        parts = title_of(episode.finding), size_text(episode), episode.level, episode.when
        label = "" if row else "History"
        yield _hanging(label.ljust(len(_MARGIN)), sentence(", ".join(filter(None, parts))), width)
    if left_out := len(told[_MOST_EPISODES:]):
        yield _hanging(_MARGIN, f"--report and --json list {left_out} more.", width)


def _card(card: Card, width: int) -> Iterator[Text]:
    badge = card.tone.upper() if card.is_fault else card.tone
    yield _hanging(badge.ljust(len(_MARGIN)), card.title, width, _STYLES[card.tone], "bold")
    yield _hanging(_MARGIN, card.reason, width)
    for label, text in filter(None, (*card.facts, card.advice)):
        yield _hanging(_MARGIN + label.ljust(_LABEL_WIDTH), text, width)


def _columns(layout: Layout, width: int) -> Iterator[Text]:
    mapping = layout.mapping
    yield _hanging("Read".ljust(len(_MARGIN)), layout.summary, width)
    pairs = []
    for found in mapping.signals:
        is_shown = not found.unit or found.unit in unicodedata.normalize("NFKC", found.column)
        unit = "" if is_shown or found.unit in found.column else f" [{found.unit}]"
        pairs.append(_encodable(f"{found.signal} = {found.column}{unit}").replace(" ", _NO_BREAK))
    if pairs:
        yield _wrapped(_MARGIN, ", ".join(pairs), width, "", "")
    if unused := mapping.unused:
        more = f" and {len(unused) - _MOST_UNUSED} more" if unused[_MOST_UNUSED:] else ""
        yield _hanging(_MARGIN, f"Not used: {', '.join(unused[:_MOST_UNUSED])}{more}", width)


def _hanging(label: str, text: str, width: int, label_style: str = "dim", style: str = "") -> Text:
    return _wrapped(label, _encodable(text), width, label_style, style)


def _wrapped(label: str, text: str, width: int, label_style: str, style: str) -> Text:
    """A `Text` is never read as markup."""
    lines = textwrap.wrap(text, width - len(label), break_on_hyphens=False)
    body = f"\n{' ' * len(label)}".join(lines).replace(_NO_BREAK, " ")
    return Text.assemble((label, label_style), (body, style))


def _encodable(text: str) -> str:
    """Spelled as the terminal will show it, so that lines are wrapped at their true length."""
    encoding, errors = sys.stdout.encoding or "utf-8", sys.stdout.errors or "strict"
    return (
        plain(text).encode(encoding, "replace" if errors == "strict" else errors).decode(encoding)
    )
