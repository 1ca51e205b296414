"""Damaged files, with nothing else to go by."""

import re

import numpy as np
import pytest

import testbed as tb
from testbed.codecs.merge.decoders import Auto, TwoWay
from testbed.codecs.mpeg4.decode.packets import BAD_TEXTURE
from testbed.codecs.mpeg4.files import FileReader
from testbed.codecs.mpeg4.macroblocks import FROM_BACK, FROM_FRONT, INTACT
from testbed.codecs.mpeg4.syntax import is_intra
from testbed.core.arrays import reliability
from tests.codecs.mpeg4 import fuzz
from tests.codecs.mpeg4.peers import (
    cropped,
    ffmpeg_frames,
    ffmpeg_stream,
    flipped,
    frame_starts,
    mse,
    noisy,
    our_frames,
    our_stream,
    psnr,
)

pytestmark = pytest.mark.damage

BSC = {"channel": "bsc:ber=1e-3"}


def parsed(data, decoder=None):
    """The frames, with each packet's place counted from the start of the file."""
    frames, picture = list(FileReader(data, decoder or Auto(), reliability(1e-3)).frames()), None
    for frame in frames:
        picture = frame.reconstruct(picture)
        for key in ("start", "body", "marker", "texture", "end"):
            frame.packets[key] += 8 * frame_starts(data)[0]
    return frames


def levels(frame, number):
    own = frame.reading.frame
    return [
        own.levels[6 * number + b].tolist() for b in range(6) if own.patterns[number] >> 5 - b & 1
    ]


@pytest.mark.parametrize("decoder", ["two-way", "map"])
def test_a_sound_stream_is_left_alone_whatever_the_channel(decoder, theirs):
    assert mse(our_frames(theirs, decoder=decoder, channel="bsc:ber=0.02"), our_frames(theirs)) == 0


def test_both_passes_give_the_levels_that_were_sent(theirs):
    """A wrong last bit of stuffing sends the backward pass off; a wrong first one does not."""
    sent, checked = parsed(theirs), 0
    packets = [p for frame in sent for p in frame.packets if p["end"] - p["texture"] > 200]
    got = parsed(flipped(theirs, [packet["texture"] + 1 for packet in packets]))
    for truth, frame in zip(sent, got, strict=True):
        for number in np.flatnonzero(frame.reading.frame.origins == FROM_BACK):
            checked += levels(frame, number) == levels(truth, number) != []
    assert checked > 200


def test_annex_e_is_followed_by_macroblocks(theirs):
    """The table is worked out here from where each pass stopped, as the standard words it."""
    strategies = set()
    for frame in parsed(noisy(theirs, 1e-3, 1), TwoWay(merge="mpeg4")):
        own = frame.reading.frame
        for packet in frame.packets[frame.packets["state"] == BAD_TEXTURE]:
            first, count = packet["first"], packet["count"]
            front, back = frame.passes.boundaries[:, 3 * first :]
            n1, n2 = packet["front_whole"], packet["back_whole"]
            l1, l2, bits = front[n1 + 1], back[n2 + 1], packet["pass_end"] - packet["pass_start"]
            f, b = (lambda s, e=e: int((e < s).sum()) for e in (front[: n1 + 1], back[: n2 + 1]))
            by_bits, by_count = (count - b(l2), count - f(l1)), (count - n2 - 1, count - n1 - 1)
            strategy = l1 + l2 >= bits, n1 + n2 >= count
            kept = {
                (False, False): (f(l1 - 90), b(l2 - 90)),
                (False, True): by_count,
                (True, False): by_bits,
                (True, True): np.minimum(by_bits, by_count),
            }[strategy]
            strategies.add(strategy)
            ahead, behind = np.clip(kept, 0, (n1, n2))
            for item, number in enumerate(range(first, first + count)):
                due = FROM_FRONT if item < ahead else FROM_BACK if item >= count - behind else None
                if due is None or is_intra.py_func(own.kinds[number]):
                    assert own.origins[number] < INTACT
                else:
                    assert own.origins[number] == due
    assert len(strategies) >= 3


def test_motion_is_used_when_the_texture_is_lost(ours):
    sent = parsed(ours)[2]
    packet = sent.packets[1]
    ruined = flipped(ours, range(packet["texture"], packet["end"], 2))
    got = parsed(ruined)[2]
    assert got.packets[1]["state"] == BAD_TEXTURE
    assert sent.motion.vectors.any()
    assert (got.motion.vectors == sent.motion.vectors).all()


@pytest.mark.parametrize("frame", [0, 2])
def test_any_one_wrong_bit_in_a_marker_or_header_does_no_harm(frame, ours, clean):
    packets = parsed(ours)[frame].packets
    start, body, marker = packets[2][["start", "body", "marker"]]
    rounding = packets[0]["body"] - 12 if frame else None
    frame_header = [
        bit for bit in range(packets[0]["start"], packets[0]["body"]) if bit != rounding
    ]
    # A quantiser is second-guessed only in a stream in which some error has shown.
    shown = packets[1]["start"] + 3
    for bit in (*range(start, body), *range(marker, marker + 17, 4), *frame_header):
        frames = our_frames(flipped(ours, [bit, shown]), decoder="auto:merge=likely", **BSC)
        assert mse(frames, clean) == 0, bit - start


def test_a_false_header_extension_is_seen_through_although_it_leads_to_the_marker(theirs):
    packet = next(packet for packet in parsed(theirs)[0].packets if packet["first"] == 71)
    assert mse(our_frames(flipped(theirs, [packet["body"] - 1])), our_frames(theirs)) == 0


def test_a_wrong_bit_high_in_an_escaped_level_is_found_by_the_picture(clip):
    sent = our_stream(clip, "mpeg4:qp=2")
    packets, text = parsed(sent)[0].packets, f"{int.from_bytes(sent):0{8 * len(sent)}b}"
    escapes = re.finditer("00001.{7}10000.{7}10000", text[: packets[-1]["end"]])
    damaged = (flipped(sent, [each.start() + 15, packets[1]["start"] + 3]) for each in escapes)
    unnoticed = [data for data in damaged if not tb.decode(data).counts["packets_damaged"]][:20]
    blind, seeing = (
        [
            mse(our_frames(data, decoder=f"auto:merge={merge}"), our_frames(sent))
            for data in unnoticed
        ]
        for merge in ("likely", "picture")
    )
    assert np.median(blind) > 1
    assert np.median(seeing) == 0


def test_map_leaves_right_vectors_alone_although_others_would_join_better(theirs):
    hit = flipped(theirs, [parsed(theirs)[0].packets[1]["start"] + 3])
    assert psnr(our_frames(hit, decoder="map", **BSC), our_frames(theirs)) > 44


def test_a_wrong_bit_in_a_mean_is_found_by_the_picture(theirs):
    """Of the errors in the first frame's DC levels that break no rule."""
    one = theirs[: frame_starts(theirs)[1]]
    packets, clean = parsed(one)[0].packets, our_frames(one)
    bits = [bit for packet in packets[2:12] for bit in range(packet["body"], packet["marker"], 11)]
    damaged = [flipped(one, [bit, packets[1]["start"] + 3]) for bit in bits]
    unnoticed = [data for data in damaged if not tb.decode(data).counts["packets_damaged"]]
    blind, seeing = (
        sum(mse(our_frames(data, decoder=f"auto:merge={merge}"), clean) for data in unnoticed)
        for merge in ("likely", "picture")
    )
    assert seeing < blind / 2


@pytest.mark.parametrize("false", [b"\0\0\x80\x50", b"\0\0\xb2\x28", b"\0\0\1\x20"])
def test_a_false_marker_spoils_only_its_own_packet(false, ours):
    packets = parsed(ours)[0].packets
    at = packets[4]["texture"] // 8 + 8
    frames = parsed(ours[:at] + false + ours[at + 4 :])
    assert len(frames) == 8
    lost = np.flatnonzero(frames[0].reading.frame.origins != INTACT)
    assert set(lost) <= set(range(packets[4]["first"], packets[5]["first"]))


@pytest.mark.parametrize("harm", ["header", "zeros", "cut"])
@pytest.mark.parametrize("frame", [1, 3, 5])
def test_frames_stay_in_step(harm, frame, ours, clean):
    start, end = frame_starts(ours)[frame : frame + 2]
    middle = {
        "header": b"\x5a" * 8 + ours[start + 8 : end],
        "zeros": bytes(end - start),
        "cut": b"",
    }[harm]
    frames = our_frames(ours[:start] + middle + ours[end:])
    assert len(frames) == len(clean)
    assert mse(frames[:frame], clean[:frame]) == 0
    assert frame == 5 or mse(frames[5:], clean[5:]) == 0


@pytest.mark.parametrize("rate", [1e-3, 5e-3])
def test_frames_stay_in_step_in_noise_that_spares_no_header(rate, theirs):
    counts = [len(our_frames(noisy(theirs, rate, seed, False))) for seed in range(12)]
    assert counts == [20] * 12


def test_a_wrong_bit_in_the_layers_header_is_mended(theirs):
    first, clean = 8 * theirs.index(b"\0\0\1\x20"), our_frames(theirs)
    for bit in range(first + 2, 8 * frame_starts(theirs)[0], 5):
        frames = our_frames(flipped(theirs, [bit]))
        assert frames[0][0].shape == (144, 176), bit - first
        assert mse(frames, clean) == 0, bit - first


def test_a_wrong_bit_in_a_repeated_layer_header_does_no_harm(clip):
    sent = ffmpeg_stream(cropped(clip, 64, 48), g=4, ps=60, data_partitioning=1)
    first, clean = 8 * sent.rindex(b"\0\0\1\x20"), our_frames(sent)
    for bit in range(first + 1, 8 * sent.index(b"\0\0\1\xb6", first // 8), 3):
        assert mse(our_frames(flipped(sent, [bit])), clean) == 0, bit - first


def test_a_huge_size_is_refused(ours):
    width = 8 * ours.index(b"\0\0\1\x20") + 8 * 4 + 41 + FileReader(ours, Auto(), 1).layer.time_bits
    held = np.unpackbits(np.frombuffer(ours, np.uint8))
    held[width : width + 27] = 1
    with pytest.raises(tb.InputError, match="8191×8191"):
        tb.decode(np.packbits(held).tobytes())


def test_each_decoder_gains_on_the_one_before_and_on_ffmpeg(theirs):
    damaged, clean = [noisy(theirs, 1e-3, seed) for seed in range(4)], our_frames(theirs)

    def score(decode):
        return psnr([frame for data in damaged for frame in decode(data)], clean * len(damaged))

    rival = max(score(lambda d, e=e: ffmpeg_frames(d, err_detect=e)) for e in ("0", "ignore_err"))
    discard, forward, two_way, search = (
        score(lambda data, name=name: our_frames(data, decoder=name, **BSC))
        for name in ("discard", "forward", "two-way", "map")
    )
    assert discard < forward < two_way < search - 2
    assert two_way > rival + 1


@pytest.mark.parametrize("keys", ["rvlc=true", "rvlc=false", "partitions=false"])
def test_map_undoes_errors_in_the_bits_that_it_is_told_to_doubt(keys, clip):
    sent = tb.Link(codec=f"mpeg4:gop=4,{keys}").encode(clip)
    llrs = np.where(sent.bits, -9.0, 9.0)
    llrs[np.random.default_rng(0).random(len(llrs)) < 2e-3] *= -0.03
    clean = list(tb.decode(sent.header, sent.bits).received)
    plain, searched = (
        psnr(list(tb.decode(sent.header, llrs, decoder=name, positive_means=0).received), clean)
        for name in ("auto", "map")
    )
    assert searched > plain + 6


def test_a_users_rule_is_asked(ours):
    asked = []

    class Halves(tb.stages.Decoder):
        name = "halves"

        def keep(self, front, back, items, bits):
            asked.append(back is not None)
            return min(len(front.ends), items // 2), 0

    frames = parsed(noisy(ours, 1e-3, 0), Halves())
    assert set(asked) == {True, False}
    assert not any((frame.reading.frame.origins == FROM_BACK).any() for frame in frames)


def test_two_way_is_refused_for_the_ordinary_codes(clip):
    with pytest.raises(tb.InputError, match="ordinary codes"):
        tb.decode(our_stream(clip, "mpeg4:rvlc=false"), decoder="two-way")


def test_mutated_streams_decode_or_are_refused():
    outcomes = fuzz.run(range(250))
    assert outcomes["decoded"] > 150
    assert outcomes["refused"] > 0
