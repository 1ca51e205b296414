from fractions import Fraction

import av
import numpy as np
import pytest
from av.stream import Disposition
from PIL import Image

import testbed as tb
from tests.media.writers import (
    add_stream,
    furthest,
    luma_of,
    moving,
    mux,
    probe,
    says,
    write_clip,
)

MATRICES = [(a, 0, 0, d) for a in (1, -1) for d in (1, -1)]
MATRICES += [(0, b, c, 0) for b in (1, -1) for c in (1, -1)]
JITTER = [0, 33, 73, 122, 137, 168, 215, 237, 500, 533]


def display_matrix(a, b, c, d):
    return [a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30]


def shown(plane, a, b, c, d):
    """Each sample moved as ISO/IEC 14496-12 says."""
    y, x = np.indices(plane.shape)
    across, down = a * x + c * y, b * x + d * y
    moved = np.zeros((np.ptp(down) + 1, np.ptp(across) + 1), np.uint8)
    moved[down - down.min(), across - across.min()] = plane
    return moved


@pytest.mark.parametrize("matrix", MATRICES, ids=str)
def test_every_display_matrix_is_applied(tmp_path, matrix):
    frames, turn = moving(2, 21, 35), display_matrix(*matrix)
    path = write_clip(tmp_path / "a.mkv", frames, "ffv1", "yuv420p", matrix=turn)
    for plane, stored in zip(next(iter(tb.load(path))), frames[0], strict=True):
        assert furthest(plane, shown(stored, *matrix)) == 0
    tags = {"matrix": turn, "sample_aspect_ratio": Fraction(4, 3)}
    media = tb.load(write_clip(tmp_path / "a.mp4", moving(2), "libx264", "yuv420p", **tags))
    assert furthest(luma_of(media)[0], shown(moving(1)[0][0], *matrix)) <= 2
    assert media.format.display.pixel_aspect == Fraction(4, 3) ** (1 if matrix[0] else -1)
    assert tb.Link(codec="copy", metrics="psnr").send(media).psnr_y == 100


def test_deep_422_keeps_its_depth_when_turned(tmp_path):
    planes = [np.full(shape, 402, np.uint16) for shape in ((8, 16), (8, 8), (8, 8))]
    turn = display_matrix(0, 1, -1, 0)
    media = tb.load(write_clip(tmp_path / "a.mkv", [planes], "ffv1", "yuv422p10le", matrix=turn))
    assert furthest(next(iter(media)), np.full((3, 16, 8), 101)) == 0
    assert says(media, "10-bit")


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "libx264"), ("a.mkv", "ffv1"), ("a.webm", "libvpx")]
)
@pytest.mark.parametrize("rate", [30, 1000])
def test_uneven_frames_keep_their_times_and_the_clip_its_length(tmp_path, name, codec, rate):
    path = write_clip(tmp_path / name, moving(10), codec, "yuv420p", rate, milliseconds=JITTER)
    media = tb.load(path)
    seconds = float(len(media) / media.format.frame_rate)
    assert 0.533 < seconds < 0.6
    assert says(media, "unevenly timed")
    for suffix in (".mp4", ".mkv", ".webm"):
        tb.save(media, out := tmp_path / f"b{suffix}")
        _, _, times, duration = probe(out)
        assert furthest(times, np.divide(JITTER, 1000)) < 1e-3
        assert duration == pytest.approx(seconds, abs=2e-3)
        assert tb.load(out).format.frame_rate == pytest.approx(media.format.frame_rate, 0.01)
    assert tb.load(path, frames=3).format.frame_rate == pytest.approx(2 / 0.073, 0.01)


@pytest.mark.parametrize("rate", [Fraction(30000, 1001), Fraction(24)])
def test_times_that_are_rounded_to_milliseconds_are_even(tmp_path, rate):
    times = [round(1000 * n / rate) for n in range(90)]
    frames = moving(90, 2, 2)
    media = tb.load(
        write_clip(tmp_path / "a.mkv", frames, "ffv1", "yuv420p", 1000, milliseconds=times)
    )
    assert (media.format.frame_rate, media.notes) == (rate, ())


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *[(f"a.{suffix}", "libx264") for suffix in ("avi", "ts", "flv", "mov", "264")],
        *[("a.mpg", "mpeg2video"), ("a.avi", "mpeg4"), ("a.wmv", "wmv2")],
    ],
)
def test_a_steady_clip_keeps_its_rate_whatever_its_order_of_coding(tmp_path, name, codec):
    rate, reordering = Fraction(30000, 1001), {"max_b_frames": 2 * (codec != "wmv2")}
    path = write_clip(tmp_path / name, moving(20), codec, "yuv420p", rate, **reordering)
    for media in (tb.load(path), tb.load(path, frames=3), tb.load(path, damaged=True)):
        assert (media.format.frame_rate, media.notes) == (rate, ())


@pytest.mark.parametrize("suffix", [".gif", ".png", ".webp", ".avif"])
@pytest.mark.parametrize(
    ("delays", "seconds"), [([40] * 4, 0.16), ([500, 20, 30, 250], 0.8), ([0, 50, 0, 50], 0.3)]
)
def test_an_animation_lasts_as_long_as_its_delays(tmp_path, suffix, delays, seconds):
    if suffix == ".avif" and 0 in delays:
        pytest.skip("libavif writes no frame without a duration")
    first, *rest = (Image.fromarray(frame[0]) for frame in moving(4))
    first.save(
        tmp_path / f"a{suffix}", save_all=True, append_images=rest, duration=delays, speed=10
    )
    media = tb.load(tmp_path / f"a{suffix}")
    assert 4 / media.format.frame_rate == pytest.approx(seconds)
    assert says(media, "unevenly") == (len(set(delays)) > 1)
    assert says(media, "without a delay") == (0 in delays)


def test_an_apngs_still_and_an_mpos_thumbnail_are_not_frames(tmp_path):
    first, *rest = (Image.fromarray(frame[0]) for frame in moving(3))
    first.save(tmp_path / "a.png", save_all=True, append_images=rest, default_image=True)
    assert furthest(luma_of(tb.load(tmp_path / "a.png")), np.array(rest)) == 0
    first.save(tmp_path / "a.mpo", save_all=True, append_images=[rest[0].reduce(4)], quality=100)
    assert furthest(luma_of(tb.load(tmp_path / "a.mpo")), np.array([first])) <= 2


def add_cover(container, side, disposition):
    planes = [np.zeros((side, side), np.uint8)] * 3
    stream = add_stream(container, planes, "mjpeg", "yuvj444p")
    stream.disposition = disposition
    return stream, [planes]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize("disposition", [Disposition.attached_pic.value, 0])
@pytest.mark.parametrize("side", [16, 128])
def test_cover_art_is_never_the_picture(tmp_path, name, disposition, side):
    frames = moving(3)
    with av.open(str(tmp_path / name), "w") as container:
        cover = add_cover(container, side, disposition)
        film = add_stream(container, frames[0], "libx264", "yuv420p")
        mux(container, *cover)
        mux(container, film, frames)
    media = tb.load(tmp_path / name)
    assert furthest(luma_of(media), [frame[0] for frame in frames]) <= 2
    assert media.notes
    assert tb.Link(codec="copy", metrics="psnr").send(media).psnr_y == 100


def test_a_song_with_a_cover_is_refused(tmp_path):
    with av.open(str(tmp_path / "a.mp3"), "w") as container:
        sound = container.add_stream("mp3", 44100, layout="mono")
        mux(container, *add_cover(container, 32, Disposition.attached_pic.value))
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 9216), np.int16), "s16p", "mono")
        silence.sample_rate = 44100
        container.mux([*sound.encode(silence), *sound.encode(None)])
    with pytest.raises(tb.InputError, match="cover art"):
        tb.load(tmp_path / "a.mp3")


def test_the_faulty_samples_have_their_right_values(data):
    def load(name):
        return tb.load(data / "faults" / name)

    def psnr(*names):
        return tb.compare(*map(load, names), metrics="psnr")["psnr_y"]

    assert min(psnr("bt709.mp4", "bt709.png"), psnr("bt709.png", "bt709.mp4")) > 80
    assert psnr("bars.png", "grid.heic") > 35
    assert min(psnr("ramp.tif", "ramp_overshoot.tif"), psnr("rgb8.png", "planar16.tif")) > 60
    assert 15 / load("jitter.webm").format.frame_rate == pytest.approx(0.482)
    assert furthest(luma_of(load("mirror.mp4")), luma_of(load("clip.mp4"))[..., ::-1]) == 0
    assert luma_of(load("cover_first.mp4")).shape == (15, 144, 176)
    raw = load("A_176x144_30_10b_709_420.yuv")
    assert (len(raw), raw.format.frame_rate, raw.format.display.matrix) == (3, 30, 1)
