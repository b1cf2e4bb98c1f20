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


OPEN = {
    "mode": "auto", "method": "phasor", "plc_age_s": 0.0, "steps_left": 8, "owns_trial": True,
    "calm_s": 60.0, "rested_s": 1e3,
}  # fmt: skip
RUNNING = {"trial_deg": STEP, "applied_deg": STEP}
ADVISE = {"mode": "advise", "approved": (7, "trial", STEP), "approval_left_s": 1.0}

OF_THE_COMMAND = ("offset", "finite", "sum", "commit", "step", "budget")


def case(objections="", *, kind="trial", wanted=STEP, sent=None, **changes):
    return (objections.split(), kind, wanted, sent or wanted, changes)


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
    "a commit": case(kind="commit", plc=RUNNING),
    "a commit sends the PLC's own numbers": case(
        kind="commit", wanted=(1.004, -0.504, -0.5), sent=STEP, plc=RUNNING
    ),
    "a commit of other offsets": case(
        "commit", kind="commit", wanted=(1.01, -0.51, -0.5), sent=STEP, plc=RUNNING
    ),
    "a commit with no trial": case(
        "commit", kind="commit", plc={"committed_deg": STEP, "applied_deg": STEP}
    ),
    "a commit checks the turbine": case("iced", kind="commit", plc=RUNNING, iced=1.0),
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
    "a commit of offsets that are clipped": case(
        "~applied", kind="commit", plc=RUNNING | {"applied_deg": (1.0, -0.5, -0.47)}
    ),
    "observe mode": case("mode", **ADVISE | {"mode": "observe"}),
    "no retreat in observe mode": case("mode", kind="revert", wanted=ZERO, mode="observe"),
    "retreat, halted and with no budget": case(
        kind="revert", wanted=ZERO, halted="why", steps_left=-1, mode="advise", store_problem="full"
    ),
    "approved": case(**ADVISE),
    "not approved": case("~approval", **ADVISE | {"approved": None}),
    "approved too long ago": case("~approval", **ADVISE | {"approval_left_s": 0.0}),
    "another number approved": case("~approval", **ADVISE | {"approved": (6, "trial", STEP)}),
    "another kind approved": case("~approval", **ADVISE | {"approved": (7, "commit", STEP)}),
    "another vector approved": case("~approval", **ADVISE | {"approved": (7, "trial", ZERO)}),
    "not on record": case("step", offered=None),
    "a number that meant another vector": case("step", offered=(7, "trial", ZERO)),
    "halted": case("halted", halted="why"),
    "the amplitude method": case("method", method="amplitude"),
    "a full disk": case("store", store_problem="it is full"),
    "the last step": case(steps_left=1),
    "no step left": case("budget", steps_left=0),
    "the last trial is committed": case(kind="commit", plc=RUNNING, steps_left=0),
    "but not for ever": case("budget", kind="commit", plc=RUNNING, steps_left=-1),
    "one command at a time": case("~in_flight", in_flight=True),
    "a first trial": case(owns_trial=False),
    "another master's trial": case("~orphan", plc=RUNNING, owns_trial=False),
    "not calm yet": case("~calm", calm_s=59.0),
    "the longest trial and pause": case(trial_s=21600.0, paused_s=1800.0),
    "too long a trial": case("max_trial_s", trial_s=21601.0),
    "too many pauses": case("max_pause_s", paused_s=1801.0),
    "one read failed": case("~plc", plc=None, plc_age_s=3.0),
    "a silent PLC": case("plc", plc=None, plc_age_s=3.1),
    "a PLC that repeats itself": case("plc", plc_age_s=3.1),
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


def check(module, objections, kind, wanted, sent, changes):
    readings = module.Readings(**FINE | {k: v for k, v in changes.items() if k in AWFUL})
    facts = OPEN | {"offered": (7, kind, sent)} | {k: changes[k] for k in changes.keys() - AWFUL}
    limits, plc = Limits(**facts.pop("limits", {})), facts.pop("plc", {})
    for name in ("offered", "approved"):
        facts[name] = facts.get(name) and module.Request(*facts[name])
    now = module.Situation(
        plc=None if plc is None else replace(PLC, **plc), readings=readings, **facts
    )
    verdict = module.judge(module.Request(7, kind, wanted), now, limits)
    assert ["~" * found.passing + found.check for found in verdict.objections] == objections
    assert verdict.offsets_deg == pytest.approx(sent, abs=1e-12, nan_ok=True)
    if kind != "revert":
        ends_trial = [o for o in objections if o not in OF_THE_COMMAND and o[0] != "~"]
        assert [found.check for found in module.hazards(now, limits)] == ends_trial


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    check(gate, *CASES[name])


def test_it_is_shut_at_boot_even_with_every_waiver():
    verdict = gate.judge(
        gate.Request(1, "trial", STEP), gate.Situation(plc=PLC), Limits(unmeasured=tuple(DATA))
    )
    checks = {"mode", "method", "fresh", "producing", "vibration", "iced", "plc", "budget", "step"}
    assert checks <= {objection.check for objection in verdict.objections}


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
        elif isinstance(node, ast.If | ast.IfExp):
            for value in (True, False):
                yield pytest.param(index, "test", ast.Constant(value), id=f"{node.lineno} {value}")


def failing_cases(tree, monkeypatch):
    module = types.ModuleType("mutant")
    monkeypatch.setitem(sys.modules, "mutant", module)
    exec(compile(ast.fix_missing_locations(tree), "mutant", "exec"), module.__dict__)
    for name, arguments in CASES.items():
        try:
            check(module, *arguments)
        except (AssertionError, AttributeError, TypeError, ZeroDivisionError):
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


def judged(kind, wanted, plc, readings=FINE, **changes):
    """With whatever it would send on record."""
    request = gate.Request(7, kind, wanted)
    now = gate.Situation(plc=plc, readings=gate.Readings(**readings), **OPEN | changes)
    offered = replace(request, offsets_deg=gate.judge(request, now, Limits()).offsets_deg)
    return gate.judge(request, replace(now, offered=offered), Limits())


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
    verdict = judged(kind, wanted, plc, rested_s=rested_s)
    if not verdict.objections:
        assert abs(sum(verdict.offsets_deg)) <= 0.01001
        for sent, before in zip(verdict.offsets_deg, trial or committed, strict=True):
            assert abs(sent) <= 3.00001
            assert abs(sent - before) <= min(2.0, 0.2 * rested_s) + 1e-5


@given(wanted=zero_sum(50))
def test_scaling_keeps_the_direction(wanted):
    verdict = judged("trial", wanted, PLC)
    share = 2 / max(2, *map(abs, wanted))
    assert not verdict.objections
    assert verdict.offsets_deg == pytest.approx([share * x for x in wanted], abs=1e-5)


@given(committed=zero_sum(9), values=st.fixed_dictionaries(dict.fromkeys(FINE, st.floats())))
def test_retreat_is_always_allowed(committed, values):
    plc = replace(PLC, enabled=False, committed_deg=committed)
    for wanted in (committed, ZERO):
        verdict = judged("revert", wanted, plc, values, rested_s=0.0)
        assert verdict == gate.Clearance(wanted, ())


def test_it_imports_only_its_limits_and_the_commands():
    nodes = list(ast.walk(ast.parse(TREE)))
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert names == {
        "math", "collections.abc", "msgspec", "edge.config.trim", "firmware_io.commands",
    }  # fmt: skip
