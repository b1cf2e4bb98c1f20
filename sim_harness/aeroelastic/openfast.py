"""Runs a scenario on a user's deck, in OpenFAST."""

import importlib.util
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from edge.config import Config
from firmware_io.errors import InputError
from sim_harness.aeroelastic import editing
from sim_harness.aeroelastic.data_sheet import data_sheet, hub_height_m, moment_about_shaft_kgm
from sim_harness.aeroelastic.deck import Deck, InputFile
from sim_harness.aeroelastic.link import Controller, SimulatorError, WrapperLink, wrapper_path
from sim_harness.aeroelastic.turbine import WrappedTurbine, sensor_signals
from sim_harness.aeroelastic.wind import wind_file
from sim_harness.turbine import Scenario
from sim_harness.turbine.sensors import USUAL_NOISE

RUN_IN_S, FLOATING_RUN_IN_S = 60.0, 120.0
SPARE_S = 180.0  # so that the bench, not OpenFAST, ends the run
LOG, PARAMETERS = "openfast.log", "rotorwatch_wrapper.in"
INSTALL = "conda install -c conda-forge openfast=4.1.2"
_USUAL_GEAR_RATIO = 97.0  # that the usual noise of the generator's signals is for


@dataclass(frozen=True, kw_only=True)
class DeckOptions:
    fst: Path
    controller: Path | None = None  # in the place of the library that the deck names
    config: Config | None = None  # in the place of the data that the deck gives
    reduced_step_s: float | None = None  # None leaves the model as it is
    spread_sea: bool = False
    wind_folder: Path | None = None  # where wind files are kept and looked for
    openfast: Path | None = None  # by default from the PATH


class OpenFastRun:
    """Prepares a copy of the deck in `folder`, for `seconds` after the run-in."""

    def __init__(
        self, options: DeckOptions, scenario: Scenario, seconds: float, folder: Path
    ) -> None:
        editing.check_scenario(scenario)
        sensor_signals(scenario)
        self.options, self.seconds = options, seconds
        self.program = _program("openfast", options.openfast)
        self.deck = deck = Deck(options.fst, folder)
        editing.check_deck(deck)
        self.controller, rosco = _controller(deck, options.controller, scenario.ipc)
        sheet = data_sheet(deck, rosco)
        self.config = options.config or Config(turbine=sheet)
        self.scenario = _with_noise_for(scenario, sheet.gear_ratio or 1.0)
        self.run_in_s = FLOATING_RUN_IN_S if sheet.floating else RUN_IN_S
        self._total_s = self.run_in_s + seconds + SPARE_S
        self._blade_moment_kgm = moment_about_shaft_kgm(deck)
        if options.reduced_step_s:
            editing.reduce_model(deck, options.reduced_step_s)
        if rosco:
            rosco.set({"LoggingLevel": 0})
            if scenario.ipc:
                editing.switch_on_ipc(rosco, sheet)
        ratings = sheet if rosco else self.config.turbine
        editing.set_run(deck, self._total_s, ratings, scenario.wind.speed)
        editing.set_sea(deck, scenario.waves, options.spread_sea, scenario.seed, self._total_s)
        self._twist_deg = editing.plant_faults(deck, scenario)
        self.process: subprocess.Popen[bytes] | None = None

    def make_wind(self) -> None:
        """Takes up to a minute for each three hours, unless the file is there already."""
        wind, structure = self.scenario.wind, self.deck.file(self.deck.main, "EDFile")
        height_m, field = hub_height_m(structure), None
        if wind.deviation:
            beside = shutil.which("turbsim", path=self.program.parent)
            field = wind_file(
                Path(beside) if beside else _program("turbsim", None),
                self.options.wind_folder or self.deck.folder,
                wind,
                self.scenario.seed,
                self._total_s,
                structure.number("TipRad"),
                height_m,
            )
        editing.set_wind(self.deck, self.scenario, field, height_m)

    @contextmanager
    def started(self) -> Iterator[WrappedTurbine]:
        self.make_wind()
        deck = self.deck
        wrapped = {"DLL_FileName": wrapper_path(), "DLL_InFile": Path(PARAMETERS)}
        deck.file(deck.main, "ServoFile").set(
            {**wrapped, "DLL_ProcName": "DISCON", "Ptch_Cntrl": 1}
        )
        with closing(WrapperLink(self._post_mortem)) as link, (deck.folder / LOG).open("wb") as log:
            link.write_parameters(deck.folder / PARAMETERS, self.controller)
            self.process = process = subprocess.Popen(
                [self.program, deck.main.path.name],
                cwd=deck.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
            try:
                yield WrappedTurbine(
                    link,
                    self.scenario,
                    run_in_s=self.run_in_s,
                    built_in_deg=self._twist_deg,
                    blade_moment_kgm=self._blade_moment_kgm,
                )
            finally:
                link.close()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
                process.kill()
                process.wait()

    def _post_mortem(self, is_cut_off: bool) -> str | None:
        assert self.process
        try:
            status = self.process.wait(10.0 if is_cut_off else 0.0)
        except subprocess.TimeoutExpired:
            return None
        log = self.deck.folder / LOG
        if status < 0:
            return f"OpenFAST was killed by signal {-status}; see {log}"
        return f"OpenFAST has ended: {_last_words(log.read_text('utf-8', 'replace'))} (see {log})"


def _last_words(log: str) -> str:
    """The last message, without the chain of routines that passed it on."""
    log = re.split(r"\a|OpenFAST encountered an error|Aborting OpenFAST", log)[0]
    paragraph = re.split(r"\n\s*\n", log.strip())[-1]
    return re.split(r"\b(?:\w+: ?)+\w+:(?![\\/])", " ".join(paragraph.split()))[-1].strip()[-400:]


def _program(name: str, given: Path | None) -> Path:
    if found := shutil.which(given or name):
        return Path(found).absolute()
    where = f"{given} is no program" if given else f"{name} is not on the PATH"
    raise SimulatorError(f"{where}; install OpenFAST with `{INSTALL}`")


def _controller(deck: Deck, given: Path | None, ipc: bool) -> tuple[Controller, InputFile | None]:
    """Also its parameters, if they are ROSCO's. Any others are read where they are."""
    servo = deck.file(deck.main, "ServoFile")
    parameters = None
    with suppress(InputError):  # a controller may need none
        parameters = deck.file(servo, "DLL_InFile")
    rosco = parameters if parameters and parameters.has("IPC_ControlMode") else None
    library = given or deck.folder / servo.text("DLL_FileName")
    if not library.is_file() and rosco and not given:
        library = _rosco_library() or library
    if not library.is_file():
        fix = "install ROSCO's with `pip install --no-deps rosco`, or " * bool(rosco and not given)
        raise InputError(f"the controller {library} does not exist; {fix}name it with --controller")
    if ipc and not rosco:
        raise InputError("--ipc works only with ROSCO; switch it on in your controller's own input")
    path = rosco.path if rosco else parameters.origin if parameters else None
    is_collective = servo.number("Ptch_Cntrl") == 0 and not ipc
    return Controller(library.absolute(), path, servo.text("DLL_ProcName"), is_collective), rosco


def _rosco_library() -> Path | None:
    spec = importlib.util.find_spec("rosco")
    folders = (spec and spec.submodule_search_locations) or []
    return next((path for each in folders for path in Path(each).glob("lib/libdiscon.*")), None)


def _with_noise_for(scenario: Scenario, gear_ratio: float) -> Scenario:
    """A direct drive's generator turns a hundred times slower, and its encoder is made for that."""
    sensors, share = scenario.sensors, gear_ratio / _USUAL_GEAR_RATIO
    levels = {
        "generator_speed": sensors.noise * USUAL_NOISE["generator_speed"] * share,
        "generator_torque": sensors.noise * USUAL_NOISE["generator_torque"] / share,
    }
    return replace(scenario, sensors=replace(sensors, noise_levels=levels | sensors.noise_levels))
