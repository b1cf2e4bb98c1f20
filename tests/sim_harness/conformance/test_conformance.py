import inspect
import io
import math
import sys

import numpy as np
import pytest

from firmware_io.commands import LinkError
from firmware_io.errors import InputError
from sim_harness.cli import main
from sim_harness.conformance import protocol as running
from sim_harness.conformance import rules
from sim_harness.conformance.protocol import check_plc
from sim_harness.conformance.session import Declared, Session
from sim_harness.conformance.virtual_bench import VirtualBench
from sim_harness.plc import PlcLimits, logic, scanned
from sim_harness.plc.scanned import ScannedPlc
from sim_harness.serving import Site

ZERO = (0.0, 0.0, 0.0)


def checked(plc=None, limits=None, declared=None, scan_s=0.25):
    limits = limits or PlcLimits()
    bench = VirtualBench(plc or ScannedPlc(limits), limits, scan_s)
    return check_plc(Session(bench, declared or Declared()))


def rewritten(old, new):
    """The reference, with one mistake in its source."""
    sources = [inspect.getsource(module) for module in (logic, scanned)]
    assert sum(text.count(old) for text in sources) == 1
    names = {"__name__": __name__}
    for text in sources:
        exec(text.replace(old, new).replace("from sim_harness.plc.logic import", "#"), names)
    return names["ScannedPlc"]()


@pytest.mark.parametrize("scan_s", [0.02, 0.5])
def test_the_reference_passes_every_rule_at_any_allowed_scan_time(scan_s):
    protocol = checked(scan_s=scan_s)
    assert len(protocol.named("pass")) == len(rules.RULES) + 1, protocol.results
    assert protocol.has_passed


def test_so_does_one_with_other_limits_and_the_other_sign():
    limits = PlcLimits(
        max_offset_deg=1.5, max_step_deg=0.5, rate_deg_s=0.1, heartbeat_s=2.0, pitch_sign=-1
    )
    declared = Declared(max_offset=1500, max_step=500, heartbeat_s=2.0, is_positive_to_stall=True)
    assert {result.grade for result in checked(None, limits, declared).results} == {"pass"}


MISTAKES = [
    ("scan counter", "self._scans))", "self._scans // 8))"),
    (
        "trial",
        "self.trial = command.offsets_deg",
        "self.trial = tuple(map(sum, zip(self.target, command.offsets_deg)))",
    ),
    ("ramp", "self.limits.rate_deg_s * seconds", "1.5 * self.limits.rate_deg_s * seconds"),
    ("ramp", "now + (end - now) * reach / longest", "now + max(-reach, min(reach, end - now))"),
    ("heartbeat", "            logic.beat()", "            pass"),
    ("expiry", "self.limits.heartbeat_s - 1e-9", "1.4 * self.limits.heartbeat_s"),
    (
        "stuck heartbeat",
        "len(data)] = data",
        "len(data)] = data; register == 30 and self.logic.beat()",
    ),
    ("commit", "self.trial and _near(offsets, self.trial)", "self.trial"),
    ("revert", "None if retreat else", "None if True else"),
    (
        "repeat",
        "not is_newer(command.sequence, self.sequence)",
        "command.sequence == self.sequence",
    ),
    (
        "torn write",
        "handshake.decode_command(frame)",
        "handshake.decode_command(frame[:12] + handshake.crc16_modbus(frame[:12]).to_bytes(2))",
    ),
    ("size limit", "if _distance(offsets, ZERO) >", "if max(offsets) >"),
    (
        "overflow",
        "if _distance(offsets, ZERO) >",
        "if max(abs(x) if x > -32.768 else x for x in offsets) >",
    ),
    ("sum limit", "abs(sum(offsets))", "sum(offsets)"),
    ("step limit", "_distance(offsets, self.target)", "_distance(offsets, self.trial or ZERO)"),
    (
        "unknown kind",
        "self.refusal = Refusal.UNKNOWN_KIND",
        "self.refusal, self.trial = Refusal.UNKNOWN_KIND, None",
    ),
    ("enable switch", "self.clearing or not self.enabled", "self.clearing"),
    ("feathering", "            self.ramped = ZERO\n            return", "            pass"),
    ("minimum pitch", "if math.isnan(self.collective_deg)", "if True"),
    ("clear input", "self.committed, self.cleared = ZERO, True", "self.cleared = True"),
    (
        "restart",
        "self._registers = bytearray(2 * handshake.SPAN)",
        "self._registers = getattr(self, '_registers', bytearray(62))",
    ),
    (
        "lost memory",
        "self.memory_lost = ZERO, False, True",
        "self.memory_lost = self.committed, False, True",
    ),
    (
        "last number",
        "not is_newer(command.sequence, self.sequence)",
        "command.sequence >= 2**31 or command.sequence <= self.sequence",
    ),
]


@pytest.mark.parametrize(("rule", "old", "new"), MISTAKES, ids=[each[0] for each in MISTAKES])
def test_a_broken_plc_fails_by_the_rule_that_it_breaks(rule, old, new):
    protocol = checked(rewritten(old, new))
    assert protocol.named("FAIL")[0] == rule
    assert rule in protocol.verdict
    assert not protocol.has_passed
    assert protocol.results[-1][:2] == ("ends at zero", "pass")


def test_every_rule_has_its_broken_plc():
    names = {test.__name__.replace("_", " ") for test in rules.RULES}
    assert {each[0] for each in MISTAKES} == names


def test_a_plc_without_an_optional_part_passes_and_is_told_so():
    plc = rewritten(
        "not is_newer(command.sequence, self.sequence)", "command.sequence <= self.sequence"
    )
    protocol = checked(plc)
    assert (protocol.has_passed, protocol.named("lacking")) == (True, ["last number"])
    assert plc.logic.sequence == 0  # it was restarted, so it takes commands again


def test_a_plc_that_cannot_go_back_is_not_tested_further():
    protocol = checked(rewritten("                self.committed = ZERO", "                pass"))
    assert "a revert to zero failed" in protocol.stopped
    assert "clear the offsets at the PLC" in protocol.results[-1].detail


@pytest.mark.parametrize("mishap", [KeyboardInterrupt(), InputError("it turns"), LinkError("lost")])
def test_it_ends_at_zero_however_it_is_stopped(mishap):
    plc = ScannedPlc()

    def strike():
        if any(plc.logic.committed):
            raise mishap

    bench = VirtualBench(plc, PlcLimits(), 0.25)
    bench.check_standstill = strike
    protocol = check_plc(Session(bench, Declared()))
    assert protocol.stopped
    assert not protocol.has_passed
    assert (plc.logic.committed, plc.logic.trial, plc.logic.applied) == (ZERO, None, ZERO)


class Rotor:
    rate_hz = 10.0

    def __init__(self, signal, speed_rad_s):
        self.signal, self.speed_rad_s, self.time_s = signal, speed_rad_s, 0.0

    def set_trim(self, offsets_deg):
        pass

    def advance(self, seconds):
        count = math.floor((self.time_s + seconds) * 10 + 1e-6) - math.floor(
            self.time_s * 10 + 1e-6
        )
        self.time_s += seconds
        time = self.time_s + np.arange(-count, 0) / 10
        angle = self.speed_rad_s * time % math.tau
        speed = np.full(count, self.speed_rad_s)
        return {"time": time, self.signal: angle if self.signal == "azimuth" else speed}


def over_modbus(tmp_path, rotor, *flags):
    with Site(rotor, limits=PlcLimits(rate_deg_s=5.0, heartbeat_s=60.0), timeout_s=5.0) as site:
        (tmp_path / "plc.toml").write_text(site.config_text())
        words = ["--config", str(tmp_path / "plc.toml"), "--protocol", str(tmp_path / "p.md")]
        return main(["conform", *words, *flags]), site.plc


@pytest.mark.parametrize(
    ("rotor", "flags", "words"),
    [
        (Rotor("rotor_speed", 0.0), [], "--write-to-plc"),
        (Rotor("rotor_speed", -0.05), ["--write-to-plc", "--no-turbine"], "is turning"),
        (Rotor("azimuth", 0.05), ["--write-to-plc"], "is turning"),
        (Rotor("power", 0.0), ["--write-to-plc"], "--no-turbine"),
    ],
)
def test_nothing_is_written_without_the_flag_or_unless_the_rotor_stands(
    tmp_path, capsys, rotor, flags, words
):
    status, plc = over_modbus(tmp_path, rotor, *flags)
    assert (status, plc.write_requests) == (2, 0)
    assert words in capsys.readouterr().err


def test_over_modbus_it_prompts_saves_a_protocol_and_ends_at_zero(tmp_path, monkeypatch, capsys):
    class Typed(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stdin", Typed("s\n\n\n"))
    chosen = [rules.size_limit, rules.restart, rules.enable_switch]
    monkeypatch.setattr(running, "RULES", chosen)
    monkeypatch.setattr("sim_harness.conformance.session.ANSWER_S", 30.0)
    status, plc = over_modbus(tmp_path, Rotor("rotor_speed", 0.0), "--write-to-plc")
    assert "Turn the enable switch off." in capsys.readouterr().out
    page = (tmp_path / "p.md").read_text()
    assert "FAILED: enable switch. 2 of 4 rules passed. Not tested: restart." in page  # nobody did
    assert "sent 1 3010 -1505 -1505 1 " in page
    assert (status, plc.read().committed_deg, plc.read().applied_deg) == (1, ZERO, ZERO)
