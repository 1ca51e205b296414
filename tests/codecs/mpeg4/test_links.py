"""The codec in the chain, and on the command line."""

import json

import numpy as np
import pytest

import testbed as tb
from tests.codecs.mpeg4.peers import (
    THEIRS,
    ffmpeg_file,
    ffmpeg_frames,
    mse,
    noisy,
    our_frames,
    our_stream,
    psnr,
)


def test_an_ordinary_file_is_written_and_read_back(command, clip, tmp_path):
    tb.save(clip, "clip.y4m")
    assert (
        command("encode", "clip.y4m", "--codec", "mpeg4:qp=6,packet=60", "-o", "ours.m4v")[0] == 0
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["clip.y4m", "ours.m4v"]
    data = (tmp_path / "ours.m4v").read_bytes()
    assert psnr(ffmpeg_frames(data), list(clip)) > 33
    (tmp_path / "hit.m4v").write_bytes(noisy(data, 1e-3, 0))
    status, output, errors = command("decode", "hit.m4v", "-o", "out.y4m", "--json")
    facts, written = json.loads(output), tb.load("out.y4m")
    assert (status, facts["frames"], len(written)) == (0, 8, 8)
    assert written.format.frame_rate == clip.format.frame_rate
    assert facts["packets_damaged"] > 0
    assert "taken to be 0.001" in errors


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("encode bunny --frames 2 --codec mpeg4 --protection rs -o x.m4v", "no room for"),
        ("send bunny --frames 2 --codec mpeg4 --deblock h264", "loop=false"),
        ("send bunny --frames 2 --codec mpeg4 --code huffman --decoder two-way", "not reversible"),
        (f"decode {THEIRS} --lost 3 -o x.y4m", "not for an MPEG-4 file"),
        (f"decode {__file__} -o x.y4m", "no MPEG-4"),
        ("decode missing.m4v -o x.y4m", "Cannot read"),
    ],
)
def test_mistakes_are_named(arguments, said, command, tmp_path):
    status, _, errors = command(*arguments.split())
    assert status == 2
    assert said in " ".join(errors.split())
    assert not any(tmp_path.iterdir())


def test_copy_sends_the_files_own_bits(theirs):
    link, media = tb.Link(codec="copy", decoder="map", channel="bsc:ber=1e-3"), tb.load(THEIRS)
    sent = link.encode(media)
    assert theirs.endswith(np.packbits(sent.bits).tobytes())
    assert 8 * len(theirs) < sent.to_dict()["bits"] < 8 * len(theirs) + 500
    assert not any("no effect" in note for note in sent.notes)
    assert mse(list(tb.decode(sent.header, sent.bits).received), our_frames(theirs)) == 0
    searched, plain = (link.replace(decoder=d).send(media, trials=2) for d in ("map", "auto"))
    assert searched.psnr_y_clean > 90
    assert searched.psnr_y > plain.psnr_y + 1


@pytest.mark.damage
@pytest.mark.parametrize("keys", ["packet=60", "packet=0", "partitions=false"])
@pytest.mark.parametrize("protection", ["none", "none:packet=50", "rs:rate=0.9", "crc"])
def test_lost_packets_leave_the_frames_in_step(keys, protection, clip):
    """Whatever is not flagged in an intra frame is as it was sent."""
    link = tb.Link(codec=f"mpeg4:gop=4,{keys}", protection=protection, channel="loss:rate=0.3")
    prepared = link.prepare(clip)
    clean = list(prepared.over("clean").replay().received)
    for trial in range(3):
        replay = prepared.replay(trial)
        for number in (0, 4):
            (damage,), frame = list(replay.damage)[number], list(replay.received)[number]
            assert (frame[0] == clean[number][0])[damage == 0].all()


def test_a_lost_frame_is_put_back_in_its_own_place(clip):
    sent = tb.Link(codec="mpeg4:packet=0", channel="loss:rate=0.1").encode(clip)
    for lost in ([1], [4], [7], [1, 2, 6], [0, 7]):
        damage = tb.decode(sent.header, sent.bits, lost=lost).damage
        assert [number for number, (shades,) in enumerate(damage) if shades.any()] == lost
    unlisted = tb.Link(codec="mpeg4").encode(clip)
    with pytest.raises(tb.InputError, match="does not list the packets"):
        tb.decode(unlisted.header, unlisted.bits, lost=[1])


def test_unequal_protection_sees_the_partitions(clip):
    link = tb.Link(codec="mpeg4:qp=4,packet=200", channel="loss:rate=0.3")
    equal, unequal = (
        link.replace(protection=f"rs:rate=0.8,packet=50,allocate={way}").prepare(clip)
        for way in ("equal", "optimal")
    )
    rates = {part["label"]: part["rate"] for part in unequal.summary["allocation"]}
    assert rates["motion"] < min(
        rate for label, rate in rates.items() if label.startswith("texture")
    )
    assert unequal.bits <= equal.bits
    assert unequal.run(10).psnr_y > equal.run(10).psnr_y + 1
    assert equal.delay_frames > tb.Link(codec="mpeg4").prepare(clip).delay_frames


def test_a_budget_is_filled(clip):
    bpp = tb.fit(tb.Link(codec="mpeg4"), clip, bpp=0.5).prepare(clip).bpp
    assert 0.49 < bpp <= 0.5


@pytest.mark.parametrize("source", ["camera", "astronaut"])
def test_stills_are_intra_frames(source):
    result = tb.Link(codec="mpeg4:qp=3", channel="bsc:ber=1e-4").send(tb.load(source))
    assert 25 < result.psnr_y < result.psnr_y_clean
    assert result.psnr_y_clean > 39


@pytest.mark.parametrize("code", ["lakovic", "huffman", "golomb-rice", "h263:table=mcbpc-i"])
def test_another_code_is_carried_in_the_file_and_said_not_to_be_standard(code, clip):
    prepared = tb.Link(codec="mpeg4", code=code).prepare(clip)
    assert any("not standard" in note for note in prepared.notes)
    got = tb.decode(our_stream(clip, code=code))
    assert any("not a standard" in note for note in got.notes)
    assert mse(list(got.received), list(prepared.replay().received)) == 0
    assert prepared.psnr_y_clean > 32


def test_the_default_code_is_the_standards(clip):
    assert our_stream(clip) == our_stream(clip, code="mpeg4")
    assert "no effect" in tb.Link(codec="mpeg4:rvlc=false", code="lakovic").remarks()[0]
    assert not any("standard" in note for note in tb.Link(codec="mpeg4").prepare(clip).notes)


@pytest.mark.damage
@pytest.mark.parametrize("options", [{}, {"decoder": "map"}, {"codec": "mpeg4:partitions=false"}])
def test_explain_shows_the_trial_that_send_scores(options):
    media = tb.load(THEIRS, frames=3)
    link = tb.Link(**{"codec": "copy", "channel": "bsc:ber=2e-3", **options})
    for frame in (0, 2):
        facts = tb.explain(link, media, trial=1, frame=frame).to_dict()
        assert facts["segments_hit"] > 0
        assert facts["psnr_y"] == pytest.approx(link.prepare(media).trial(1).frame_psnr[frame])


def test_a_plain_container_is_not_said_to_be_turned(clip, tmp_path):
    path = ffmpeg_file(tmp_path / "plain.mp4", clip)
    assert not any("turned" in note for note in tb.Link(codec="copy").prepare(tb.load(path)).notes)


def test_a_containers_name_is_refused_with_the_way_to_get_one(clip, tmp_path):
    with pytest.raises(tb.InputError, match=r"ends in \.m4v"):
        tb.Link(codec="mpeg4").encode(clip).save(tmp_path / "ours.mp4")
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(("name", "words"), [("mpeg4", 170), ("h263:table=mcbpc-i", 9)])
def test_a_standards_table_is_analysed_by_name(name, words, command):
    status, out, _ = command("code", "analyze", name, "--json")
    facts = json.loads(out)
    assert (status, facts["reversible"]) == (0, True)
    assert f"The {words} words" in facts["notes"][0]
