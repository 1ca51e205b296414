"""The report as a reader uses it: by mouse, by keyboard, and on a phone."""

import time
from xml.etree import ElementTree

import numpy as np
import pytest

import testbed as tb
from tests.report.browser import chromium
from tests.report.test_page import HOSTILE, small

OUTSIDE = "</script><img src=x onerror=alert(1)>"
CURRENT = "one('#viewer .current')"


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
def clip(tmp_path_factory):
    """Each frame is brighter than the last, so that what a player shows tells its number."""
    folder = tmp_path_factory.mktemp("clip")
    frames = small()[None] // 8 + 25 * np.arange(8, dtype=np.uint8)[:, None, None]
    (folder / "clip.yuv").write_bytes(frames.tobytes())
    experiment = tb.Experiment(
        media={"path": folder / "clip.yuv", "size": "96x96", "pixel_format": "gray"},
        trials=1,
        metrics="psnr",
        link={"codec": "dct:gop=1", "channel": "loss:rate=0.2", "conceal": ["none", "bilinear"]},
    )
    results = tb.run(experiment, folder, workers=1)
    errors = [
        [
            np.mean((got[0] - sent.astype(float)) ** 2)
            for got, sent in zip(results.replay(n, 0).received, frames, strict=True)
        ]
        for n in (1, 2)
    ]
    return folder / "report.html", int(np.max(errors, axis=0).argmax()), frames.mean(axis=(1, 2))


def drawn(tab):
    """Each mark's value, read off the y axis."""
    ticks = tab("all('.drawing .y').map(t => [t.getAttribute('y') - 0.35 * 12, +t.textContent])")
    marks = tab("all('.curve [transform]').map(m => m.transform.baseVal[0].matrix.f)")
    return np.sort(np.polyval(np.polyfit(*np.transpose(ticks), 1), marks))


def checked(tab):
    return tab("all('.legend :checked:enabled').map(box => box.parentElement.textContent)")


def test_the_reader_switches_links_scores_and_pictures(tab, stills):
    page, results = stills

    def expected(key, rows, outside=()):
        means = [row[key] for row in rows if row["link"] in checked(tab)]
        return pytest.approx(sorted([*means, *outside]), rel=1e-3)

    tab.open(page)
    assert tab("document.title") == "</title><b>Eleven"
    assert (len(checked(tab)), checked(tab)[-1]) == (9, f"{OUTSIDE} (outside)")
    assert drawn(tab) == expected("psnr_y", results.rows(), [25, 20.5])
    assert drawn(tab).min() - 2 < tab("Math.min(...texts('.drawing .y'))")
    tab.click(".legend input")
    assert drawn(tab) == expected("psnr_y", results.rows(), [25, 20.5])
    assert len(checked(tab)) == 8
    tab.click(".plot summary")
    tab("until(() => one('.plot details button'))")
    tab.click(".plot details button")
    tab("one('.legend input').focus()")
    tab.press(" ")
    assert set(HOSTILE) < set(checked(tab))
    tab.choose("#score", "SSIM")
    assert (len(checked(tab)), drawn(tab)) == (11, expected("ssim_y", results.rows()))
    second = results.per_picture().rows()[22:]
    tab.choose("#view", second[0]["media"])
    tab.click(".plot summary")
    tab("until(() => one('.plot details button'))")
    assert drawn(tab) == expected("ssim_y", second)
    assert len(tab("texts('#each-picture tbody tr')")) == 44


def test_a_plot_is_legible_on_a_phone_and_saves_at_a_columns_width(tab, stills, tmp_path):
    tab.open(stills[0], 360)
    boxes = tab("all('.drawing text').map(t => t.getBoundingClientRect().toJSON())")
    assert all(0 <= box["left"] < box["right"] <= 360 and box["height"] >= 12 for box in boxes)
    tab.touch(".curve [transform]")
    assert tab("one('.readout').textContent") == f"{OUTSIDE} (outside): 25.00 dB at 0.001"
    tab.send("Page.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
    tab.click(".plot > .controls button")
    for _ in range(1200):
        if (tmp_path / "psnr_y.svg").exists():
            break
        time.sleep(0.05)
    svg = ElementTree.parse(tmp_path / "psnr_y.svg").getroot()
    assert (svg.get("width"), OUTSIDE in "".join(svg.itertext())) == ("3.5in", True)


def test_a_picture_is_enlarged_and_flipped_in_place(tab, stills):
    def place():
        return tab(f"[{CURRENT}.src, {CURRENT}.alt, {CURRENT}.getBoundingClientRect().toJSON()]")

    tab.open(stills[0])
    names = tab("texts('.pictures strong')")
    tab.click(".pictures img")
    first, name, box = place()
    assert (first, name, box["width"] > 500) == (tab("one('.pictures img').src"), "Original", True)
    tab.click(".stage")
    assert place()[1:] == [f"Received: {names[1]}", box]
    tab.press("z")
    zoomed = place()[2]
    tab.press("ArrowRight")
    assert place()[1:] == [f"Received: {names[2]}", zoomed]
    assert zoomed["width"] == pytest.approx(2 * box["width"], abs=2)
    tab.press("d")
    assert place()[1] == f"Damage map: {names[2]}"
    tab.press("Escape")
    assert tab("[one('#viewer').open, document.activeElement.alt]") == [False, "Original"]
    tab.press("Enter")
    tab.press("ArrowLeft")
    assert tab("one('.what').textContent").startswith(f"{names[-1]}; ")

    tab.open(stills[0], 360)
    tab.touch(".pictures img")
    tab("until(() => one('#viewer').open)")
    for across, expected in [(-100, 1), (0, 2), (100, 1)]:
        tab.touch(".stage", across)
        assert tab(f"{CURRENT}.alt") == f"Received: {names[expected]}"


def test_a_clip_opens_on_its_worst_frame_and_flips_on_that_frame(tab, clip):
    page, worst, brightness = clip

    def frames(selector):
        """That of the first, by its pixels; and those of all, by their clocks."""
        clips = f"all('{selector}')"
        tab(f"until(() => {clips}.every(clip => clip.readyState > 1 && !clip.seeking))")
        mean = tab(
            f"""{{ const canvas = new OffscreenCanvas(96, 96).getContext("2d");
            canvas.drawImage({clips}[0], 0, 0);
            const {{ data }} = canvas.getImageData(0, 0, 96, 96);
            data.reduce((sum, v, n) => n % 4 ? sum : sum + v) }}"""
        )
        clocks = tab(f"{clips}.map(clip => Math.floor(clip.currentTime / clip.duration * 8))")
        return {int(np.abs(brightness - mean / 96**2).argmin()), *clocks}

    tab.open(page, 360)
    if not tab("one('video').canPlayType('video/mp4; codecs=avc1.64001e')"):
        pytest.skip("This Chromium cannot play H.264")
    assert worst > 0
    assert frames(".pictures video") == {worst}
    assert f"opens on frame {worst + 1}, the worst" in tab("one('.exhibit').textContent")
    tab.click(".pictures video")
    tab.press("ArrowRight")
    assert frames(".stack video") == {worst}
    tab.press(",")
    assert frames(".stack video") == {worst - 1}
    tab.press("Escape")
    tab("until(() => one('.exhibit .worst'))")
    assert frames(".pictures video") == {worst - 1}
    tab.click(".play")
    tab(f"until(() => one('.transport input').value != {worst - 1})")
    tab.click(".worst")
    assert frames(".pictures video") == {worst}
