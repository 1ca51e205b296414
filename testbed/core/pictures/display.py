"""How a frame's samples are shown. Colour tags have the numbers of ITU-T H.273, as FFmpeg's do."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

IDENTITY, BT709, UNSTATED, BT601, YCGCO, BT2020 = 0, 1, 2, 6, 8, 9
"""The matrices' numbers. `UNSTATED` also serves primaries and transfer, `BT2020` primaries."""
PQ, HLG = 16, 18
HDR_TRANSFERS = {PQ: "PQ", HLG: "HLG"}
WIDE_PRIMARIES = (BT2020, 11, 12)
"""The wide-gamut primaries: BT.2020, DCI-P3 and Display P3."""
LARGEST_ASPECT_TERM = 65535
"""The largest numerator or denominator of a pixel aspect that H.264 and JFIF can hold."""


class Matrix(NamedTuple):
    name: str
    red: float
    blue: float
    """The weights of red and blue in luma."""


MATRICES = {
    BT709: Matrix("BT.709", 0.2126, 0.0722),
    4: Matrix("FCC", 0.30, 0.11),
    BT601: Matrix("BT.601", 0.299, 0.114),
    7: Matrix("SMPTE 240M", 0.212, 0.087),
    YCGCO: Matrix("YCgCo", 0.25, 0.25),
    BT2020: Matrix("BT.2020", 0.2627, 0.0593),
}
_BT601_TAGS = (UNSTATED, 5, BT601)
_HIGHEST_STANDARD_DEFINITION = 1024, 576


@dataclass(frozen=True)
class Display:
    """A file's colour tags and pixel aspect, which codecs pass on unchanged."""

    matrix: int = UNSTATED
    primaries: int = UNSTATED
    transfer: int = UNSTATED
    pixel_aspect: Fraction = Fraction(1)
    """A pixel's width over its height."""

    @property
    def known_matrix(self) -> int:
        """The key of `MATRICES` to convert by. A matrix that is not listed is taken as BT.2020."""
        if self.matrix in _BT601_TAGS:
            return BT601
        return self.matrix if self.matrix in MATRICES else BT2020

    @property
    def matrix_name(self) -> str:
        return MATRICES[self.known_matrix].name

    @property
    def aspect_name(self) -> str:
        return f"{self.pixel_aspect.numerator}:{self.pixel_aspect.denominator}"

    @property
    def notes(self) -> list[str]:
        lines = []
        if self.matrix not in (*MATRICES, *_BT601_TAGS):
            lines.append(
                f"Its colour matrix (number {self.matrix} in H.273) is kept as a tag, but RGB and "
                "psnr_rgb are worked out by BT.2020's, so they are approximate."
            )
        if self.transfer in HDR_TRANSFERS:
            lines.append(
                f"It is HDR ({HDR_TRANSFERS[self.transfer]}). Its code values are sent and scored "
                "as they are, with no tone mapping."
            )
        return lines


def aspect_of(width: float, height: float) -> Fraction:
    """Return a pixel aspect that every format can store, or 1 if the sides are absurd."""
    if not (width > 0 and height > 0 and 1 / 100 <= width / height <= 100):
        return Fraction(1)
    narrow = (Fraction(min(width, height)) / Fraction(max(width, height))).limit_denominator(
        LARGEST_ASPECT_TERM
    )
    return narrow if width < height else 1 / narrow


def unstated_matrix_notes(display: Display, width: int, height: int) -> list[str]:
    """Warn of untagged Y Cb Cr above standard definition, where tools disagree on the matrix."""
    widest, tallest = _HIGHEST_STANDARD_DEFINITION
    small = max(width, height) <= widest and min(width, height) <= tallest
    note = (
        "It names no colour matrix. For RGB, BT.601 is assumed, as FFmpeg does; at this size, "
        "players assume BT.709."
    )
    return [note] * (display.matrix == UNSTATED and not small)
