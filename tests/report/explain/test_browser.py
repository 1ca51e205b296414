"""The page in Chromium, inside the frame that a notebook gives it."""

import base64
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed as tb
from testbed.report.explain import page
from tests.report.browser import chromium
from tests.report.explain.pages import (
    colour,
    data_of,
    grey,
    load_passes,
    partitions,
    pixels,
    read_by_the_page,
    words_of,
)

NAME = "</title><script>document.title='taken'</script> & \"é\""

VISITOR = f"<script>{Path(__file__).with_name('visitor.js').read_text('utf-8')}</script>"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """For each page: its explanation, and what the visitor found."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("Chromium is not on PATH")
    noisy = tb.Link(codec="dct:segment=8", channel="bsc:ber=2e-3")
    lossy = tb.Link(channel=["loss:rate=0.2", "bsc:ber=4e-3"], protection="none:packet=12")
    pages = {
        "grey": tb.explain(noisy, replace(grey(), name=NAME)),
        "clip": tb.explain(lossy, colour(3), frame=1),
        "huffman": tb.explain(noisy.replace(code="huffman"), grey()),
        "unharmed": tb.explain(noisy, grey(), flip=0),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "ROOM_FOR_BITS", 2_000)
        pages["cut"] = tb.explain(noisy.replace(decoder="map:merge=likely"), colour())
    folder, notebook = tmp_path_factory.mktemp("explain"), "<meta charset=utf-8>"
    for label, found in pages.items():
        visitor = VISITOR.replace("${LABEL}", label).replace(
            "STRIDE", "8" if label == "grey" else "16"
        )
        frame = replace(found, html=found.html + visitor)._repr_html_()
        notebook += f'<div style="width: {1000 if label == "grey" else 340}px">{frame}</div>'
    (folder / "notebook.html").write_text(notebook, "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr", "--dump-dom"]
    flags += [f"--user-data-dir={folder / 'profile'}", "--window-size=1100,5000"]
    # In a process of its own, a frame may finish loading before it is told its size.
    flags += ["--disable-features=IsolateSandboxedIframes"]
    command = [browser, *flags, (folder / "notebook.html").as_uri()]
    log = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300).stderr
    said = dict(re.findall(r"found (\w+) ([\w+/=]+)\.", log))
    assert said.keys() == pages.keys(), log[-2000:]
    return {label: (pages[label], json.loads(base64.b64decode(said[label]))) for label in pages}


def test_every_page_works_offline_and_fits_a_phone(visits):
    for label, (explanation, found) in visits.items():
        assert (found["errors"], found["requests"]) == ([], 0)
        assert found["overflow"] <= 0
        assert found["width"] == (1000 if label == "grey" else 340)
        assert not re.search("undefined|NaN|null|object", json.dumps(found["blocks"]))
        shown = [pixels(explanation, view) for view in found["views"]]
        assert found["sums"] == [int(rgb.sum()) + 255 * rgb[..., 0].size for rgb in shown]


def test_a_click_shows_that_blocks_segment_passes_and_codewords(visits, tab):
    explanation, found = visits["grey"]
    tab.send("Page.navigate", url="about:blank")
    load_passes(tab)
    data, checked = read_by_the_page(tab, explanation), 0
    for block in found["blocks"]:
        place = block["y"] // 8 * data["grid"][1] + block["x"] // 8
        parts = [(number, part) for number, _, part in partitions(data) if place in part["places"]]
        assert block["where"].endswith(f"x {block['x']}, y {block['y']}")
        for seen, (number, part) in zip(block["tabs"], parts, strict=bool(parts)):
            item = part["places"].index(place)
            assert block["where"].startswith(f"Segment {number},")
            assert seen["item"] == f"The codewords of block {item + 1}"
            ways = [way for way in ("forward", "backward") if part[way]]
            for table, way in zip(seen["tables"], [None, *ways], strict=True):
                words = [word for word in words_of(part, way) if word.item == item]
                meanings = [word.meaning + " ✕" * word.misread for word in words]
                assert table == meanings[:: -1 if way == "backward" else 1]
            if part["backward"]:
                checked, merge = checked + 1, seen["story"].partition("5. The same")[0]
                for way, end in (("forward", "front"), ("backward", "back")):
                    assert part["page"][way]["reason"] in seen["story"]
                    kept = re.search(rf"(\d+) blocks? from the {end}", merge)
                    assert int(kept[1] if kept else 0) == part["fates"].lower().count(way[0])
    assert checked > 10


def test_it_opens_on_two_way_decoding_and_follows_the_keys(visits):
    _, found = visits["grey"]
    assert re.search("1 flipped bit.*from the front and .* from the back", found["opening"])
    last, (up, right, first, second, again) = found["blocks"][-1], found["keys"]
    assert up.endswith(f"x {last['x']}, y {last['y'] - 8}")
    assert right.endswith(f"x {min(last['x'] + 8, 120)}, y {last['y'] - 8}")
    assert first == again != second
    assert found["flipInView"]


def test_it_says_why_there_is_nothing_to_show(visits):
    expected = {
        "huffman": "cannot be read from the back",
        "clip": "The receiver never found them",
        "cut": "no room for this segment",
    }
    for label, sentence in expected.items():
        assert sentence in json.dumps(visits[label][1]["blocks"])
    opening = visits["unharmed"][1]["opening"]
    assert re.search("Header. .* 1 flipped bit, in the sequence number.* cost no block", opening)


def test_a_name_stays_text(visits):
    assert visits["grey"][1]["title"] == f"{NAME}: trial 0, seed 0"


@pytest.mark.parametrize("width", [1100, 360])
def test_a_bit_flipped_on_the_page_is_read_as_the_command_reads_it(tab, tmp_path, width):
    link, media = (
        tb.Link(codec="dct:segment=16", decoder="auto:merge=likely", channel="bsc:ber=1e-3"),
        grey(),
    )
    tb.explain(link, media, flip=1500).save(tmp_path / "page.html")
    tab.open(tmp_path / "page.html", width)
    before, point = tab("one('#story').textContent"), tab.click if width > 500 else tab.touch
    tab("one('#try').click()")
    tab.press("ArrowRight")
    tab.press("PageDown")
    top = tab("one('#codewords').getBoundingClientRect().top")
    tab.press("Enter")
    assert tab("one('#codewords').getBoundingClientRect().top") == pytest.approx(top, abs=1)
    point("#codewords .pointed + .bit")
    tab("until(() => one('#command').textContent.split('--flip').length > 3)")
    flips = [int(bit) for bit in re.findall(r"--flip (\d+)", tab("one('#command').textContent"))]
    assert flips == [1500, 1521, 1522]
    again = tb.explain(link, media, flip=flips)
    (part,) = [part for *_, part in partitions(data_of(again)) if part["hit"]]
    shown = tab("[state.part.fates, state.part.alone, state.part.forward.stop]")
    assert shown == [part["fates"], part["alone"], part["forward"]["stop"]]
    redrawn = tab("[...redrawn(state.segment).getContext('2d').getImageData(0, 0, 128, 96).data]")
    decoded = pixels(again, "before")[..., 0].astype(int)
    assert np.abs(decoded - pixels(again, "sent")[..., 0]).max() > 10
    assert np.abs(np.reshape(redrawn[::4], decoded.shape) - decoded).max() <= 2

    point("#header summary")
    tab("until(() => one('#header').open)")
    for count in range(1, 5):
        point(f"#fields div:last-child > button:nth-of-type({count})")
        tab(f"until(() => all('#fields .wrong').length === {count})")
        assert ("whole segment is lost" in tab("one('#header-story').textContent")) == (count > 3)
    flips = [int(bit) for bit in re.findall(r"--flip (\d+)", tab("one('#command').textContent"))]
    assert [p["forward"] for *_, p in partitions(data_of(tb.explain(link, media, flip=flips)))] == [
        None
    ] * 2
    point("#undo")
    tab("until(() => one('#undo').disabled)")
    assert tab("[one('#story').textContent, errors]") == [before, []]
    assert tab("document.documentElement.scrollWidth <= screen.width")
