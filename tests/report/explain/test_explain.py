import json
from pathlib import Path

import numpy as np
import pytest

import testbed as tb
from testbed.report.explain import page
from tests.report.explain.pages import bits_of, data_of, grey, partitions, pixels

SHORT = "dct:segment=8"


def test_the_command_writes_what_python_does(command):
    tb.save(grey(), "crop.png")
    options = ["--channel", "bsc:ber=2e-3", "--trial", "3", "--seed", "2"]
    status, out, _ = command("explain", "crop.png", *options, "-o", "page.html", "--json")
    twin = tb.explain(tb.Link(channel="bsc:ber=2e-3"), tb.load("crop.png"), trial=3, seed=2)
    assert status == 0
    assert json.loads(out) == {**twin.to_dict(), "page": "page.html"}
    assert Path("page.html").read_text("utf-8") == twin.html


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--flip 5 --codec jpeg", "the codec 'jpeg'"),
        ("--flip 5 --trial 0", "not both"),
        ("--flip -1", "flip is a whole number"),
        ("--flip 5 --flip 5", "only once"),
        ("--flip 999999999999", "There is no bit"),
        ("--flip 99999999999999999999999", "flip is a whole number"),
        ("--flip 5 --frame 1", "There is no frame 1"),
        ("--channel bsc:ber=0.01 --trial -2", "trial is a whole number"),
        ("--channel bsc:ber=0.01 --seed -2", "seed is a whole number"),
        ("--trial 1", "The channel is clean"),
        ("--flip 5 -o page.pdf", "must end in .html"),
        ("--flip 5 -o crop.png", "also an input"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(command, arguments, cause):
    tb.save(grey(), "crop.png")
    status, out, errors = command("explain", "crop.png", "-o", "page.html", *arguments.split())
    assert (status, out) == (2, "")
    assert cause in errors
    assert [path.name for path in Path().iterdir()] == ["crop.png"]


@pytest.mark.parametrize("flip", [1.5, "12", True, [], [3, None]])
def test_a_flip_is_a_whole_number(flip):
    with pytest.raises(tb.InputError, match="flip"):
        tb.explain(tb.Link(), grey(), flip=flip)


def test_with_no_damage_named_it_shows_a_flip_that_can_be_seen_and_says_how_to_repeat_it():
    example = tb.explain(tb.Link(), grey())
    facts = example.to_dict()
    assert f"--codec dct:segment=16 --flip {facts['flip'][0]}" in " ".join(example.notes)
    again = tb.explain(tb.Link(codec="dct:segment=16"), grey(), flip=facts["flip"])
    assert again.to_dict()["psnr_y"] == facts["psnr_y"]
    sent, shown, alone = (
        pixels(example, view).astype(int) for view in ("sent", "after", "forward")
    )
    assert np.abs(shown - sent).max() > 30
    assert ((alone - sent) ** 2).sum() > 2 * ((shown - sent) ** 2).sum()


def test_the_page_does_not_name_the_users_folders(tmp_path):
    folder = tmp_path / "private"
    folder.mkdir()
    (folder / "losses.txt").write_text("0001" * 100)
    tb.save(grey(), folder / "crop.png")
    link = tb.Link(channel=f"trace:path={folder}/losses.txt")
    text = tb.explain(link, tb.load(folder / "crop.png")).html
    assert ("private" in text, "path=losses.txt" in text) == (False, True)


def test_the_last_bit_can_be_flipped_and_the_next_cannot():
    link, media = tb.Link(codec=SHORT), grey()
    prepared = link.prepare(media)
    last = prepared.bits - prepared.header_bits - 1
    assert tb.explain(link, media, flip=last).to_dict()["segments_hit"] == 1
    with pytest.raises(tb.InputError, match=f"0 to {last}"):
        tb.explain(link, media, flip=last + 1)


def test_a_flip_that_parity_corrects_harms_nothing():
    link = tb.Link(codec=SHORT, protection="rs:rate=0.9", channel="bsc:ber=1e-4")
    found, unwarned = (tb.explain(each, grey(), flip=900) for each in (link, tb.Link()))
    assert "expects no bit errors" not in found.html
    assert "expects no bit errors" in unwarned.html
    assert "No segment was harmed" in str(found)
    assert found.to_dict()["psnr_y"] == found.to_dict()["psnr_y_clean"]


def test_map_shows_the_flip_and_its_own_repair_apart():
    link = tb.Link(codec=SHORT, code="rvlc:distance=3", decoder="map:merge=likely")
    (part,) = [p for _, _, p in partitions(data_of(tb.explain(link, grey(), flip=300))) if p["hit"]]
    unit = part["codewords"]
    assert bits_of(unit, "arrived") != unit["sent"] == bits_of(unit, "read")
    assert set(part["fates"]) == {"i"}


def test_a_clip_opens_at_the_frame_that_was_hit_and_later_ones_inherit_the_damage():
    link, media = tb.Link(decoder="discard"), grey(4)
    bit = link.prepare(media).transmission.groups[0].size + 100
    assert tb.explain(link, media, flip=bit).to_dict()["frame"] == 1
    earlier, later = (data_of(tb.explain(link, media, flip=bit, frame=n)) for n in (0, 3))
    assert [*partitions(earlier)] == [*partitions(later)] == []
    assert set(earlier["harm"]) == {"0"} != set(later["harm"])


def test_what_does_not_fit_is_left_out_and_said(monkeypatch):
    link = tb.Link(codec=SHORT, channel="bsc:ber=1e-2")
    whole = tb.explain(link, grey())
    monkeypatch.setattr(page, "ROOM_FOR_BITS", 6_000)
    cut = tb.explain(link, grey())
    segments = [each for each in data_of(cut)["segments"] if any(p["hit"] for p in each["parts"])]
    missing = sum("codewords" not in segment["parts"][0] for segment in segments)
    assert 0 < missing == cut.to_dict()["segments_left_out"] < len(segments)
    assert "codewords" in segments[0]["parts"][0]
    assert (
        f"codewords of {missing} of the {len(segments)} damaged segments are left out" in cut.html
    )
    assert len(cut.html) < len(whole.html) - 5_000
    fates = [[part["fates"] for *_, part in partitions(data_of(each))] for each in (whole, cut)]
    assert fates[0] == fates[1]
    assert whole.to_dict()["segments_left_out"] == 0
