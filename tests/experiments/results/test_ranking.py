"""No ordinary use crowns the wrong winner."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed as tb
from testbed.experiments.search.score import Score
from tests.reference.links import medium


def results(run, media, links, **keys):
    links = [{"label": label, **options} for label, options in links.items()]
    return run(tb.Experiment(media=[media], links=links, **{"trials": 2, **keys}))


def test_grey_does_not_win_for_a_colour_photograph(run):
    links = {"grey": {"codec": "dct:chroma=mono"}, "colour": {}}
    answer = results(run, medium("colour"), links, bpp=2).answer
    assert answer.startswith("“colour” is best")
    assert "dB in YUV PSNR" in answer
    by_luma = results(run, medium("colour"), links, bpp=2, rank="psnr_y").answer
    assert by_luma.startswith("“grey” is best")


def test_exact_frames_are_counted_and_decide_nothing(run):
    clip = medium("clip")
    black = [
        tuple(
            np.full(s, v, np.uint8) for s, v in zip(clip.format.shapes, (16, 128, 128), strict=True)
        )
    ]
    frames = black * 3 + list(clip)
    clip = replace(clip, length=len(frames), read=lambda: frames)
    found = results(run, clip, {f"QP {qp}": {"codec": f"dct:qp={qp}"} for qp in (31, 33)})
    finer, coarser = found.rows()
    assert (finer["frames_exact"], coarser["frames_exact"]) == (0, 3)
    assert coarser["psnr_y"] > finer["psnr_y"] + 3
    assert found.answer.startswith("“QP 31” is best")
    assert "pooled YUV PSNR" in found.answer
    assert "score 100 dB" in coarser["notes"]


def test_a_pooled_score_has_the_interval_of_a_bootstrap():
    rng = np.random.default_rng(0)
    errors = rng.gamma(4, 20, 400)
    trials = Score("psnr_y_pooled").trials({"psnr_y": errors, "mse_y": errors})
    resampled = 10 * np.log10(255**2 / rng.choice(errors, (4000, 400)).mean(axis=1))
    assert trials.mean() == pytest.approx(10 * np.log10(255**2 / errors.mean()))
    assert trials.std() / 20 == pytest.approx(resampled.std(), rel=0.05)


def test_crossing_curves_name_a_winner_for_each_range(run, tmp_path):
    link = {"channel": {"name": "bsc", "ber": [1e-3, 0, 2e-3, 1e-7]}}
    links = {"bare": {}, "guarded": {"protection": "rs:rate=0.8"}}
    found = results(
        run, medium("grey"), links, link=link, bpp=2.5, trials=8, versus=[("guarded", "bare")]
    )
    score = {(row["link"], row["channel.ber"]): row["psnr_y"] for row in found.rows()}
    gain = {ber: score["guarded", ber] - score["bare", ber] for ber in (0, 1e-3, 2e-3)}
    assert found.answer.startswith(
        f"“guarded” beats “bare” by {gain[1e-3]:.2f} dB in luma PSNR (peak signal-to-noise ratio) "
        f"at a bit error rate of 1e-3 and {gain[2e-3]:.2f} dB at 2e-3, but loses by "
        f"{-gain[0]:.2f} dB "
    )
    assert "“bare” is best from a bit error rate of 0 to 1e-7" in found.answer
    assert "“guarded” is best from a bit error rate of 1e-3 to 2e-3" in found.answer
    assert 'id="ranking"' not in found.report(tmp_path / "page").read_text("utf-8")


def test_a_metric_that_states_no_direction_is_tried(run):
    def mae(reference, received):
        return abs(reference.astype(int) - received).mean()

    links = {"coarse": {"codec": "dct:quality=20"}, "fine": {}}
    answer = results(run, medium("grey"), links, metrics=[mae], rank="mae_y").answer
    assert answer.startswith("“fine” is best")
    assert "Lower mae is" in answer
    with pytest.raises(tb.InputError, match="Unknown score 'vmaf_y'"):
        results(run, medium("grey"), links, rank="vmaf_y")


def test_a_swept_option_that_has_no_effect_is_said_everywhere(run, tmp_path):
    found = results(
        run, medium("clip"), {"x264": {"codec": "h264", "code": ["huffman", "lakovic"]}}
    )
    (row,) = found.rows()
    page = found.report(tmp_path / "page").read_text("utf-8")
    for said in ("code=huffman has no effect", "code=lakovic has no effect"):
        assert said in row["notes"]
        assert said in found.answer
        assert said in page


def test_a_store_of_the_first_release_has_the_new_keys_empty():
    found = tb.open_results(Path(__file__).parents[1] / "store" / "version1.sqlite")
    for key in ("psnr_u", "psnr_yuv", "psnr_rgb", "frames_exact", "header_bits", "delay_frames"):
        assert {row[key] for row in found.rows()} == {None}
    assert "luma PSNR" in found.answer


def test_each_link_gets_its_own_best_segment_on_other_noise(run):
    link = {"channel": {"name": "bsc", "ber": [0, 5e-3]}}
    tuned = results(
        run, medium("grey"), {"own": {"tune": {"segment": [6, 234]}}}, link=link, bpp=2.5
    )
    clean, noisy = tuned.rows()
    assert "segment=234" in clean["codec"]
    assert "segment=6" in noisy["codec"]
    again = tb.Link(codec=noisy["codec"], channel="bsc:ber=5e-3").send(medium("grey"), 2)
    assert again.psnr_y == noisy["psnr_y"]
    assert 2.4 < again.bpp <= 2.5
