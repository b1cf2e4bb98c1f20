"""What the tests of the views and of the status page share."""

import math
import shutil

import pytest
from msgspec.structs import replace

from edge import findings as found
from edge.bad_signals import BadSignal
from edge.outputs.status import Status, StoreHealth, TrimStatus
from edge.outputs.summaries import OrderSpectrum, SignalStatus, TrendPoint, finding_values
from edge.service.store.records import utc_text
from edge.trim.approvals import Pending
from edge.trim.audit import AuditEntry
from edge.trim.gate import Objection
from edge.trim.proposal import TrimProgress, TrimStep
from firmware_io.commands import PlcState
from firmware_io.live import DeviceHealth

ZERO = (0.0, 0.0, 0.0)


@pytest.fixture(scope="module")  # no longer: Playwright's event loop would be in other tests' way
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def tab(browser):
    """A phone's. `tab.errors` gathers what the console shows, and must end empty."""
    tab = browser.new_page(viewport={"width": 360, "height": 740})
    tab.errors = []
    tab.on("console", lambda message: tab.errors.append(message.text))
    tab.on("pageerror", lambda error: tab.errors.append(str(error)))
    tab.on("dialog", lambda dialog: (tab.errors.append("a script ran"), dialog.dismiss()))
    tab.overflow = lambda: tab.evaluate("document.documentElement.scrollWidth - innerWidth")
    yield tab
    tab.close()
    assert tab.errors == []


@pytest.fixture(scope="session")
def faulty():
    """Makes findings with every kind of fault. `name` and `x` stand in many places."""

    def make(name="hs", x=0.6):
        alarm = {"state": "fault", "level": "alarm", "statistic": 100 * x, "threshold": 14.0}
        alarm |= {"first_detected_s": 400 * x, "reason": f"{name} shows it", "advice": "act"}
        return found.Findings(
            found.RotorImbalance(**alarm, signal=name, phasors={name: found.Phasor(x, x, x / 9)}),
            found.PitchMisalignment(
                **alarm,
                blade=2,
                offsets_deg=(-x / 2, x, -x / 2),
                uncertainty_deg=x / 10,
                spread_deg=1.5 * x,
                angle_deg=120.0,
            ),
            found.MassImbalance(
                **alarm,
                blade=3,
                imbalance_kgm=5e3 * x,
                uncertainty_kgm=500 * x,
                angle_deg=-200 * x,
                grade=50 * x,
                counterweights_kgm=(5e3 * x, 5e3 * x, 0.0),
            ),
            found.YawMisalignment(**alarm, angle_deg=10 * x, uncertainty_deg=x),
            found.LoadSensor(**alarm, blade=2, fault="gain", gain=1.5 * x),
            found.PitchSystem(**alarm, blade=2, confidence=x, virtual_pitch_deg=x),
            found.BearingFault(
                **alarm,
                component=name,
                fault="inner_race",
                readings=(found.BearingReading(component=name, method="rms", state="fault"),),
            ),
        )

    return make


@pytest.fixture(scope="session")
def busy_status(faulty):
    """Makes a status in which every part has something to show."""

    def make(name="T01", x=0.6):
        findings, probe = faulty(name, x), (x, -x / 2, -x / 2)
        values = finding_values(findings) | {"wind_m_s": x, "trim_deg.1": x}
        counts = {"missing": 30, "wild": 1, "frozen": 0, "saturated": 0, "out_of_range": 0}
        step = Pending(number=7, kind="trial", offsets_deg=probe, reason=name, needs_approval=True)
        entry = AuditEntry(event="intent", kind="trial", offsets_deg=probe, actor=name, reason=name)
        orders = tuple(line / 16 for line in range(65))
        return Status(
            turbine=name,
            mode="advise",
            utc=utc_text(1e9),
            started_utc=utc_text(1e9 - 9e4),
            steps=9,
            minutes=100 * x,
            findings=findings.all(),
            bad_signals=(
                BadSignal(signal=name, kind="dead", start_s=0, found_s=3, reason=name, advice=name),
            ),
            trim=TrimStatus(
                progress=TrimProgress("measuring", name, (TrimStep("baseline", x, ZERO, x, x, x),)),
                pending=step,
                objections=(
                    Objection("wind", "the wind is too high", True),
                    Objection("fault", name),
                ),
                plc=PlcState(True, 1, None, ZERO, None, ZERO),
            ),
            data_fresh=True,
            readings={"wind_m_s": x, "rotor_rpm": 12.1, "vibration_m_s2": 0.1},
            devices=(DeviceHealth(name=name, state="down", problem=name, age_s=x, errors=3),),
            signals={name: SignalStatus(value=x, samples=100, **counts)},
            orders={name: {"1": {"amplitude": x, "phase_deg": None}}},
            spectra={name: OrderSpectrum(orders, tuple(x * math.exp(-o) for o in orders), 99)},
            trends=tuple(TrendPoint(utc_text(1e9 + 9e3 * n), 9e3 * n, values) for n in range(9)),
            audit=tuple(replace(entry, sequence=n, utc=utc_text(1e9 + n)) for n in range(12)),
            store=StoreHealth(problem=name, max_megabytes=2000.0),
        )

    return make
