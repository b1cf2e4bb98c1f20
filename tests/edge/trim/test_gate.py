"""The gate's cases are a table, so that the same table can be run against mutants of it."""

import ast
import math
import sys
import types
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from edge.config.trim import Limits
from edge.trim import gate
from firmware_io.commands import PlcState

NAN, ZERO, STEP = math.nan, (0.0, 0.0, 0.0), (1.0, -0.5, -0.5)
PLC = PlcState(True, 0, None, ZERO, None, ZERO)
FINE = {
    "data_age_s": 0.1, "producing": True, "rotor_hz": 0.2, "tower_hz": 0.5, "wind": 10.0,
    "vibration": 0.1, "service_mode": 0.0, "curtailed": 0.0, "iced": 0.0,
}  # fmt: skip
AWFUL = dict.fromkeys(FINE, NAN) | {"producing": False, "faults": ("a fault",)}
DATA = {"wind": "wind", "vibration": "vibration", "tower_frequency": "tower_hz"}
DATA |= {flag: flag for flag in ("service_mode", "curtailed", "iced")}


def case(objections="", *, kind="trial", wanted=STEP, sent=None, rested_s=1e3, **changes):
    return (objections.split(), kind, wanted, sent or wanted, rested_s, changes)


# In `objections`, a leading ~ marks one that is only passing.
CASES = {
    "a good trial": case(),
    "at the step limit": case(wanted=(2.0, -1.0, -1.0)),
    "a long step is scaled": case(wanted=(2.5, -2.0, -0.5), sent=(2.0, -1.6, -0.4)),
    "a long negative step is scaled": case(wanted=(-2.5, 2.0, 0.5), sent=(-2.0, 1.6, 0.4)),
    "a step counts from the trial": case(
        wanted=(-3.0, 1.5, 1.5), sent=(-1.0, 0.5, 0.5), plc={"trial_deg": STEP}
    ),
    "or from the committed offsets": case(wanted=(3.0, -1.5, -1.5), plc={"committed_deg": STEP}),
    "a large offset is scaled": case(
        wanted=(6.0, -4.0, -2.0), sent=(3.0, -2.0, -1.0), plc={"trial_deg": (2.0, -1.0, -1.0)}
    ),
    "the PLC is beyond the limit": case(
        "offset", wanted=ZERO, sent=(4.0, -2.0, -2.0), plc={"committed_deg": (6.0, -3.0, -3.0)}
    ),
    "NaN": case("finite", wanted=(0.0, NAN, 0.0)),
    "infinity": case("finite", wanted=(math.inf, -math.inf, 0.0)),
    "NaN from the PLC": case("finite", plc={"committed_deg": (0.0, NAN, 0.0)}),
    "a sum of one resolution": case(wanted=(1.0, -0.5, -0.49)),
    "a positive sum": case("sum", wanted=(1.0, -0.5, -0.48)),
    "a negative sum": case("sum", wanted=(1.0, -0.5, -0.52)),
    "a sum that scaling would hide": case(
        "sum", wanted=(200.0, -100.0, -99.5), sent=(2.0, -1.0, -0.995)
    ),
    "a sum that comes from the PLC": case(
        "sum", wanted=(-3.0, 1.5, 1.5), sent=(-1.0, 1.25, 1.25), plc={"trial_deg": (1.0, 1.0, 1.0)}
    ),
    "just rested": case(rested_s=5.0),
    "too soon": case("~rate", rested_s=4.9),
    "still ramping": case("~rate", wanted=ZERO, rested_s=-1.0),
    "a PLC that ramps too fast": case("ramp", plc={"ramp_deg_s": 0.21}),
    "a PLC that does not ramp": case("ramp", plc={"ramp_deg_s": 0.0}),
    "the switch is off": case("enabled", plc={"enabled": False}),
    "a commit": case(kind="commit", plc={"trial_deg": STEP}),
    "a commit sends the PLC's own numbers": case(
        kind="commit", wanted=(1.004, -0.504, -0.5), sent=STEP, plc={"trial_deg": STEP}
    ),
    "a commit of other offsets": case(
        "commit", kind="commit", wanted=(1.01, -0.51, -0.5), sent=STEP, plc={"trial_deg": STEP}
    ),
    "a commit with no trial": case("commit", kind="commit", plc={"committed_deg": STEP}),
    "a commit checks the turbine": case("iced", kind="commit", plc={"trial_deg": STEP}, iced=1.0),
    "retreat to zero": case(
        kind="revert",
        wanted=ZERO,
        rested_s=-9.0,
        plc={"enabled": False, "committed_deg": (3.0, -3.0, 0.0), "trial_deg": (NAN, 0.0, 0.0)},
        **AWFUL,
    ),
    "retreat to committed": case(kind="revert", plc={"committed_deg": STEP}, **AWFUL),
    "a revert to elsewhere": case("retreat", kind="revert"),
    "a revert to NaN": case(
        "finite", kind="revert", wanted=(NAN, 0.0, 0.0), plc={"committed_deg": (NAN, 0.0, 0.0)}
    ),
    "just fresh": case(data_age_s=3.0),
    "stale": case("fresh", data_age_s=3.01),
    "of unknown age": case("fresh", data_age_s=NAN),
    "a fault": case("fault", faults=("pitch_system fault",)),
    "idling": case("~producing", producing=False),
    "vibration at its limit": case(vibration=0.5),
    "high vibration": case("vibration", vibration=0.51),
    "vibration without a value": case("vibration", vibration=NAN),
    "the lowest wind": case(wind=4.0),
    "the highest wind": case(wind=24.0),
    "a lull": case("~wind", wind=3.9),
    "a gust": case("~wind", wind=24.1),
    "wind without a value": case("~wind", wind=NAN),
    "1P on the tower frequency": case("~tower_frequency", rotor_hz=0.5),
    "1P just below it": case("~tower_frequency", rotor_hz=0.46),
    "1P just above it": case("~tower_frequency", rotor_hz=0.54),
    "1P well above it": case(rotor_hz=0.56),
    "1P at the margin": case(rotor_hz=0.375, limits={"tower_margin": 0.25}),
    "1P without a value": case("~tower_frequency", rotor_hz=NAN),
}
for flag in ("service_mode", "curtailed", "iced"):
    waived = {"unmeasured": (flag,)}
    CASES[f"{flag} set"] = case(flag, **{flag: 1.0})
    CASES[f"{flag} set, though waived"] = case(flag, limits=waived, **{flag: 1.0})
    CASES[f"{flag} lost, though waived"] = case(flag, limits=waived, **{flag: NAN})
for key, field in DATA.items():
    others = {"unmeasured": tuple(set(DATA) - {key})}
    CASES[f"{key} absent"] = case(key, limits=others, **{field: None})
    CASES[f"{key} absent and waived"] = case(limits={"unmeasured": (key,)}, **{field: None})


def check(module, objections, kind, wanted, sent, rested_s, changes):
    readings = FINE | changes
    plc, limits = replace(PLC, **readings.pop("plc", {})), Limits(**readings.pop("limits", {}))
    verdict = module.judge(kind, wanted, plc, module.Readings(**readings), rested_s, limits)
    assert ["~" * found.passing + found.check for found in verdict.objections] == objections
    assert verdict.offsets_deg == pytest.approx(sent, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    check(gate, *CASES[name])


def test_it_is_shut_at_boot_even_with_every_waiver():
    verdict = gate.judge("trial", STEP, PLC, gate.Readings(), 1e3, Limits(unmeasured=tuple(DATA)))
    assert {"fresh", "producing", "vibration", "iced"} <= {o.check for o in verdict.objections}


TREE = Path(gate.__file__).read_text("utf-8")
INVERSE = {
    ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt, ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is, ast.In: ast.NotIn, ast.NotIn: ast.In,
}  # fmt: skip


def mutations():
    """Each comparison inverted, each `and` and `or` swapped, each `if` forced either way."""
    for index, node in enumerate(ast.walk(ast.parse(TREE))):
        if isinstance(node, ast.Compare):
            for place, operator in enumerate(node.ops):
                ops = [*node.ops[:place], INVERSE[type(operator)](), *node.ops[place + 1 :]]
                yield pytest.param(index, "ops", ops, id=f"line {node.lineno} comparison {place}")
        elif isinstance(node, ast.BoolOp):
            other = ast.Or() if isinstance(node.op, ast.And) else ast.And()
            yield pytest.param(index, "op", other, id=f"line {node.lineno} and-or")
        elif isinstance(node, ast.If):
            for value in (True, False):
                yield pytest.param(index, "test", ast.Constant(value), id=f"{node.lineno} {value}")


def failing_cases(tree, monkeypatch):
    module = types.ModuleType("mutant")
    monkeypatch.setitem(sys.modules, "mutant", module)
    exec(compile(ast.fix_missing_locations(tree), "mutant", "exec"), module.__dict__)
    for name, arguments in CASES.items():
        try:
            check(module, *arguments)
        except (AssertionError, TypeError, ZeroDivisionError):
            yield name


def test_the_gate_passes_when_it_is_loaded_like_a_mutant(monkeypatch):
    assert not list(failing_cases(ast.parse(TREE), monkeypatch))


@pytest.mark.parametrize(("index", "field", "value"), list(mutations()))
def test_every_mutant_fails_a_case(index, field, value, monkeypatch):
    tree = ast.parse(TREE)
    setattr(list(ast.walk(tree))[index], field, value)
    assert next(failing_cases(tree, monkeypatch), None)


def zero_sum(reach):
    pair = st.tuples(st.floats(-reach, reach), st.floats(-reach, reach))
    return pair.map(lambda ab: (*ab, -ab[0] - ab[1]))


anything = st.tuples(st.floats(), st.floats(), st.floats())


@settings(max_examples=300)
@given(
    kind=st.sampled_from(["trial", "commit"]),
    wanted=zero_sum(8) | anything,
    committed=zero_sum(2) | anything,
    trial=st.none() | zero_sum(3) | anything,
    rested_s=st.floats(0, 30) | st.floats(),
)
def test_whatever_passes_is_within_the_limits(kind, wanted, committed, trial, rested_s):
    plc = replace(PLC, committed_deg=committed, trial_deg=trial)
    verdict = gate.judge(kind, wanted, plc, gate.Readings(**FINE), rested_s, Limits())
    if not verdict.objections:
        assert abs(sum(verdict.offsets_deg)) <= 0.01001
        for sent, before in zip(verdict.offsets_deg, trial or committed, strict=True):
            assert abs(sent) <= 3.00001
            assert abs(sent - before) <= min(2.0, 0.2 * rested_s) + 1e-5


@given(wanted=zero_sum(50))
def test_scaling_keeps_the_direction(wanted):
    verdict = gate.judge("trial", wanted, PLC, gate.Readings(**FINE), 1e3, Limits())
    share = 2 / max(2, *map(abs, wanted))
    assert not verdict.objections
    assert verdict.offsets_deg == pytest.approx([share * x for x in wanted], abs=1e-5)


@given(committed=zero_sum(9), values=st.fixed_dictionaries(dict.fromkeys(FINE, st.floats())))
def test_retreat_is_always_allowed(committed, values):
    plc = replace(PLC, enabled=False, committed_deg=committed)
    for wanted in (committed, ZERO):
        verdict = gate.judge("revert", wanted, plc, gate.Readings(**values), 0.0, Limits())
        assert verdict == gate.Clearance(wanted, ())


def test_it_imports_only_its_limits_and_the_commands():
    nodes = list(ast.walk(ast.parse(TREE)))
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert names == {
        "math", "collections.abc", "msgspec", "edge.config.trim", "firmware_io.commands",
    }  # fmt: skip
