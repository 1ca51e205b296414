"""The page in Chromium, inside the frame that a notebook gives it."""

import base64
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import testbed as tb
from testbed.report.explain import page
from tests.report.explain.pages import colour, data_of, grey, partitions, pixels, words_of

NAME = "</title><script>document.title='taken'</script> & \"é\""

VISITOR = f"<script>{Path(__file__).with_name('visitor.js').read_text('utf-8')}</script>"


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
        patch.setattr(page, "TRANSCRIPT_BYTES", 20_000)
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
        shown = [pixels(explanation, view) for view in ("sent", "before", "after")]
        assert found["sums"] == [int(rgb.sum()) + 255 * rgb[..., 0].size for rgb in shown]


def test_a_click_shows_that_blocks_segment_passes_and_codewords(visits):
    explanation, found = visits["grey"]
    data, checked = data_of(explanation), 0
    for block in found["blocks"]:
        place = block["y"] // 8 * data["grid"][1] + block["x"] // 8
        parts = [(number, part) for number, _, part in partitions(data) if place in part["places"]]
        assert block["where"].endswith(f"x {block['x']}, y {block['y']}")
        for tab, (number, part) in zip(block["tabs"], parts, strict=True):
            item = part["places"].index(place)
            assert block["where"].startswith(f"Segment {number},")
            assert tab["item"] == f"The codewords of block {item + 1}"
            ways = [way for way in ("forward", "backward") if part[way]]
            for table, way in zip(tab["tables"], [None, *ways], strict=True):
                words = [word for word in words_of(data, part, way) if word.item == item]
                meanings = [word.meaning + " ✕" * word.misread for word in words]
                assert table == meanings[:: -1 if way == "backward" else 1]
            if part["backward"]:
                checked += 1
                for way, end in (("forward", "front"), ("backward", "back")):
                    assert part[way]["reason"] in tab["story"]
                    kept = re.search(rf"(\d+) blocks? from the {end}", tab["story"])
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
    assert "arrived intact, and it is shown as it was sent" in visits["unharmed"][1]["opening"]


def test_a_name_stays_text(visits):
    assert visits["grey"][1]["title"] == f"{NAME}: trial 0, seed 0"
