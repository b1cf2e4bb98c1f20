"""Writes the offline bundle: all that a nacelle PC needs, in one archive."""

import argparse
import hashlib
import platform
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from deploy.bundle.wheels import ARCHITECTURES, ROOT, build_wheel, download, requirements

# Only training, the load-sensor paper's calibration, MATLAB files and parts of the test bench
# use it, and it is larger than all the rest.
LEFT_OUT = "scipy"


def make_bundle(architecture: str, wanted: list[str], out: Path) -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        wheel = build_wheel(architecture, folder / "wheels")
        download(architecture, wanted, folder / "wheels")
        download(architecture, ["pip"], folder / "installer")
        shutil.copy(Path(__file__).with_name("install.py"), folder)
        shutil.copy(ROOT / "LICENSE", folder)
        shutil.copytree(ROOT / "docs", folder / "docs")
        unwanted = shutil.ignore_patterns("bundle", "__pycache__")
        shutil.copytree(ROOT / "deploy", folder / "deploy", ignore=unwanted)
        write_checksums(folder)
        version, python = wheel.name.split("-")[1], "{}.{}".format(*sys.version_info)
        name = f"rotorwatch-{version}-{architecture}-python{python}"
        out.mkdir(parents=True, exist_ok=True)
        path = out / f"{name}.tar.gz"
        with tarfile.open(path, "w:gz") as archive:
            archive.add(folder, name, filter=_owned_by_root)
    path.with_name(f"{path.name}.sha256").write_text(_checksum(path, out))
    return path


def write_checksums(folder: Path) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    (folder / "SHA256SUMS").write_text("".join(_checksum(path, folder) for path in files))


def _checksum(path: Path, folder: Path) -> str:
    """A line for `sha256sum --check`."""
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(folder)}\n"


def _owned_by_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "root", "root"
    entry.mode = 0o755 if entry.isdir() else 0o644
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arch", choices=ARCHITECTURES, default=platform.machine())
    parser.add_argument("--extras", nargs="*", default=[], help=f"such as opcua, or {LEFT_OUT}")
    parser.add_argument("--out", type=Path, default=ROOT / "dist")
    arguments = parser.parse_args()
    try:
        wanted = requirements(["completion", *set(arguments.extras) - {LEFT_OUT}])
    except KeyError as error:
        parser.error(f"there is no extra named {error}; see pyproject.toml")
    if LEFT_OUT not in arguments.extras:
        wanted = [each for each in wanted if not each.startswith(LEFT_OUT)]
    try:
        print(f"Wrote {make_bundle(arguments.arch, wanted, arguments.out)}")
    except subprocess.CalledProcessError:
        sys.exit("No bundle was written: see the error above.")


if __name__ == "__main__":
    main()
