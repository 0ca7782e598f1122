import json
import os
import signal
import socket
import stat
import sys
import time
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
import zmq

from phaseloop.client import Client, find_rig
from phaseloop.errors import UserError
from phaseloop.settings import load_settings
from tests.support.hosts import journal_entries, wait_until


def test_a_plain_zmq_client_reads_every_kind_of_event(live):
    rig = live({"stimulation.arm_on_start": True})
    endpoint = json.loads(next(rig.config.parent.glob(".phaseloop/*/*.json")).read_text())
    with zmq.Context.instance().socket(zmq.SUB) as listener:
        listener.subscribe("")
        listener.connect(endpoint["events"])
        wanted = {"pulse", "burst", "power", "phase", "signal", "status"}
        while wanted:
            assert listener.poll(30_000)
            topic, body = listener.recv_multipart()
            message = json.loads(body)
            assert (message["version"], message["type"]) == (1, topic.decode())
            wanted.discard(message["type"])
    listening = psutil.Process(endpoint["pid"]).net_connections("tcp")
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    if sys.platform != "win32":
        assert stat.S_IMODE(Path(endpoint["token_file"]).stat().st_mode) == 0o600
    rig.plugin.close()
    assert not Path(endpoint["token_file"]).exists()
    with pytest.raises(UserError, match="No plugin is running"):
        Client(rig.config)


def test_the_command_line_sets_saves_and_arms(live, cli):
    rig = live()
    rig.config.write_text(rig.config.read_text().replace("[stimulation]", "[stimulation]  # mine"))
    where = ("--rig", rig.config.parent)
    code, printed = cli("set", "stimulation.target_phase_deg=90", "output.clock=samples", *where)
    assert code == 0
    assert "output.clock applies after Reload" in printed
    assert rig.client.get().output.clock == "host"
    wait_until(lambda: load_settings(rig.config).stimulation.target_phase_deg == 90)
    assert "# mine" in rig.config.read_text()
    assert "at sample" in cli("arm", *where)[1]
    assert next(iter(rig.client.events("pulse"))).fields["target_deg"] == 90
    assert "ARMED" in cli("status", *where)[1]
    assert cli("disarm", *where)[0] == 0
    assert json.loads(cli("status", "--json", *where)[1])["armed"] is False
    assert "Did you mean" in cli("set", "phase.centre_hz=3", *where)[1]


def test_babbling_and_dead_clients_leave_the_loop_alone(live):
    rig = live({"stimulation.arm_on_start": True})
    context, endpoint = zmq.Context.instance(), rig.client.endpoint
    with context.socket(zmq.DEALER) as babbler, context.socket(zmq.SUB) as deaf:
        babbler.linger, deaf.rcvhwm = 0, 1
        deaf.subscribe("")
        deaf.connect(endpoint.events)
        babbler.connect(endpoint.commands)
        before = rig.client.status()["pulses"]
        for message in [b"\xff" * 100] * 20_000 + [b"x" * 1_000_000]:
            babbler.send(message)
        wait_until(lambda: rig.client.status()["pulses"] > before + 5)
    assert "helper_dead" not in {e["reason"] for e in journal_entries(rig.config.parent, "fault")}


def test_a_client_can_tell_what_it_missed(live):
    events = live().client.events("phase")
    assert events.receive(30).missed == 0
    for _ in range(2 * 5):  # five messages of two frames
        events._socket.recv()
    assert events.receive(30).missed == 5


def test_a_port_in_use_is_reported_and_shared_events_leave_the_signal_out(live):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        with socket.create_server(("127.0.0.1", 0)) as spare:
            free = spare.getsockname()[1]
        sharing = {"bridge.share_port": free, "bridge.share_address": "127.0.0.1"}
        rig = live({"bridge.events_port": taken.getsockname()[1], **sharing})
    assert "bridge.events_port" in rig.client.status()["notices"][0]
    with zmq.Context.instance().socket(zmq.SUB) as other_computer:
        other_computer.subscribe("")
        other_computer.connect(f"tcp://127.0.0.1:{free}")
        topics = {other_computer.recv_multipart()[0] for _ in range(60)}
    assert b"phase" in topics
    assert b"signal" not in topics


@pytest.mark.slow
def test_two_rigs_do_not_meet(live, tmp_path):
    (tmp_path / "other").mkdir()
    one, other = live(), live(folder=tmp_path / "other")
    one.client.arm()
    assert (one.client.status()["armed"], other.client.status()["armed"]) == (True, False)


def test_a_client_from_before_a_reload_disarms_the_plugin_that_runs_now(live):
    old = live()
    old.plugin.close()
    with pytest.raises(UserError, match="unloaded"):
        old.client.send("disarm")
    new = live({"stimulation.arm_on_start": True})
    assert new.client.status()["armed"]
    old.client.disarm()
    assert not new.client.status()["armed"]


def test_a_disarm_overtakes_its_clients_own_queue_and_voids_the_arms_in_it(live):
    rig = live()
    helper = psutil.Process(rig.client.endpoint.pid)
    helper.suspend()
    for _ in range(300):
        rig.client.send("status")
    rig.client.send("arm")
    identity = rig.client.send("disarm")
    helper.resume()
    answers = list(iter(lambda: rig.client.answer(2), None))
    assert [own["ok"] for own in answers if own["id"] == identity] == [True]
    assert not rig.client.status()["armed"]


def test_a_disarm_that_gave_up_reaches_a_helper_that_was_held_up(live):
    rig = live({"stimulation.arm_on_start": True})
    helper = psutil.Process(rig.client.endpoint.pid)
    helper.suspend()
    with Client(rig.client.endpoint, timeout_s=0.2) as brief, pytest.raises(UserError):
        brief.disarm()
    time.sleep(0.4)  # until its message has been dropped
    helper.resume()
    wait_until(lambda: not rig.client.status()["armed"])


def test_an_interrupted_arm_is_taken_back(live, monkeypatch):
    client = live().client
    with monkeypatch.context() as patch:
        patch.setattr(client, "answer", lambda _: signal.default_int_handler(signal.SIGINT, None))
        with pytest.raises(KeyboardInterrupt):
            client.arm()
    time.sleep(0.5)
    wait_until(lambda: not client.status()["armed"])


def test_a_client_does_not_take_its_neighbour_in_the_chain_for_a_replacement(live):
    rig = live()
    own, folder = rig.client.endpoint, find_rig(rig.client.endpoint.config)
    this = {"pid": os.getpid(), "started": psutil.Process().create_time()}
    token_file = own.token_file + "2"
    replace(own, role="burst_detector", token_file=token_file, **this).announce(folder, "")
    with Client(own) as client:
        rig.plugin.close()
        with pytest.raises(UserError, match="unloaded"):
            client.send("disarm")
