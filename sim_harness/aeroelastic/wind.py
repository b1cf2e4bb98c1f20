"""Turbulent wind for a deck, made by TurbSim."""

import hashlib
import math
import subprocess
import tempfile
from pathlib import Path

from sim_harness.aeroelastic.link import SimulatorError
from sim_harness.turbine import Wind

GRID_POINTS = 11  # each way; with fewer, TurbSim gives a tower no points
STEP_S = 0.2
MARGIN = 1.15  # of the grid over the rotor, for deflection, yaw error and a platform's drift


def wind_file(
    turbsim: Path,
    folder: Path,
    wind: Wind,
    seed: int,
    seconds: float,
    radius_m: float,
    hub_height_m: float,
) -> Path:
    """IEC Kaimal turbulence. The name is a digest of the inputs, so an equal file is used again."""
    text = _inputs(wind, seed, seconds, radius_m, hub_height_m)
    path = folder.absolute() / f"wind-{hashlib.sha256(text.encode()).hexdigest()[:16]}.bts"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as work:
            Path(work, "wind.inp").write_text(text, "ascii")
            done = subprocess.run(
                [turbsim, "wind.inp"], cwd=work, capture_output=True, text=True, errors="replace"
            )
            if done.returncode or not Path(work, "wind.bts").exists():
                words = " ".join((done.stdout + done.stderr).split())
                raise SimulatorError(f"TurbSim failed: {words[-400:]}")
            Path(work, "wind.bts").replace(path)
    return path


def _inputs(wind: Wind, seed: int, seconds: float, radius_m: float, hub_height_m: float) -> str:
    """TurbSim reads its values by their order, and skips two lines between sections."""
    width_m = 2 * MARGIN * radius_m
    defaults = "Latitude RICH_NO UStar ZI PC_UW PC_UV PC_VW"
    coherence = "SCMod1 SCMod2 SCMod3 InCDec1 InCDec2 InCDec3 CohExp"
    sections: list[dict[str, object]] = [
        {"Echo": False, "RandSeed1": seed % (2**31 - 1) + 1, "RandSeed2": "RANLUX"}
        | dict.fromkeys(("WrBHHTP", "WrFHHTP", "WrADHH"), False)
        | {"WrADFF": True, "WrBLFF": False, "WrADTWR": True, "WrHAWCFF": False}
        | {"WrFMTFF": False, "WrACT": False, "ScaleIEC": 0},
        {
            "NumGrid_Z": GRID_POINTS,
            "NumGrid_Y": GRID_POINTS,
            "TimeStep": STEP_S,
            "AnalysisTime": max(math.ceil(seconds / 60) * 60, 600),
            "UsableTime": '"ALL"',
            "HubHt": f"{hub_height_m:.2f}",
            "GridHeight": f"{min(width_m, 1.98 * hub_height_m):.2f}",
            "GridWidth": f"{width_m:.2f}",
            "VFlowAng": 0,
            "HFlowAng": 0,
        },
        {
            "TurbModel": '"IECKAI"',
            "UserFile": '"unused"',
            "IECstandard": '"1-Ed3"',
            "IECturbc": f"{100 * wind.deviation / wind.speed:.3f}",
            "IEC_WindType": '"NTM"',
            "ETMc": "default",
            "WindProfileType": '"PL"',
            "ProfileFile": '"unused"',
            "RefHt": f"{hub_height_m:.2f}",
            "URef": wind.speed,
            "ZJetMax": "default",
            "PLExp": wind.shear,
            "Z0": "default",
        },
        dict.fromkeys(defaults.split(), "default") | {"RICH_NO": 0.05},
        dict.fromkeys(coherence.split(), "default"),
    ]
    blocks = ("".join(f"{value}  {key}\n" for key, value in each.items()) for each in sections)
    return "TurbSim v2 input\n" + "".join(f"\n-----\n{block}" for block in blocks)
