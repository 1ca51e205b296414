"""The mean over a set of pictures, worked out again from single sends."""

import json
import sqlite3

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import testbed as tb
from testbed.core.intervals import half_width
from testbed.experiments.results.set_mean import _in_batches

NAMES = ["1.png", "2.png", "10.png"]
NOISY = "bsc:ber=2e-3"


@pytest.fixture
def folder(home):
    """A grey picture and two in colour, of three sizes."""
    from skimage import data

    (home / "photos").mkdir()
    pieces = (
        data.camera()[96:160, 192:288],
        data.chelsea()[60:108, 100:150],
        data.coffee()[:80, :64],
    )
    for name, piece in zip(NAMES, pieces, strict=True):
        Image.fromarray(piece).save(home / "photos" / name)
    (home / "photos" / "README.txt").touch()
    return home / "photos"


def experiment(folder, **keys):
    keys = {"trials": 6, "metrics": "psnr", "link": {"channel": NOISY}} | keys
    return tb.Experiment(media={"set": folder}, **keys)


def sends(folder, trials=6, **link):
    link = tb.Link(channel=NOISY, metrics="psnr", **link)
    return [link.send(tb.load(folder / name), trials) for name in NAMES]


def test_every_picture_weighs_the_same(folder, run):
    results, sent = run(experiment(folder, predict=True)), sends(folder)
    (mean,), pictures = results.rows(), results.per_picture().rows()
    assert (mean["point"], mean["media"], mean["pictures"], mean["trials"]) == (4, "photos", 3, 6)
    assert [row["media"] for row in pictures] == [f"photos/{name}" for name in NAMES]
    for key in ("bpp", "bits", "psnr_y", "psnr_rgb", "psnr_yuv", "psnr_y_clean"):
        assert [row[key] for row in pictures] == [getattr(each, key) for each in sent]
        assert mean[key] == pytest.approx(np.mean([getattr(each, key) for each in sent]))
    assert mean["psnr_u"] is None
    assert mean["channel_errors"] == pytest.approx(np.mean([r["channel_errors"] for r in pictures]))
    trials = np.mean([each.scores["psnr_y"] for each in sent], axis=0)
    assert 1 <= mean["psnr_y_ci"] / (stats.t.ppf(0.975, 5) * stats.sem(trials)) < 1.5
    for key in ("psnr_y_pooled", "predicted_psnr_y_pooled"):
        errors = [10 ** (-row[key] / 10) for row in pictures]
        assert mean[key] == pytest.approx(-10 * np.log10(np.mean(errors)))
    assert "README.txt" in mean["notes"]
    assert "photos/2.png, photos/10.png: RGB is converted" in mean["notes"]
    assert "every picture weighs the same" in results.answer


def test_a_grey_picture_joins_a_pooled_colour_score(folder, run):
    answer = run(experiment(folder, rank="psnr_rgb_pooled")).answer
    errors = [each.scores.get("mse_rgb", each.scores["mse_y"]) for each in sends(folder)]
    assert f"{10 * np.log10(255**2 / np.mean(errors)):.2f} dB in pooled RGB PSNR" in answer


def test_links_are_paired_by_trial_over_the_whole_set(folder, run):
    links = [{"label": name, "conceal": name} for name in ("none", "bilinear")]
    answer = run(experiment(folder, links=links)).answer
    worse, better = (
        np.mean([each.scores["psnr_yuv"] for each in sends(folder, conceal=name)], axis=0)
        for name in ("none", "bilinear")
    )
    assert f"{np.mean(better - worse):.2f} ± {half_width(better - worse):.2f} dB above" in answer
    assert "the 3 pictures of “photos”" in answer


def test_each_picture_is_held_to_the_budget(folder, run):
    results = run(experiment(folder, bytes=900))
    (mean,), pictures = results.rows(), results.per_picture().rows()
    assert all(0.9 * 7200 < row["bits"] <= 7200 for row in pictures)
    assert len({row["codec"] for row in pictures}) == 3
    assert (mean["codec"], mean["budget"]) == ("dct (set for each picture)", 900)
    assert f"uses {min(row['bits'] for row in pictures) / 7200:.1%} to" in mean["budget_note"]


def test_each_picture_gets_its_own_best_link(folder, run):
    link = {"best": {"codec": "jpeg", "protection": "none"}, "channel": "clean"}
    results = run(experiment(folder, link=link, bpp=3, trials=1))
    (mean,), pictures = results.rows(), results.per_picture().rows()
    assert len({row["codec"] for row in pictures}) > 1
    assert (mean["codec"], mean["protection"]) == ("(set for each picture)", "none")


def test_unequal_trials_all_count(folder, run):
    link = {"channel": "bsc:ber=1e-2"}
    results = run(experiment(folder, link=link, ci=0.25, trials=150, min_trials=20, audit=False))
    (mean,), pictures = results.rows(), results.per_picture().rows()
    assert len({row["trials"] for row in pictures}) > 1
    assert mean["psnr_y"] == pytest.approx(np.mean([row["psnr_y"] for row in pictures]))
    in_quadrature = np.linalg.norm([row["psnr_y_ci"] for row in pictures]) / 3
    assert mean["psnr_y_ci"] == pytest.approx(in_quadrature, rel=0.3)


def test_batches_keep_the_variance_of_the_mean():
    draws = np.random.default_rng(0).normal(size=(2000, 75))
    squared_errors = [stats.tvar(_in_batches(trials, 50)) / 50 for trials in draws]
    assert np.mean(squared_errors) == pytest.approx(1 / 75, rel=0.03)


def test_a_failed_picture_leaves_no_mean(folder, run):
    def fussy(plane, lost, previous):
        if plane.shape == (64, 96):
            raise RuntimeError("too wide")
        return plane

    results = run(experiment(folder, links=[{"label": "fussy", "conceal": fussy}, {"label": "ok"}]))
    failed, whole = results.rows()
    assert (failed["psnr_y"], failed["bpp"], failed["stopped"]) == (None, None, "failed")
    assert (failed["pictures"], whole["pictures"]) == (2, 3)
    assert failed["error"].startswith("photos/1.png: ")
    assert results.answer.startswith("“ok” gives")
    assert "“fussy” has no mean where a picture has no result: photos/1.png" in results.answer


def test_a_broken_run_has_no_mean_until_it_is_resumed(folder, run, tmp_path):
    whole = run(experiment(folder)).rows()
    with sqlite3.connect(tmp_path / "out/results.sqlite") as database:
        database.execute("DELETE FROM trials WHERE point = 2")
        database.execute("UPDATE entries SET entry = json_set(entry, '$.stopped', NULL)")
    database.close()
    (row,) = tb.open_results(tmp_path / "out").rows()
    assert (row["psnr_y"], row["stopped"]) == (None, "unfinished")
    assert run(experiment(folder)).rows() == whole


def test_a_merge_keeps_a_smaller_set_of_the_same_name_apart(folder, run, tmp_path):
    (three,) = run(experiment(folder), "a").rows()
    run(experiment(folder, trials=2), "b")
    (folder / "10.png").unlink()
    (two,) = run(experiment(folder), "c").rows()
    merged = tb.open_results(*(tmp_path / name for name in "abc"))
    assert [(row["link"], row["pictures"], row["psnr_y"]) for row in merged.rows()] == [
        (row["link"], row["pictures"], row["psnr_y"]) for row in (three, two)
    ]
    pictures = merged.per_picture()
    del merged
    assert len(pictures.trials(1)) == 6


def test_the_commands_give_each_picture_on_request(folder, home, command, tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.report.curves.MOST_SAVED", (1, 0))
    text = f'media = {{ set = "photos" }}\ntrials = 2\nmetrics = "psnr"\nlink.channel = "{NOISY}"'
    (home / "e.toml").write_text(text)
    status, printed, _ = command("run", str(home / "e.toml"), "-o", "a", "--workers", "1")
    assert (status, "the 3 pictures of “photos”" in printed) == (0, True)
    assert command("export", "a", "--per-picture", "-o", "each.json")[0] == 0
    rows, printed = (
        json.loads((tmp_path / "each.json").read_text()),
        command("report", "a", "--per-picture")[1],
    )
    for row, sent in zip(rows, sends(folder, 2), strict=True):
        assert row["psnr_yuv"] == sent.psnr_yuv
        assert any(row["media"] in s and f"{sent.psnr_yuv:.2f} ±" in s for s in printed.split("\n"))
    assert command("replay", "a", "--point", "2", "-o", "two.png")[0] == 0
    assert Image.open("two.png").size == (50, 48)
    status, _, message = command("replay", "a", "--point", "4", "-o", "mean.png")
    assert (status, "Name one of its pictures' points: 1, 2, 3." in message) == (2, True)


def test_a_list_may_be_a_set_and_stand_beside_one_of_its_pictures(run):
    first, second = np.random.default_rng(0).integers(256, size=(2, 16, 24), dtype=np.uint8)
    media = [{"set": [first, second[:, :8]], "label": "pair"}, first]
    results = run(tb.Experiment(media=media, trials=1, metrics="psnr"))
    (alone, mean), pictures = results.rows(), results.per_picture().rows()
    assert (alone["set"], mean["set"], len({row["media"] for row in pictures})) == (None, "pair", 3)
    assert mean["psnr_y"] == pytest.approx((alone["psnr_y"] + pictures[1]["psnr_y"]) / 2)


def test_a_picture_named_like_a_clips_cover_belongs_to_a_set(folder, run):
    (folder / "1.png").rename(folder / "poster.png")
    assert run(experiment(folder, trials=1)).rows()[0]["pictures"] == 3


def test_mistakes_name_their_cause(folder, run, tmp_path):
    many = {"codec": {"name": "dct", "segment": range(1, 61), "quality": range(1, 61)}}
    for media, link, cause in [
        ({"set": folder / "none"}, {}, "no such folder"),
        ({"set": folder / "1.png"}, {}, "it is a file"),
        ({"set": folder / "*.bmp"}, {}, "No pictures were found"),
        ({"set": []}, {}, "should be a folder"),
        ({"set": folder, "path": "camera"}, {}, "takes no path"),
        ({"set": [{"set": folder}]}, {}, "another set"),
        ({"set": folder, "lable": "x"}, {}, "Did you mean 'label'"),
        ({"set": folder}, many, "has 3 pictures, and the limit"),
        (folder, {}, "need one size.*write { set = "),
    ]:
        with pytest.raises(tb.InputError, match=cause):
            run(tb.Experiment(media=media, link=link))
    assert not (tmp_path / "out").exists()
