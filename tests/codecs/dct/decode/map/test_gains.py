"""What `map` gains on the two passes, and where it must not lose."""

import numpy as np
import pytest

import testbed as tb

DISTANCE_2, DISTANCE_3 = "rvlc:distance=2", "rvlc:distance=3,effort=0.1"


def gain(media, channel, code=DISTANCE_2, merge="picture", trials=8, **options):
    link = tb.Link(code=code, channel=channel, metrics="psnr", **options)
    passes, searched = (
        link.replace(decoder=f"{name}:merge={merge}").send(media, trials).psnr_y
        for name in ("auto", "map")
    )
    return searched - passes


def test_it_gains_on_two_way_and_more_from_soft_values(crop):
    assert 1.5 < gain(crop, "bsc:ber=1e-3") < gain(crop, "awgn:snr=6.8")


@pytest.mark.parametrize(
    ("channel", "options", "least"),
    [
        ("bsc:ber=1e-2", {}, 3),
        ("bsc:ber=1e-3", {"code": "huffman"}, 2),
        ("bsc:ber=1e-3", {"codec": "dct:segment=100"}, 3),
        ("bsc:ber=6e-3", {"code": DISTANCE_3}, 5),
        ("bsc:ber=6e-3", {"code": DISTANCE_3, "merge": "likely"}, 5),
        # Here most repairs would be wrong.
        ("bsc:ber=1e-3", {"code": "huffman", "merge": "likely"}, -0.2),
        ("bsc:ber=1e-2", {"merge": "likely"}, 0),
        ("burst:ber=3e-3", {}, -0.2),
        ("bsc:ber=0.1", {}, -0.2),
    ],
)
def test_its_gain_on_a_still(crop, channel, options, least):
    assert gain(crop, channel, **options) > least


def test_it_gains_on_colour_and_on_clips(colour, clip):
    assert gain(colour, "bsc:ber=3e-3", trials=2) > 1.5
    assert gain(clip, "awgn:snr=6", codec="dct:qp=28", trials=3) > 3


@pytest.mark.parametrize("level", [30, 100, 200])
def test_it_does_not_lose_to_two_way_on_a_flat_picture(level):
    flat = tb.load(np.full((256, 256), level, np.uint8))
    two_way, searched = (
        tb.Link(decoder=decoder, channel="bsc:ber=5e-4", metrics="psnr").send(flat, trials=20)
        for decoder in ("two-way", "map")
    )
    assert searched.psnr_y > two_way.psnr_y - 1
    assert searched.psnr_y_pooled > two_way.psnr_y_pooled - 1
