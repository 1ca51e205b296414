"""Tables whose trials are given, so that what they should show is known."""

from pathlib import Path

import numpy as np

import testbed as tb
from testbed.experiments.define.axes import Position
from testbed.experiments.results.point import Point, result_of
from testbed.experiments.results.table import Table
from testbed.experiments.store.entry import Entry
from testbed.experiments.store.stopping import Rule


def noise(seed, spread=1.0, trials=40):
    """With a mean of 0 and no skew."""
    half = np.random.default_rng(seed).normal(0, spread, trials // 2)
    return np.append(half, -half)


def point(link, psnr, ber=0.01, bpp=1.0, stopped="trials", protection="none", **facts):
    specs = {"channel": [f"bsc:ber={ber}"], "protection": [protection]}
    entry = Entry("", link, "boat", "0", None, "", [], [], specs, {}, None, 1, Rule(40))
    position = Position(link, "boat, bsc", f"ber={ber:g}", ber, True)
    if psnr is None:
        return Point(0, entry, position, stopped)
    scores = {"psnr_y": np.asarray(psnr, float), **facts.pop("scores", {})}
    scores["mse_y"] = 255**2 / 10 ** (scores["psnr_y"] / 10)
    facts = {"bits": 1000 * bpp, "bpp": bpp, "psnr_y_clean": 40, "noisy": ber > 0, **facts}
    result = result_of(facts, scores)
    return Point(0, entry, position, stopped, facts, {}, result, scores["psnr_y"], scores=scores)


def results(*points, **more):
    for number, each in enumerate(points, start=1):
        object.__setattr__(each, "number", number)
    return tb.Results(Table(Path("none"), "", "channel.ber", False, list(points), **more))
