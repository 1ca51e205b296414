"""Budgets, experiments and the best link where packets take time."""

import json
import shlex

import numpy as np
import pytest

import testbed as tb
from testbed.experiments.search import tuning
from testbed.experiments.search.live import search
from tests.link.live.clips import clip

H264 = "h264:preset=ultrafast,gop=12,refresh=false,buffer=200ms"
"""With most of its keys settled, so that the search is short."""


@pytest.fixture(autouse=True)
def _few_trials(monkeypatch):
    monkeypatch.setattr(search, "_FINAL", (4, 8))


def best(delay, **options):
    channel = f"network:kbps=2000,delay={delay}ms,overhead=4 + loss:rate=0.2"
    options = {"codec": H264, "feedback": "nack", "trials": 8, "max_delay": 0, **options}
    return tb.best(clip(12, 64, 96), channel, kbps=150, deadline="200ms", workers=1, **options)


def test_a_short_round_trip_gets_retransmission_and_a_long_one_parity():
    near, far = best(2), best(90)
    assert (near.link.settings()["protection"], near.link.settings()["feedback"]) == (
        "none",
        "nack",
    )
    assert far.link.stages.protection.name == "rs"
    assert near.score > far.score
    for found in (near, far):
        assert 0.9 < found.result.bits / (150 * 480) < 1.03
        assert found.result.latency_ms_p95 <= 200
        assert f"bitrate={found.link.stages.codec.kbps}:" in found.to_dict()["ffmpeg"]


def test_the_command_that_it_prints_repeats_its_result(command, tmp_path):
    tb.save(clip(8, 32, 48), tmp_path / "pan.y4m")
    flags = "--channel network:delay=5ms --channel loss:rate=0.2 --kbps 150 --deadline 100ms"
    flags += f" --codec {H264} --protection none --feedback nack --standard --rank freezes"
    status, output, errors = command("best", "pan.y4m", *flags.split(), "--trials", "3")
    assert status == 0, errors
    assert "-c:v libx264" in output
    again = json.loads(command(*shlex.split(output.splitlines()[0])[1:], "--json")[1])
    # No link freezes, so the PSNR decides.
    assert (again["freezes"], again["feedback"]) == (0, "nack")
    assert f"psnr_y {again['psnr_y']:.2f} dB" in output


def test_what_cannot_be_searched_is_refused():
    asked = {"kbps": 100, "deadline": "100ms"}
    for media, channel, options, message in [
        (clip(4), "network", {"codec": "dct", "standard": True}, "not standard"),
        (clip(4), "loss:rate=0.1", {"feedback": "nack"}, "no return path"),
        (clip(4), "network:delay=101ms", {}, "below the path's delay"),
        (tb.load("camera"), "network", {"kbps": None, "bpp": 1}, "is a still"),
    ]:
        with pytest.raises(tb.InputError, match=message):
            tb.best(media, channel, **{**asked, **options})


@pytest.mark.parametrize("protection", ["none", "rs"])
def test_a_budget_holds_network_headers_and_resent_packets(protection, monkeypatch):
    monkeypatch.setattr(tuning, "RATES", (0.9, 0.6))
    channel, media = "network:delay=30ms + loss:rate=0.2", clip(12, 64, 96)
    link = tb.Link(
        codec=H264, protection=protection, channel=channel, deadline="150ms", feedback="nack"
    )
    result = tb.fit(link, media, kbps=200).send(media, 12)
    assert 0.93 < result.bits / (200 * 480) < 1.02


def test_an_experiment_sweeps_times_ranks_by_the_worst_frames_and_draws_a_timeline(tmp_path):
    networks = {"name": "network", "delay": ["10ms", "0.06s"]}
    link = {"codec": H264 + ",kbps=60", "channel": {"chain": [networks, "loss:rate=0.2"]}}
    link |= {"deadline": "150ms", "feedback": ["none", "nack"]}
    media = clip(12, 32, 48)
    results = tb.run(
        tb.Experiment(media=[media], link=link, trials=4, rank="psnr_y_p5"), tmp_path, workers=1
    )
    rows = results.rows()
    assert sorted({row["channel.delay"] for row in rows}) == [10, 60]
    assert len({row["link"] for row in rows}) == 2
    for row in rows:
        options = {name: row[name] for name in ("codec", "channel", "deadline", "feedback")}
        sent = tb.Link(**options).send(media, 4).to_dict()
        for key in ("bits", "bpp", "psnr_y_p5", "latency_ms_p95", "packets_missed", "freezes"):
            assert row[key] == pytest.approx(sent[key]), key
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "One trial in time" in page
    assert "5th percentile of luma PSNR" in page
    assert np.all([(tmp_path / "figures" / f"timeline-{n}.svg").exists() for n in (1, 2)])


def test_an_experiment_can_ask_for_the_best_link(tmp_path):
    link = {"channel": "network:delay=5ms + loss:rate=0.2", "deadline": "100ms", "feedback": "nack"}
    link["best"] = {"codec": [H264], "protection": ["none"]}
    experiment = tb.Experiment(media=[clip(8, 32, 48)], link=link, kbps=150, trials=3)
    (row,) = tb.run(experiment, tmp_path, workers=1, report=False).rows()
    assert (row["feedback"], row["stopped"]) == ("nack", "trials")
    assert row["packets_missed"] < 0.1
