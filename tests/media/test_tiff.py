import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import testbed as tb
from tests.media.writers import PHOTO, furthest, h273, luma_of, rgb_of, says

GREY = PHOTO[..., 1]
TYPES = ["u1", "u2", ">u2", "u4", "u8", "i1", "i2", "i4", "f2", "f4", ">f8"]


@pytest.fixture
def load(tmp_path):
    def load(samples, **options):
        tifffile.imwrite(tmp_path / "a.tif", samples, **options)
        return tb.load(tmp_path / "a.tif")

    return load


def filling(samples, dtype):
    """Over the whole range of the type."""
    if np.dtype(dtype).kind == "f":
        return (samples / 255).astype(dtype)
    limits = np.iinfo(dtype)
    return (samples.astype(object) * ((limits.max - limits.min) // 255) + limits.min).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("options", [{}, {"tile": (16, 32), "bigtiff": True, "compression": "lzw"}])
def test_every_sample_type_in_every_layout(load, dtype, options):
    dull = PHOTO // 2 + 60  # so that stretching it to its own range would show
    samples = filling(dull, dtype)
    assert furthest(luma_of(load(samples[..., 1], **options))[0], dull[..., 1]) == 0
    assert furthest(rgb_of(load(samples, photometric="rgb", **options)), dull) == 0
    planar = load(samples.transpose(2, 0, 1), photometric="rgb", planarconfig="separate", **options)
    assert furthest(rgb_of(planar), dull) == 0
    assert says(planar, "scored at 8 bits") == (dtype != "u1")


@pytest.mark.parametrize("compression", ["zlib", "lzma", "zstd", "packbits", "png", "jpeg2000"])
def test_compressions(load, compression):
    media = load(filling(PHOTO, "u2"), photometric="rgb", compression=compression)
    assert furthest(rgb_of(media), PHOTO) == 0


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        *[("1", kind) for kind in ("raw", "group3", "group4")],
        *[(mode, "tiff_lzw") for mode in ("P", "LA", "RGBA", "CMYK", "YCbCr")],
        *[(mode, "jpeg") for mode in ("L", "RGB", "YCbCr", "CMYK")],
        ("LAB", "raw"),
    ],
)
def test_what_libtiff_writes_reads_as_libtiff_shows_it(tmp_path, mode, compression):
    Image.fromarray(PHOTO).convert(mode).save(tmp_path / "a.tif", compression=compression)
    with Image.open(tmp_path / "a.tif") as image:
        assert furthest(rgb_of(tb.load(tmp_path / "a.tif")), image.convert("RGB")) <= 1


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_min_is_white_cmyk_and_extra_samples(load, dtype):
    inverted = filling(255 - PHOTO, dtype)
    assert furthest(luma_of(load(inverted[..., 1], photometric="miniswhite"))[0], GREY) == 0
    inks = np.dstack([inverted, np.zeros_like(inverted[..., 0])])
    assert furthest(rgb_of(load(inks, photometric="separated")), PHOTO) == 0
    five = filling(np.dstack([PHOTO, PHOTO[..., :2]]), dtype)
    media = load(five, photometric="rgb", extrasamples=["unassalpha", "unspecified"])
    assert furthest(rgb_of(media), PHOTO) == 0
    assert says(media, "1 extra")
    faded = filling(np.dstack([PHOTO // 3, np.full_like(GREY, 85)]), dtype)
    media = load(faded, photometric="rgb", extrasamples=["assocalpha"])
    assert furthest(rgb_of(media), PHOTO // 3 * 3) <= 1


@pytest.mark.parametrize("bits", [2, 4, 10, 12])
def test_packed_samples(load, bits):
    samples = np.rint(GREY / 255 * (2**bits - 1)).astype("u1" if bits < 8 else "u2")
    expected = np.rint(samples / (2**bits - 1) * 255)
    try:
        media = load(samples, bitspersample=bits)
    except NotImplementedError:
        pytest.skip("this imagecodecs reads packed samples, but cannot write them")
    assert furthest(luma_of(media)[0], expected) == 0


def test_ycbcr(load, tmp_path):
    planes = np.array(h273(PHOTO, 6, True))
    media = load(planes, photometric="ycbcr", planarconfig="separate", subsampling=(1, 1))
    assert furthest(rgb_of(media), PHOTO) <= 2
    assert tb.compare(tb.load(PHOTO), load(PHOTO, compression="jpeg"))["psnr_y"] > 35
    # Two by two: four samples of luma, then Cb and Cr.
    tags = {256: 2, 257: 2, 258: 8, 259: 1, 262: 6, 273: 8, 277: 3, 278: 2, 279: 6}
    entries = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in tags.items())
    body = bytes([10, 80, 160, 240, 128, 128]) + struct.pack("<H", len(tags)) + entries + bytes(4)
    (tmp_path / "b.tif").write_bytes(b"II*\0" + struct.pack("<I", 14) + body)
    assert luma_of(tb.load(tmp_path / "b.tif")).ravel().tolist() == [10, 80, 160, 240]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientations(load, orientation):
    image = Image.fromarray(PHOTO)
    image.getexif()[0x0112] = orientation
    media = load(PHOTO, extratags=[(274, "H", 1, orientation)], resolution=(100, 200))
    assert furthest(rgb_of(media), ImageOps.exif_transpose(image)) == 0
    assert media.format.display.pixel_aspect == (2 if orientation < 5 else 0.5)


@pytest.mark.parametrize(
    "pages",
    [
        [(4, {"subfiletype": 1}), (1, {})],
        [(4, {}), (1, {}), (2, {})],
        [(1, {"subifds": 2}), (2, {"subfiletype": 1}), (4, {"subfiletype": 1})],
        [(4, {"subifds": 1, "subfiletype": 1}), (1, {})],
        [(1, {}), (4, {"subfiletype": 1}), (1, {}), (4, {"subfiletype": 1})],
    ],
)
def test_thumbnails_and_pyramids_are_never_the_picture(tmp_path, pages):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for step, options in pages:
            file.write(GREY[::step, ::step], metadata=None, **options)
    full = [GREY for step, _ in pages if step == 1]
    assert furthest(luma_of(tb.load(tmp_path / "a.tif")), full) == 0


@pytest.mark.parametrize("peak", [1, 255])
@pytest.mark.parametrize("strays", [(1.001, 0), (1.2, -0.15), (40, 0), (np.inf, np.nan)])
def test_floats_that_overshoot_are_clipped(load, peak, strays):
    samples, expected = GREY / 255, GREY.copy()
    samples[20, :2], expected[20, :2] = strays, (255, 0)
    media = load(np.float32(samples * peak))
    assert furthest(luma_of(media)[0], expected) == 0
    assert says(media, "clipped")


def test_the_frames_of_a_clip_share_one_scale(load, tmp_path):
    frames = np.float32([GREY, GREY / 255])
    expected = np.rint(frames)
    assert furthest(luma_of(load(frames, photometric="minisblack")), expected) == 0
    for number, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"f{number}.tif", frame)
    assert furthest(luma_of(tb.load(tmp_path / "f%d.tif")), expected) == 0


def test_floats_of_other_ranges_are_not_black(load):
    assert furthest(luma_of(load(GREY / 127.5 - 1))[0], GREY) == 0
    assert furthest(luma_of(load(GREY / 64))[0], GREY) == 0


def test_what_is_no_picture_is_refused(load, tmp_path):
    for samples, cause in ((GREY + 0j, "not real"), (GREY * np.nan, "finite")):
        with pytest.raises(tb.InputError, match=cause):
            load(samples)
    load(np.stack([GREY] * 5))
    whole = (tmp_path / "a.tif").read_bytes()
    for size in (6, 100, 4000, len(whole) - 400):
        (tmp_path / "a.tif").write_bytes(whole[:size])
        with pytest.raises(tb.InputError):
            tb.load(tmp_path / "a.tif")


@pytest.mark.parametrize(("name", "bits"), [("a.ppm", 10), ("a.png", 16), ("a.jp2", 16)])
def test_other_deep_colour_files_say_so(tmp_path, name, bits):
    import imagecodecs

    deep = PHOTO.astype(np.uint16) * 257 >> 16 - bits
    writers = {
        ".ppm": lambda a: b"P6 64 48 1023\n" + a.astype(">u2").tobytes(),
        ".png": imagecodecs.png_encode,
        ".jp2": imagecodecs.jpeg2k_encode,
    }
    (tmp_path / name).write_bytes(writers[name[1:]](deep))
    media = tb.load(tmp_path / name)
    assert furthest(rgb_of(media), PHOTO) <= 1
    assert says(media, f"{bits}-bit")
