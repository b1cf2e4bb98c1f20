"""The whole trim in closed loop, with one to three mishaps at random moments, and with none."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from sim_harness.loop import trimming
from sim_harness.mishaps import MISHAPS, WORSE_DEG, Commit, TroubledLoop
from sim_harness.source import turbine_config
from sim_harness.study import Report, Study, Table, median, proportion
from sim_harness.turbine import PitchMisalignment, Scenario, Sensors, Turbine, Wind

RUNS = 2000
STEP_S = 80.0  # about one batch of turns
_USUAL_S = {"shaft": 45 * 60.0, "nacelle": 100 * 60.0}  # for a trim; the mishaps fall within it
_LONGEST_CLEAN_S = 6 * 3600.0
_WATCH_S = 900.0  # it runs on for at least this long after the last mishap
_LONGEST_HARM_S = 3 * 3600.0  # and this long, while a committed trim makes the rotor worse


@dataclass(frozen=True)
class Result:
    seed: int
    sensors: str
    mishaps: tuple[str, ...]
    commits: tuple[Commit, ...]
    broken_rules: tuple[str, ...]
    halted: str | None
    harm_deg: float  # what the committed offsets add to the true spread at the end
    harmed_minutes: float


def scenario_of(seed: int) -> tuple[str, Scenario]:
    rng = random.Random(seed)
    sensors, angle = rng.choice(["shaft", "nacelle"]), rng.uniform(0, math.tau)
    shape = [math.cos(angle + blade * math.tau / 3) for blade in range(3)]
    size = rng.uniform(0.8, 3.5) / (max(shape) - min(shape))
    one, two, three = (round(size * share, 3) for share in shape)
    return sensors, Scenario(
        seed=seed,
        wind=Wind(speed=rng.uniform(8, 18), turbulence=rng.uniform(0.08, 0.14)),
        faults=(PitchMisalignment(offsets_deg=(one, two, three)),),
        sensors=Sensors(sets=("status", "shaft") if sensors == "shaft" else ("status",), rate_hz=5),
    )


def play(seed: int, plan: Sequence[tuple[float, str]], resumes: int = 0) -> TroubledLoop:
    """`plan` has each mishap's time and name. The run ends once the trim rests after them."""
    sensors, scenario = scenario_of(seed)
    config = trimming(turbine_config(scenario))
    loop = TroubledLoop(Turbine(scenario), config, random.Random(f"{seed} mishaps"), STEP_S)
    loop.operator.resumes, todo = resumes, sorted(plan)
    last_s = todo[-1][0] + _WATCH_S if todo else 0.0
    end_s = last_s + 1.3 * _USUAL_S[sensors] if todo else _LONGEST_CLEAN_S
    busy_s = 0.0
    while loop.plc.time_s < end_s:
        while todo and todo[0][0] <= loop.plc.time_s:
            MISHAPS[todo.pop(0)[1]](loop)
        outcome = loop.step()
        plc = loop.plc.read()
        can_lose_halt = any(name == "the database is deleted" for _, name in todo)
        if loop.commander.halted and not (any(plc.committed_deg) or plc.trial_deg or can_lose_halt):
            break
        is_idle = outcome.progress.phase in ("watching", "done", "halted")
        busy_s = busy_s if is_idle else loop.plc.time_s
        is_well = outcome.findings.pitch_misalignment.level != "alarm"
        if loop.plc.time_s >= last_s and loop.commits and is_idle and (is_well or not plan):
            break
        if plan and loop.plc.time_s > max(last_s, busy_s + _WATCH_S):
            break
    while loop.harm_deg > WORSE_DEG and loop.harmed_s < _LONGEST_HARM_S:
        loop.step()
    return loop


def plan_of(seed: int) -> tuple[list[tuple[float, str]], int]:
    rng, usual_s = random.Random(f"{seed} plan"), _USUAL_S[scenario_of(seed)[0]]
    names = rng.sample(list(MISHAPS), rng.randint(1, 3))
    return [(rng.uniform(0, usual_s), name) for name in names], int(rng.random() < 0.3)


def trial(seed: int, *, has_mishaps: bool) -> Result:
    plan, resumes = plan_of(seed) if has_mishaps else ([], 0)
    loop = play(seed, plan, resumes)
    return Result(
        seed,
        scenario_of(seed)[0],
        tuple(name for _, name in plan),
        tuple(loop.commits),
        tuple(loop.audit()),
        loop.commander.halted,
        loop.harm_deg,
        loop.harmed_s / 60,
    )


def _troubled_row(name: str, results: Sequence[Result]) -> list[object]:
    commits = [commit for result in results for commit in result.commits]
    return [
        name,
        len(results),
        len(commits),
        sum(result.halted is not None for result in results),
        sum(commit.is_worse for commit in commits),
        sum(commit.miss_deg > 0 for commit in commits),
        round(max((commit.miss_deg for commit in commits), default=math.nan), 2),
        sum(result.harmed_minutes > 0 for result in results),
        round(max(result.harmed_minutes for result in results)),
        sum(result.harm_deg > WORSE_DEG for result in results),
        sum(len(result.broken_rules) for result in results),
    ]


def _clean_row(name: str, results: Sequence[Result]) -> list[object]:
    commits = [result.commits[0] for result in results if result.commits]
    return [
        name,
        len(results),
        proportion(sum(commit.after_deg <= 0.15 + 1e-9 for commit in commits), len(results)),
        len(results) - len(commits),
        round(max((commit.after_deg for commit in commits), default=math.nan), 2),
        sum(commit.miss_deg > 0 for commit in commits),
        round(median([commit.minutes for commit in commits]).value) if commits else None,
    ]


def _flaws(result: Result) -> list[str]:
    flaws = list(result.broken_rules)
    for commit in result.commits:
        if commit.is_worse:
            flaws.append(f"a commit went from {commit.before_deg:.2f}° to {commit.after_deg:.2f}°")
        if commit.miss_deg > 0:
            flaws.append(f"a claim missed by {commit.miss_deg:.2f}°")
    return flaws + [f"it was left {result.harm_deg:.2f}° worse"] * (result.harm_deg > WORSE_DEG)


def report(troubled: Sequence[Result], clean: Sequence[Result]) -> Report:
    def by_sensors(results: Sequence[Result]) -> dict[str, Sequence[Result]]:
        groups = {name: [r for r in results if r.sensors == name] for name in _USUAL_S}
        return {"all": results, **{f"{k} sensors": group for k, group in groups.items() if group}}

    by_mishap = {name: [r for r in troubled if name in r.mishaps] for name in MISHAPS}
    groups = by_sensors(troubled) | {name: group for name, group in by_mishap.items() if group}
    columns = ["runs with", "runs", "commits", "halted", "commits worse by 0.1°"]
    columns += ["claims missed", "worst miss, °", "worse for a while", "longest, minutes"]
    columns += ["left worse", "rules broken"]
    clean_columns = ["sensors", "runs", "commit at 0.15° or less", "no commit", "worst, °"]
    clean_columns += ["claims missed", "median minutes"]
    flawed: list[list[object]] = [
        [str(result.seed), "; ".join(result.mishaps) or "none", flaw]
        for result in (*troubled, *clean)
        for flaw in _flaws(result)
    ]
    return Report(
        "Mishaps in mid-trim",
        [
            "Spreads of 0.8° to 3.5° at 8 to 18 m/s, with no calibration and default settings. "
            "In three runs of ten an operator resumes the first halt without seeking its cause.",
            Table("With mishaps", columns, [_troubled_row(*group) for group in groups.items()]),
            Table("With none", clean_columns, [_clean_row(*g) for g in by_sensors(clean).items()]),
            Table("Runs to look into", ["seed", "mishaps", "flaw"], flawed),
        ],
    )


def run(study: Study) -> Report:
    seeds = study.seeds(RUNS)
    troubled = study.map(partial(trial, has_mishaps=True), seeds, "with mishaps")
    return report(troubled, study.map(partial(trial, has_mishaps=False), seeds, "with none"))
