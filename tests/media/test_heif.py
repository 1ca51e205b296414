import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageOps

import testbed as tb
from tests.media.writers import PHOTO, furthest, h273, luma_of, rgb_of, says, write_clip

EXACT = {
    "quality": -1,
    "chroma": 444,
    "matrix_coefficients": 0,
    "enc_params": {"preset": "ultrafast"},
}
LARGE = np.kron(PHOTO, np.ones((2, 3, 1), np.uint8))[:90, :150]


def write(path, samples, mode="RGB", **options):
    file = pillow_heif.from_bytes(mode, samples.shape[1::-1], samples.tobytes())
    file.save(path, **EXACT | options)
    return path


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".heic", ".avif"])
def test_a_photo_is_cropped_and_turned_once(tmp_path, suffix, orientation):
    image, path = Image.fromarray(PHOTO[:45, :61]), tmp_path / f"a{suffix}"
    image.getexif()[0x0112] = orientation
    exif = image.getexif().tobytes()
    if suffix == ".heic":
        write(path, np.asarray(image), exif=exif)
    else:
        image.save(path, exif=exif, quality=100, subsampling="4:4:4", speed=10)
    assert furthest(rgb_of(tb.load(path)), ImageOps.exif_transpose(image)) <= 3


def test_a_grid_is_joined_and_its_thumbnail_left_out(tmp_path):
    path = write(tmp_path / "IMG_1.HEIC", LARGE, tile_size=64, thumbnails=[64])
    if b"grid" not in path.read_bytes():
        pytest.skip("this pillow-heif reads grids, but cannot write them")
    for source in (path, tmp_path):
        assert furthest(rgb_of(tb.load(source)), LARGE) == 0
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(tb.InputError, match="truncated"):
        tb.load(path)


def test_the_primary_picture_is_read(tmp_path):
    file = pillow_heif.from_pillow(Image.fromarray(LARGE))
    file.add_from_pillow(Image.fromarray(PHOTO))
    file.save(tmp_path / "a.heic", primary_index=1, **EXACT)
    assert furthest(rgb_of(tb.load(tmp_path / "a.heic")), PHOTO) == 0


def test_ten_bits_hdr_and_grey(tmp_path):
    deep = PHOTO.astype(np.uint16) * 257
    media = tb.load(write(tmp_path / "a.heic", deep, "RGB;16", transfer_characteristics=18))
    assert furthest(rgb_of(media), PHOTO) == 0
    assert says(media, "10-bit")
    assert says(media, "HDR (HLG)")
    for samples, mode in ((deep[..., 1], "I;16"), (PHOTO[..., 1], "L")):
        grey = tb.load(write(tmp_path / "b.heic", samples, mode, matrix_coefficients=6))
        assert furthest(luma_of(grey)[0], PHOTO[..., 1]) == 0


def test_a_ten_bit_avif_says_so(tmp_path):
    y, u, v = h273(np.tile(PHOTO, (2, 1, 1)), 1, False, 10)
    frames = [(y, u[::2, ::2], v[::2, ::2])]
    path = write_clip(tmp_path / "a.avif", frames, "libsvtav1", "yuv420p10le", colorspace=1)
    assert says(tb.load(path), "10-bit")
