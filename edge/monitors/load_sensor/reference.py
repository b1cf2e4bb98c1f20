"""The rotor's true asymmetry from a nacelle signal, where the shaft is not measured."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from edge.monitors.load_sensor.learned import Response, pair
from firmware_io.block import Complexes, Floats

# The 1P of the tilt moment is forward + backward whirl; that of the yaw moment, their difference.
REFERENCES = {
    "fore_aft_acceleration": 1,
    "nod_acceleration": 1,
    "yaw_acceleration": -1,
    "shaft_tilt_moment": 1,
    "shaft_yaw_moment": -1,
}
SWAY = "side_side_acceleration"  # feels a mass, whose pull on a coned blade the others may miss
_BAND_WIDTH = 0.14  # in the logarithm of rotor speed
_FEWEST_CELLS = 15
_LARGEST_RELATIVE_ERROR = 0.3


def speed_bands(speed: Floats) -> NDArray[np.int64]:
    bands: NDArray[np.int64] = np.floor(np.log(speed) / _BAND_WIDTH).astype(np.int64)
    return bands


def _scaled(name: str, phasor: Complexes, speed: Floats) -> Complexes:
    """Below the tower's frequency, an acceleration per unit of load rises as speed squared."""
    return phasor / speed**2 if name.endswith("acceleration") else phasor


def nacelle_asymmetry(
    responses: Sequence[Response],
    phasors: Mapping[str, Complexes],
    speed: Floats,
    thrust: Complexes,
    backward: Complexes,
) -> tuple[Complexes, Floats]:
    """The asymmetry that the quietest reference sees, (cells, turns), and each cell's weight."""
    seen, trust = np.zeros_like(thrust), np.zeros(len(speed))
    bands = speed_bands(speed.mean(axis=1))
    for response in responses:
        name, weight = response.signal, response.noise_nm**-2
        if name not in phasors:
            continue
        rows = (bands == response.band) & (trust < weight) & np.isfinite(phasors[name]).all(axis=1)
        if rows.any():
            phasor = _scaled(name, phasors[name][rows], speed[rows])
            moment = phasor - complex(*response.to_thrust) * thrust[rows]
            seen[rows] = moment / complex(*response.to_moment) - REFERENCES[name] * backward[rows]
            trust[rows] = weight
    return seen, trust


def learn_responses(
    phasors: Mapping[str, Complexes],
    speed: Floats,
    thrust: Complexes,
    forward: Complexes,
    backward: Complexes,
) -> tuple[Response, ...]:
    """From successive cells of a healthy rotor: turbulence loads it as a misalignment would.

    Differences between neighbours leave out whatever is steady, such as unequal gauges.
    """
    bands = speed_bands(speed)
    responses = []
    for name, phasor in phasors.items():
        inputs = np.diff(np.column_stack([forward + REFERENCES[name] * backward, thrust]), axis=0)
        output = np.diff(_scaled(name, phasor, speed))
        usable = (abs(np.diff(bands)) <= 1) & np.isfinite(output)
        for band in np.unique(bands).tolist():
            # A band with too few cells of its own borrows those of a neighbour.
            for other in (band, band - 1, band + 1):
                rows = usable & np.isin(bands[1:], (band, other))
                if response := _fit(name, band, inputs[rows], output[rows]):
                    responses.append(response)
                    break
    return tuple(responses)


def _fit(name: str, band: int, inputs: Complexes, output: Complexes) -> Response | None:
    if len(output) < _FEWEST_CELLS:
        return None
    spread = np.linalg.pinv(inputs.conj().T @ inputs)
    to_moment, to_thrust = spread @ inputs.conj().T @ output
    variance = np.mean(abs(output - inputs @ (to_moment, to_thrust)) ** 2)
    if not 0 < np.sqrt(variance * spread[0, 0].real) < _LARGEST_RELATIVE_ERROR * abs(to_moment):
        return None
    return Response(
        signal=name,
        band=band,
        to_moment=pair(to_moment),
        to_thrust=pair(to_thrust),
        noise_nm=float(np.sqrt(variance) / 2 / abs(to_moment)),
    )
