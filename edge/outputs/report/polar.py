"""Polar plots of the 1P.

A blade's direction means something only once the 1P has been turned into a pitch error or a mass,
which takes the turbine's response. A signal's own phase also holds the tower's lag and the
sensor's place, so its plot shows no blades.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from edge.config import Config
from edge.findings import Findings, MassImbalance, PitchMisalignment, RotorImbalance, Severity
from edge.monitors.imbalance.rotor import Rotor
from edge.outputs.report.axes import round_step
from edge.outputs.report.plane import Spot, blade_bearings, sense, spot
from edge.words import is_drawable, number, shown_unit, signal_title
from firmware_io.commands import Offsets

__all__ = ["Polar", "polar_plots"]

# The circle that holds 95 % of a round Gaussian, over the 95 % half-width of one component.
REGION_PER_HALF_WIDTH = math.sqrt(-2 * math.log(0.05)) / 1.96
_NO_DIRECTION = "The region holds the centre, so the point's direction means nothing."


@dataclass(slots=True)
class Polar:
    title: str
    caption: str
    tone: Severity
    unit: str
    reach: float  # the outer ring, in `unit`
    spokes: list[tuple[float, str]]  # bearing and label
    point: Spot | None = None
    region: float = 0.0  # its radius; for a point of unknown direction, the ring's half-width
    ring: float | None = None  # stands in for a point whose direction is unknown
    tolerance: list[Spot] = field(default_factory=list)
    path: list[tuple[Spot, str]] = field(default_factory=list)  # earlier settings, labelled
    rings: list[tuple[float, str]] = field(init=False)

    RADIUS = 104

    def __post_init__(self) -> None:
        step = round_step(max(self.reach, 1e-30) / 4)
        count = max(math.ceil(self.reach / step), 1)
        self.reach = count * step
        self.rings = [(self.scaled(n * step), number(n * step)) for n in range(1, count + 1)]

    def scaled(self, size: float) -> float:
        return round(size / self.reach * self.RADIUS, 1)

    def place(self, size: float, bearing_deg: float) -> Spot:
        return spot(self.scaled(size), bearing_deg)


def polar_plots(
    findings: Findings, config: Config, earlier: Sequence[tuple[Offsets, str]] = ()
) -> list[Polar]:
    """`earlier` are the pitch errors at the settings that a trim went through."""
    pitch = _pitch(findings.pitch_misalignment, config, earlier)
    mass = _mass(findings.mass_imbalance, config)
    if earlier and findings.mass_imbalance.state == "ok":
        mass = None  # its place goes to the rotor as it was
    plots = (pitch or _signal(findings.rotor_imbalance), mass)
    return [plot for plot in plots if plot is not None]


def _blade_spokes(config: Config) -> list[tuple[float, str]]:
    bearings = blade_bearings(config.conventions)
    return [(bearing, f"Blade {blade}") for blade, bearing in enumerate(bearings, start=1)]


def _pitch(
    pitch: PitchMisalignment, config: Config, earlier: Sequence[tuple[Offsets, str]]
) -> Polar | None:
    offsets, uncertainty = pitch.offsets_deg, pitch.uncertainty_deg
    if not (offsets and all(map(is_drawable, offsets)) and is_drawable(uncertainty)):
        return None
    rotor, turn = Rotor(config.conventions), sense(config.conventions)
    point, region = rotor.point(offsets), REGION_PER_HALF_WIDTH * uncertainty
    before = [(rotor.point(errors), label) for errors, label in earlier]
    # Along a blade's axis the spread is 1.5 times the point's size. Equal spreads form a hexagon.
    corner = config.tolerances.pitch_spread_deg / 1.5
    reach = max(abs(point) + region, 1.1 * corner, *(abs(point) for point, _ in before))
    caption = "It points to the blade that is most feathered, and away from the least."
    if abs(point) <= region:
        caption = _NO_DIRECTION
    if before:
        caption = "The way that the trim took, step by step, to where the rotor is now."
    plot = Polar("1P as a pitch error", caption, pitch.severity, "°", reach, _blade_spokes(config))

    def place(point: complex) -> Spot:
        return plot.place(abs(point), turn * math.degrees(cmath.phase(point)))

    plot.point, plot.region = place(point), plot.scaled(region)
    plot.tolerance = [plot.place(corner, bearing) for bearing in range(0, 360, 60)]
    plot.path = [(place(point), label) for point, label in before]
    return plot


def _mass(mass: MassImbalance, config: Config) -> Polar | None:
    size, uncertainty, turbine = mass.imbalance_kgm, mass.uncertainty_kgm, config.turbine
    if not (is_drawable(size) and is_drawable(uncertainty) and is_drawable(mass.angle_deg)):
        return None
    limit, region = 0.0, REGION_PER_HALF_WIDTH * uncertainty
    if turbine.rotor_mass_kg and turbine.rated_speed_rpm:
        speed = turbine.rated_speed_rpm * math.pi / 30
        limit = min(config.tolerances.balance_grade * turbine.rotor_mass_kg / (1000 * speed), 1e30)
    reach = max(size + region, 1.1 * limit)
    caption = "It points to the rotor's heavy side." if size > region else _NO_DIRECTION
    plot = Polar("1P as a mass", caption, mass.severity, "kg·m", reach, _blade_spokes(config))
    plot.point = plot.place(size, sense(config.conventions) * mass.angle_deg)
    plot.region = plot.scaled(region)
    plot.tolerance = [plot.place(limit, bearing) for bearing in range(0, 360, 6) if limit]
    return plot


def _signal(imbalance: RotorImbalance) -> Polar | None:
    name = imbalance.signal or ""
    phasor = imbalance.phasors.get(name)
    if not (phasor and is_drawable(phasor.amplitude) and is_drawable(phasor.uncertainty)):
        return None
    factor, unit = shown_unit(name)
    size, region = factor * phasor.amplitude, factor * REGION_PER_HALF_WIDTH * phasor.uncertainty
    title = f"1P of the {signal_title(name).lower()}"
    if is_drawable(phasor.phase_deg):
        caption = "This is the signal's own phase. It names no blade."
        spokes = [(float(bearing), f"{bearing}°") for bearing in (0, 90, 180, 270)]
        plot = Polar(title, caption, imbalance.severity, unit, size + region, spokes)
        plot.point = plot.place(size, phasor.phase_deg)
    else:
        caption = "Without an azimuth signal the 1P has a size but no phase, and names no blade."
        plot = Polar(title, caption, imbalance.severity, unit, size + region, [])
        plot.ring = plot.scaled(size)
    plot.region = plot.scaled(region)
    return plot
