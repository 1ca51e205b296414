"""Under a budget, whatever a link leaves out is set to its best, and the choice is reported."""

import json

import numpy as np
import pytest

import testbed as tb
from testbed.core.cache import LruCache
from testbed.experiments.define.plan import make_plan
from testbed.experiments.search import rate_curve
from tests.experiments.search.test_best import clip, picture

BITS = 128 * 128


def score(link, trials=60):
    return link.replace(metrics="psnr").send(picture(), trials).psnr_y


def run(folder, link, **keys):
    keys = {"media": picture(), "bpp": 1, "trials": 3, "metrics": "psnr", **keys}
    return tb.run(tb.Experiment(link=link, **keys), folder, workers=1, report=False)


def test_the_split_is_as_good_as_a_grid_of_rates_and_segments():
    link = tb.Link(code="huffman", protection="rs", channel="bsc:ber=5e-3")
    grid = [
        score(tb.fit(link.replace(codec=codec, protection=f"rs:rate={k}/255"), picture(), bpp=1))
        for codec in ("dct:segment=16", "dct:segment=256")
        for k in (229, 219, 211, 203, 187)
    ]
    found = tb.fit(link, picture(), bpp=1)
    assert 0.99 * BITS < found.prepare(picture()).bits <= BITS
    assert score(found) > max(grid) - 0.25 > min(grid) + 1


@pytest.mark.parametrize(
    ("code", "channel"), [("rvlc", "bsc:ber=2e-3"), ("huffman", "bsc:ber=1e-2")]
)
def test_the_segment_is_as_good_as_a_grid(code, channel):
    link = tb.Link(code=code, channel=channel)
    fitted = (
        tb.fit(link.replace(codec=f"dct:segment={size}"), picture(), bpp=1.5)
        for size in (1, 2, 4, 8, 16, 64)
    )
    assert score(tb.fit(link, picture(), bpp=1.5)) > max(map(score, fitted)) - 0.25


@pytest.mark.parametrize(("code", "rate"), [("rvlc", 1e-2), ("huffman", 3e-4)])
def test_with_no_budget_the_segment_is_as_good_as_a_grid_at_its_own_bits(code, rate):
    link = tb.Link(code=code, channel=f"bsc:ber={rate}")
    bpp = link.prepare(picture()).bpp
    grid = [
        score(tb.fit(link.replace(codec=f"dct:segment={size}"), picture(), bpp=bpp))
        for size in (2, 4, 8, 32)
    ]
    assert score(link) > max(grid) - 0.25 > min(grid)


def test_a_code_that_is_read_only_forwards_gets_shorter_segments_where_errors_count():
    def segment(code, channel):
        return tb.Link(code=code, channel=channel).prepare(picture()).summary["segment"]

    assert segment("huffman", "bsc:ber=1e-4") < segment("rvlc", "bsc:ber=1e-4")
    assert segment("huffman", "clean") == segment("rvlc", "clean")


@pytest.mark.parametrize(
    ("options", "bits"),
    [
        ("--bpp 0.8", 0.8 * BITS),
        ("--bytes 1500 --codec spiht", 12_000),
        ("--bytes 2000 --protection rs --channel bsc:ber=3e-3", 16_000),
        ("--bpp 1 --protection rs --channel bsc:ber=3e-3 --decoder map", BITS),
        ("--ratio 1/2 --channel awgn:snr=9,modulation=qpsk --protection rs:rate=0.8", BITS),
    ],
)
def test_send_keeps_to_a_budget_and_names_the_link_that_does(command, options, bits):
    tb.save(picture(), "a.png")
    sent = json.loads(command("send", "a.png", *options.split(), "--json")[1])
    assert 0.97 * bits < sent["bits"] <= bits
    assert sent["budget_note"].endswith("of it")
    named = ("codec", "code", "decoder", "protection", "channel")
    again = tb.Link(**{option: sent[option] for option in named}).send(picture())
    assert (again.bits, again.psnr_y) == (sent["bits"], sent["psnr_y"])


def test_a_clip_gets_its_segment_size_under_bit_errors_but_keeps_its_rows_under_losses():
    frames = clip()

    def fitted(channel, codec="dct:gop=4"):
        link = tb.Link(codec=codec, code="huffman", channel=channel, metrics="psnr")
        return tb.fit(link, frames, bpp=1.5).send(frames, 30)

    grid = [fitted("bsc:ber=1e-3", f"dct:gop=4,segment={n}").psnr_y for n in (1, 2, 4, 16)]
    assert fitted("bsc:ber=1e-3").psnr_y > max(grid) - 0.25 > min(grid)
    assert tb.fit(tb.Link(channel="loss:rate=0.1"), frames, bpp=1).stages.codec.segment is None


def test_a_clip_keeps_to_a_bit_rate():
    link = tb.fit(tb.Link(codec="dct:qp=28"), clip(), kbps=200)
    assert 0.97 < link.prepare(clip()).bits / (200_000 * 6 / clip().format.frame_rate) <= 1


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--bpp 1 --bytes 900", "one budget"),
        ("--kbps 100", "needs a clip"),
        ("--bpp 0", "above 0"),
        ("--bytes 20", "fits"),
        ("--bytes 20 --protection rs --channel bsc:ber=1e-3", "fits"),
        ("--bpp 1 --protection rs:bpp=2", "budget of its own"),
    ],
)
def test_send_refuses_a_budget_that_it_cannot_keep(command, options, said):
    tb.save(picture(), "a.png")
    status, _, errors = command("send", "a.png", *options.split())
    assert status == 2
    assert said in errors


def test_send_and_an_experiment_choose_alike_and_say_what(command, tmp_path):
    tb.save(picture(), "a.png")
    asked = "send a.png --bpp 1 --protection rs --channel bsc:ber=3e-3 --trials 3 --json"
    sent = json.loads(command(*asked.split())[1])
    run(tmp_path, {"protection": "rs", "channel": "bsc:ber=3e-3"}, media="a.png")
    (row,) = (results := tb.open_results(tmp_path)).rows()
    for key in ("protection", "bits", "psnr_y", "budget_note"):
        assert row[key] == sent[key]
    assert f"{sent['allocation'][0]['rate']:.3f}" in row["budget_note"]
    results.replay(1, 2)  # refused unless the stored settings give the stored score


@pytest.mark.parametrize("key", ["rate", "protection.rate"])
def test_tune_takes_a_key_of_the_protection(tmp_path, key):
    tune = {key: ["251/255", "215/255", "120/255"], "segment": [16]}
    (row,) = run(tmp_path, {"protection": "rs", "channel": "bsc:ber=5e-3", "tune": tune}).rows()
    assert row["protection"] == "rs:rate=215/255"
    assert 0.97 < row["bpp"] <= 1


def test_tune_and_the_split_go_together(tmp_path):
    link = {"codec": "jpeg", "protection": "rs", "channel": "bsc:ber=5e-3"}
    (row,) = run(tmp_path, link | {"tune": {"protection": {"packet": [20, 255]}}}).rows()
    assert row["protection"] == "rs:packet=255,bpp=1"


@pytest.mark.parametrize(
    ("link", "said"),
    [
        ({"tune": {"rat": [0.5]}, "protection": "rs"}, "Did you mean 'rate'"),
        ({"tune": {"channel.ber": [0.1]}}, "codec and the protection"),
        ({"tune": {"segment": [2], "resync_interval": [4]}}, "twice"),
        ({"design": "bcs"}, "design.*Unknown channel"),
        ({"design": "clean", "protection": "rs:design=(bsc:ber=0.1)"}, "design of its own"),
        ({"design": "awgn:snr=3,modulation=16qam", "channel": "awgn:snr=3"}, "modulation"),
    ],
)
def test_a_mistake_in_tune_or_design_is_refused(link, said):
    with pytest.raises(tb.InputError, match=said):
        make_plan(tb.Experiment(media=picture(), link=link))


@pytest.mark.parametrize(
    "link",
    [{"protection": "rs"}, {"code": "huffman"}, {"best": {"codec": "jpeg", "protection": "rs"}}],
)
def test_a_link_designed_for_one_channel_sends_the_same_bits_over_others(tmp_path, link):
    tb.save(picture(), tmp_path / "a.png")
    link = link | {"channel": {"name": "bsc", "ber": [1e-4, 2e-2]}}
    links = [{}, {"design": "bsc:ber=1e-4"}]
    run(tmp_path / "out", link, links=links, media=tmp_path / "a.png", trials=10)
    results = tb.open_results(tmp_path / "out")
    own_calm, own_rough, calm, rough = results.rows()
    for key in ("codec", "protection", "bits", "psnr_y_clean"):
        assert own_calm[key] == calm[key] == rough[key]
    assert calm["psnr_y"] == own_calm["psnr_y"]
    assert rough["psnr_y"] < own_rough["psnr_y"] - 2
    assert "designed for bsc:ber=0.0001" in rough["link"]
    assert "designed" not in own_rough["link"]
    results.replay(4, 0)


def test_searches_under_a_budget_do_not_depend_on_the_workers(tmp_path):
    """With each kind of link that the demo has."""
    tb.save(picture(), tmp_path / "a.png")
    rates = {"protection.rate": ["247/255", "229/255"]}
    experiment = tb.Experiment(
        media=tmp_path / "a.png",
        bpp=1.2,
        trials=3,
        metrics="psnr",
        link={"code": "huffman", "channel": {"name": "bsc", "ber": [1e-3, 5e-3]}},
        links=[
            {"design": "bsc:ber=1e-2"},
            {"protection": "rs", "design": "bsc:ber=3e-3"},
            {"protection": "rs", "design": "bsc:ber=1e-3", "tune": rates},
        ],
    )
    alone, shared = (
        tb.run(experiment, tmp_path / str(workers), workers=workers, report=False).rows()
        for workers in (1, 2)
    )
    assert shared == alone
    assert len({row["budget_note"] for row in alone}) > 2


def test_parity_never_leaves_the_picture_to_one_segment():
    link = tb.fit(tb.Link(protection="rs", channel="bsc:ber=1e-4"), tb.load("camera"), bpp=1)
    assert link.prepare(tb.load("camera")).over("bsc:ber=1e-3").run(3).psnr_y > 18


def test_best_does_not_depend_on_its_workers_or_on_earlier_searches(monkeypatch):
    def found(workers, **budget):
        codecs = ["jpeg2000", "dct:segment=8", "jpeg"]
        options = {
            "codec": codecs,
            "protection": ["rs", "none"],
            "trials": 3,
            "code": "huffman",
            "workers": workers,
        }
        return tb.best(picture(), "bsc:ber=1e-3", **budget, **options).to_dict()

    monkeypatch.setattr(rate_curve, "_known", LruCache(4096))
    alone = found(1, bpp=1)
    monkeypatch.setattr(rate_curve, "_known", LruCache(4096))
    found(1, bpp=0.97)
    assert found(3, bpp=1) == alone
    assert np.isfinite(alone["score"])
