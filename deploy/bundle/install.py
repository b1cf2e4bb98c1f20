"""Installs or upgrades rotorwatch from this bundle, or goes back to the release before.

Each release is a virtual environment in /opt/rotorwatch-releases, and /opt/rotorwatch is a link
to the one in use. It needs only Python's standard library.
"""

import argparse
import fcntl
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import time
import venv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

UNIT = "rotorwatch@.service"
# Of release 0.1.0, which was installed by hand and kept no copy to compare with.
FIRST_UNIT_SHA256 = "1884aaa30b9c76e3b35194a643b24219f1f70bf34755b8e6625837396ec8b979"
# Run by a release's own Python, so that the config is read as its service reads it.
READ_CONFIG = """
import json, sys
from pathlib import Path
from edge.service.store import store_folder
from rotorwatch import InputError, load_config
try:
    path = Path(sys.argv[1])
    config = load_config(path)
except InputError as error:
    sys.exit(str(error))
print(json.dumps([str(store_folder(config, path)), config.service.mode]))
"""


class InstallError(Exception):
    pass


class Instance(NamedTuple):
    """One turbine's service."""

    name: str
    store: Path
    mode: str


class Machine:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.current = root / "opt/rotorwatch"
        self.releases = root / "opt/rotorwatch-releases"
        self.previous = self.releases / "previous"
        self.backups = root / "var/backups/rotorwatch"
        self.configs = root / "etc/rotorwatch"
        self.unit = root / "etc/systemd/system" / UNIT
        self.has_systemd = (root / "run/systemd/system").is_dir()

    def systemctl(self, *words: str) -> bool:
        return self.has_systemd and subprocess.call(["systemctl", "--quiet", *words]) == 0


def sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def output_of(*command: "str | Path") -> str:
    done = subprocess.run(command, capture_output=True, text=True, cwd="/", check=False)
    if done.returncode:
        raise InstallError((done.stderr or done.stdout).strip())
    return done.stdout


def link(path: Path, target: Path) -> None:
    """In one step, so that a power cut leaves the old link or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    new = path.with_name(f".{path.name}.new")
    new.unlink(missing_ok=True)
    new.symlink_to(target)
    new.replace(path)


def check_bundle(bundle: Path) -> str:
    """Returns the release's name."""
    if not (bundle / "SHA256SUMS").is_file():
        raise InstallError(f"{bundle} is no bundle: run the install.py of an unpacked one")
    for line in (bundle / "SHA256SUMS").read_text().splitlines():
        checksum, _, name = line.partition("  ")
        if not (bundle / name).is_file() or sha256(bundle / name) != checksum:
            raise InstallError(f"{bundle / name} is missing or damaged: copy the bundle again")
    _, version, python, _, tag = next(bundle.glob("wheels/rotorwatch-*.whl")).stem.split("-")
    if python != "cp{}{}".format(*sys.version_info) or not tag.endswith(platform.machine()):
        raise InstallError(
            f"this bundle is for Python 3.{python[3:]} on {tag}, and this is Python "
            f"{platform.python_version()} on {platform.machine()}"
        )
    return f"{version}-{sha256(bundle / 'SHA256SUMS')[:8]}"


def unpack(bundle: Path, release: Path) -> None:
    """Nothing that runs is touched. A release without its `deploy` folder is unfinished."""
    if (release / "deploy").is_dir():
        return
    try:
        venv.create(release, clear=True, symlinks=True)
        pip = next(bundle.glob("installer/pip-*.whl")) / "pip"
        options = ["--isolated", "install", "--quiet", "--no-index", "--no-deps", "--no-cache-dir"]
        output_of(release / "bin/python", pip, *options, *sorted(bundle.glob("wheels/*.whl")))
        output_of(release / "bin/python", "-c", "import rotorwatch")
        shutil.copy(bundle / "install.py", release)
        shutil.copytree(bundle / "docs", release / "docs")
        shutil.copytree(bundle / "deploy", release / ".deploy")
        os.sync()
        (release / ".deploy").rename(release / "deploy")
    except BaseException:
        shutil.rmtree(release, ignore_errors=True)
        raise


def instances(machine: Machine, release: Path) -> list[Instance]:
    found = []
    for path in sorted(machine.configs.glob("*.toml")):
        try:
            store, mode = json.loads(output_of(release / "bin/python", "-c", READ_CONFIG, path))
        except InstallError as error:
            raise InstallError(
                f"{error}\nNothing was changed. Correct this config, or move it aside."
            ) from None
        found.append(Instance(path.stem, Path(store), mode))
    return found


@contextmanager
def stopped(machine: Machine, services: Sequence[Instance]) -> Iterator[list[Instance]]:
    """Gives those that were running. All that are still in that list are started again."""
    running = [each for each in services if machine.systemctl("is-active", _unit_of(each))]
    try:
        with ExitStack() as locks:
            for each in running:
                machine.systemctl("stop", _unit_of(each))
            for store in {each.store for each in services if each.store.is_dir()}:
                descriptor = os.open(store, os.O_RDONLY)
                locks.callback(os.close, descriptor)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InstallError(f"a service is running on {store}: stop it first") from None
            yield running
    finally:
        machine.systemctl("daemon-reload")
        failed = [each for each in running if not machine.systemctl("start", _unit_of(each))]
    if failed:
        raise InstallError(
            f"{_unit_of(failed[0])} does not start: see `journalctl -u {_unit_of(failed[0])}`. "
            "`install.py --rollback` goes back."
        )


def _unit_of(instance: Instance) -> str:
    return f"rotorwatch@{instance.name}"


def _database_files(store: Path) -> list[Path]:
    """All that a release may migrate. Raw samples and snapshots are in folders, and stay."""
    return [path for path in store.glob("*") if path.is_file()]


def _copy_files(files: Sequence[Path], folder: Path) -> None:
    folder.mkdir(0o750, parents=True, exist_ok=True)
    for path in files:
        shutil.copy2(path, folder)
        shutil.chown(folder / path.name, path.stat().st_uid, path.stat().st_gid)


def adopt_first_release(machine: Machine) -> None:
    """Release 0.1.0 was a plain folder. It still runs wherever the link to it keeps that path."""
    if machine.current.is_dir() and not machine.current.is_symlink():
        kept = machine.releases / time.strftime("by-hand-%Y%m%d-%H%M%S")
        shutil.move(machine.current, kept)
        link(machine.current, kept)


def place_unit(machine: Machine, old: "Path | None", new: Path) -> None:
    shipped = [FIRST_UNIT_SHA256, *(sha256(p) for p in machine.releases.glob(f"*/deploy/{UNIT}"))]
    machine.unit.parent.mkdir(parents=True, exist_ok=True)
    if machine.unit.exists() and sha256(machine.unit) not in shipped:
        print(f"{machine.unit} has been edited, and stays. Compare it with {new}/deploy/{UNIT}.")
        return
    if old and machine.unit.exists() and not (old / "deploy" / UNIT).exists():
        _copy_files([machine.unit], old / "deploy")
    if (new / "deploy" / UNIT).exists():
        shutil.copy(new / "deploy" / UNIT, machine.unit)


def set_up_system(machine: Machine, release: Path) -> None:
    machine.configs.mkdir(parents=True, exist_ok=True)
    link(machine.root / "usr/local/bin/rotorwatch", machine.current / "bin/rotorwatch")
    completion = machine.root / "usr/local/share/bash-completion/completions/rotorwatch"
    users = machine.root / "etc/sysusers.d/rotorwatch.conf"
    for path in (completion, users):
        path.parent.mkdir(parents=True, exist_ok=True)
    completion.write_text(output_of(release / "bin/rotorwatch", "completion", "bash"))
    shutil.copy(release / "deploy/rotorwatch.sysusers", users)
    if shutil.which("systemd-sysusers"):
        output_of("systemd-sysusers", f"--root={machine.root}")
    elif shutil.which("useradd") and machine.root == Path("/"):
        subprocess.run(["useradd", "--system", "--user-group", "rotorwatch"], capture_output=True)


def install(bundle: Path, machine: Machine) -> None:
    release = machine.releases / check_bundle(bundle)
    unpack(bundle, release)
    set_up_system(machine, release)
    if machine.current.resolve() == release:
        place_unit(machine, None, release)
        print(f"Release {release.name} is installed already.")
        return
    services = instances(machine, release)
    with stopped(machine, services):
        adopt_first_release(machine)
        old = machine.current.resolve() if machine.current.exists() else None
        if old:
            shutil.rmtree(machine.backups / old.name, ignore_errors=True)
            for each in services:
                _copy_files(_database_files(each.store), machine.backups / old.name / each.name)
            link(machine.previous, old)
        place_unit(machine, old, release)
        os.sync()
        link(machine.current, release)
    for other in machine.releases.iterdir():
        if other not in (release, old, machine.previous) and (other / "pyvenv.cfg").exists():
            shutil.rmtree(other)
            shutil.rmtree(machine.backups / other.name, ignore_errors=True)
    print(f"Installed release {release.name} as {machine.current}.")
    if old:
        print(f"To go back: python3 {machine.current}/install.py --rollback")
    if not services:
        print(f"Next: cp {machine.current}/deploy/observe.toml {machine.configs}/t01.toml")


def roll_back(machine: Machine) -> None:
    """An older release cannot read a migrated store, so it gets the store that it left."""
    if not machine.previous.exists():
        raise InstallError("there is no earlier release to go back to")
    old, new = machine.previous.resolve(), machine.current.resolve()
    services = instances(machine, new)
    with stopped(machine, services) as running:
        aside = machine.backups / time.strftime("rolled-back-%Y%m%d-%H%M%S")
        for each in services:
            files, backup = _database_files(each.store), machine.backups / old.name / each.name
            _copy_files(files, aside / each.name)
            os.sync()
            for path in files:
                path.unlink()
            if each.store.is_dir():
                _copy_files(_database_files(backup), each.store)
        place_unit(machine, new, old)
        link(machine.current, old)
        machine.previous.unlink()
        writers = [each for each in services if each.mode != "observe"]
        running[:] = [each for each in running if each not in writers]
    print(f"Went back to release {old.name}. What was stored since the upgrade is in {aside}.")
    for each in writers:
        print(
            f"{_unit_of(each)} was not started: it may trim, and knows of no halt since the "
            'upgrade. Start it, or set its mode to "observe", before the next reboot does.'
        )


def main(argv: "Sequence[str] | None" = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rollback", action="store_true", help="go back to the release before")
    parser.add_argument("--root", type=Path, default=Path("/"), help="install below this folder")
    arguments = parser.parse_args(argv)
    machine = Machine(arguments.root.resolve())
    os.umask(0o022)  # the service's user must be able to read what root installs
    try:
        if arguments.rollback:
            roll_back(machine)
        else:
            install(Path(__file__).resolve().parent, machine)
    except PermissionError as error:
        print(f"install.py: {error.filename}: not allowed; run this as root", file=sys.stderr)
    except (InstallError, OSError) as error:
        print(f"install.py: {error}", file=sys.stderr)
    else:
        return 0
    return 2


if __name__ == "__main__":
    sys.exit(main())
