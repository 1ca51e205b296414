import re

import numpy as np
import pytest

import testbed as tb
from testbed.experiments.results.bjontegaard import RateCurve, compare_curves
from testbed.experiments.search.score import Score
from tests.reference.links import medium

# Mean bpp and RGB PSNR over the Kodak pictures, from CompressAI's results.
BPG = [0.1610, 0.3516, 0.6847, 1.1997], [28.682, 31.595, 34.857, 38.260]
VTM = [0.1125, 0.2458, 0.4905, 0.8748], [28.493, 31.200, 34.262, 37.420]
AV1 = [0.1100, 0.1700, 0.2456, 0.3524], [27.562, 29.025, 30.442, 31.987]


def curve(rates, scores, trials=(), name="curve"):
    return RateCurve(name, np.array(rates), np.array(scores), trials)


@pytest.mark.parametrize(
    ("other", "expected"),
    [(VTM, (-21.341302514770, 1.095235325732)), (AV1, (-6.619470825012, 0.279245589981))],
)
def test_the_deltas_are_those_of_the_bjontegaard_package(other, expected):
    """Of its release 1.3.0, with `method="pchip"`."""
    rate, quality, note = compare_curves(curve(*BPG), curve(*other), Score())
    assert (rate.value, quality.value) == pytest.approx(expected, abs=1e-9)
    assert (rate.low, rate.high, rate.ci, note) == (28.682, other[1][-1], 0, "")
    assert rate.overlap == pytest.approx((other[1][-1] - 28.682) / (38.260 - other[1][0]))
    assert (quality.low, quality.high) == (0.1610, other[0][-1])


def test_a_score_that_falls_gives_the_same_saving():
    falling = (curve(rates, np.negative(scores)) for rates, scores in (BPG, VTM))
    rate, quality, _ = compare_curves(*falling, Score("error", lower_is_better=True))
    assert (rate.value, quality.value) == pytest.approx((-21.3413025, -1.0952353))


@pytest.mark.parametrize(
    ("other", "given", "reason"),
    [
        ((BPG[0], np.add(BPG[1], 20)), (False, True), "do not overlap in psnr_y."),
        ((np.multiply(BPG[0], 10), BPG[1]), (True, False), "do not overlap in rate."),
        (([1.1997, 2], [38.26, 40]), (False, False), "do not overlap in psnr_y or rate."),
        ((BPG[0], [28, 31, 30, 33]), (False, False), "31.00 at 0.3516, and then 30.00 at 0.6847"),
        (([0.2, 0.2, 1], [28, 31, 33]), (False, False), "not monotonic"),
        (([0.2], [30]), (False, False), "fewer than two rates"),
        (([0.2, 1], [30, 35]), (True, True), "From only 2 points"),
    ],
)
def test_no_number_is_made_up(other, given, reason):
    *gaps, note = compare_curves(curve(*BPG), curve(*other), Score())
    assert tuple(gap is not None for gap in gaps) == given
    assert reason in note


def test_the_interval_is_the_spread_of_repeated_experiments():
    def experiment():
        shared = rng.normal(size=(4, 100))
        trials = [np.c_[each[1]] + shared + rng.normal(size=(4, 100)) / 2 for each in (BPG, VTM)]
        return [curve(c[0], t.mean(axis=1), t) for c, t in zip((BPG, VTM), trials, strict=True)]

    rng = np.random.default_rng(0)
    quiet = ([curve(c.rates, c.scores) for c in experiment()] for _ in range(300))
    values = [[gap.value for gap in compare_curves(*pair, Score())[:2]] for pair in quiet]
    widths = [gap.ci for gap in compare_curves(*experiment(), Score())[:2]]
    assert widths == pytest.approx(1.96 * np.std(values, axis=0), rel=0.2)


@pytest.fixture
def rate_curves():
    links = [
        {"label": n, "codec": {"name": n, "quality": [20, 40, 60, 80]}} for n in ("dct", "jpeg")
    ]
    return tb.Experiment(media=[medium("grey")], x="bpp", trials=1, metrics="psnr", links=links)


def test_an_outside_curve_with_a_fifth_fewer_bits_saves_20_per_cent(rate_curves, run, tmp_path):
    rows = [row for row in run(rate_curves).rows() if row["link"] == "jpeg"]
    lines = [f"theirs,{0.8 * row['bpp']},{row['psnr_y']}" for row in rows]
    (tmp_path / "t.csv").write_text("\n".join(["label,bpp,psnr_y", *lines]))
    results = run(rate_curves.replace(curves=tmp_path / "t.csv"))
    ours, theirs = results.bjontegaard()
    assert (ours["link"], ours["anchor"], theirs["link"]) == ("dct", "jpeg", "theirs (outside)")
    assert (theirs["bd_rate"], theirs["bd_rate_overlap"]) == pytest.approx((-20, 1))
    named = run(rate_curves.replace(curves=tmp_path / "t.csv", anchor="theirs"))
    assert named.bjontegaard() == results.bjontegaard(anchor="theirs")
    assert named.bjontegaard()[1]["bd_rate"] == pytest.approx(25)
    assert re.match("On .* bits than “theirs .outside.” for the same luma PSNR", named.answer)
    assert "gives no psnr_rgb" in results.bjontegaard(score="psnr_rgb")[1]["note"]


def test_the_answer_says_when_a_saving_may_be_chance(rate_curves, run):
    assert "chance" not in run(rate_curves).answer
    noisy = rate_curves.replace(link={"channel": "bsc:ber=1e-9"})
    assert "change in bits). One trial gives no interval" in run(noisy).answer
    assert (
        "change in bits). A BD-rate’s interval is unreliable" in run(noisy.replace(trials=2)).answer
    )


def test_a_budget_counts_by_what_was_sent(rate_curves, run):
    links = [{"label": name, "codec": name} for name in ("dct", "jpeg")]
    experiment = rate_curves.replace(links=links, bytes=[1500, 2000, 3000, 4000])
    (by_bpp,), (by_bytes,) = (run(experiment.replace(x=x)).bjontegaard() for x in ("bpp", None))
    assert (by_bpp["rate_unit"], by_bytes["rate_unit"]) == ("bpp", "bytes")
    assert by_bytes["bd_rate"] == pytest.approx(by_bpp["bd_rate"], abs=1e-2)


def test_mistakes_name_their_cause(rate_curves, run):
    with pytest.raises(tb.InputError, match=r"anchor: Unknown link 'jpg'\. Did you mean 'jpeg'"):
        run(rate_curves.replace(anchor="jpg"))
    with pytest.raises(tb.InputError, match="'a' labels 2 curves"):
        run(rate_curves.replace(anchor="a", links=[{"label": "a", "codec": ["dct", "jpeg"]}]))
    with pytest.raises(tb.InputError, match="Unknown score 'ssim_y'"):
        run(rate_curves).bjontegaard(score="ssim_y")
    with pytest.raises(tb.InputError, match="two curves along the rate"):
        run(rate_curves.replace(x=None, links=[])).bjontegaard()


def test_the_answer_uses_the_only_score_that_an_outside_curve_gives(run, tmp_path):
    link = {"codec": {"name": "jpeg", "quality": [20, 40, 60, 80]}}
    ours = tb.Experiment(media=medium("colour"), link=link, x="bpp", trials=1, metrics="psnr")
    halved = (f"Half,{row['bpp'] / 2},{row['psnr_rgb']}\n" for row in run(ours).rows())
    (tmp_path / "half.csv").write_text("label,bpp,psnr_rgb\n" + "".join(halved))
    answer = run(ours.replace(curves=tmp_path / "half.csv")).answer
    assert "“Half (outside)” takes 50.0 % fewer bits than “jpeg” for the same RGB PSNR" in answer
