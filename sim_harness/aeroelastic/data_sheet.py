"""The `[turbine]` table, as far as a deck gives it."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from edge.config.turbine import Turbine as TurbineTable
from firmware_io.block import Floats
from sim_harness.aeroelastic.deck import Deck, InputFile

_PLACES = np.linspace(0, 1, 401)


def data_sheet(deck: Deck, rosco: InputFile | None) -> TurbineTable:
    """Only ROSCO's parameters give the ratings, and only a tower on land its frequency."""
    main = deck.main
    structure = deck.file(main, "EDFile")
    value = structure.number
    gear_ratio = abs(value("GBRatio"))
    blade_kg, moment_kgm, inertia_kgm2 = _blade(deck)
    rotor_kg = value("HubMass") + 3 * blade_kg
    drivetrain_kgm2 = 3 * inertia_kgm2 + value("HubIner") + gear_ratio**2 * value("GenIner")
    top_kg = rotor_kg + value("NacMass") + value("YawBrMass")
    is_on_land = not structure.flag("PtfmSwDOF") and not structure.flag("PtfmRDOF")
    tower_hz, modal_kg = _side_side_mode(deck, top_kg)
    return TurbineTable(
        name=main.origin.stem,
        rotor_radius_m=value("TipRad"),
        hub_height_m=round(hub_height_m(structure), 2),
        rated_power_kw=rosco.number("VS_RtPwr") / 1e3 if rosco else None,
        rated_speed_rpm=_rounded(rosco.number("PC_RefSpd") / gear_ratio * 30 / math.pi)
        if rosco
        else None,
        gear_ratio=gear_ratio,
        generator_efficiency=_rounded(deck.file(main, "ServoFile").number("GenEff") / 100),
        drivetrain_inertia_kgm2=_rounded(drivetrain_kgm2),
        rotor_mass_kg=_rounded(rotor_kg),
        blade_mass_moment_kgm=_rounded(moment_kgm),
        tower_frequency_hz=_rounded(tower_hz) if is_on_land else None,
        tower_modal_mass_kg=_rounded(modal_kg),
        floating=main.number("CompMooring") > 0,
    )


def hub_height_m(structure: InputFile) -> float:
    value = structure.number
    rise_m = value("OverHang") * math.sin(math.radians(value("ShftTilt")))
    return value("TowerHt") + value("Twr2Shft") + rise_m


def moment_about_shaft_kgm(deck: Deck) -> float:
    """Of one blade."""
    blade_kg, moment_kgm, _ = _blade(deck)
    return moment_kgm + blade_kg * deck.file(deck.main, "EDFile").number("HubRad")


def _blade(deck: Deck) -> tuple[float, float, float]:
    """Its mass, its moment about the root and its inertia about the shaft."""
    structure = deck.file(deck.main, "EDFile")
    blade = deck.file(structure, "BldFile(1)")
    hub_m = structure.number("HubRad")
    span_m = _PLACES * (structure.number("TipRad") - hub_m)
    kg_m = blade.number("AdjBlMs") * _along(blade, "BlFract", "BMassDen", "NBlInpSt")
    mass, moment, inertia = (
        float(np.trapezoid(kg_m * arm, span_m)) for arm in (1, span_m, (span_m + hub_m) ** 2)
    )
    return mass, moment, inertia


def _side_side_mode(deck: Deck, top_kg: float) -> tuple[float, float]:
    """The frequency and the modal mass, by Rayleigh's quotient on the deck's own mode shape."""
    structure = deck.file(deck.main, "EDFile")
    tower = deck.file(structure, "TwrFile")
    length_m = structure.number("TowerHt") - structure.number("TowerBsHt")
    shape = Polynomial([0, 0, *(tower.number(f"TwSSM1Sh({power})") for power in range(2, 7))])
    kg_m = tower.number("AdjTwMa") * _along(tower, "HtFract", "TMassDen", "NTwInpSt")
    rigidity = tower.number("AdjSSSt") * _along(tower, "HtFract", "TwSSStif", "NTwInpSt")
    bending = np.trapezoid(rigidity * shape.deriv(2)(_PLACES) ** 2, _PLACES) / length_m**3
    softening = 9.81 * top_kg * np.trapezoid(shape.deriv()(_PLACES) ** 2, _PLACES) / length_m
    top_motion = 1 + shape.deriv()(1) * structure.number("Twr2Shft") / length_m
    tower_kg = np.trapezoid(kg_m * shape(_PLACES) ** 2, _PLACES) * length_m
    modal_kg = float(top_kg * top_motion**2 + tower_kg)
    stiffness = max(tower.number("SSStTunr(1)") * bending - softening, 1.0)
    return math.sqrt(stiffness / modal_kg) / math.tau, modal_kg


def _along(file: InputFile, place: str, name: str, count_key: str) -> Floats:
    return np.interp(_PLACES, file.column(place, count_key), file.column(name, count_key))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
