"""From frames to residual energies: a pure function of the frames and the model."""

import math
from dataclasses import dataclass

import numpy as np

from edge.monitors.pitch_system.delays import Delays
from edge.monitors.pitch_system.exclusions import at_a_limit, out_of_use
from edge.monitors.pitch_system.filtering import innovations
from edge.monitors.pitch_system.frames import COMMAND, DEMAND, PITCH, POSITION, Frames
from edge.monitors.pitch_system.model import (
    LATEST_FRAMES,
    ActuatorModel,
    Response,
    delayed,
    within_stroke,
)
from edge.monitors.pitch_system.settings import PitchSystemSettings
from edge.monitors.pitch_system.sliding import increments, least_of_others, shifted, trailing
from firmware_io.block import Flags, Floats

LOOKAHEAD_FRAMES = 4  # a frame is judged when this many have followed it
ENERGY_FRAMES = 8
CAP = 1.5  # thresholds that one frame can add, so that an alarm takes six frames of the eight
PEER_FRAMES = 128  # about a turn of a slow rotor
PEER_RATIO = 12.0  # the energy of a faulty blade over that of the better of the other two
MISFIT_RATIO = 100.0  # the same, if those are over the threshold themselves
MOVEMENT_DEG = 0.3
SPIKE_DEG = 0.3
MISFIT = 0.5  # thresholds in one frame, from which other delays are tried


@dataclass(frozen=True, slots=True)
class Residuals:
    """Arrays of shape (blade, frame). Energies are in thresholds: above 1 is a fault."""

    frames: Frames
    frame_s: float
    model: ActuatorModel
    pitch_energy: Floats
    valve_energy: Floats
    error: Floats  # measured pitch less the demand, as late as a healthy blade would be
    delays: Delays
    in_use: Flags
    free: Flags  # in use and at no limit
    moving: Flags  # the demand is
    shared_misfit: Flags  # every blade departs from the model, so none can be blamed
    exercised: Flags  # a fault could have shown
    valve_watched: Flags

    @property
    def energy(self) -> Floats:
        return np.maximum(self.pitch_energy, self.valve_energy)


def weigh(
    frames: Frames,
    frame_s: float,
    model: ActuatorModel,
    offsets: Floats,
    threshold: float,
    settings: PitchSystemSettings,
) -> Residuals:
    """`offsets` has a row for the pitch and one for the valve: each blade's own zero."""
    demand = frames.values[DEMAND]
    pitch = frames.values[PITCH] - offsets[0, :, None]
    in_use = ~out_of_use(frames)
    free = in_use & ~at_a_limit(frames, frame_s, model.pitch, settings)

    error = pitch - model.pitch.offset - delayed(demand, model.pitch.lag_s, frame_s)
    # A wild sample would echo in the filter after the pitch is right again, so it is led past.
    spikes = _spikes(pitch)
    residual = innovations(model.pitch, frame_s, demand, pitch - spikes) + spikes
    squares = np.minimum(residual**2, 4 * error**2)
    squares /= threshold * _variance(model.pitch, frame_s, demand)
    delays = Delays(model.pitch, frame_s, demand, pitch, model.pitch.noise * math.sqrt(threshold))
    judged = free.copy()
    misfits = np.flatnonzero((free & (squares > MISFIT)).any(axis=0))
    if len(misfits):
        judged[:, misfits] &= ~delays.explain_misfit(misfits)
    pitch_energy, misfit = _energy(squares, judged)
    valve_energy, valve_watched = np.zeros_like(demand), np.zeros_like(free)
    if model.valve is not None:
        position = frames.values[POSITION] - offsets[1, :, None]
        command = within_stroke(model.valve, frames.values[COMMAND])
        valve = innovations(model.valve, frame_s, command, position) ** 2
        valve /= threshold * _variance(model.valve, frame_s, command)
        valve_energy, valve_misfit = _energy(valve, in_use)
        valve_watched = ~np.isnan(valve) & ~valve_misfit

    reach = trailing(np.fmax, demand, PEER_FRAMES) - trailing(np.fmin, demand, PEER_FRAMES)
    moving = reach > MOVEMENT_DEG
    return Residuals(
        frames=frames,
        frame_s=frame_s,
        model=model,
        pitch_energy=pitch_energy,
        valve_energy=valve_energy,
        error=error,
        delays=delays,
        in_use=in_use,
        free=free,
        moving=moving,
        shared_misfit=misfit,
        exercised=moving & judged & ~misfit & ~np.isnan(squares),
        valve_watched=valve_watched,
    )


def activity(response: Response, frame_s: float, asked: Floats) -> Floats:
    """The fastest change of the input that can bear on each frame. NaN close to a gap."""
    margin = 1 + math.ceil(6 * response.timing_s / frame_s)
    memory_s = max(response.lag_s, 0) + 2 * (response.lag_s - response.delay_s)
    ahead = min(LOOKAHEAD_FRAMES, margin + math.ceil(max(-response.delay_s, 0) / frame_s) - 1)
    behind = min(40, margin + math.ceil(memory_s / frame_s))
    rates = np.abs(increments(asked)) / frame_s
    return shifted(trailing(np.maximum, rates, behind + ahead), -ahead)


def _spikes(pitch: Floats) -> Floats:
    """How far a frame stands out beyond both of its neighbours, where that is far."""
    before, after = shifted(pitch, 1), shifted(pitch, -1)
    excess = pitch - np.clip(pitch, np.minimum(before, after), np.maximum(before, after))
    return np.where(np.abs(excess) > SPIKE_DEG, excess, 0)


def _variance(response: Response, frame_s: float, asked: Floats) -> Floats:
    """Of a healthy innovation. NaN where there is no saying."""
    variance = (response.timing_s * activity(response, frame_s, asked)) ** 2 + response.noise**2
    if response.gain_error:
        variance += (response.gain_error * shifted(asked, _whole_frames(response, frame_s))) ** 2
    return variance


def _whole_frames(response: Response, frame_s: float) -> int:
    return min(max(round(response.delay_s / frame_s), 0), LATEST_FRAMES)


def _energy(squares: Floats, judged: Flags) -> tuple[Floats, Flags]:
    """And whether the other blades misfit too. What blades share, such as cold oil, is no fault."""
    known = np.fmax(squares, 0)
    recent = trailing(np.add, known, ENERGY_FRAMES) / ENERGY_FRAMES
    if recent.max() <= 1 / PEER_RATIO:  # the usual case, in which the peers change nothing
        return trailing(
            np.add, np.minimum(known, CAP) * judged, ENERGY_FRAMES
        ) / ENERGY_FRAMES, recent > 1

    peaks = trailing(np.fmax, np.where(np.isnan(squares), np.nan, recent), PEER_FRAMES)
    peers = least_of_others(peaks)
    misfit = peers > 1
    known /= np.fmax(np.where(misfit, MISFIT_RATIO, PEER_RATIO) * peers, 1)
    energy = trailing(np.add, np.minimum(known, CAP) * judged, ENERGY_FRAMES) / ENERGY_FRAMES
    # A shared trouble may reach two blades before the third, and is given time to.
    troubled = (peaks > 1 / 2) | (squares > 1 / 2)
    fresh = troubled & ~(shifted(peaks, PEER_FRAMES // 2) > 1 / 2)
    energy[fresh[[1, 2, 0]] | fresh[[2, 0, 1]]] = 0
    return energy, misfit
