"""The service polling at 50 Hz with every monitor, beside a bare pymodbus loop.

Its CPU is measured with the status page up but unvisited; then memory and missed polls, while the
page and the metrics are loaded every second. ROTORWATCH_BENCH_SECONDS sets how long, by default 60.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from msgspec.structs import replace

from edge.config.web import WebSettings
from sim_harness.benchmarks import Row, require_agreement
from sim_harness.deployment import Deployment, process_cpu_seconds, resident_megabytes
from sim_harness.live_trials import misaligned
from sim_harness.loop import trimming
from sim_harness.serving import Site
from sim_harness.serving.layout import COUNTER, LIVE
from sim_harness.source import turbine_config, write_cp_table
from sim_harness.turbine import Sensors, Turbine
from sim_harness.turbine.actuator_settings import ActuatorParameters

RATE_HZ = 50
MOST_MEGABYTES = 100.0

# Reads and decodes the same registers on the same schedule. On SIGUSR1 it tells its polls.
BARE_LOOP = """
import signal, struct, sys, time
from pymodbus.client import ModbusTcpClient

port, address, count, rate = map(int, sys.argv[1:])
client = ModbusTcpClient("127.0.0.1", port=port, retries=0)
client.connect()
polls = missed = 0
signal.signal(signal.SIGUSR1, lambda *_: print(polls, missed, flush=True))
print(polls, missed, flush=True)
due = time.monotonic()
while True:
    reply = client.read_input_registers(address, count=count, device_id=1)
    values = struct.unpack(f">{count // 2}f", struct.pack(f">{count}H", *reply.registers))
    polls += 1
    due += 1 / rate
    late = int((time.monotonic() - due) * rate)
    if late > 0:
        missed, due = missed + late, due + late / rate
    time.sleep(max(due - time.monotonic(), 0))
"""


def run() -> list[Row]:
    seconds = float(os.environ.get("ROTORWATCH_BENCH_SECONDS", 60))
    sensors = Sensors(sets=("full", "pitch_system", "status"), rate_hz=RATE_HZ)
    scenario = replace(misaligned(1), sensors=sensors, actuator=ActuatorParameters())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rotorwatch-")))
        write_cp_table(scenario, folder / "cp.txt")
        config = trimming(turbine_config(scenario, folder / "cp.txt"))
        config = replace(config, web=WebSettings(port=0))
        site = stack.enter_context(Site(Turbine(scenario), polled=True))
        service = stack.enter_context(Deployment(site, config, folder))
        arguments = (site.port, COUNTER, LIVE + site.layout.slot_registers - 2, RATE_HZ)
        bare = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-c", BARE_LOOP, *map(str, arguments)], stdout=subprocess.PIPE
            )
        )
        stack.callback(bare.kill)
        assert bare.stdout is not None
        bare.stdout.readline()
        service.wait_for(lambda status: status.minutes > 0.1)

        def tally() -> list[float]:
            assert bare.stdout is not None
            device = service.status().devices[0]
            bare.send_signal(signal.SIGUSR1)
            polls, missed = map(int, bare.stdout.readline().split())
            cpu = (service.cpu_seconds(), process_cpu_seconds(bare.pid))
            return [*cpu, device.samples, polls, device.missed_polls, missed]

        def over(span_s: float, each_second: Callable[[], object]) -> list[float]:
            before, end = tally(), time.monotonic() + span_s
            while time.monotonic() < end:
                each_second()
                time.sleep(1.0)
            return [after - start for start, after in zip(before, tally(), strict=True)]

        ours, theirs, samples, polls, *_ = over(min(seconds / 2, 60.0), lambda: None)
        address = service.page_address()
        watched, _, watched_samples, _, missed, bare_missed = over(seconds, lambda: _visit(address))
        peak = resident_megabytes(service.process.pid, "VmHWM")
    require_agreement("samples for each bare poll", samples / polls, 1.0, 0.25)
    bare_name, signals = "a bare pymodbus loop", len(site.layout.signals)
    return [
        Row(
            f"the service, {signals} signals at {RATE_HZ} Hz",
            bare_name,
            1e6 * ours / samples,
            1e6 * theirs / polls,
            "µs a poll",
            at_most=2.0,
        ),
        Row(
            "the same, with its page loaded every second",
            bare_name,
            1e6 * watched / watched_samples,
            1e6 * theirs / polls,
            "µs a poll",
        ),
        Row("the service's peak memory", "its budget", peak, MOST_MEGABYTES, "MB", at_most=1.0),
        Row(
            f"polls missed in {seconds:.0f} s of loading the page",
            bare_name,
            missed,
            bare_missed,
            "polls",
            at_most=0.0,
        ),
    ]


def _visit(address: str) -> None:
    for path in ("/", "/metrics", "/api/status"):
        with closing(HTTPConnection(urlsplit(address).netloc, timeout=30)) as connection:
            connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
            reply = connection.getresponse()
            reply.read()
        require_agreement(f"the HTTP status of {path}", reply.status, 200, 0)
