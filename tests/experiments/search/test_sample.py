"""The estimates by which the search on a clock ranks links, against plain trials."""

import math

import numpy as np
import pytest

from testbed.experiments.search.live.sample import Setting, frame_changes, sample_of
from testbed.experiments.search.race import Judge
from testbed.experiments.search.score import Score
from tests.link.live.clips import clip, prepare


def estimate(prepared, key, decodes):
    setting = Setting(4000, frame_changes(prepared.media), stage=0)
    sample = sample_of(prepared, setting, math.inf, Judge(Score(key), "mean", 0))
    sample.decode_to(decodes)
    return sample.scores[key].mean()


def test_a_failure_too_rare_for_the_decoded_trials_has_its_true_weight():
    """One frame in one packet, and one more that repeats it: the mean has a closed form."""
    rate, media = 0.01, clip(2)
    options = {"codec": "h264:slice=5000,gop=1000", "deadline": "100ms"}
    clean = prepare("network", media, **options).run(1).psnr_y
    failed = prepare("network + loss:rate=1", media, **options).run(1).psnr_y
    found = estimate(prepare(f"network + loss:rate={rate}", media, **options), "psnr_y", 6)
    assert clean - found == pytest.approx(rate * (clean - failed), rel=0.45)


@pytest.mark.parametrize(
    ("key", "tolerance"), [("psnr_y", 0.7), ("psnr_y_worst", 1), ("freeze_ms", 15)]
)
def test_a_few_decoded_trials_give_the_mean_of_many(key, tolerance):
    channel = "network:delay=10ms + loss:rate=0.15,burst=4"
    prepared = prepare(channel, clip(10), codec="h264:slice=5000,gop=5", deadline="100ms")
    plain = np.mean([prepared.timed_pilot(n, 0).scores[key] for n in range(400)])
    assert abs(plain - prepared.clean_trial.scores[key]) > 2 * tolerance
    assert estimate(prepared, key, 20) == pytest.approx(plain, abs=tolerance)
