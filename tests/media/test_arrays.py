import numpy as np
import pytest
from PIL import Image

import testbed as tb
from tests.media.writers import PHOTO, furthest, h273, luma_of, moving, rgb_of, says, write_clip

FIRST = PHOTO.transpose(2, 0, 1)
HOLE = np.zeros((48, 64), bool)
HOLE[20:28, 10:40] = True


class Tensor:
    def __init__(self, array):
        self._array = array

    def __array__(self, dtype=None, copy=None):
        return self._array


@pytest.mark.parametrize(
    "source",
    [
        FIRST,
        FIRST[None],
        Tensor(np.float32(FIRST / 255)),
        list(FIRST),
        [Tensor(plane) for plane in FIRST],
        [PHOTO],
        PHOTO.tolist(),
        np.concatenate([FIRST, np.full((1, 48, 64), 255, np.uint8)]),
        Image.fromarray(PHOTO),
        next(iter(tb.load(PHOTO))),
    ],
    ids=lambda source: type(source).__name__,
)
def test_a_colour_picture_however_it_is_held(source):
    media = tb.load(source)
    assert media.digest == tb.load(PHOTO).digest


def test_clips_with_their_channels_first():
    clip = np.stack([np.roll(PHOTO, n, axis=0) for n in range(5)])
    for order in ((0, 3, 1, 2), (3, 0, 1, 2)):
        assert tb.load(clip.transpose(order)).digest == tb.load(clip).digest
    assert tb.load(clip[:, None, ..., 0]).digest == tb.load(clip[..., 0]).digest


def test_three_planes_are_frames_if_they_look_so_or_are_said_to_be():
    frames = np.array([frame[0] for frame in moving(3)])
    assert furthest(luma_of(tb.load(frames)), frames) == 0
    assert says(tb.load(frames), "read as grey frames")
    assert says(tb.load(FIRST), "read as a colour picture")
    assert furthest(luma_of(tb.load(FIRST, pixel_format="gray")), FIRST) == 0
    assert furthest(rgb_of(tb.load(frames, pixel_format="rgb")), frames.transpose(1, 2, 0)) == 0


def test_lists_of_planes():
    frames, full = moving(2, 21, 35), h273(PHOTO, 6, True)
    for source, expected in (
        (frames, frames[0]),
        (list(frames[0]), frames[0]),
        (tuple(full), full),
    ):
        assert max(map(furthest, next(iter(tb.load(source))), expected)) == 0
    assert furthest(rgb_of(tb.load(full, pixel_format="yuvj444p")), PHOTO) <= 2
    assert tb.load(list(tb.load(FIRST[0]))).digest == tb.load(FIRST[0]).digest
    for bad in ([], [FIRST[0], FIRST[1, :5]], [FIRST[0], FIRST[1, :5], FIRST[1, :5]], ["a.png"]):
        with pytest.raises(tb.InputError):
            tb.load(bad)


def test_floats_may_overshoot_a_little():
    ringing = np.where(PHOTO == 255, 1.1, np.where(PHOTO == 0, -0.05, PHOTO / 255))
    assert tb.load(ringing).digest == tb.load(PHOTO).digest
    assert says(tb.load(ringing), "clipped")
    with pytest.raises(tb.InputError, match="spans -1 to 1"):
        tb.load(PHOTO / 127.5 - 1)


def layer(colour, alpha):
    colour = np.broadcast_to(np.atleast_3d(colour), PHOTO.shape)
    return np.dstack([colour, 255 * alpha]).astype(np.uint8)


MARGIN = np.pad(np.ones((44, 60), bool), 2)
LAYERS = {
    "black paint": layer(0, HOLE),
    "white paint": layer(255 * HOLE, HOLE),
    "paint on clear white": layer(255, HOLE),
    "faint paint": layer(200, HOLE / 2),
    "erased from the picture": layer(PHOTO, ~HOLE),
    "erased from black": layer(0, ~HOLE),
    "opaque": layer(255 * HOLE, HOLE | True),
    "clear margin": layer(255 * (HOLE | ~MARGIN), MARGIN),
}


def concealed(mask):
    return tb.conceal(tb.load(PHOTO), mask, "bilinear")


@pytest.mark.parametrize("name", LAYERS)
def test_a_mask_in_an_alpha_channel(tmp_path, name):
    image, masks = Image.fromarray(LAYERS[name]), [LAYERS[name], LAYERS[name] / 255]
    for file, mode in (("a.png", "RGBA"), ("b.png", "LA"), ("a.tif", "RGBA")):
        image.convert(mode).save(tmp_path / file)
        masks.append(tb.load(tmp_path / file))
    for mask in masks:
        assert concealed(mask).digest == concealed(HOLE).digest
        assert says(concealed(mask), "alpha channel") == (name != "opaque")


def test_a_mask_in_a_clips_alpha(tmp_path, command):
    planes = [np.full(HOLE.shape, level, np.uint8) for level in (16, 128, 128)]
    write_clip(tmp_path / "a.mkv", [[*planes, np.uint8(255 * HOLE)]], "ffv1", "yuva444p")
    Image.fromarray(PHOTO).save("in.png")
    options = "--mask", "a.mkv", "--conceal", "bilinear", "-o", "out.png"
    assert "its painted pixels are taken as lost" in command("conceal", "in.png", *options)[2]
    assert tb.load("out.png").digest == concealed(HOLE).digest
