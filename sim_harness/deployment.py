"""The real `rotorwatch run` as a process of its own, against a virtual turbine on real ports."""

import json
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import msgspec

from edge.config import Config
from edge.outputs.status import Status
from edge.service.linux.control import ask
from edge.service.requests import GetStatus, Order, Reply
from firmware_io.errors import InputError
from sim_harness.serving import Site

ROTORWATCH = (sys.executable, "-P", "-c", "import sys, edge.cli; sys.exit(edge.cli.main())")
PATIENCE_S = 120.0  # real ones, for anything: the machine may be busy


class ServiceFailed(InputError):
    """The process ended, or what was awaited never came."""


def config_text(config: Config) -> str:
    """The tables of plain values that differ from the defaults, as TOML."""
    lines = []
    for name, table in msgspec.structs.asdict(config).items():
        if isinstance(table, msgspec.Struct) and table != getattr(Config(), name):
            lines.append(f"[{name}]")
            lines += [
                f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}"
                for key, value in msgspec.structs.asdict(table).items()
                if value != getattr(getattr(Config(), name), key, None)
            ]
            lines.append("")
    return "\n".join(lines)


class Deployment:
    """A context manager. `folder` gets the config, the store and the log."""

    def __init__(self, site: Site, config: Config, folder: Path) -> None:
        self.config_path, self.log_path = folder / "turbine.toml", folder / "service.log"
        self.store = folder / "turbine.store"
        self.config_path.write_text(f"{config_text(config)}\n{site.config_text()}", "utf-8")
        self.process: subprocess.Popen[bytes]

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        with self.log_path.open("ab") as log:
            command = [*ROTORWATCH, "run", "--config", str(self.config_path)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def order(self, order: Order) -> Reply:
        return ask(self.store, order)

    def status(self) -> Status:
        return self.wait_for(lambda _: True)

    def wait_for(
        self, condition: Callable[[Status], object], patience_s: float = PATIENCE_S
    ) -> Status:
        deadline = time.monotonic() + patience_s
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                text = bytes(ask(self.store, GetStatus()).status)
            except InputError:  # it is still starting, or has just ended
                time.sleep(0.05)
                continue
            if condition(status := msgspec.json.decode(text, type=Status)):
                return status
            time.sleep(0.1)
        how = "kept us waiting" if self.process.returncode is None else "ended"
        last = self.log_path.read_text("utf-8").strip().splitlines()[-1:]
        raise ServiceFailed(f"the service {how}; its last words: {''.join(last)}")

    def page_address(self) -> str:
        """The config must have a [web] table."""
        self.status()
        return str(re.findall(r"http://\S+", self.log_path.read_text("utf-8"))[-1])

    def cpu_seconds(self) -> float:
        return process_cpu_seconds(self.process.pid)


def process_cpu_seconds(pid: int) -> float:
    """From the process's CPU clock, whose id Linux derives from the pid."""
    return time.clock_gettime((~pid << 3) | 2)


def resident_megabytes(pid: int, key: str = "VmRSS") -> float:
    """`VmHWM` is the peak."""
    with open(f"/proc/{pid}/status", encoding="utf-8") as status:  # noqa: PTH123 - a Path interns
        lines = status.readlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6
