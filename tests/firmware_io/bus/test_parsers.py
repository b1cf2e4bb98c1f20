import itertools
import math
import struct

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from firmware_io.checksums import CHECKSUMS
from firmware_io.device_table import FrameSettings, LineSettings
from firmware_io.modbus.master import RefusedError
from firmware_io.modbus.server import answer
from firmware_io.sensors.parsers import LONGEST_LINE, FrameParser, LineParser

START = b"\xaa\x55"
PIECES = [START, b"\xaa", b"\r", b"\n", b"$A,", b"*", b",", b"1.5", b"e", b"-", b"9" * 3000]
chunks = st.lists(st.one_of(st.binary(max_size=40), st.sampled_from(PIECES)), max_size=40)


def frame(number, checksum="crc16_modbus"):
    body = START + number.to_bytes(4)
    size, function = CHECKSUMS[checksum]
    return body + function(body).to_bytes(size, "little" if checksum == "crc16_modbus" else "big")


def frame_parser(checksum="crc16_modbus"):
    length = len(frame(0, checksum))
    return FrameParser(FrameSettings(start="AA 55", length=length, checksum=checksum))


def line_parser(**keys):
    return LineParser(LineSettings(columns=2, **keys), [0, 1])


def numbers(records):
    return [record and struct.unpack(">2d", record) for record in records]


def fed(parser, pieces):
    return [record for piece in pieces for record in parser.feed(piece)]


@given(chunks, st.sampled_from(sorted(CHECKSUMS)))
def test_any_bytes_leave_the_frame_parser_bounded_and_able_to_find_frames(noise, checksum):
    parser = frame_parser(checksum)
    for piece in noise:
        parser.feed(piece)
        assert len(parser.buffer) < parser.record_bytes + len(START)
    good = [frame(n, checksum) for n in range(5)]
    assert fed(parser, good)[-3:] == good[-3:]


@given(chunks, st.sampled_from(["", "$A,"]))
@example([b"1" * 10_000], "")
def test_any_bytes_leave_the_line_parser_bounded_and_able_to_find_lines(noise, prefix):
    parser = line_parser(prefix=prefix)
    for piece in noise:
        parser.feed(piece)
        assert len(parser.buffer) <= LONGEST_LINE
    assert numbers(parser.feed(f"\n{prefix}1,2\n".encode()))[-1] == (1, 2)


@given(st.lists(st.integers(0, 200), max_size=20))
def test_how_bytes_are_cut_changes_nothing(cuts):
    frames = frame(1) + frame(2) + b"\xaa\x55\xaa" + b"".join(map(frame, range(3, 20)))
    lines = b"1,2\r\n" * 10 + b"3,x\r\n" + b"4,5\n" * 30
    for make, data in ((frame_parser, frames), (line_parser, lines)):
        pieces = [data[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), None])]
        assert fed(make(), pieces) == make().feed(data)


def test_a_damaged_frame_keeps_its_place_in_the_count():
    damaged = frame(3)[:-1] + b"\x00"
    found = frame_parser().feed(frame(1) + frame(2) + damaged + frame(4) + frame(5))
    assert found == [frame(1), frame(2), None, frame(4), frame(5)]


def test_noise_that_happens_to_pass_a_short_checksum_is_not_a_frame():
    assert frame_parser("sum8").feed(b"xx" + frame(666, "sum8") + b"more noise") == []


def test_a_fragment_of_a_line_is_never_a_number():
    parser = line_parser()
    assert parser.feed(b"4,5.6\n12.5,3") == []  # it began as 123.4, and the next has not ended
    assert numbers(parser.feed(b"4.5\n")) == [(12.5, 34.5)]
    parser.feed(b"7,")
    parser.reset()  # unplugged
    assert numbers(parser.feed(b"1,8\n2,3\n")) == [(2, 3)]


@pytest.mark.parametrize("line", [b"1", b"1,2,3", b"1,2x", b"1_0,2", b"inf,2", b"1,\xff", b"1 2,3"])
def test_a_damaged_line_is_counted_but_gives_no_values(line):
    assert line_parser().feed(b"\n" + line + b"\n") == [None]


def test_forms_of_a_line():
    assert numbers(line_parser(separator=" ").feed(b"\n  -1e-3 \t+.5\r")) == [(-0.001, 0.5)]
    european = line_parser(separator=";", decimal=",")
    assert numbers(european.feed(b"\n1,5; 2\n1.500;2\n")) == [(1.5, 2), None]
    assert math.isnan(numbers(line_parser().feed(b"\n,2\n"))[0][0])


def test_nmea_lines_are_picked_by_prefix_and_checked():
    parser = LineParser(LineSettings(columns=5, prefix="$WIMWV,", checksum="nmea"), [0, 2])
    lines = b"$WIMWV,214.8,R,0.1,K,A*28\r\n$GPZDA,1*00\r\n$WIMWV,214.8,R,9.1,K,A*28\r\n"
    assert numbers(parser.feed(lines)) == [(214.8, 0.1), None]


@given(st.sampled_from([1, 3, 4, 5, 6, 16, 43, 200]), st.binary(max_size=12))
def test_a_server_answers_any_request_in_kind(function, rest):
    class Registers:
        def read(self, table, address, count):
            return bytes(2 * count if table != "coil" else (count + 7) // 8)

        def write(self, address, data):
            raise RefusedError(2)

    reply = answer(Registers(), bytes([function]) + rest)
    assert reply[0] | 0x80 == function | 0x80
    assert len(reply) <= 253
