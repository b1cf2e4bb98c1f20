"""The bundle's install script, below a root of its own. tests/platforms has the whole check."""

import fcntl
import os
import platform
import shutil
import site
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from deploy.bundle import install
from deploy.bundle.make import write_checksums

ROOT = Path(__file__).parents[2]
PIP = list(Path(sysconfig.get_path("stdlib")).glob("ensurepip/_bundled/pip-*.whl"))
pytestmark = pytest.mark.skipif(not PIP, reason="this Python has no wheel of pip")


def bundle(folder, version, machine=None):
    """Its one wheel only points at the code under test, so nothing is compiled."""
    python = "cp{}{}".format(*sys.version_info)
    tag, name = f"{python}-{python}-linux_{machine or platform.machine()}", f"rotorwatch-{version}"
    for part in ("wheels", "installer", "docs", "deploy"):
        (folder / part).mkdir(parents=True)
    paths = "".join(f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages())
    metadata = f"Metadata-Version: 2.1\nName: rotorwatch\nVersion: {version}"
    files = {
        "code.pth": f"{ROOT}\n{paths}",
        f"{name}.dist-info/METADATA": metadata,
        f"{name}.dist-info/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: false\nTag: {tag}\n",
        f"{name}.dist-info/entry_points.txt": "[console_scripts]\nrotorwatch = edge.cli:main\n",
        f"{name}.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(folder / "wheels" / f"{name}-{tag}.whl", "w") as wheel:
        for path, text in files.items():
            wheel.writestr(path, text)
    shutil.copy(PIP[0], folder / "installer")
    shutil.copy(install.__file__, folder)
    shutil.copy(ROOT / "deploy/rotorwatch.sysusers", folder / "deploy")
    (folder / "deploy" / install.UNIT).write_text(f"unit of {version}")
    write_checksums(folder)
    return folder


def test_an_upgrade_keeps_the_store_and_a_rollback_brings_its_old_form_back(tmp_path, capsys):
    machine, second = install.Machine(tmp_path / "root"), bundle(tmp_path / "two", "2")
    install.install(bundle(tmp_path / "one", "1"), machine)
    config, store = machine.configs / "t01.toml", machine.configs / "t01.store"
    (store / "raw").mkdir(parents=True)
    (store / "raw/1").write_text("samples")
    (store / "store.sqlite").write_text("first form")

    config.write_text("[turbine]\nnmae = 1")
    with pytest.raises(install.InstallError, match=r"t01.toml, line 2"):
        install.install(second, machine)
    config.write_text("")
    service = os.open(store, os.O_RDONLY)
    fcntl.flock(service, fcntl.LOCK_EX)
    with pytest.raises(install.InstallError, match="a service is running"):
        install.install(second, machine)
    os.close(service)
    assert machine.current.resolve().name.startswith("1-")

    install.install(second, machine)
    assert machine.current.resolve().name.startswith("2-")
    assert machine.unit.read_text() == "unit of 2"
    assert (store / "store.sqlite").read_text() == "first form"

    (store / "store.sqlite").write_text("second form")
    machine.unit.write_text("edited")
    install.roll_back(machine)
    assert machine.current.resolve().name.startswith("1-")
    assert (store / "store.sqlite").read_text() == "first form"
    assert (store / "raw/1").read_text() == "samples"
    (kept,) = machine.backups.glob("rolled-back-*/t01/store.sqlite")
    assert kept.read_text() == "second form"
    assert machine.unit.read_text() == "edited"
    assert "has been edited" in capsys.readouterr().out
    with pytest.raises(install.InstallError, match="no earlier release"):
        install.roll_back(machine)


def test_a_damaged_bundle_installs_nothing(tmp_path):
    folder = bundle(tmp_path / "bundle", "1")
    (folder / "deploy" / install.UNIT).write_text("cut sh")
    with pytest.raises(install.InstallError, match="service is missing or damaged"):
        install.install(folder, install.Machine(tmp_path / "root"))
    assert not (tmp_path / "root").exists()


def test_a_bundle_for_another_processor_says_so(tmp_path):
    with pytest.raises(install.InstallError, match="linux_riscv64, and this is"):
        install.install(bundle(tmp_path, "1", "riscv64"), install.Machine(tmp_path / "root"))
