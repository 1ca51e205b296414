"""From FFmpeg's frames to ours: their samples, their tags and their display matrix."""

from dataclasses import dataclass
from fractions import Fraction
from math import atan2, degrees

import av
import numpy as np
from av.video.reformatter import ColorRange

from testbed.core.arrays import Plane
from testbed.core.pictures.av_planes import samples_of
from testbed.core.pictures.colour import from_rgb
from testbed.core.pictures.display import (
    IDENTITY,
    UNSTATED,
    Display,
    aspect_of,
    unstated_matrix_notes,
)
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.orientation import ORIENTATIONS, is_sideways, upright
from testbed.media.crops import Crop
from testbed.media.deep import Samples, remembering
from testbed.media.levels import Levels, whole_levels
from testbed.media.notes import ALPHA_NOTE, INTERLACED_NOTE, RGB_NOTE, depth_note
from testbed.media.yuv.planar import DEPTHS, Layout, parse_pixel_format

_RESERVED_TAGS = (0, 3)
_TURNS = {
    2: "flipped left to right",
    3: "turned upright, by 180° anticlockwise",
    4: "flipped top to bottom",
    5: "flipped left to right and turned by 90° anticlockwise",
    6: "turned upright, by 270° anticlockwise",
    7: "flipped left to right and turned by 270° anticlockwise",
    8: "turned upright, by 90° anticlockwise",
}


@dataclass(frozen=True)
class Reading:
    pixel_format: str
    """The pixel format to ask FFmpeg for, which is the pictures' own if possible."""
    layout: Layout
    orientation: int
    has_alpha: bool
    notes: tuple[str, ...]
    crop: Crop
    rgb_levels: Levels | None = None
    """The samples' levels, if the planes are G, B and R."""

    def frame(self, picture: av.VideoFrame) -> Frame:
        if self.pixel_format == "rgb24":
            return from_rgb(self.shown(picture.to_ndarray(format="rgb24")))
        if picture.format.name != self.pixel_format:
            levels = ColorRange.JPEG if self.layout.format.full_range else ColorRange.MPEG
            if not self.rgb_levels:
                picture.colorspace = UNSTATED  # no matrix is needed, and swscale refuses some
            picture = picture.reformat(
                format=self.pixel_format, src_color_range=levels, dst_color_range=levels
            )
        planes = [
            self.shown(
                samples_of(plane, self.layout.depth),
                plane.height < picture.height,
                plane.width < picture.width,
            )
            for plane in picture.planes[: len(self.layout.format.shapes)]
        ]
        if self.rgb_levels:
            rgb, depth = [planes[2], *planes[:2]], self.layout.depth
            frame = from_rgb(np.dstack([self.rgb_levels.narrow(plane) for plane in rgb]))
            if depth == 8:
                return frame
            return remembering(
                frame, Samples([self.rgb_levels.stretch(p, depth) for p in rgb], depth)
            )
        return self.layout.narrow(planes)

    def alpha(self, picture: av.VideoFrame) -> Plane:
        picture.colorspace = UNSTATED
        return self.shown(picture.to_ndarray(format="rgba")[..., 3])

    def shown(self, plane: np.ndarray, down: int = 0, across: int = 0) -> np.ndarray:
        """Crop a plane, subsampled by `down` and `across`, and turn it upright."""
        return upright(self.crop.cut(plane, down, across), self.orientation)


def reading_of(
    picture: av.VideoFrame, rate: Fraction, aspect: Fraction, crop: Crop | None
) -> Reading:
    source, (orientation, notes) = picture.format, _orientation(picture)
    sideways = is_sideways(orientation)
    if crop:
        notes.append(
            f"It is cropped from {picture.width}×{picture.height} to {crop.width}×{crop.height}, "
            "as its container asks."
        )
    crop = crop or Crop(0, 0, picture.width, picture.height)
    size = (crop.height, crop.width) if sideways else (crop.width, crop.height)
    bits = max(component.bits for component in source.components)
    depth = next((each for each in (8, *DEPTHS) if each >= bits), DEPTHS[-1])
    deep = f"{depth}le" * (depth > 8)
    name = source.name
    # H.273's identity matrix: the planes are G, B and R, whatever FFmpeg calls them.
    gbr = picture.colorspace == IDENTITY and name.startswith(("yuv444p", "yuvj444p"))
    rgb = source.is_rgb or source.has_palette or name.startswith("xyz")
    if rgb:
        name = f"gbrp{deep}" if deep else "rgb24"
    elif not parse_pixel_format(name) or (sideways and "422" in name):
        halved = source.chroma_width(4) < 4, source.chroma_height(4) < 4
        name = "yuv420p" if all(halved) else "yuv422p" if halved[0] and not sideways else "yuv444p"
        name = (name if len(source.components) > 2 else "gray") + deep
    chroma, _, full_range, _ = parse_pixel_format(name) or ("444", depth, True, False)
    if picture.color_range != ColorRange.UNSPECIFIED:
        full_range = picture.color_range == ColorRange.JPEG
    matrix, primaries, transfer = (
        UNSTATED if tag in _RESERVED_TAGS else int(tag)
        for tag in (picture.colorspace, picture.color_primaries, picture.color_trc)
    )
    sides = (aspect.denominator, aspect.numerator) if sideways else aspect.as_integer_ratio()
    matrix = UNSTATED if rgb or chroma == "mono" else matrix
    display = Display(matrix, primaries, transfer, aspect_of(*sides))
    form = Format(*size, chroma, full_range or rgb or gbr, rate, rgb or gbr, display)
    has_alpha = any(component.is_alpha for component in source.components)
    notes[:0] = [depth_note(bits)] * (bits > 8) + [ALPHA_NOTE] * has_alpha
    rgb_levels = None
    if form.from_rgb:
        notes.append(RGB_NOTE)
        limited = gbr and picture.color_range == ColorRange.MPEG
        rgb_levels = Levels(16 << depth - 8, 235 << depth - 8) if limited else whole_levels(depth)
    elif chroma != "mono":
        notes += unstated_matrix_notes(display, *size)
    if name != source.name and not rgb:
        notes.append(f"Its {source.name} samples are converted to {name}.")
    notes += [*display.notes, *[INTERLACED_NOTE] * bool(picture.interlaced_frame)]
    return Reading(
        name, Layout(form, depth), orientation, has_alpha, tuple(notes), crop, rgb_levels
    )


def _orientation(picture: av.VideoFrame) -> tuple[int, list[str]]:
    """A display matrix takes (x, y) to (ax + cy, bx + dy): ISO/IEC 14496-12, section 6.2.2."""
    matrix = picture.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1, []
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    transposed = abs(b) + abs(c) > abs(a) + abs(d)
    steps = (transposed, c < 0, b < 0) if transposed else (transposed, a < 0, d < 0)
    orientation = next(number for number, each in ORIENTATIONS.items() if each == steps)
    notes = [f"It is {_TURNS[orientation]}, as its display matrix asks."] if any(steps) else []
    if tilt := round(abs((degrees(atan2(b, a)) + 45) % 90 - 45)):
        notes.append(f"Its display matrix asks for a tilt of {tilt}°, which is ignored.")
    return orientation, notes
