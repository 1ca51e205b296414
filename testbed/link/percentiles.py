"""Percentiles over all frames of all trials, expressed as one value per trial like other scores."""

from collections.abc import Sequence

import numpy as np

from testbed.core.arrays import Floats

LOW_PERCENTILE, _HIGH_PERCENTILE = 5, 95
_SPAN = 2.5
"""The slope of the quantile function is measured over this many percent on each side."""


def percentile_scores(psnr: Sequence[Floats], latency: Sequence[Floats]) -> dict[str, Floats]:
    """Compute percentiles from each trial's per-frame values, leaving out infinite latencies."""
    scores = {}
    if len(psnr) and len(psnr[0]) > 1:
        scores["psnr_y_p5"] = _linearised(np.array(psnr), LOW_PERCENTILE)
    if np.isfinite(times := np.array(latency)).any():
        scores["latency_ms_p95"] = _linearised(times, _HIGH_PERCENTILE)
    return scores


def _linearised(frames: Floats, percent: float) -> Floats:
    """Return one value per trial, whose mean is the percentile over all frames.

    The spread of the values gives the confidence interval, by Woodruff's method.
    """
    counted = np.isfinite(frames)
    low, value, high = np.percentile(frames[counted], [percent - _SPAN, percent, percent + _SPAN])
    counts, below = counted.sum(axis=1), (frames <= value).sum(axis=1)
    excess = (counts * below.sum() / counts.sum() - below) / counts.mean()
    return np.asarray(value + excess * (high - low) * 100 / (2 * _SPAN))
