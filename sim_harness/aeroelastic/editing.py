"""Writes a scenario into the copy of a deck."""

import math
from pathlib import Path

import numpy as np

from edge.config.turbine import Turbine as TurbineTable
from firmware_io.errors import InputError
from sim_harness.aeroelastic.deck import Deck, InputFile
from sim_harness.aeroelastic.turbine import is_built_in
from sim_harness.turbine import Icing, MassImbalance, PitchMisalignment, Scenario, Waves, YawError
from sim_harness.turbine.faults import Triple

BLADES = (1, 2, 3)
REDUCED_STEP_S = 0.05
STRUCTURE_NODES, AERO_NODES = 12, 19  # along a blade, at most
WAVE_STEP_S = 0.25
WAVE_DIRECTIONS = 15


def check_scenario(scenario: Scenario) -> None:
    """Raises InputError for what only the built-in turbine can do."""
    whole_run = [each for each in scenario.faults if isinstance(each, MassImbalance | YawError)]
    lacking = {
        "changing weather": scenario.weather or scenario.wind_changes,
        "stops or curtailment": scenario.events,
        "icing": any(isinstance(fault, Icing) for fault in scenario.faults),
        "a pitch actuator": scenario.actuator,
        "a mass or yaw fault that begins or ends in the run": not all(map(is_built_in, whole_run)),
        "a signal-to-noise ratio": scenario.sensors.snr_db is not None,
        "another order of the blades": scenario.blade2 != "ahead",
        "a wind under 3 m/s": scenario.wind.speed < 3,
    }
    for what, is_asked in lacking.items():
        if is_asked:
            raise InputError(f"an aeroelastic simulator cannot be run with {what}")


def check_deck(deck: Deck) -> None:
    main = deck.main
    needs = {"CompElast": 1, "CompAero": 2, "CompServo": 1}
    if wrong := [f"{key} = {value}" for key, value in needs.items() if main.number(key) != value]:
        raise InputError(
            f"{main.origin}: set {wrong[0]}; the bench needs ElastoDyn, AeroDyn and ServoDyn"
        )
    if (servo := deck.file(main, "ServoFile")).number("PCMode") != 5:
        raise InputError(f"{servo.origin}: the bench needs a Bladed-style controller, PCMode = 5")
    if (structure := deck.file(main, "EDFile")).number("NumBl") != 3:
        raise InputError(f"{structure.origin}: the rotor must have three blades")


def set_run(deck: Deck, seconds: float, turbine: TurbineTable, wind_m_s: float) -> None:
    """It starts near its steady state. The wrapper takes the samples, so OpenFAST stores few."""
    main = deck.main
    rarely_s = main.number("DT") * round(10 / main.number("DT"))
    main.set({"TMax": seconds, "DT_Out": f"{rarely_s:.9g}", "OutFileFmt": 1, "TStart": 0})
    main.set({"SttsTime": 600, "ChkptTime": 1e9, "Linearize": False, "WrVTK": 0, "Echo": False})
    structure = deck.file(main, "EDFile")
    structure.set({"AzimB1Up": 0, "NacYaw": 0})
    deck.file(main, "ServoFile").set({"YCMode": 0, "YawNeut": 0})
    if turbine.rated_power_kw and turbine.rated_speed_rpm:
        area_m2 = math.pi * structure.number("TipRad") ** 2
        share = wind_m_s / (1e3 * turbine.rated_power_kw / (0.5 * 1.225 * area_m2 * 0.44)) ** (
            1 / 3
        )
        pitch_deg = round(12 * math.sqrt(max(share**2 - 1, 0)), 2)
        structure.set({f"BlPitch({blade})": pitch_deg for blade in BLADES})
        structure.set({"RotSpeed": round(turbine.rated_speed_rpm * min(max(share, 0.6), 1), 2)})


def set_wind(deck: Deck, scenario: Scenario, field: Path | None, hub_height_m: float) -> None:
    """Without a `field` the wind is steady. A yaw error turns the wind, not the nacelle."""
    main, wind = deck.main, scenario.wind
    yaws_deg = [fault.angle_deg for fault in scenario.faults if isinstance(fault, YawError)]
    main.set({"CompInflow": 1, "AirDens": wind.air_density})
    deck.file(main, "AeroFile").set({"AirDens": wind.air_density}, if_present=True)
    inflow = deck.file(main, "InflowFile")
    inflow.set({"PropagationDir": wind.yaw_deg + sum(yaws_deg), "VFlowAng": wind.upflow_deg})
    if field:
        inflow.set({"WindType": 3, "FileName_BTS": field})
    else:
        inflow.set({"WindType": 1, "HWindSpeed": wind.speed, "PLexp": wind.shear})
        inflow.set({"RefHt": hub_height_m})


def set_sea(deck: Deck, waves: Waves | None, is_spread: bool, seed: int, seconds: float) -> None:
    """Without `waves`, the deck's own. The sea does not repeat within the run."""
    main = deck.main
    if not main.number("CompSeaSt"):
        if waves or is_spread:
            raise InputError(f"{main.origin}: this turbine stands in no sea (CompSeaSt = 0)")
        return
    sea = deck.file(main, "SeaStFile")
    # The directions share the frequencies out equally, so their number must divide these.
    shortest_s = 2 * WAVE_STEP_S * WAVE_DIRECTIONS
    span_s = shortest_s * 2 ** max(math.ceil(math.log2(seconds / shortest_s)), 6)
    sea.set({"WaveTMax": span_s, "WaveDT": WAVE_STEP_S, "WaveSeed(1)": seed % (2**31 - 1) + 1})
    if waves:
        sea.set({"WaveMod": 2, "WaveHs": waves.height_m, "WaveTp": waves.period_s})
        sea.set({"WaveDir": waves.heading_deg})
    if is_spread:
        sea.set({"WaveDirMod": 1, "WaveDirSpread": 1, "WaveDirRange": 180})
        sea.set({"WaveNDir": WAVE_DIRECTIONS})


def plant_faults(deck: Deck, scenario: Scenario) -> Triple:
    """Returns the misalignment that is now built into the blades, as twist."""
    aero, structure = deck.file(deck.main, "AeroFile"), deck.file(deck.main, "EDFile")
    twist_deg = np.zeros(3)
    for fault in filter(is_built_in, scenario.faults):
        if isinstance(fault, PitchMisalignment):
            twist_deg += fault.offsets_deg
        elif isinstance(fault, MassImbalance):
            blade = deck.own_file(structure, f"BldFile({fault.blade})")
            blade.set({"AdjBlMs": blade.number("AdjBlMs") * (1 + fault.percent / 100)})
            tip = f"TipMass({fault.blade})"
            structure.set({tip: structure.number(tip) + fault.kgm / structure.number("TipRad")})
    for number, added_deg in zip(BLADES, twist_deg, strict=True):
        if added_deg:
            blade = deck.own_file(aero, f"ADBlFile({number})")
            blade.set_column("BlTwist", "NumBlNds", blade.column("BlTwist", "NumBlNds") + added_deg)
    one, two, three = twist_deg.tolist()
    return one, two, three


def switch_on_ipc(rosco: InputFile, turbine: TurbineTable) -> None:
    """1P individual pitch control. If the deck has none, its bandwidth is a fifth of rated 1P."""
    if rosco.number("IPC_ControlMode") == 0:
        assert turbine.rotor_radius_m and turbine.rated_speed_rpm
        speed_rad_s = turbine.rated_speed_rpm * math.pi / 30
        flap_nm_rad = 0.05 * turbine.rotor_radius_m**5 * speed_rad_s**2  # for a radian of pitch
        gain = 0.2 * speed_rad_s / flap_nm_rad
        rosco.set({"IPC_ControlMode": 1, "IPC_KP": "0 0", "IPC_KI": f"{gain:.3e} 0"})


def reduce_model(deck: Deck, step_s: float) -> None:
    """First modes, quasi-steady aerofoils, first-order waves and a long time step."""
    main = deck.main
    # Over a longer step, a quadratic extrapolation of the loads makes the flap mode unstable.
    main.set({"DT": step_s, "InterpOrder": 2 if step_s <= REDUCED_STEP_S else 1})
    structure, aero = deck.file(main, "EDFile"), deck.file(main, "AeroFile")
    structure.set(dict.fromkeys(("FlapDOF2", "DrTrDOF", "YawDOF", "TwFADOF2", "TwSSDOF2"), False))
    structure.set({"Method": 1, "DT": "default", "NBlGages": 0, "NTwGages": 0})
    for key in ("BldNodes", "TwrNodes"):
        structure.set({key: min(int(structure.number(key)), STRUCTURE_NODES)})
    aero.set({"UA_Mod": 0, "TwrAero": False, "DTAero": "default", "NBlOuts": 0})
    for each in (structure, aero):
        each.set({"BldNd_BladesOut": 0}, if_present=True)
    for blade in {deck.file(aero, f"ADBlFile({number})") for number in BLADES}:
        if (count := int(blade.number("NumBlNds"))) > AERO_NODES:
            # Closer towards the tip, where the load falls off.
            places = np.sin(np.linspace(0, 0.42 * math.pi, AERO_NODES))
            kept = np.unique(np.round(places / places[-1] * (count - 1)).astype(int))
            blade.keep_rows("BlSpn", "NumBlNds", kept.tolist())
    deck.file(main, "ServoFile").set({"DT": "default", "DLL_DT": "default"})
    if main.number("CompSeaSt"):
        deck.file(main, "SeaStFile").set({"WvDiffQTF": False, "WvSumQTF": False})
    if main.number("CompHydro"):
        hydro = deck.file(main, "HydroFile")
        hydro.set({"MnDrift": 0, "NewmanApp": 0, "DiffQTF": 0, "SumQTF": 0, "RdtnDT": "default"})
    if main.number("CompMooring") == 3:
        folder = deck.file(main, "MooringFile").origin.parent
        if len(quasi_static := list(folder.glob("*MAP*.dat"))) == 1:
            main.set({"CompMooring": 1, "MooringFile": Path(deck.copy(quasi_static[0]))})
