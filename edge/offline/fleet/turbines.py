"""Which turbines an archive holds, and what each is judged with."""

import hashlib
import os
import re
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from msgspec.structs import replace

from edge.calibration import Calibration, load_calibration
from edge.config import Config, load_config
from edge.outputs.fleet import REPORTS, STATES
from firmware_io.errors import InputError
from firmware_io.recordings.finding_files import is_hidden, natural_order
from firmware_io.text import file_error

OWN_CONFIG, OWN_CALIBRATION = "turbine.toml", "calibration.json"


@dataclass(frozen=True, slots=True)
class TurbineJob:
    """All that a worker is told. Its paths are absolute, as it may run on another machine."""

    folder: Path
    out: Path
    config: Config  # the fleet's
    calibration: Calibration
    release: str = field(default_factory=lambda: version("rotorwatch"))

    @property
    def name(self) -> str:
        return self.folder.name.encode(errors="replace").decode()

    @property
    def stem(self) -> str:
        """For its files: safe in a link, and distinct on a disk that ignores case."""
        digest = hashlib.sha256(os.fsencode(self.folder.name)).hexdigest()[:8]
        return f"{re.sub(r'[^A-Za-z0-9_-]+', '_', self.name)[:60]}-{digest}"

    @property
    def report(self) -> Path:
        return self.out / REPORTS / f"{self.stem}.html"

    @property
    def state(self) -> Path:
        return self.out / STATES / f"{self.stem}.state"

    def own_files(self) -> tuple[Path | None, Path | None]:
        """The config and the calibration beside its recordings."""
        files = sorted(path for path in self.folder.iterdir() if not is_hidden(path))
        configs = [path for path in files if path.suffix.lower() == ".toml"]
        configs = [path for path in configs if path.name.lower() == OWN_CONFIG] or configs
        if len(configs) > 1:
            names = " and ".join(path.name for path in configs[:2])
            raise InputError(f"{self.folder}: it has {names}; name its config {OWN_CONFIG}")
        calibrations = [path for path in files if path.name.lower() == OWN_CALIBRATION]
        return next(iter(configs), None), next(iter(calibrations), None)

    def settings(self) -> tuple[Config, Calibration]:
        """Its own take the place of the fleet's."""
        config_path, calibration_path = self.own_files()
        config = load_config(config_path) if config_path else self.config
        calibration = load_calibration(calibration_path) if calibration_path else self.calibration
        return replace(config, turbine=replace(config.turbine, name=self.name)), calibration


def find_turbines(
    root: Path, out: Path, config: Config, calibration: Calibration
) -> list[TurbineJob]:
    """Each folder in `root`. It also makes the folders of `out`."""
    root, out = root.absolute(), out.absolute()
    try:
        if root.is_file():
            raise InputError(f"{root}: it is a file; name the folder that holds the turbines'")
        folders = [
            path
            for path in sorted(root.iterdir(), key=natural_order)
            if (path.is_dir() or not path.exists()) and not is_hidden(path)  # a dead link is told
        ]
        if out.resolve() == root.resolve():
            raise InputError(f"{out}: it is the archive; name another folder for --out")
        folders = [path for path in folders if path.resolve() != out.resolve()]
        for folder in folders:
            if out.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"{out}: it is in the turbine {folder.name}; name another folder")
        folders = [path for path in folders if not _is_output(path)]
        if not folders:
            advice = "give each turbine a folder in it, or use `rotorwatch analyze` for one"
            raise InputError(f"{root}: it has no folders; {advice}")
        if (out / "index.html").exists() and not (out / STATES).is_dir():
            raise InputError(f"{out}: its index.html is not a fleet's; name another folder")
        for name in (REPORTS, STATES):
            (out / name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error(Path(error.filename or root), error) from error
    return [TurbineJob(folder, out, config, calibration) for folder in folders]


def _is_output(folder: Path) -> bool:
    """Of an earlier run, with another --out."""
    return all(os.path.exists(folder / name) for name in ("fleet.json", STATES))  # noqa: PTH110
