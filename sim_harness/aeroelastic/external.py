"""A simulator that the user starts, such as Bladed or HAWC2."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from firmware_io.errors import InputError
from sim_harness.aeroelastic.editing import check_scenario
from sim_harness.aeroelastic.link import Controller, WrapperLink, wrapper_path
from sim_harness.aeroelastic.openfast import PARAMETERS
from sim_harness.aeroelastic.turbine import FreeRunning, WrappedTurbine
from sim_harness.turbine import MassImbalance, Scenario, Wind, YawError


@contextmanager
def awaited_simulator(
    controller: Controller, scenario: Scenario, host: str
) -> Iterator[FreeRunning]:
    """Says how to set the simulator up. The plant's first sample comes when that has started."""
    check_scenario(scenario)
    is_of_the_model = any(isinstance(each, MassImbalance | YawError) for each in scenario.faults)
    if is_of_the_model or scenario.wind != Wind() or scenario.waves or scenario.ipc:
        raise InputError("with --wrap, set wind, waves, mass, yaw and control in your own model")
    controller = replace(
        controller,
        library=_located(controller.library),
        input=controller.input and _located(controller.input),
    )
    parameters = Path(PARAMETERS).absolute()
    with closing(WrapperLink(host=host)) as link:
        plant = FreeRunning(WrappedTurbine(link, scenario))
        try:
            link.write_parameters(parameters, controller)
        except OSError as error:
            raise InputError(f"{parameters}: cannot be written: {error.strerror}") from error
        print(
            "Start the simulator now, with individual pitch control and\n"
            f"  the controller      {wrapper_path()}\n  its parameter file  {parameters}",
            flush=True,
        )
        try:
            yield plant
        finally:
            plant.stop()


def _located(path: Path) -> Path:
    """One with a drive letter is on the simulator's own machine."""
    if PureWindowsPath(path).drive:
        return path
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    return path.absolute()
