"""The aligner and its clocks, on made-up arrival times."""

import math

import numpy as np
import pytest

from firmware_io.live.aligner import Aligner
from firmware_io.reader import Samples

SPEED = 1.2  # rad/s
RING = {"address": 100, "slots": 1024, "slot_registers": 4}


@pytest.fixture
def plc(settings):
    def make(counter="uint32", **keys):
        return settings(
            counter={"address": 0, "type": counter},
            ring=RING,
            signals={"azimuth": {"position": 2, "type": "float32"}},
            **keys,
        )

    return make


@pytest.fixture
def sensor(settings):
    def make(rate_hz=50, counter=None, delay_s=0.0, **keys):
        return settings(
            name="sensor",
            protocol="text",
            serial_port="p",
            rate_hz=rate_hz,
            line={"columns": 2},
            counter={"position": 1} | (counter or {}),
            signals={"stamp": {"position": 0, "delay_s": delay_s}},
            **keys,
        )

    return make


class Stream:
    """Samples at true times, which arrive in bunches of `bunch_s` and a little later still."""

    def __init__(self, name, times, ticks, values, bunch_s):
        jitter = np.random.default_rng(1).exponential(0.003, len(times) + 9999)
        bunch = np.ceil(times / bunch_s)
        self.arrival = np.maximum.accumulate(bunch * bunch_s + jitter[bunch.astype(int) % 9999])
        self.name, self.ticks, self.values = name, np.asarray(ticks, float), values

    def between(self, start, stop):
        part = (self.arrival > start) & (self.arrival <= stop)
        return Samples(self.arrival[part], self.ticks[part], self.values[None, part])


def azimuths(times, ticks):
    return Stream("plc", times, ticks, SPEED * times % math.tau, 0.1924)


def stamps(times, ticks, delay_s=0.0):
    """A signal that is the azimuth itself, unwrapped: any skew between the two shows at once."""
    return Stream("sensor", times, ticks, SPEED * (times - delay_s), 0.016)


def run(devices, streams, seconds):
    aligner, blocks = Aligner(devices), []
    heard = dict.fromkeys((stream.name for stream in streams), 0)
    for now in range(1, seconds + 1):
        for stream in streams:
            samples = stream.between(now - 1, now)
            aligner.add(stream.name, samples)
            heard[stream.name] = now if len(samples.arrival) else heard[stream.name]
        blocks.append(aligner.take(now, [name for name in heard if now - heard[name] > 2]))
    blocks = [block for block in blocks if len(block)]
    time = np.concatenate([block.time for block in blocks])
    np.testing.assert_allclose(np.diff(time), 1 / aligner.rate_hz)
    assert [block.restart for block in blocks] == [True] + [False] * (len(blocks) - 1)
    signals = {n: np.concatenate([b.signals[n] for b in blocks]) for n in blocks[0].signals}
    return aligner, time, signals


def skew_s(signals):
    return ((signals["stamp"] - signals["azimuth"] + math.pi) % math.tau - math.pi) / SPEED


@pytest.mark.parametrize("drift", [0.0, 100e-6, -0.02, 0.02])
def test_a_drifting_sensor_in_usb_bunches_stays_on_the_plcs_time(plc, sensor, drift):
    count = np.arange(15_000)
    streams = [
        azimuths(0.007 + count / 50 * (1 - 40e-6), count + 777),
        stamps(0.3 + count / 50 / (1 + drift), count + 5),
    ]
    aligner, time, signals = run([plc(), sensor()], streams, 280)
    assert np.abs(skew_s(signals)[time > 30]).max() < 0.006
    assert 1 / aligner.clocks["sensor"].slope - 1 == pytest.approx(drift, abs=1e-4)
    assert np.isin(signals["azimuth"], streams[0].values).all()  # untouched


def test_a_known_delay_is_taken_out(plc, sensor):
    count = np.arange(3000)
    streams = [azimuths(count / 50, count), stamps(count / 50, count, delay_s=0.4)]
    _, time, late = run([plc(), sensor()], streams, 50)
    assert np.median(skew_s(late)[time > 10]) == pytest.approx(-0.4, abs=0.01)
    _, time, signals = run([plc(), sensor(delay_s=0.4)], streams, 50)
    assert np.abs(skew_s(signals)[time > 10]).max() < 0.01


def test_counters_wrap_without_a_mark(plc, sensor):
    count = np.arange(3000)
    streams = [
        azimuths(count / 50, (count + 65000) % 65536),
        stamps(count / 50, count % 256),
    ]
    aligner, time, signals = run([plc("uint16"), sensor(counter={"wraps_at": 256})], streams, 50)
    assert np.abs(skew_s(signals)[time > 10]).max() < 0.01
    assert [clock.steps for clock in aligner.clocks.values()] == [0, 0]


def test_a_millisecond_clock_serves_as_a_counter(plc, sensor):
    count = np.arange(3000)
    times = count / 50 + np.random.default_rng(2).uniform(0, 0.004, 3000)
    streams = [azimuths(count / 50, count), stamps(times, np.round(times * 1000) + 1e9)]
    _, time, signals = run([plc(), sensor(counter={"tick_s": 0.001})], streams, 50)
    assert np.abs(skew_s(signals)[time > 10]).max() < 0.01


@pytest.mark.parametrize("victim", ["plc", "sensor"])
@pytest.mark.parametrize("after", ["goes on", "resets", "stood still", "jumps"])
def test_an_outage_is_missing_data_and_the_other_device_goes_on(plc, sensor, victim, after):
    count = np.arange(4000)
    kept = count[(count < 1000) | (count >= 1500)]
    shift = {"goes on": 0, "resets": -1500, "stood still": -500, "jumps": 10**6}[after]
    whole, broken = (count / 50, count), (kept / 50, kept + shift * (kept >= 1500))
    streams = [
        azimuths(*(broken if victim == "plc" else whole)),
        stamps(*(broken if victim == "sensor" else whole)),
    ]
    _, time, signals = run([plc(), sensor()], streams, 75)
    lost, other = ("azimuth", "stamp") if victim == "plc" else ("stamp", "azimuth")
    assert np.isnan(signals[lost][(time > 20.1) & (time < 29.9)]).all()
    assert np.isfinite(signals[other][time > 1]).all()
    assert np.abs(skew_s(signals)[time > 33]).max() < 0.02
    assert np.nanmax(np.abs(skew_s(signals))) < 0.03


def test_a_short_counter_that_wrapped_often_during_an_outage(plc, sensor):
    count = np.arange(4000)
    kept = count[(count < 1000) | (count >= 1700)]
    streams = [azimuths(count / 50, count), stamps(kept / 50, kept % 256)]
    aligner, time, signals = run([plc(), sensor(counter={"wraps_at": 256})], streams, 75)
    assert np.abs(skew_s(signals)[time > 36]).max() < 0.01
    assert aligner.clocks["sensor"].steps == 0


def test_a_lead_that_is_down_at_the_start_joins_later(plc, sensor):
    count = np.arange(3000)
    streams = [azimuths(count[600:] / 50, count[600:] + 99), stamps(count / 50, count)]
    _, time, signals = run([plc(), sensor()], streams, 50)
    assert np.isfinite(signals["stamp"][time < 11]).all()
    assert np.isnan(signals["azimuth"][time < 11]).all()
    assert np.abs(skew_s(signals)[time > 16]).max() < 0.02


def test_a_lone_ring_makes_a_short_outage_good(plc):
    count = np.arange(2000)
    stream = azimuths(count / 50, count)
    stream.arrival[(stream.arrival > 10) & (stream.arrival < 20)] = 20.1
    _, time, signals = run([plc()], [stream], 39)
    np.testing.assert_array_equal(signals["azimuth"], stream.values[: len(time)])


def test_a_faster_sensor_raises_the_rate_and_the_azimuth_is_interpolated_round_its_wrap(
    plc, sensor
):
    slow, fast = np.arange(1500), np.arange(6000)
    streams = [azimuths(slow / 50, slow), stamps(fast / 200, fast)]
    aligner, time, signals = run([plc(), sensor(rate_hz=200)], streams, 29)
    assert aligner.rate_hz == 200
    assert aligner.take(29, []).slow_rates_hz == {"azimuth": 50}
    assert np.abs(skew_s(signals)[time > 10]).max() < 0.01


def test_a_very_slow_device_is_held_and_holds_up_nobody(plc, sensor):
    count, rare = np.arange(3000), np.arange(6)
    aligner = Aligner([plc(), sensor(rate_hz=0.1)])
    aligner.add("plc", azimuths(count / 50, count).between(-1, 18))
    aligner.add("sensor", stamps(rare * 10.0, rare).between(-1, 18))
    block = aligner.take(18, [])
    assert block.time[-1] > 17
    assert set(block.signals["stamp"][5:]) == {0, 12}


def test_a_synchronized_counter_aligns_exactly_however_late_it_arrives(plc, sensor):
    count = np.arange(1000)
    late = stamps(count / 50, count + 40)
    late.arrival += 0.7
    devices = [plc(), sensor(counter={"synchronized": True})]
    _, _, signals = run(devices, [azimuths(count / 50, count + 40), late], 19)
    assert np.abs(skew_s(signals)).max() < 1e-9


@pytest.mark.parametrize("offset", [-500, 500, 10**6])
def test_a_counter_that_is_not_synchronized_after_all_gives_no_data(plc, sensor, offset):
    count = np.arange(1000) + 1000
    streams = [azimuths(count / 50 - 20, count), stamps(count / 50 - 20, count + offset)]
    aligner, time, signals = run([plc(), sensor(counter={"synchronized": True})], streams, 19)
    assert (time[-1] > 18, aligner.out_of_step) == (True, {"sensor"})
    assert np.isnan(signals["stamp"]).all()


def test_a_lost_sample_is_missing_and_not_made_up(plc):
    count = np.delete(np.arange(200), 70)
    _, _, signals = run([plc()], [azimuths(count / 50, count)], 3)
    assert np.flatnonzero(np.isnan(signals["azimuth"])).tolist() == [70]


def test_a_flag_is_never_between_its_values(settings):
    aligner = Aligner([settings(signals={"iced": {"address": 0, "bit": 1}})])
    arrival = np.arange(50) * 0.023
    aligner.add("plc", Samples(arrival, None, np.arange(50.0)[None] % 2))
    assert set(aligner.take(1.2, []).signals["iced"]) == {0, 1}


def test_memory_stays_bounded(plc, sensor):
    count = np.arange(20_000)
    aligner, _, _ = run(
        [plc(), sensor()], [azimuths(count / 50, count), stamps(count / 50, count)], 390
    )
    assert all(len(series.times) < 50 for series in aligner.series.values())


def test_a_sample_is_as_old_as_its_own_time_however_late_it_is_fetched(plc):
    count = np.arange(1000)
    aligner = Aligner([plc()])
    assert aligner.sampled_at == {"azimuth": -math.inf}
    aligner.add("plc", azimuths(count / 50, count).between(-1, 10))
    aligner.take(30, [])
    assert aligner.sampled_at["azimuth"] == pytest.approx(10, abs=0.25)


def test_a_held_or_invalid_value_keeps_the_time_of_its_last_good_sample(plc, sensor):
    count, rare = np.arange(1000), np.arange(2)
    turning = azimuths(count / 50, count)
    turning.values[750:] = np.nan
    aligner = Aligner([plc(), sensor(rate_hz=0.1, delay_s=0.5)])
    aligner.add("plc", turning.between(-1, 18))
    aligner.add("sensor", stamps(rare * 10.0, rare).between(-1, 18))
    aligner.take(18, [])
    assert aligner.sampled_at == pytest.approx({"azimuth": 15, "stamp": 9.5}, abs=0.1)
