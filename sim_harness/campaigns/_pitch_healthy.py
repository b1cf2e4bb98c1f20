"""Healthy pitch systems, made as hard to recognise as a real installation can make them."""

from collections.abc import Callable
from dataclasses import replace as replace_block

import numpy as np
from msgspec.structs import replace

from edge.monitors.pitch_system.frames import QUANTITIES
from firmware_io.block import Block, Floats
from firmware_io.signals import per_blade
from sim_harness.turbine import Scenario, Sensors, Stop, Turbine, Weather
from sim_harness.turbine.actuator import Actuator
from sim_harness.turbine.actuator_settings import ActuatorParameters

Rng = np.random.Generator
Spoiler = Callable[[Block, Rng], Block]

DEMANDS, PITCHES, COMMANDS, POSITIONS = map(per_blade, QUANTITIES)
LOADS = per_blade("flap_moment")
SEGMENT_S = 300.0


def healthy_block(seed: int, seconds: float, rate_hz: float) -> Block:
    """Windy weather with lulls and a stop, trims every five minutes, and parameters 20 % off."""
    rng = np.random.default_rng([seed, 3])
    stop_s = float(rng.uniform(0.2, 0.6) * seconds)
    scenario = Scenario(
        seed=seed,
        weather=Weather(mean_speed=14, persistence_h=1),
        events=(Stop(start_s=stop_s, end_s=stop_s + 100),),
        ipc=bool(seed % 2),
        actuator=ActuatorParameters().shifted(0.2, rng),
        sensors=Sensors(sets=("pitch_system",), add=LOADS, rate_hz=rate_hz),
    )
    turbine, parts = Turbine(scenario), []
    while turbine.time_s < seconds:
        parts.append(turbine.advance(min(SEGMENT_S, seconds)))
        trim = rng.uniform(-1, 1, 3)
        turbine.set_trim((trim - trim.mean()).tolist())
    names = (*DEMANDS, *PITCHES, *COMMANDS, *POSITIONS, *LOADS)
    joined = {name: np.concatenate([part[name] for part in parts]) for name in ("time", *names)}
    return Block(joined.pop("time"), joined)


def _with(block: Block, changes: dict[str, Floats]) -> Block:
    return replace_block(block, signals={**block.signals, **changes})


def _samples(block: Block, seconds: float) -> int:
    return round(seconds / float(block.time[1] - block.time[0]))


def _driven(
    block: Block,
    rng: Rng,
    parameters: list[ActuatorParameters],
    demands: list[Floats] | None = None,
) -> Block:
    """Other actuators under the same loads, perhaps obeying other demands than those recorded."""
    signals = {name: block.signals[name] for name in DEMANDS}
    for blade, own in enumerate(parameters):
        demand = block.signals[DEMANDS[blade]] if demands is None else demands[blade]
        load = np.ascontiguousarray(block.signals[LOADS[blade]])
        actuator = Actuator(own, None, int(rng.integers(1 << 32)), demand[0], load[0])
        _, pitch, command, position = actuator.run(demand, load, block.time[1] - block.time[0])
        signals[PITCHES[blade]] = pitch
        if own.drive == "hydraulic":
            signals |= {COMMANDS[blade]: command, POSITIONS[blade]: position}
    return Block(block.time, signals)


def _unlike(block: Block, rng: Rng) -> Block:
    own = replace(
        ActuatorParameters().shifted(0.1, rng),
        loop_gain_per_s=rng.uniform(1.5, 6),
        full_rate_deg_s=rng.uniform(5, 14),
        valve_frequency_rad_s=rng.uniform(25, 200),
        valve_overlap=rng.uniform(0, 0.05),
        pitch_noise_deg=rng.uniform(0, 0.04),
        pitch_resolution_deg=float(rng.choice((0.01, 0.1))),
        valve_noise=rng.uniform(0, 0.01),
    )
    return _driven(block, rng, [own] * 3)


def _unequal(block: Block, rng: Rng) -> Block:
    block = _driven(block, rng, [ActuatorParameters().shifted(0.1, rng) for _ in range(3)])
    zeros = {name: np.radians(rng.uniform(-0.12, 0.12)) for name in PITCHES}
    zeros |= {name: rng.uniform(-0.012, 0.012) for name in POSITIONS}
    return _with(block, {name: block.signals[name] + zero for name, zero in zeros.items()})


def _electric(block: Block, rng: Rng) -> Block:
    return _driven(block, rng, [ActuatorParameters(drive="electric").shifted(0.2, rng)] * 3)


def _overridden(block: Block, rng: Rng) -> Block:
    """A stop at 2°, and a safety chain that feathers the blades behind the demand's back."""
    demands = [np.maximum(block.signals[name], np.radians(2)) for name in DEMANDS]
    for start in range(_samples(block, 200), len(block), _samples(block, 900)):
        for demand in demands:
            begins = start + _samples(block, rng.uniform(0, 0.3))
            demand[begins : start + _samples(block, 60)] = np.radians(90)
    return _driven(block, rng, [ActuatorParameters().shifted(0.1, rng) for _ in range(3)], demands)


def _feathering(block: Block, rng: Rng) -> Block:
    """Steps of the demand to feather and back, which each blade follows at its own rate limit."""
    feathered = block.time % 600 > 540
    steps = {name: np.where(feathered, np.radians(90), block.signals[name]) for name in DEMANDS}
    parameters = [ActuatorParameters(full_rate_deg_s=rng.uniform(8, 10)) for _ in range(3)]
    return _driven(_with(block, steps), rng, parameters)


def _delayed(block: Block, rng: Rng) -> Block:
    """The delay between demand and measurement, early or late, changes every nine minutes."""
    delays = rng.uniform(-0.3, 0.8, int(block.time[-1] // 530) + 1)
    then = block.time - delays[(block.time // 530).astype(int)]
    names = (*PITCHES, *COMMANDS, *POSITIONS)
    return _with(block, {n: np.interp(then, block.time, block.signals[n]) for n in names})


def _patchy(block: Block, rng: Rng) -> Block:
    """Gaps in single signals, wild samples, stalls of the bus, and stretches that are lost."""
    signals = {name: values.copy() for name, values in block.signals.items()}
    kept = np.ones(len(block), bool)
    count = int(block.time[-1] // 100) + 1
    for values in signals.values():
        for start in rng.integers(len(block), size=count // 4 + 1):
            values[start : start + _samples(block, rng.exponential(1))] = np.nan
        values[rng.integers(len(block), size=count)] += rng.normal(0, 0.1, count)
    for start in rng.integers(len(block), size=count):
        stop = start + _samples(block, rng.uniform(0, 2))
        for values in signals.values():
            values[start:stop] = values[start]
    for start in rng.integers(len(block), size=count // 2):
        kept[start : start + _samples(block, rng.exponential(5))] = False
    return Block(block.time[kept], {name: values[kept] for name, values in signals.items()})


def _held(block: Block, rng: Rng) -> Block:
    """Each encoder is read five times a second, in turn."""
    hold, index = max(_samples(block, 0.2), 1), np.arange(len(block))
    latest = [np.maximum(index - (index + rng.integers(hold)) % hold, 0) for _ in PITCHES]
    return _with(block, {n: block.signals[n][at] for n, at in zip(PITCHES, latest, strict=True)})


SPOILERS: dict[str, Spoiler] = {
    "as it runs": lambda block, _: block,
    "electric drive": _electric,
    "a slow, coarse actuator unlike ours": _unlike,
    "blades 10 % apart, each with its own zeros": _unequal,
    "a hard stop, and feathering by the safety chain": _overridden,
    "feathering at the rate limit": _feathering,
    "a bus delay of -0.3 to 0.8 s that changes": _delayed,
    "gaps, wild samples and stalls": _patchy,
    "encoders read at 5 Hz": _held,
}
