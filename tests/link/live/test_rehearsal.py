"""A rehearsal's kernel against the session, which is written apart from it."""

import numpy as np
import pytest

from testbed.channels.trace import Trace
from tests.link.live.clips import clip, losing, prepare

LOSS = "loss:p=10%,r=60%,bad=80%,good=5%"
PARITY = {"protection": "rs:rate=2/3,across=true,packet=40"}
NACK = {"feedback": "nack", "protection": "none:packet=40"}


def assert_agrees(prepared, trials=12):
    rehearsal = prepared.rehearsal(seed=3)
    outcomes = rehearsal.run(trials)
    latencies = rehearsal.camera.latencies(outcomes.whole_at)
    for number in range(trials):
        trial = prepared.timed_pilot(0, 0, rehearsal.route(number))
        bits = trial.scores.get("bits", prepared.planned_bits)
        assert outcomes.bits[number] + prepared.header_bits == bits
        assert outcomes.packets_missed[number] == trial.scores["packets_missed"]
        assert np.count_nonzero(outcomes.frame_missed[number]) == trial.scores["frames_late"]
        np.testing.assert_allclose(latencies[number], trial.frame_latency)
    assert np.ptp(np.nan_to_num(latencies, posinf=-1), axis=0).any()


@pytest.mark.parametrize(
    ("channel", "options"),
    [
        (f"network:kbps=400,delay=20ms + {LOSS}", NACK),
        (f"{LOSS} + network:kbps=200,delay=10ms,queue=40ms", NACK),
        (f"network:delay=10ms,feedback_loss=40% + {LOSS}", {**NACK, "feedback": "nack:tries=2"}),
        (f"network:kbps=400,delay=20ms + {LOSS}", {**NACK, "deadline": None}),
        (f"network:kbps=600,delay=15ms + {LOSS}", {**NACK, **PARITY, "max_delay": 2}),
        (LOSS, PARITY),
    ],
)
def test_it_gives_what_the_session_gives(channel, options):
    assert_agrees(prepare(channel, clip(12), **{"deadline": "130ms", **options}))


def test_so_it_does_over_a_capacity_trace_that_repeats(tmp_path):
    times = np.sort(np.random.default_rng(0).integers(1, 600, 25))
    np.savetxt(tmp_path / "link.up", times, "%d")
    network = {"name": "network", "trace": tmp_path / "link.up", "start": "random", "delay": "5ms"}
    assert_agrees(prepare([{**network, "queue": "60ms"}, LOSS], clip(12), deadline="130ms", **NACK))


def test_so_it_does_where_a_capture_reorders_packets(tmp_path, monkeypatch):
    delays = np.random.default_rng(0).choice([0, 3, 30, 90, np.inf], 500)
    monkeypatch.setattr(Trace, "delays", delays)
    channel = ["network:kbps=900,delay=10ms", losing(tmp_path, 7)]
    assert_agrees(prepare(channel, clip(12), deadline="130ms", **NACK))


def test_two_tries_leave_the_square_of_the_loss_rate_missing():
    options = {**NACK, "feedback": "nack:tries=2"}
    rehearsal = prepare("network + loss:rate=0.2", clip(12), **options).rehearsal(seed=0)
    assert rehearsal.run(3000).packets_missed.mean() == pytest.approx(0.04, rel=0.05)


@pytest.mark.parametrize("channel", ["network + bsc:ber=1e-4", "network:kbps=90 + network:kbps=80"])
def test_what_it_cannot_follow_is_left_to_the_session(channel):
    assert prepare(channel, clip(12)).rehearsal(seed=0) is None
