"""Holds the simulated turbine to the OpenFAST records."""

import numpy as np
import pytest

from sim_harness.campaigns import fidelity
from sim_harness.study import Study


def lead_deg(ours, theirs):
    return abs(np.angle(ours.value / theirs.value, deg=True))


def test_the_turbine_answers_as_openfast_does(shared):
    both = fidelity.measure(Study("test", data=shared), fidelity.TARGET_WINDS, repeats=4)
    for wind in fidelity.TARGET_WINDS:
        for signal in fidelity.SIGNALS:
            theirs, ours = (fidelity.respond(lines, wind, signal) for lines in both)
            assert 0.7 < ours.pitch.over(theirs.pitch).value < 1.3, (wind, signal)
            assert 1 / 1.5 < ours.noise.over(theirs.noise).value < 1.5, (wind, signal)
            assert lead_deg(ours.pitch, theirs.pitch) < 30, (wind, signal)
            if signal == "side_side_acceleration":
                assert ours.mass.value == pytest.approx(theirs.mass.value, rel=0.2), wind
        (their_shear, their_yaw), (shear, yaw) = (fidelity.flap_response(x, wind) for x in both)
        assert shear.value == pytest.approx(their_shear.value, rel=0.2), wind
        assert abs(yaw.value - their_yaw.value) < 0.2 * abs(their_shear.value), wind
