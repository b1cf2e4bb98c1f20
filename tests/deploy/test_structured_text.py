import random
import re
import threading
import time
from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
from msgspec.structs import replace

from edge.config import load_config
from firmware_io import handshake
from firmware_io.live import LiveSource
from firmware_io.modbus.server import Server, answer
from sim_harness.conformance.protocol import check_plc
from sim_harness.conformance.session import Declared, Session
from sim_harness.conformance.virtual_bench import VirtualBench
from sim_harness.live_trials import ERROR_DEG, misaligned
from sim_harness.loop import ClosedLoop, spread, trimming
from sim_harness.plc import PlcLimits, TrimLogic
from sim_harness.plc.scanned import ScannedPlc
from sim_harness.source import turbine_config
from sim_harness.turbine import Turbine
from tests.deploy.structured_text import FILES, FOLDER, TextPlc, compiled, source

LAST = handshake.LAST_SEQUENCE
ZERO = (0, 0, 0)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return compiled(source(), tmp_path_factory.mktemp("plc"))


@pytest.mark.parametrize("name", FILES)
def test_it_parses_as_twincat_code(name):
    blark = pytest.importorskip("blark.parse")
    units = re.findall(
        r"(?s).*?\bEND_(?:TYPE|FUNCTION|FUNCTION_BLOCK|PROGRAM)\n",
        text := (FOLDER / name).read_text(),
    )
    assert "".join(units) == text
    for unit in units:  # one at a time is three times faster
        assert blark.parse_source_code(unit).exception is None


def random_frame(rng, state):
    one, two = (rng.choice([rng.randint(-1600, 1600), 2000, -2001, 3000, 3001]) for _ in range(2))
    off = rng.choice([0, 0, 0, 0, 50, -50, 51, -51])
    fresh = rng.sample([one, two, off - one - two], 3)
    near = rng.sample([size := rng.randint(-900, 900), off - size, 0], 3)
    known = [
        [round(1000 * x) for x in each or ZERO] for each in (state.trial_deg, state.committed_deg)
    ]
    wild = [rng.choice([-32768, 32767, 0, 2]) for _ in range(3)]
    trials = [(1, counts) for counts in (fresh, near, near, near, wild)]
    commits = [(2, counts) for counts in (known[0], known[0], near)]
    reverts = [(3, counts) for counts in (*known, ZERO)]
    kind, counts = rng.choice([*trials, *commits, *reverts, (rng.choice([0, 4, 65535]), near)])
    number = handshake.next_sequence(state.sequence, state.sequence)
    if rng.random() < 0.12:
        number = rng.choice([0, 1, number - 1, number + 65535, 2**31 - 1, 2**31, LAST - 1, LAST])
    return handshake.command_frame(kind, counts, min(number, LAST))


def play(text_plc, seed, scans):
    """Both get the same random writes and inputs. Returns what was seen, to prove its breadth."""
    rng, limits, seen = random.Random(seed), text_plc.limits, Counter()
    both = (reference := ScannedPlc(limits), text_plc)
    is_beating, inputs = True, {}
    for scan in range(scans):
        writes, restart = [], None
        if rng.random() < 0.1:
            frame = random_frame(rng, reference.logic.state())
            cut = 7 if rng.random() < 0.9 else rng.randint(1, 6)
            writes.append((handshake.COMMAND, frame[: 2 * cut]))
        is_beating ^= rng.random() < 0.02
        if is_beating and rng.random() < 0.3:
            writes.append((handshake.HEARTBEAT, rng.randrange(3).to_bytes(2)))
        if rng.random() < 0.03:
            pitch_deg = rng.choice([12, 12, 12, 0, -4.5, -5, -6, 59, 85])
            inputs = {
                "enabled": rng.random() > 0.08,
                "clearing": rng.random() < 0.05,
                "demands_deg": tuple(
                    limits.pitch_sign * (pitch_deg + rng.uniform(-2, 2)) for _ in range(3)
                ),
            }
        if rng.random() < 0.002:
            restart = {"retained": rng.random() < 0.7}
        seconds = rng.choice([0.001, 0.02, 0.1, 0.5])
        for plc in both:
            vars(plc).update(inputs)
            for write in writes:
                plc.write(*write)
            if restart:
                plc.restart(**restart)
            plc.scan(seconds)
        assert text_plc.read(0, handshake.SPAN) == reference.read(0, handshake.SPAN), f"scan {scan}"
        logic = reference.logic
        seen.update([logic.refusal, *["clipped"] * (logic.applied != logic.ramped)])
        seen.update(
            [name for name in ("cleared", "memory_lost", "expiries") if getattr(logic, name)]
        )
        seen.update(["committed"] * any(logic.committed) + ["last"] * (logic.sequence == LAST))
    return seen


@pytest.mark.parametrize("sign", [1, -1])
def test_its_registers_are_the_references_in_100_000_random_scans(program, sign):
    seen = play(TextPlc(program, PlcLimits(pitch_sign=sign)), sign, 50_000)
    events = {"clipped", "cleared", "memory_lost", "expiries", "committed", "last"}
    assert set(seen) == {None, *handshake.Refusal, *events}


def test_that_comparison_notices_a_limit_that_is_off_by_one(tmp_path):
    broken = compiled(source().replace("> max_step THEN", ">= max_step THEN"), tmp_path)
    with pytest.raises(AssertionError, match="scan"):
        play(TextPlc(broken, PlcLimits()), 1, 50_000)


def test_any_damage_to_the_retained_memory_is_reported_and_gives_zero_offsets(program):
    for word in range(8):
        plc = TextPlc(program, PlcLimits())
        plc.scan(0.01)
        for number in (1, 2):  # a trial and its commit
            plc.write(handshake.COMMAND, handshake.command_frame(number, (500, -500, 0), number))
            plc.scan(0.01)
        assert handshake.decode_status(plc.read(0, 17))[0].committed_deg == (0.5, -0.5, 0)
        program["memory"][word] ^= 4
        plc.restart()
        plc.scan(0.01)
        state, _ = handshake.decode_status(plc.read(0, 17))
        assert (state.memory_lost, state.committed_deg) == (True, ZERO)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_passes_the_conformance_test(program, sign):
    limits = PlcLimits(pitch_sign=sign)
    bench = VirtualBench(TextPlc(program, limits), limits)
    protocol = check_plc(Session(bench, Declared(is_positive_to_stall=sign < 0)))
    assert {result.grade for result in protocol.results} == {"pass"}, protocol.verdict


class TextLogic(TrimLogic):
    """All that the service reads, and all that the blades get, comes from the compiled code."""

    def __init__(self, plc):
        super().__init__(plc.limits, True, (0.0, 0.0, 0.0))
        self.plc, self.beats = plc, 0
        plc.scan(0.0)

    @property
    def applied(self):
        return tuple(self.plc.program["trim.applied_deg"].tolist())

    def state(self):
        return handshake.decode_status(self.plc.read(0, handshake.STATUS_COUNT))[0]

    def judge(self, command):
        self.plc.write(handshake.COMMAND, handshake.encode_command(command))
        self.plc.scan(0.0)
        return super().judge(command)

    def beat(self):
        self.beats += 1
        self.plc.write(handshake.HEARTBEAT, self.beats.to_bytes(2))
        super().beat()

    def scan(self, seconds):
        self.plc.demands_deg = np.nan_to_num(self.demands_deg)
        self.plc.scan(seconds)
        super().scan(seconds)


def test_a_rotor_is_trimmed_through_it(program):
    scenario = misaligned(1)
    loop = ClosedLoop(Turbine(scenario), trimming(turbine_config(scenario)))
    loop.plc.logic = TextLogic(TextPlc(program, loop.plc.logic.limits))
    loop.run(6 * 3600)
    assert spread(ERROR_DEG, loop.plc.read().committed_deg) <= 0.15
    assert not loop.breaches()


def test_the_ring_wraps_with_its_counter(program):
    program.run.start(False)
    program["ring.count"] = LAST - 1
    for value in (1.0, 2.0, 3.0):
        program["ring.values"] = value
        program.run.scan_ring()
    count, slots = np.split(program["ring.ring"].view("u4"), [1])
    slots = slots.reshape(256, 17)[[254, 255, 0]]
    assert (count, slots[:, 0].tolist()) == (1, [LAST - 1, LAST, 0])
    assert (slots[:, 1:].view("f4") == [[1], [2], [3]]).all()


def test_a_burst_has_no_number_while_it_fills_and_never_the_number_0(program):
    program.run.start(False)
    program["burst.last_number"], program["burst.chunk_length"] = 65534, 5000  # more than fit
    program["burst.scan_s"], program["burst.hold_s"] = 1.0, 10.0
    numbers = []
    for _ in range(250):
        program.run.scan_burst()
        numbers.append(program["burst.burst"][0])
    assert numbers == [0] * 119 + [65535] * 10 + [0] * 119 + [1] * 2


class Memory:
    """The example's variables, as a PLC's Modbus server would offer them."""

    def __init__(self, program):
        self.program = program

    def read(self, table, address, count):
        name = "handshake" if table == "holding" else "ring_registers"
        if address >= 10000:
            name, address = "burst_registers", address - 10000
        return self.program[name][address : address + count].astype(">u2").tobytes()


@contextmanager
def served(program):
    """It runs in real time."""

    def respond(peer, request):
        server.send(peer, server.frame(request, answer(Memory(program), request.pdu)))

    def serve():
        scans, began = 0, time.monotonic()
        while not stop.is_set():
            server.step(0.01)
            while scans < 100 * (time.monotonic() - began):
                program["wind_m_s"] = scans
                program["vibration"][:120] = np.arange(120 * scans, 120 * scans + 120) % 24000
                program.run.scan_example()
                scans += 1

    server, stop = Server(respond, rtu=False), threading.Event()
    port = server.listen("127.0.0.1", 0)
    (thread := threading.Thread(target=serve)).start()
    try:
        yield port
    finally:
        stop.set()
        thread.join()
        server.close()


def test_the_example_config_reads_the_example_program(program):
    program.run.start(False)
    program["power_kw"], program["pitch_deg"], program["iced"] = 1234.5, (1, 2, 3), True
    program["generator_rpm"], program["trim_switch"] = 1200, True
    config = load_config(FOLDER / "example.toml")
    with served(program) as port:
        device = config.devices[0]
        bursts = (replace(device.bursts[0], every_s=0.2),)
        device = replace(device, host="127.0.0.1", port=port, bursts=bursts)
        with LiveSource([device], config.plc) as source:
            blocks = []
            while sum(map(len, blocks)) < 10 or not any(block.bursts for block in blocks):
                blocks.append(source.read(0.5, 0.5))
                assert len(blocks) < 120
            assert source.link.read().enabled
    block = max(blocks, key=len)
    assert np.diff(block.signals["wind_speed"]) == pytest.approx(10, rel=0.01)
    newest = {name: values[-1] for name, values in block.signals.items()}
    assert (newest["power"], newest["iced"], newest["curtailed"]) == (1234.5e3, 1, 0)
    assert newest["blade3_pitch"] == pytest.approx(np.radians(3))
    burst = next(block.bursts[0] for block in blocks if block.bursts)
    assert burst.signals["hs_radial"] == pytest.approx(np.arange(24000) * 9.80665e-3)
    assert np.mean(burst.shaft_speed) == pytest.approx(40 * np.pi)
