"""The debug files of the ROSCO controller: `.RO.dbg`, `.dbg2` and `.dbg3`.

They are in SI units, although they share names with OpenFAST's channels and do not say so.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from firmware_io.recordings.formats.stream import InputFile
from firmware_io.recordings.formats.text import TextTable
from firmware_io.recordings.formats.text.layout import TextLayout, find_layout
from firmware_io.recordings.names import Meaning, Rank
from firmware_io.recordings.settings import RecordingSettings
from firmware_io.recordings.table import FileChannel
from firmware_io.signals import SI_UNITS

# signal: its record in the Bladed interface's swap array, then its variables, the best first.
# Of a variable with three blades, ROSCO writes the first.
_SOURCES = {
    "azimuth": "AvrSWAP(60) Azimuth",
    "rotor_speed": "AvrSWAP(21) RotSpeed RotSpeedF",
    "generator_speed": "AvrSWAP(20) GenSpeed GenSpeedF",
    "generator_torque": "AvrSWAP(23) GenTqMeas GenTq",
    "power": "AvrSWAP(15) VS_GenPwr",
    "wind_speed": "AvrSWAP(27) HorWindV",
    "fore_aft_acceleration": "AvrSWAP(53) FA_Acc_TT FA_Acc",
    "side_side_acceleration": "AvrSWAP(54) SS_Acc_TT",
    "nod_acceleration": "AvrSWAP(83) NacIMU_FA_RAcc NacIMU_FA_Acc",
    "shaft_tilt_moment": "AvrSWAP(75)",
    "shaft_yaw_moment": "AvrSWAP(76)",
    "blade1_pitch": "AvrSWAP(4) BlPitch",
    "blade2_pitch": "AvrSWAP(33)",
    "blade3_pitch": "AvrSWAP(34)",
    "blade1_flap_moment": "AvrSWAP(30) rootMOOP",
    "blade2_flap_moment": "AvrSWAP(31)",
    "blade3_flap_moment": "AvrSWAP(32)",
}
_MEANINGS = {
    name: Meaning(signal, Rank(place), SI_UNITS[signal])
    for signal, names in _SOURCES.items()
    for place, name in enumerate(names.split())
}
_SIGNATURE = re.compile(r"using ROSCO|AvrSWAP\(|(?=\biStatus\b.*\bVS_GenPwr\b)")


def _with_meaning(channel: FileChannel) -> FileChannel:
    meaning = _MEANINGS.get(channel.name)
    return replace(channel, unit=meaning.unit, meaning=meaning) if meaning else channel


class RoscoTable(TextTable):
    FORMAT = "ROSCO debug"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return any(map(_SIGNATURE.search, file.text.splitlines()[:8]))

    def find_layout(self, lines: Sequence[str], settings: RecordingSettings) -> TextLayout:
        names = [re.sub(r"(?<=AvrSWAP\() +|LocalVar%", "", line) for line in lines]
        layout = find_layout(self.name, names, settings.decimal)
        channels = list(map(_with_meaning, layout.channels))
        if channels[0].name == "Time":  # it is among the variables once more
            channels = [replace(channel, clock=0) for channel in channels]
        return replace(layout, channels=channels)
