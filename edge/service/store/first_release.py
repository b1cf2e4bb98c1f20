"""What release 0.1.0 stored in place of a `Setup`: digests of the whole config.

A digest cannot say what has changed, so the config that gave it is sought among the likely ones.
"""

import itertools
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from edge.calibration import Calibration
from edge.config import Config
from edge.memory import Changes
from edge.service.store.setup import Setup, canonical, digest

_FIELD = "address table position type byte_order"
_SIGNAL = f"{_FIELD} bit scale offset unit invalid range delay_s rate_hz"
# That release's keys, in its order.
_TABLES = {
    "turbine": "name rotor_radius_m hub_height_m rated_power_kw rated_speed_rpm gear_ratio "
    "generator_efficiency drivetrain_inertia_kgm2 rotor_mass_kg blade_mass_moment_kgm "
    "tower_frequency_hz tower_modal_mass_kg floating cp_table",
    "conventions": "blade2 blade1_up_deg azimuth_direction pitch_positive side_side_positive "
    "rotation",
    "cleaning": "ranges wild_factor frozen_s",
    "azimuth": "source counts_per_revolution counts_wrap_at counts_are_absolute",
    "operating": "min_speed_rpm min_power_kw max_pitch_deg settle_s count_curtailed",
    "detection": "years_between_false_alarms probability_per_test imbalance_method",
    "tolerances": "pitch_spread_deg balance_grade yaw_deg",
    "imbalance": "speed_runout_deg",
    "yaw": "loss_exponent",
    "load_sensor": "method tolerance_percent own_calibration window_s shaft_stiffness_nm_per_rad "
    "shaft_damping_nms_per_rad generator_inertia_kgm2",
    "pitch_system": "model pitch_tolerance_deg valve_tolerance slowest_rate_limit_deg_s "
    "still_after_s clear_after_s",
    "bearings": "name signal shaft_ratio orders geometry band_hz ignore_orders rms_band_hz "
    "zones_m_s2 zones_mm_s",
    "vibration": "folder recorder_shaft_ratio model alarm_windows baseline_segments trend_db",
    "rebalancing": "probe_deg target_spread_deg max_steps min_step_minutes max_step_minutes",
}
_KEYS = _TABLES | {
    "orders": "inner_race outer_race ball cage",
    "geometry": "elements element_diameter_mm pitch_diameter_mm contact_angle_deg",
    "bursts": "number rate_hz samples signals shaft_speed every_s",
    "number": _FIELD,
    "signals": _SIGNAL,
    "shaft_speed": _SIGNAL,
    "calibration": "format turbine sections",
}
_DEVICE = ("signals", "bursts", "byte_order", "address_base", "delay_s", "rate_hz")
_CONVENTIONS = {
    "blade2": ("ahead", "behind"),
    "azimuth_direction": ("rising", "falling"),
    "pitch_positive": ("feather", "stall"),
    "side_side_positive": ("left", "right"),
    "rotation": ("clockwise", "anticlockwise"),
}
_SIGNALS_CHANGED = "the wiring, [conventions] or [azimuth] has changed since the last probe"


def is_digest(text: str) -> bool:
    return re.fullmatch("[0-9a-f]{64}", text) is not None


def calibration_basis(config: Config, given: Calibration) -> str:
    """What it stored with a learned calibration."""
    tables = (_as_stored(key, getattr(config, key)) for key in ("conventions", "azimuth"))
    return digest(digest(*tables, _devices(config)), _as_stored("calibration", given))


def changes_since_state(
    stored: str, used: Calibration, bases: Collection[str], config: Config, given: Calibration
) -> tuple[Changes, bool]:
    """And whether those are surely all. `bases` are those of the learned calibrations."""
    now = Setup.of(config, given)
    files = [given, *(each for each in (used, Calibration()) if each != given)]
    texts = [_as_stored("calibration", each) for each in files]
    for earlier in _likely_configs(config, used):
        shape = _shape(earlier)
        for calibration, text in zip(files, texts, strict=True):
            if digest(shape, text) == stored:
                return now.since(Setup.of(earlier, calibration)), True
    known = next((each for each in files if calibration_basis(config, each) in bases), None)
    changes = now.since(Setup.of(config, known or used))
    if bases and known is None:
        unknown = dict.fromkeys(("wiring", "conventions", "azimuth"), _SIGNALS_CHANGED)
        changes = Changes({**changes.sentences, **unknown})
    return changes, False


def setup_of_snapshot(stored: str, used: Calibration, config: Config) -> Setup | None:
    found = (each for each in _likely_configs(config, used) if _shape(each) == stored)
    return next((Setup.of(each, used) for each in found), None)


def unaudited_halt(memory: bytes) -> str | None:
    """Its rebalancer could halt with no entry in the audit trail."""
    with suppress(msgspec.DecodeError, LookupError, TypeError, ValueError):
        rebalancer = msgspec.msgpack.decode(memory)["stages"]["rebalancer"]
        if rebalancer["phase"] == "halted":
            return str(rebalancer.get("reason", "halted before the upgrade"))
    return None


def _likely_configs(config: Config, used: Calibration) -> Iterator[Config]:
    """Today's, then with a name, the tolerances or the conventions as they may have been."""
    usual = Config()
    yield config
    for name, tolerances, up_deg, *words in itertools.product(
        {config.turbine.name, used.turbine or usual.turbine.name, usual.turbine.name},
        {config.tolerances, usual.tolerances},
        {config.conventions.blade1_up_deg, 0.0},
        *_CONVENTIONS.values(),
    ):
        choices = dict(zip(_CONVENTIONS, words, strict=True))
        yield replace(
            config,
            turbine=replace(config.turbine, name=name),
            tolerances=tolerances,
            conventions=replace(config.conventions, blade1_up_deg=up_deg, **choices),
        )


def _shape(config: Config) -> str:
    tables = {key: _as_stored(key, getattr(config, key)) for key in _TABLES}
    return digest("0.1.0", tables | {"format": 1, "devices": _devices(config)})


def _devices(config: Config) -> list[list[msgspec.Raw]]:
    return [[_as_stored(key, getattr(each, key)) for key in _DEVICE] for each in config.devices]


def _as_stored(key: str, value: Any) -> msgspec.Raw:
    """As that release encoded it, without the keys that have come since."""
    encode: Callable[[Any], bytes] = canonical
    if isinstance(value, msgspec.Struct):
        value = {name: _as_stored(name, getattr(value, name)) for name in _KEYS[key].split()}
        encode = msgspec.json.encode  # which keeps the order
    elif key in _KEYS and isinstance(value, tuple):
        value = [_as_stored(key, item) for item in value]
    elif key in _KEYS and isinstance(value, dict):
        value = {name: _as_stored(key, item) for name, item in value.items()}
    return msgspec.Raw(encode(value))
