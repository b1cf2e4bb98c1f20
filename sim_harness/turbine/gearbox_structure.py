"""The gearbox as masses and springs, reduced to its modes.

Each shaft moves axially and radially and twists; a twist is measured along its gear's pitch
circle. It rests through its bearing on a light seat, which carries the accelerometers and rings
at some kilohertz. The seats sit on the bedplate and on the two halves of the housing. The teeth
are helical, so each mesh joins all three motions.
"""

import math
from dataclasses import dataclass

import numpy as np

from sim_harness.turbine.designs import Floats
from sim_harness.turbine.gearbox_settings import (
    PAPER_SHARES,
    SENSORS,
    SHAFT_RATIOS,
    StiffnessLoss,
)

Stretch = dict[str, float]  # how much each motion lengthens a spring

WAYS = ("axial", "radial")
MESHES = ("mesh1", "mesh2", "mesh3")
BEARINGS = (*(f"{sensor}_bearing" for sensor in SENSORS), "planet_radial_bearing")
_WEAKENED = {
    "main_bearing": "main_axial_bearing",
    "high_speed_bearing": "high_speed_radial_bearing",
    "planet_bearing": "planet_radial_bearing",
}
# Its mass, its inertia over the squared pitch radius, its seat's mass in kg, what the seat sits
# on, and its bearing's axial and radial stiffness in N/m. The main shaft carries the rotor.
_SHAFTS = {
    "main": (1.3e5, 6e4, 150.0, "bedplate", 4.06e8, 4e9),
    "low_speed": (5e3, 4e3, 90.0, "front", 3e8, 1.5e9),
    "intermediate": (2.2e3, 1.2e3, 50.0, "rear", 2e8, 6e8),
    "high_speed": (900.0, 700.0, 30.0, "rear", 1.5e8, 8.2e8),
}
_SUPPORTS = {"bedplate": (6e4, 2.5e9, 3e9), "front": (2.2e4, 3e8, 6e8), "rear": (1.1e4, 8e7, 2e8)}
_SEAT_STIFFNESS = {"axial": 7e9, "radial": 1.1e10}
_HELIX = math.radians(14)


@dataclass(frozen=True)
class Modes:
    hz: Floats
    damping: Floats
    at_sensors: Floats  # (sensors, modes)
    across: dict[str, Floats]  # each spring's stretch in each mode
    at: dict[str, Floats]  # each motion in each mode
    stiffness: dict[str, float]


def find_modes(loss: StiffnessLoss | None, scatter: float, seed: int) -> Modes:
    """The same seed gives the same gearbox, with or without the loss."""
    masses, springs = _parts()
    rng = np.random.default_rng([seed, 6])
    mass = np.array(list(masses.values())) * (1 + scatter * rng.uniform(-1, 1, len(masses)))
    stiffness = {name: k * (1 + scatter * rng.uniform(-1, 1)) for name, (k, _) in springs.items()}
    if loss is not None:
        stiffness[_WEAKENED[loss.bearing]] *= loss.share or PAPER_SHARES[loss.bearing]
    stretches = np.array([[own.get(name, 0.0) for name in masses] for _, own in springs.values()])
    scaled = stretches / np.sqrt(mass)
    squares, vectors = np.linalg.eigh(scaled.T * list(stiffness.values()) @ scaled)
    shapes = vectors / np.sqrt(mass)[:, None]
    at = dict(zip(masses, shapes, strict=True))
    return Modes(
        hz=np.sqrt(squares) / math.tau,
        damping=rng.uniform(0.03, 0.05, len(mass)),
        at_sensors=np.array([at[f"{sensor}_seat"] for sensor in SENSORS]),
        across=dict(zip(springs, stretches @ shapes, strict=True)),
        at=at,
        stiffness=stiffness,
    )


def _parts() -> tuple[dict[str, float], dict[str, tuple[float, Stretch]]]:
    masses = {"planet_radial": 1.4e3}
    springs: dict[str, tuple[float, Stretch]] = {}

    def join(name: str, stiffness: float, one: str, other: str | None = None) -> None:
        springs[name] = (stiffness, {one: 1.0} | ({other: -1.0} if other else {}))

    for support, (mass, *mounts) in _SUPPORTS.items():
        for way, mount in zip(WAYS, mounts, strict=True):
            masses[f"{support}_{way}"] = mass
            base = None if support == "bedplate" else f"bedplate_{way}"
            join(f"{support}_{way}_mount", mount, f"{support}_{way}", base)
    for way in WAYS:
        join(f"flange_{way}", 1.2e9, f"front_{way}", f"rear_{way}")
    for shaft in SHAFT_RATIOS:
        mass, inertia, seat, support, *bearings = _SHAFTS[shaft]
        masses[f"{shaft}_twist"] = inertia
        for way, bearing in zip(WAYS, bearings, strict=True):
            name = f"{shaft}_{way}"
            masses |= {name: mass, f"{name}_seat": seat}
            join(f"{name}_bearing", bearing, name, f"{name}_seat")
            join(f"{name}_wall", _SEAT_STIFFNESS[way], f"{name}_seat", f"{support}_{way}")
    # At these frequencies the rotor and the generator are too heavy to follow a twist.
    join("main_shaft", 9e8, "main_twist")
    join("coupling", 2e7, "high_speed_twist")
    springs["planet_radial_bearing"] = (
        6.12e7,
        {"planet_radial": 1.0, "low_speed_radial": -1.0, "low_speed_twist": -1.0},
    )
    springs["mesh1"] = (3e9, _tooth("main", 1) | _tooth("low_speed", -1))
    planet = {"planet_radial": math.cos(_HELIX), "low_speed_axial": math.sin(_HELIX)}
    springs["mesh2"] = (1.5e9, planet | _tooth("intermediate", -1))
    springs["mesh3"] = (1e9, _tooth("intermediate", 1) | _tooth("high_speed", -1))
    return masses, springs


def _tooth(shaft: str, sign: int) -> Stretch:
    along, across = sign * math.cos(_HELIX), sign * math.sin(_HELIX)
    return {f"{shaft}_twist": along, f"{shaft}_radial": along, f"{shaft}_axial": across}
