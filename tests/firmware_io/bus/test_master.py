"""The master against a device that misbehaves in every way that we know of."""

import asyncio
import itertools
import socket
import threading
import time

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from firmware_io.commands import LinkError
from firmware_io.modbus.feeds import connect
from firmware_io.modbus.master import Master, RefusedError
from firmware_io.ports import THIS_MACHINE

QUICK = 0.2


def words(*values):
    return b"".join(value.to_bytes(2) for value in values)


def silent(device, peer, request, pdu):
    pass


def changed(change):
    return lambda device, peer, request, pdu: device.reply(peer, request, change(pdu))


def garbled(change):
    def trick(device, peer, request, pdu):
        device.server.send(peer, change(device.server.frame(request, pdu)))

    return trick


def test_reads_and_writes(device, master_of):
    master = master_of(device)
    device.bits[[3, 12]] = True
    assert master.read("input", 7, 125) == words(*range(7, 132))
    assert master.read("coil", 3, 10) == bytes([1, 2])
    master.write(20, words(5, 6))
    assert master.read("holding", 19, 4) == words(19, 5, 6, 22)


def test_agrees_with_pymodbus_own_server(settings):
    async def talk():
        data = SimData(10, values=[1, 2, 3], datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, [data]), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        master = Master(settings(port=server.transport.sockets[0].getsockname()[1], timeout_s=10))
        try:
            await asyncio.to_thread(master.write, 11, words(65535))
            return await asyncio.to_thread(master.read, "holding", 10, 3)
        finally:
            master.line.close()
            await server.shutdown()

    assert asyncio.run(talk()) == words(1, 65535, 3)


def test_an_unanswered_write_goes_out_once_and_may_have_been_applied(device, master_of, eventually):
    master = master_of(device, timeout_s=QUICK)
    device.tricks.append(silent)
    with pytest.raises(LinkError, match="no reply"):
        master.write(20, words(77))
    eventually(lambda: master.read("holding", 20, 1) == words(77))
    assert [pdu[0] for pdu in device.requests].count(16) == 1


@pytest.mark.parametrize("time_outs", [1.5, 2.5])
def test_a_late_reply_is_never_the_next_answer(device, master_of, eventually, time_outs):
    def late(device, *reply):
        time.sleep(time_outs * QUICK)
        device.reply(*reply)
        time.sleep(0.02)  # so that the next reply comes on its own

    master = master_of(device, timeout_s=QUICK)
    device.tricks.append(late)
    try:
        assert master.read("holding", 100, 2) == words(100, 101)  # if this process was paused
    except LinkError as error:
        assert "no reply" in str(error)
    assert eventually(lambda: master.read("holding", 200, 2)) == words(200, 201)


def test_a_repeat_that_comes_after_the_next_request_is_not_its_answer(
    device, master_of, eventually
):
    sent = []

    def remember(device, *reply):
        sent.append(reply)
        device.reply(*reply)

    def repeat_first(device, peer, request, pdu):
        device.reply(*sent[0])
        time.sleep(0.02)
        device.reply(peer, request, pdu)

    master = master_of(device, timeout_s=0.5)
    device.tricks.extend([remember, repeat_first])
    assert eventually(lambda: master.read("holding", 100, 2)) == words(100, 101)
    assert eventually(lambda: master.read("holding", 200, 2)) == words(200, 201)


@pytest.mark.parametrize(
    "trick",
    [
        changed(lambda pdu: bytes([3, 2]) + pdu[2:4]),
        changed(lambda pdu: bytes([3, 6]) + pdu[2:] + b"\0\0"),
        changed(lambda pdu: bytes([4]) + pdu[1:]),
        changed(lambda pdu: bytes([3, 2]) + pdu[2:]),
        garbled(lambda frame: frame[:-3]),
        garbled(lambda frame: b"Login incorrect\r\n"),
        lambda device, peer, request, pdu: device.reply(peer, request._replace(unit=2), pdu),
    ],
    ids=["short", "long", "function", "byte count", "cut off", "noise", "unit"],
)
def test_a_wrong_reply_is_refused_and_the_line_recovers(device, master_of, eventually, trick):
    master = master_of(device, timeout_s=0.1)
    device.tricks.append(trick)
    with pytest.raises(LinkError):
        master.read("holding", 100, 2)
    assert eventually(lambda: master.read("holding", 200, 2)) == words(200, 201)


@pytest.mark.parametrize("byte", [2, 4], ids=["address", "count"])
def test_a_wrong_echo_of_a_write_is_refused(device, master_of, byte):
    device.tricks.append(changed(lambda pdu: pdu[:byte] + b"\x63" + pdu[byte + 1 :]))
    with pytest.raises(LinkError, match="does not echo"):
        master_of(device).write(20, words(1, 2))


def test_a_flipped_bit_fails_the_crc(start_device, master_of):
    device = start_device("modbus_rtu")
    device.tricks.append(garbled(lambda frame: frame[:4] + bytes([frame[4] ^ 1]) + frame[5:]))
    with pytest.raises(LinkError, match="CRC"):
        master_of(device).read("holding", 100, 2)


def test_stray_bytes_at_the_turn_of_the_bus_do_no_harm(start_device, master_of):
    device = start_device("modbus_rtu")
    device.tricks.append(garbled(lambda frame: b"\x00" + frame + b"\xff"))
    master = master_of(device)
    assert [master.read("holding", at, 1) for at in (5, 6)] == [words(5), words(6)]


def test_an_adapter_that_echoes(start_device, master_of):
    def echo(device, peer, request, pdu):
        device.reply(peer, request, request.pdu)
        device.reply(peer, request, pdu)

    device = start_device("modbus_rtu")
    device.tricks.append(echo)
    assert master_of(device, local_echo=True).read("holding", 5, 1) == words(5)


def test_an_exception_reply_raises_and_names_the_fix(device, master_of):
    device.unmapped = {11}
    master = master_of(device)
    with pytest.raises(RefusedError, match=r"holding 10 to 12.*no such address.*max_gap"):
        master.read("holding", 10, 3)
    assert master.read("holding", 10, 1) == words(10)


def test_a_tcp_reset_is_a_link_error_and_the_next_request_reconnects(start_device, master_of):
    device = start_device()
    device.tricks.append(lambda device, peer, *_: device.server.drop(peer, abruptly=True))
    master = master_of(device)
    with pytest.raises(LinkError, match="reset"):
        master.read("holding", 1, 1)
    assert master.read("holding", 2, 1) == words(2)


def test_a_refused_connection_names_the_place(settings):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        with pytest.raises(LinkError, match=f"127.0.0.1:{port}: connection refused"):
            Master(settings(port=port)).read("holding", 0, 1)


def test_a_serial_port_is_locked_against_a_second_master(start_device, master_of):
    device = start_device("modbus_rtu")
    master_of(device).read("holding", 0, 1)
    with pytest.raises(LinkError, match="another program has the port"):
        master_of(device).read("holding", 0, 1)


def test_a_missing_adapter_points_to_stable_names(settings, tmp_path):
    master = Master(settings(protocol="modbus_rtu", serial_port=str(tmp_path / "ttyUSB0")))
    with pytest.raises(LinkError, match="/dev/serial/by-id"):
        master.read("holding", 0, 1)


def test_parity_on_a_pseudo_terminal_is_no_crash(start_device, master_of):
    master = master_of(start_device("modbus_rtu"), parity="even")
    try:
        assert master.read("holding", 3, 1) == words(3)  # some kernels ignore the setting
    except LinkError as error:
        assert "8N1" in str(error)


def test_the_pause_between_requests_is_kept(start_device, master_of):
    device = start_device()
    master = master_of(device, pause_s=0.05)
    for _ in range(3):
        master.read("holding", 0, 1)
    assert all(b - a >= 0.05 for a, b in itertools.pairwise(device.times))


def test_threads_share_one_serial_line_without_crossed_answers(start_device, cleanup):
    device = start_device("modbus_rtu")
    device.units = {1, 2}
    tables = [device.settings(name=f"d{unit}", unit_id=unit, timeout_s=10) for unit in (1, 2)]
    masters = connect(tables, THIS_MACHINE).masters
    cleanup.callback(masters["d1"].line.close)
    answers = {}

    def poll(name, first):
        answers[first] = [masters[name].read("holding", first + n, 1) for n in range(20)]

    jobs = [("d1", 100), ("d1", 200), ("d2", 300)]
    threads = [threading.Thread(target=poll, args=job) for job in jobs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert answers == {first: [words(first + n) for n in range(20)] for _, first in jobs}
