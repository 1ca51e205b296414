"""The report as a reader uses it: by mouse, by keyboard, and on a phone."""

import base64
import io
import re
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy import stats

import testbed as tb
from tests.report.browser import chromium
from tests.report.firefox import firefox
from tests.report.test_page import HOSTILE, small

OUTSIDE = "</script><img src=x onerror=alert(1)>"
CURRENT = "one('#viewer canvas')"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture(autouse=True)
def _works_offline_and_fits(tab):
    yield
    assert tab("[errors, performance.getEntriesByType('resource').length]") == [[], 0]
    assert tab("document.documentElement.scrollWidth <= screen.width")


@pytest.fixture(scope="module")
def stills(tmp_path_factory):
    """Eleven links on a set of two, and an outside curve."""
    folder = tmp_path_factory.mktemp("stills")
    (folder / "theirs.csv").write_text(f"label,ber,psnr_y\n{OUTSIDE},1e-3,25\n{OUTSIDE},5e-3,20.5")
    labels = HOSTILE + [f"link {n}" for n in range(8)]
    experiment = tb.Experiment(
        title="</title><b>Eleven",
        media={"set": [small(), small()[:40]], "label": "<i>"},
        curves=folder / "theirs.csv",
        trials=2,
        link={"channel": {"name": "bsc", "ber": [1e-3, 1e-2]}},
        links=[{"label": text, "codec": f"dct:segment={n + 1}"} for n, text in enumerate(labels)],
    )
    results = tb.run(experiment, folder, workers=1, report=False)
    (folder / "theirs.csv").unlink()
    return tb.open_results(folder).report(folder), results


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Points 1 and 2 are the RVLC's, and 3 and 4 Huffman's."""
    folder = tmp_path_factory.mktemp("pair")
    experiment = tb.Experiment(
        media=[small()],
        trials=20,
        metrics="psnr",
        predict=True,
        versus=[["RVLC", "Huffman"]],
        link={"codec": "dct:segment=12", "channel": {"name": "bsc", "ber": [2e-3, 1e-2]}},
        links=[{"label": label, "code": label.lower()} for label in ("RVLC", "Huffman")],
    )
    return folder / "report.html", tb.run(experiment, folder, workers=1)


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Each frame is brighter than the last, so that what a player shows tells its number."""
    folder = tmp_path_factory.mktemp("clip")
    frames = small()[None] // 8 + 25 * np.arange(8, dtype=np.uint8)[:, None, None]
    (folder / "clip.yuv").write_bytes(frames.tobytes())
    experiment = tb.Experiment(
        media={"path": folder / "clip.yuv", "size": "96x96", "pixel_format": "gray"},
        trials=5,
        metrics="psnr",
        link={"codec": "dct:gop=1", "channel": "loss:rate=0.2", "conceal": ["none", "bilinear"]},
    )
    results = tb.run(experiment, folder, workers=1)
    return folder / "report.html", results, frames


def drawn(tab, section="#plots"):
    """Each mark's value, read off the y axis."""
    ticks = tab(
        f"""all('{section} .y').map(t =>
            [t.getAttribute('y') - 0.35 * 12, +t.textContent.replace('−', '-')])"""
    )
    marks = tab(f"all('{section} .curve [transform]').map(m => m.transform.baseVal[0].matrix.f)")
    return np.sort(np.polyval(np.polyfit(*np.transpose(ticks), 1), marks))


def checked(tab):
    return tab("all('#plots :checked:enabled:not(option)').map(b => b.parentElement.textContent)")


def pixels(tab, selector):
    """Of each canvas, as RGB."""
    urls = tab(f"painted().then(() => all('{selector}').map(canvas => canvas.toDataURL()))")
    files = (io.BytesIO(base64.b64decode(url.partition(",")[2])) for url in urls)
    return [np.asarray(Image.open(file).convert("RGB"), int) for file in files]


def test_the_reader_switches_links_scores_and_pictures(tab, stills):
    page, results = stills

    def expected(key, rows, outside=()):
        means = [row[key] for row in rows if row["link"] in checked(tab)]
        return pytest.approx(sorted([*means, *outside]), rel=1e-3)

    tab.open(page)
    assert tab("document.title") == "</title><b>Eleven"
    assert (len(checked(tab)), checked(tab)[-1]) == (9, f"{OUTSIDE} (outside)")
    assert drawn(tab) == expected("psnr_y", results.rows(), [25, 20.5])
    assert drawn(tab).min() - 2 < tab("Math.min(...texts('#plots .y'))")
    tab.click("#plots .legend input")
    assert drawn(tab) == expected("psnr_y", results.rows(), [25, 20.5])
    assert len(checked(tab)) == 8
    tab.click("#plots summary")
    tab("until(() => one('#plots details button'))")
    tab.click("#plots details button")
    tab("one('#plots .legend input').focus()")
    tab.press(" ")
    assert set(HOSTILE) < set(checked(tab))
    tab.choose("#plots .score", "SSIM")
    assert (len(checked(tab)), drawn(tab)) == (11, expected("ssim_y", results.rows()))
    second = results.per_picture().rows()[22:]
    tab.choose("#plots .view", second[0]["media"])
    tab.click("#plots summary")
    tab("until(() => one('#plots details button'))")
    assert drawn(tab) == expected("ssim_y", second)
    assert len(tab("texts('#each-picture tbody tr')")) == 44


def test_it_opens_on_the_paired_difference_and_shows_the_predictions(tab, pair):
    page, results = pair
    trials = {n: np.array([t["psnr_y"] for t in results.trials(n)]) for n in range(1, 5)}
    gaps = [trials[1] - trials[3], trials[2] - trials[4]]
    tab.open(page)
    assert tab("one('#differences .drawing').getBoundingClientRect().bottom < innerHeight")
    assert "psnr_y" not in tab("document.body.innerText.replace(/figures\\/\\S+/g, '')")
    means = sorted(gap.mean() for gap in gaps)
    assert drawn(tab, "#differences") == pytest.approx(means, abs=0.01)
    tab("one('#differences .drawing').focus()")
    for gap in gaps:
        tab.press("ArrowRight")
        mean, width = re.search(r": (\S+) ± (\S+)", tab("one('.readout').textContent")).groups()
        student = stats.sem(gap) * stats.t.ppf(0.975, len(gap) - 1)
        assert float(mean) == pytest.approx(gap.mean(), abs=0.006)
        assert student - 0.006 < float(width) < 1.2 * student + 0.006  # widened for skewness
    tab.choose("#plots .reference", "RVLC")
    assert -drawn(tab)[::-1] == pytest.approx(means, abs=0.01)
    keys = ("psnr_y_pooled", "predicted_psnr_y_pooled")
    both = sorted(row[key] for row in results.rows() for key in keys)
    assert drawn(tab, "#predictions") == pytest.approx(both, abs=0.02)


def test_the_pictures_open_on_the_pair_that_differs_most_and_no_figure_breaks(tab, tmp_path):
    concealed = {"same": "auto", "twin": "auto", "bare": "none"}
    experiment = tb.Experiment(
        media=[small()],
        trials=3,
        metrics="psnr",
        versus=[["same", "twin"], ["same", "bare"]],
        link={"codec": "dct:segment=12", "channel": {"name": "bsc", "ber": [0, 5e-3]}},
        links=[{"label": label, "conceal": method} for label, method in concealed.items()],
    )
    tb.run(experiment, tmp_path, workers=1)
    tab.open(tmp_path / "report.html", 390)
    assert tab("texts('.pictures strong')") == ["same", "bare"]
    assert tab("one('.condition').value") == "at a bit error rate of 5e-3"
    tab("all('p, li').forEach(line => line.style.width = '1px')")
    assert tab("texts('#answer .whole, .reason .whole')").count("5e-3") >= 3
    assert tab("all('p .whole').every(figure => figure.getClientRects().length === 1)")


def test_a_phone_shows_every_score_and_saves_each_plot_under_its_own_name(tab, stills, tmp_path):
    tab.open(stills[0], 360)
    tab("all('details').forEach(each => each.open = true)")
    boxes = tab("all('.drawing text, td.number').map(t => t.getBoundingClientRect().toJSON())")
    boxes = [box for box in boxes if box["width"]]
    assert len(boxes) > 300
    assert all(0 <= box["left"] < box["right"] <= 360 and box["height"] >= 12 for box in boxes)
    tab.touch("#plots .curve [transform]")
    said = tab("one('#plots .readout').textContent")
    assert said == f"{OUTSIDE} (outside): 25.00 dB at Bit error rate = 0.001"
    tab.send("Page.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
    views = tab("texts('#plots .view option')")
    for view in views:
        tab.choose("#plots .view", view)
        tab.click("#plots .plot > .controls button")
    for _ in range(1200):
        if len(saved := list(tmp_path.glob("psnr_y-*.svg"))) == len(views) == 3:
            break
        time.sleep(0.05)
    assert not any("(" in path.name for path in saved)  # as a browser would mark a name taken
    roots = [ElementTree.parse(path).getroot() for path in saved]
    assert [svg.get("width") for svg in roots] == ["3.5in"] * 3
    assert any(OUTSIDE in "".join(svg.itertext()) for svg in roots)


def test_the_reader_chooses_a_condition_and_a_trial_and_compares_two_links(tab, pair):
    page, results = pair
    tab.open(page)
    tab.choose(".condition", "at a bit error rate of 1e-2")
    worst = min((t for n in (2, 4) for t in results.trials(n)), key=lambda t: t["psnr_y"])["trial"]
    tab.choose(".trial", f"{worst}: the worst")
    tab.choose(".layout", "their difference")
    replays = [results.replay(point, worst) for point in (2, 4)]
    first, second = (next(iter(each.received))[0].astype(int) for each in replays)
    left, right, difference = pixels(tab, ".pictures canvas")
    assert np.array_equal([left[..., 0], right[..., 0]], [first, second])
    assert np.array_equal(difference.any(axis=2), first != second)
    closer = np.abs(first - small()) < np.abs(second - small())
    assert np.array_equal(difference[..., 2] > difference[..., 0], closer)
    tab.click(".exhibit .damage")
    for shown, replay in zip(pixels(tab, ".pictures canvas"), replays, strict=False):
        assert np.array_equal(np.ptp(shown, axis=2) > 100, next(iter(replay.damage))[0] > 0)


def test_a_picture_is_enlarged_and_flipped_in_place_and_back_closes_it(tab, stills):
    def place():
        return tab(f"[{CURRENT}.ariaLabel, {CURRENT}.getBoundingClientRect().toJSON()]")

    tab.open(stills[0])
    names, tiles = tab("texts('.pictures strong')"), pixels(tab, ".pictures canvas")
    tab.click(".pictures canvas")
    name, box = place()
    assert (name, box["width"] > 500) == ("Original", True)
    tab.click(".stage")
    assert place() == [names[1], box]
    tab.press("ArrowRight")
    assert np.array_equal(pixels(tab, "#viewer canvas")[0], tiles[2])
    tab.press("z")
    assert place()[1]["width"] == pytest.approx(2 * box["width"], abs=2)
    tab.press("d")
    assert np.ptp(pixels(tab, "#viewer canvas")[0], axis=2).any()
    tab.press("Escape")
    tab("until(() => !history.state)")
    assert tab("document.activeElement.ariaLabel") == "Enlarge: Original"
    tab.press("Enter")
    tab.press("ArrowLeft")
    assert tab("one('.what').textContent").startswith(f"{names[-1]}; ")
    tab("history.back(), until(() => !one('#viewer').open)")
    assert tab("[location.href, history.state]") == [stills[0].as_uri(), None]

    tab.open(stills[0], 360)
    tab.touch(".pictures canvas")
    tab("until(() => one('#viewer').open)")
    for across, expected in [(-100, 1), (0, 2), (100, 1)]:
        tab.touch(".stage", across)
        assert tab(f"{CURRENT}.ariaLabel") == names[expected]


def test_one_control_keeps_the_clips_in_step_and_finds_the_worst_frame(tab, clip):
    page, results, sent = clip
    received = {
        (point, trial): np.array([luma for (luma,) in results.replay(point, trial).received], float)
        for point in (1, 2)
        for trial in range(5)
    }
    errors = {key: np.mean((own - sent) ** 2, axis=(1, 2)) for key, own in received.items()}

    def shown(trial):
        """The frame that the control names, and that which each clip's pixels are nearest to."""
        tiles, clips = (
            pixels(tab, ".pictures canvas"),
            [sent, received[2, trial], received[1, trial]],
        )
        gaps = (
            np.abs(own - tile[..., 0]).mean(axis=(1, 2))
            for tile, own in zip(tiles, clips, strict=True)
        )
        return {
            int(tab("one('.transport output').textContent").split()[1]),
            *(g.argmin() for g in gaps),
        }

    tab.open(page, 360)
    if not tab("one('video').canPlayType('video/mp4; codecs=avc1.64001e')"):
        pytest.skip("This Chromium cannot play H.264")
    typical = int(tab("one('.trial').value").partition(":")[0])
    assert shown(typical) == {np.maximum(errors[1, typical], errors[2, typical]).argmax()}
    victim = max(errors, key=lambda key: np.log(errors[key]).mean())
    trial, frame = victim[1], errors[victim].argmax()
    assert trial != typical
    tab.touch(".worst-of-all")
    tab(f"until(() => parseInt(one('.trial').value) === {trial})")
    assert shown(trial) == {frame}
    step, key = (-1, ",") if frame > 1 else (1, ".")
    tab.click(".back" if step < 0 else ".on")
    assert shown(trial) == {frame + step}
    tab.click(".pictures canvas")
    tab.press(key)
    tab.press("Escape")
    tab("until(() => one('.exhibit .worst'))")
    assert shown(trial) == {frame + 2 * step}
    tab.click(".play")
    tab(f"until(() => one('.transport input').value != {frame + 2 * step})")
    tab.click(".play")
    assert len(shown(trial)) == 1


def test_firefox_draws_the_plots_pictures_clips_and_an_explanation(pair, clip, tmp_path):
    explained = tmp_path / "explained.html"
    tb.explain(tb.Link(codec="dct:segment=12"), tb.load(small()), flip=900).save(explained)
    with firefox(tmp_path) as window:
        window.open(pair[0], 1100)
        assert drawn(window) == pytest.approx(sorted(r["psnr_y"] for r in pair[1].rows()), rel=1e-3)
        point, trial = map(int, re.findall(r"\d+", window("texts('.pictures span')[1]")))
        ((luma,),) = pair[1].replay(point, trial).received
        assert np.array_equal(pixels(window, ".pictures canvas")[0][..., 0], luma)
        window.click(".pictures button")
        window("history.back(), until(() => !one('#viewer').open)")

        window.open(clip[0], 500)  # its narrowest
        assert window(
            "all('td.number').every(td => td.getBoundingClientRect().right <= innerWidth)"
        )
        if window("one('video').canPlayType('video/mp4; codecs=avc1.64001e')"):
            window.click(".worst-of-all")
            window.click(".back")
            frame = int(window("one('.transport output').textContent").split()[1])
            original = pixels(window, ".pictures canvas")[0][..., 0]
            assert np.abs(clip[2] - original).mean(axis=(1, 2)).argmin() == frame

        window.open(explained, 1100)
        before = window("one('#story').textContent")
        window.click("#codewords .pointed")
        assert window("one('#story').textContent").startswith("This is the segment with your own")
        window.click("#undo")
        assert window("one('#story').textContent") == before
