"""What is chosen by the model does well in trials, at equal bits."""

import json

import numpy as np
import pytest

import testbed as tb
from testbed.experiments.search.budget import hold_to

MPEG4 = {"decoder": "two-way:merge=mpeg4", "channel": "bsc:ber=1e-3", "codec": "dct:segment=12"}


@pytest.fixture(scope="module")
def picture():
    return tb.load(np.array(next(iter(tb.load("camera")))[0][60:316, 130:386]))


def score(picture, trials=40, bpp=1.6, **options):
    link, search = hold_to(tb.Link(metrics="psnr", conceal="bilinear", **options), bpp)
    return search.fit(link, picture)[1].run(trials).psnr_y_pooled


def test_a_matched_code_beats_the_named_ones(picture):
    link = tb.Link(code="matched:effort=0.5", metrics="psnr", conceal="bilinear", **MPEG4)
    own = link.prepare(picture)
    named = [score(picture, 200, own.bpp, code=code, **MPEG4) for code in ("rvlc", "lakovic")]
    assert own.run(200).psnr_y_pooled > max(named) + 0.3


def test_code_design_writes_the_table_that_a_link_would_use(command, picture):
    tb.save(picture, "picture.png")
    options = [word for key, spec in MPEG4.items() for word in (f"--{key}", spec)]
    design = ("code", "design", "picture.png", "--code", "matched:effort=0.1", *options)
    assert json.loads(command(*design, "-o", "ac.csv", "--json")[1])["reversible"]
    searched, tabled = (
        tb.Link(code=code, **MPEG4).prepare(picture).summary["codes"]["ac"]
        for code in ("matched:effort=0.1", "table:path=ac.csv")
    )
    assert searched == tabled
    assert "partition" in command(*design, "--partition", "motion")[2]
    assert "picture" in command("code", "design", "english", "--code", "matched")[2]
    assert "picture" in command("code", "design", "english", "--channel", "bsc:ber=1e-3")[2]


@pytest.mark.parametrize("channel", ["bsc:ber=1e-4", "bsc:ber=3e-3"])
def test_the_default_segment_is_about_the_best(picture, channel):
    fixed = [score(picture, codec=f"dct:segment={n}", channel=channel) for n in (2, 4, 16, 64)]
    assert score(picture, channel=channel) > max(fixed) - 0.4 > min(fixed)


@pytest.mark.parametrize(
    ("protection", "channel"), [("rs:bpp=1.5", "loss:rate=0.4"), ("ldpc:bpp=1.1", "bsc:ber=0.03")]
)
def test_the_default_segment_leaves_a_budget_to_the_parity(picture, protection, channel):
    link = tb.Link(codec="dct:quality=25", protection=protection, channel=channel, metrics="psnr")
    result = link.send(picture, 5)
    assert result.psnr_y == pytest.approx(result.psnr_y_clean)


@pytest.mark.parametrize(("rate", "lead"), [(1e-3, -0.3), (5e-3, 5)])
def test_under_parity_it_matches_jpeg_and_outlasts_it(picture, rate, lead):
    link = {"protection": "rs:rate=0.9", "channel": f"bsc:ber={rate}", "trials": 6}
    assert score(picture, **link) > score(picture, codec="jpeg:segment=0", **link) + lead


def test_jpeg_with_parity_beats_a_reversible_code_without(picture):
    link = {"channel": "bsc:ber=1e-3", "trials": 6}
    guarded = score(picture, codec="jpeg:segment=0", protection="rs:rate=0.9", **link)
    assert guarded > score(picture, **link) + 1


def test_one_wrong_bit_in_a_long_segment_costs_little():
    link = tb.Link(codec="dct:segment=4096", decoder="two-way:merge=likely", metrics="psnr")
    prepared = link.prepare(tb.load("camera"))

    def flip(soft, bounds):
        soft[120_000] *= -1

    assert prepared.trial_over(flip).scores["psnr_y"] > prepared.psnr_y_clean - 1


def test_a_flat_picture_is_not_left_to_one_segment():
    black = tb.load(np.zeros((128, 128), np.uint8))
    default, whole = (
        tb.Link(codec=codec, channel="bsc:ber=1e-3").send(black, 30).psnr_y_pooled
        for codec in ("dct", "dct:segment=256")
    )
    assert default > whole + 10
