"""Builds this project's wheel for another machine, and downloads the wheels that it needs.

The compiler is Zig's Clang, which brings each platform's headers and links against a stated glibc.
So one Linux PC builds for all, and the result does not depend on that PC's own libraries.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).parents[2]
GLIBC_MINOR = 28  # as NumPy's own wheels: Debian 10, Ubuntu 20.04, RHEL 8
ARCHITECTURES = ("x86_64", "aarch64")
WINDOWS = "win_amd64"
_FOLDERS = ("cext", "edge", "firmware_io", "rotorwatch", "sim_harness")
_FILES = ("LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py")


def build_wheel(platform: str, out: Path, windows_python: Path | None = None) -> Path:
    """`platform` is an architecture of Linux, or WINDOWS with the folder of a Python for it."""
    abi = sysconfig.get_config_var("py_version_nodot")
    linking = ""
    if windows_python:
        target, tag, suffix = "x86_64-windows-gnu", WINDOWS, f".cp{abi}-{WINDOWS}.pyd"
        flags = f"-DMS_WIN64 -I{windows_python / 'include'}"
        linking = f"libraries = python{abi}\nlibrary_dirs = {windows_python / 'libs'}\n"
    else:
        target = f"{platform}-linux-gnu.2.{GLIBC_MINOR}"
        tag = f"manylinux_2_{GLIBC_MINOR}_{platform}"
        suffix, flags = f".cpython-{abi}-{platform}-linux-gnu.so", "-fPIC"
    work = _copy_of_source(ROOT / "build" / tag)
    compiler = _compiler(target, work / "compiler")
    flags += " -O2 -DNDEBUG -fwrapv -fno-exceptions -w"
    environment = {
        **dict.fromkeys(("CC", "CXX"), compiler),
        **dict.fromkeys(("CFLAGS", "CXXFLAGS"), flags),
        **dict.fromkeys(("LDSHARED", "LDCXXSHARED"), f"{compiler} -shared -s"),
        "ROTORWATCH_BUILD": "plain" if windows_python else "release",
        "SETUPTOOLS_EXT_SUFFIX": suffix,
        "_PYTHON_HOST_PLATFORM": "win-amd64" if windows_python else f"linux-{platform}",
    }
    (work / "setup.cfg").write_text(f"[bdist_wheel]\nplat_name = {tag}\n[build_ext]\n{linking}")
    print(f"Compiling the kernels for {tag}; this takes a few minutes, once.", flush=True)
    build = "import setuptools.build_meta as backend; backend.build_wheel('dist')"
    done = subprocess.run(
        [sys.executable, "-c", build],
        capture_output=True,
        text=True,
        cwd=work,
        env=os.environ | environment,
        check=False,
    )
    if done.returncode:
        sys.exit(f"{done.stderr}\nThe kernels did not compile.")
    out.mkdir(parents=True, exist_ok=True)
    return Path(shutil.copy(next((work / "dist").glob("*.whl")), out))


def _compiler(target: str, script: Path) -> str:
    """setuptools wants one word. C++ is only compiled as such: none of its library is linked."""
    script.write_text(
        '#!/bin/sh\ncase "$* " in *".cpp "*) driver=c++ ;; *) driver=cc ;; esac\n'
        f'exec {shlex.quote(sys.executable)} -m ziglang $driver -target {target} "$@"\n'
    )
    script.chmod(0o755)
    return shlex.quote(str(script))


def _copy_of_source(work: Path) -> Path:
    """Keeps the C files of an earlier build, but no Python file that may since have gone."""
    for stale in (*(work / name for name in (*_FOLDERS, "dist")), *work.glob("build/lib.*")):
        shutil.rmtree(stale, ignore_errors=True)
    for name in _FOLDERS:
        shutil.copytree(ROOT / name, work / name, ignore=shutil.ignore_patterns("*.so", "*.pyc"))
    for name in _FILES:
        shutil.copy2(ROOT / name, work)
    return work


def requirements(extras: Iterable[str] = ()) -> list[str]:
    """Raises KeyError for an extra that the project does not have."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    further = [each for extra in extras for each in project["optional-dependencies"][extra]]
    return [*project["dependencies"], *further]


def download(platform: str, wanted: Iterable[str], out: Path) -> None:
    tags = [f"manylinux_2_{minor}_{platform}" for minor in range(GLIBC_MINOR, 16, -1)]
    tags = [WINDOWS] if platform == WINDOWS else [*tags, f"manylinux2014_{platform}"]
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"]
    options = ["--only-binary=:all:", f"--dest={out}", *(f"--platform={tag}" for tag in tags)]
    subprocess.run([*pip, *options, *wanted], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Write all the wheels for one platform.")
    parser.add_argument("platform", choices=(*ARCHITECTURES, WINDOWS))
    parser.add_argument("out", type=Path)
    parser.add_argument("--windows-python", type=Path, metavar="FOLDER")
    parser.add_argument("--also", nargs="*", default=[], metavar="PACKAGE")
    arguments = parser.parse_args()
    if (arguments.platform == WINDOWS) != bool(arguments.windows_python):
        parser.error(f"{WINDOWS} and --windows-python go together")
    windows_python = arguments.windows_python and arguments.windows_python.resolve()
    build_wheel(arguments.platform, arguments.out, windows_python)
    download(arguments.platform, [*requirements(), *arguments.also], arguments.out)


if __name__ == "__main__":
    main()
