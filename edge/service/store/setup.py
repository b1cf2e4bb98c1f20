"""The config and the calibration file as they were when something was learned."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import msgspec

from edge.calibration import Calibration
from edge.config import Config
from edge.memory import Changes

_NOT_LEARNED_FROM = ("devices", "plc", "service", "store", "scada", "web")
_ONLY_SCREENING = ("range", "invalid")  # a signal's keys that leave its good values as they are
_LONGEST_SHOWN = 24


class Setup(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Values as JSON, by the keys of `Changes`."""

    format: Literal[1]
    chosen: dict[str, str]
    defaults: dict[str, str]  # apart, as a release may add a key or change a default

    @classmethod
    def of(cls, config: Config, calibration: Calibration) -> "Setup":
        values, usual = dict(_keys(config, "")), dict(_keys(Config(), ""))
        values |= _wiring(config)
        values |= {f"calibration.{name}": digest(it) for name, it in calibration.sections.items()}
        return cls(
            format=1,
            chosen={key: text for key, text in values.items() if text != usual.get(key)},
            defaults={key: text for key, text in values.items() if text == usual.get(key)},
        )

    def since(self, earlier: "Setup") -> Changes:
        before, now = earlier.defaults | earlier.chosen, self.defaults | self.chosen
        sentences = {}
        for key in earlier.chosen | self.chosen:
            old, new = before.get(key), now.get(key)
            table, _, name = key.partition(".")
            if old == new or (table == "wiring" and old is None):  # a new signal spoils nothing
                continue
            if table == "wiring":
                sentences[key] = f"{name} is {'wired otherwise' if new else 'no longer wired'}"
            elif table == "calibration":
                sentences[key] = f"the calibration's section {name} has changed"
            elif old and new and max(len(old), len(new)) <= _LONGEST_SHOWN:
                sentences[key] = f"{key} has changed from {old} to {new}"
            else:
                sentences[key] = f"{key} has changed"
        return Changes(sentences)


def digest(*parts: Any) -> str:
    return hashlib.sha256(canonical(parts)).hexdigest()


def canonical(value: Any) -> bytes:
    return msgspec.json.encode(value, enc_hook=_content, order="deterministic")


def _content(value: Any) -> str:
    """A file that the config names counts by what is in it, wherever it lies."""
    if isinstance(value, Path) and value.is_file():
        return hashlib.sha256(value.read_bytes()).hexdigest()
    return ""


def _keys(table: Any, path: str) -> Iterator[tuple[str, str]]:
    items = table if isinstance(table, dict) else msgspec.structs.asdict(table)
    for name, value in items.items():
        if not path and name in _NOT_LEARNED_FROM:
            continue
        if isinstance(value, dict) or (isinstance(value, msgspec.Struct) and not path):
            yield from _keys(value, f"{path}{name}.")
        else:
            yield f"{path}{name}", canonical(_given(value)).decode()


def _given(value: Any) -> Any:
    """Of a struct, only what differs from its defaults, so that a new key changes nothing."""
    if isinstance(value, tuple):
        return [_given(item) for item in value]
    if not isinstance(value, msgspec.Struct):
        return value
    return {
        field.encode_name: _given(getattr(value, field.name))
        for field in msgspec.structs.fields(value)
        if getattr(value, field.name) != _default(field)
    }


def _default(field: msgspec.structs.FieldInfo) -> Any:
    return field.default_factory() if callable(field.default_factory) else field.default


def _wiring(config: Config) -> dict[str, str]:
    """Neither the device's name nor where it is reached says what its numbers mean."""
    sources: dict[str, list[Any]] = {}
    for device in config.devices:
        groups = [(device.rate_hz, device.signals)]
        for burst in device.bursts:
            speed = {"shaft_speed": burst.shaft_speed} if burst.shaft_speed else {}
            groups.append((burst.rate_hz, burst.signals | speed))
        for rate_hz, signals in groups:
            for name, signal in signals.items():
                keys = {k: v for k, v in _given(signal).items() if k not in _ONLY_SCREENING}
                keys.setdefault("byte_order", device.byte_order)
                source = [keys, rate_hz, device.address_base, device.delay_s]
                sources.setdefault(name, []).append(source)
    if "rotor_speed" not in sources and "generator_speed" in sources and config.turbine.gear_ratio:
        sources["rotor_speed"] = [sources["generator_speed"], config.turbine.gear_ratio]
    return {f"wiring.{name}": canonical(each).decode() for name, each in sources.items()}
