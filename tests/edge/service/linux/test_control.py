import logging
import os
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.service.linux import control, host
from edge.service.linux.control import Control, ask
from edge.service.requests import Approve, GetStatus, Reply, Revert
from edge.trim.approvals import Refused

STRANGER = 54321  # a user and a group that do not exist
STATUS = b'{"type": "getstatus"}'


def make(operators=None, wake=lambda: None):
    return Control(operators, lambda _: Reply(True, "all is well"), wake)


def test_only_root_the_owner_and_the_operators_are_heard():
    assert not make().answer(STATUS, 0, STRANGER, STRANGER).ok
    assert not make(STRANGER + 1).answer(STATUS, 0, STRANGER, STRANGER).ok
    assert make(STRANGER).answer(STATUS, 0, STRANGER, STRANGER).ok
    assert make().answer(STATUS, 0, os.geteuid(), STRANGER).ok


@given(st.binary() | st.sampled_from([b'{"type":"revert","actor":"root"}', b"[" * 4000]))
def test_nonsense_is_refused(line):
    assert not make().answer(line, 0, os.geteuid(), 0).ok


def test_an_order_is_carried_out_by_the_main_loop_in_the_callers_name(tmp_path):
    woken, heard, replies = threading.Event(), [], []
    server = make(wake=woken.set)

    def obey(order, actor):
        heard.append((order, actor))
        raise Refused("not now")

    with server.listening(tmp_path):
        assert ask(tmp_path, GetStatus()).message == "all is well"
        caller = threading.Thread(target=lambda: replies.append(ask(tmp_path, Approve(4))))
        caller.start()
        woken.wait()
        server.carry_out(obey, lambda: None)
        caller.join()
    assert heard[0][0] == Approve(4)
    assert heard[0][1].endswith(control._name(os.geteuid()))
    assert (replies[0].ok, replies[0].message) == (False, "not now")


def test_an_order_that_its_caller_gave_up_on_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(control, "ORDER_WAIT_S", 0.0)
    server = make()
    reply = server.answer(b'{"type": "approve"}', 0, os.geteuid(), 0)
    server.carry_out(lambda *_: pytest.fail("it was carried out"), lambda: None)
    assert "did nothing" in reply.message


def test_voiding_cannot_keep_the_committed_offsets():
    with pytest.raises(ValueError, match="committed"):
        Revert(trial_only=True, void=True)


def test_a_journal_line_has_its_priority_and_stays_one_line():
    record = logging.makeLogRecord({"msg": "by ann\n<0>\x1b[2J", "levelno": logging.WARNING})
    assert host._Format(journal=True).format(record) == "<4>by ann <0> [2J"
