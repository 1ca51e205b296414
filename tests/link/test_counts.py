"""The counts and flags of a trial, where the damage is known beforehand."""

import numpy as np
import pytest
from skimage.metrics import structural_similarity

import testbed as tb
from testbed.core.arrays import ERASED, certain
from testbed.core.stages import Channel


class Erases(Channel):
    """Takes out whole packets, and single bits."""

    name = "erases"

    packets: tuple[int, ...] = ()
    bits: tuple[int, ...] = ()

    def open(self, rng):
        def carry(soft, bounds):
            soft[list(self.bits)] = ERASED
            for packet in self.packets:
                soft[bounds[packet] : bounds[packet + 1]] = ERASED

        return carry


@pytest.fixture(scope="module")
def picture():
    """Six rows of four blocks."""
    return tb.load(np.random.default_rng(0).integers(64, 192, (48, 32), dtype=np.uint8))


def by_rows(picture, channel="clean"):
    options = {"protection": "none:packet=segment", "decoder": "discard", "channel": channel}
    return tb.Link(codec="dct:segment=4,spread=false", **options).prepare(picture)


@pytest.fixture(scope="module")
def erased(picture):
    """Rows 1 and 4 are lost, and so are 20 bits of the detail of row 2."""
    clean = by_rows(picture).transmission
    start = int(clean.recovery.recover(0, certain(clean.groups[0].bits)).starts[2, 2])
    return by_rows(picture, Erases(packets=(1, 4), bits=tuple(range(start, start + 20))))


def test_erasures_are_not_errors_and_only_whole_packets_and_segments_are_lost(erased):
    counts = erased.trial(0, audit=True).counts
    sizes = np.diff(erased.transmission.groups[0].bounds)
    assert (counts["channel_errors"], counts["residual_errors"]) == (0, 0)
    assert counts["channel_erasures"] == sizes[1] + sizes[4] + 20
    assert counts["residual_erasures"] == 20
    assert (counts["packets_lost"], counts["segments_lost"]) == (2, 2)


def test_the_damage_map_tells_a_lost_block_from_one_that_kept_its_mean(erased):
    ((shades,),) = erased.replay().damage
    assert shades[::8, 0].tolist() == [0, 255, 128, 0, 255, 0]
    assert erased.trial(0).frame_damage.tolist() == [0.5]


def test_the_blocks_of_every_plane_are_counted():
    colour = tb.load(np.random.default_rng(0).integers(0, 256, (32, 48, 3), dtype=np.uint8))
    counts = tb.Link(channel="loss:rate=1").prepare(colour).trial(0, audit=True).counts
    assert counts["blocks"] == counts["blocks_concealed"] == 24 + 6 + 6


def test_the_description_of_the_framing_is_paid_for(picture):
    prepared = by_rows(picture)
    sent = 8 * len(prepared.stream.header) + prepared.transmission.groups[0].size
    # The pipe's size, and for each of four columns whether it is carried and its field's width.
    assert prepared.bits - sent == 32 + 4 * (1 + 5)


@pytest.mark.parametrize("channel", ["loss:rate=1e-9", "bsc:ber=1e-12"])
def test_trials_that_saw_no_damage_prove_nothing_of_a_channel_that_can_do_it(picture, channel):
    link = tb.Link(channel=channel)
    assert link.send(picture).psnr_y_ci is None
    assert link.send(picture, trials=3).psnr_y_ci_unreliable


def test_a_clean_channel_has_an_exact_score(picture):
    for trials in (1, 3):
        result = tb.Link().send(picture, trials)
        assert (result.psnr_y_ci, result.psnr_y_ci_unreliable) == (0, False)


def test_compare_averages_ssim_over_all_frames():
    rng = np.random.default_rng(1)
    sent = rng.integers(64, 192, (3, 32, 32), dtype=np.uint8)
    got = sent + rng.integers(0, [[[3]], [[60]], [[20]]], sent.shape).astype(np.uint8)
    wang = {"gaussian_weights": True, "use_sample_covariance": False}
    each = [structural_similarity(a, b, **wang) for a, b in zip(sent, got, strict=True)]
    found = tb.compare(*(tb.load(clip, pixel_format="gray") for clip in (sent, got)))
    assert found["ssim_y"] == pytest.approx(np.mean(each), abs=1e-4)
