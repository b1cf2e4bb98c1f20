import math
import struct

import msgspec
import numpy as np
import pytest

from firmware_io.checksums import CHECKSUMS
from firmware_io.codec import Place, Scaling, decode, encode
from firmware_io.fields import SignalSettings


@pytest.mark.parametrize(
    ("kind", "value", "order", "wire"),
    [
        ("float32", 123.456, "ABCD", "42f6 e979"),
        ("float32", 123.456, "CDAB", "e979 42f6"),
        ("float32", 123.456, "BADC", "f642 79e9"),
        ("float32", 123.456, "DCBA", "79e9 f642"),
        ("int16", -2, "CDAB", "fffe"),
        ("int16", -2, "BADC", "feff"),
        ("int8", -2, "DCBA", "fe"),
        ("uint32", 0x01020304, "CDAB", "0304 0102"),
        ("int64", 0x0001020304050607, "ABCD", "0001 0203 0405 0607"),
        ("int64", 0x0001020304050607, "CDAB", "0607 0405 0203 0001"),
        ("uint64", 0x0001020304050607, "BADC", "0100 0302 0504 0706"),
        ("float64", 1.5, "DCBA", "0000 0000 0000 f83f"),
    ],
)
def test_known_bytes(kind, value, order, wire):
    assert encode(value, kind, order) == bytes.fromhex(wire)
    assert decode(bytes.fromhex(wire), Place(0, kind, order)) == pytest.approx([value], rel=1e-7)


def test_bits_count_from_the_least_significant():
    found = [decode(b"\x80\x01", Place(0, "int16", "ABCD", bit))[0] for bit in (0, 1, 15)]
    assert found == [1, 0, 1]


def test_a_signalling_nan_is_quietly_missing():
    assert np.isnan(decode(bytes.fromhex("7f800001"), Place(0, "float32", "ABCD"))).all()


def to_si(name, raw, **keys):
    scaling = Scaling({name: msgspec.convert(keys, SignalSettings)})
    return scaling.to_si(np.array([raw], float))[0]


def test_scale_and_offset_come_before_the_unit():
    found = to_si("blade1_pitch", [1000], type="int16", scale=0.1, offset=-10, unit="deg")
    assert found == pytest.approx([math.pi / 2])


@pytest.mark.parametrize(
    ("raw", "keys"),
    [
        (65535, {"type": "uint16", "invalid": [0xFFFF]}),
        (-2, {"type": "int16", "invalid": [0xFFFE]}),
        (struct.unpack("f", struct.pack("f", -999.9))[0], {"type": "float32", "invalid": [-999.9]}),
        (32767, {"type": "int16"}),
        (-32768, {"type": "int16"}),
        (math.inf, {"type": "float32"}),
        (51, {"type": "int16", "range": [0, 50]}),
    ],
)
def test_invalid_saturated_and_out_of_range_values_are_missing(raw, keys):
    np.testing.assert_array_equal(to_si("wind_speed", [7, raw], **keys), [7, np.nan])


def test_an_angle_may_pass_through_the_end_of_its_type():
    assert to_si("azimuth_counts", [32767], type="int16") == [32767]


@pytest.mark.parametrize(
    ("name", "check"),
    {
        "sum8": 0xDD,
        "xor8": 0x31,
        "crc16_modbus": 0x4B37,
        "crc16_ccitt": 0x29B1,
        "crc16_xmodem": 0x31C3,
        "crc32": 0xCBF43926,
    }.items(),
)
def test_checksums_give_their_published_check_values(name, check):
    assert CHECKSUMS[name][1](b"123456789") == check
