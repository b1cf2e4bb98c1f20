import math

import pytest

from firmware_io.errors import InputError
from firmware_io.signals import SI_UNITS
from firmware_io.units import si_factor, usual_units


@pytest.mark.parametrize(
    ("spellings", "si_unit", "factor"),
    [
        (["rpm", "RPM", "1/min", "min-1", "min⁻¹", "U/min", "(rpm)"], "rad/s", math.pi / 30),
        (["deg", "°", "º", "Degrees"], "rad", math.pi / 180),
        (["deg/s^2", "°/s²", "deg/sec/sec"], "rad/s^2", math.pi / 180),
        (["kN*m", "kN·m", "kN-m", "kNm", "kN m", "KNM", "kN.m"], "N*m", 1e3),
        (["N_m", "Nm"], "N*m", 1),
        (["MNm", "MN·m"], "N*m", 1e6),
        (["m/s", "m_s-1", "m s^-1", "meters per second"], "m/s", 1),
        (["m/s^2", "m/s²", "m s-2", "m/s2", "m/s**2"], "m/s^2", 1),
        (["g", "G"], "m/s^2", 9.80665),
        (["mg"], "m/s^2", 9.80665e-3),
        (["kg/m³", "kg m-3"], "kg/m^3", 1),
        (["µs", "us"], "s", 1e-6),
        (["%"], "1", 0.01),
    ],
)
def test_spellings(spellings, si_unit, factor):
    assert [si_factor(unit, si_unit) for unit in spellings] == pytest.approx(
        [factor] * len(spellings)
    )


@pytest.mark.parametrize(
    ("unit", "si_unit"),
    [("mW", "W"), ("mNm", "N*m"), ("1/s", "rad/s"), ("deg C", "rad"), ("g", "W")],
)
def test_what_is_ambiguous_or_another_quantity_is_refused(unit, si_unit):
    with pytest.raises(InputError, match="use one such as"):
        si_factor(unit, si_unit)


@pytest.mark.parametrize("si_unit", sorted(set(SI_UNITS.values())))
def test_every_offered_unit_is_accepted(si_unit):
    assert si_factor(si_unit, si_unit) == 1
    assert all(si_factor(unit, si_unit) > 0 for unit in usual_units(si_unit))
