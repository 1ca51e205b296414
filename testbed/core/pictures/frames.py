"""A frame's planes, and the format that says what they mean."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, TypeAlias

from testbed.core.arrays import Plane
from testbed.core.errors import InputError
from testbed.core.pictures.display import BT601, UNSTATED, Display

Frame: TypeAlias = tuple[Plane, ...]
"""A frame's planes: Y alone, or Y, Cb and Cr."""

Chroma: TypeAlias = Literal["mono", "420", "422", "444"]

CHROMA_SHIFTS: dict[Chroma, tuple[int, int]] = {
    "mono": (0, 0),
    "420": (1, 1),
    "422": (0, 1),
    "444": (0, 0),
}
"""How often a chroma plane is halved, as (down, across)."""

MAX_PIXELS = 120_000_000


@dataclass(frozen=True)
class Format:
    """The size of a frame, and the meaning of its samples.

    Attributes:
        width, height: The size of the luma plane, in pixels.
        chroma: The chroma sampling: "mono", "420", "422" or "444".
        full_range: Whether samples span 0 to 255, and not the narrower range of video.
        frame_rate: The frames per second.
        from_rgb: Whether the planes were converted from RGB by JFIF's matrix, so that the codec may
            choose the chroma sampling.
    """

    width: int
    height: int
    chroma: Chroma = "mono"
    full_range: bool = True
    frame_rate: Fraction = Fraction(30)
    from_rgb: bool = False
    display: Display = field(default_factory=Display)

    def __post_init__(self) -> None:
        if min(self.width, self.height) < 1 or self.pixels > MAX_PIXELS:
            raise InputError(
                f"A picture of {self.width}×{self.height} is outside the limit of 1 to "
                f"{MAX_PIXELS:,} pixels."
            )

    @property
    def pixels(self) -> int:
        """The number of luma pixels in a frame."""
        return self.width * self.height

    @property
    def stated_matrix(self) -> int:
        """The colour matrix to state in a file that holds these planes."""
        if self.chroma == "mono":
            return UNSTATED
        return BT601 if self.from_rgb else self.display.matrix

    @property
    def of_map(self) -> "Format":
        """The format of a grey map, such as a damage map, that lies over these frames."""
        display = Display(pixel_aspect=self.display.pixel_aspect)
        return replace(self, chroma="mono", full_range=True, from_rgb=False, display=display)

    @property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """The (rows, columns) of each plane. Odd sizes round up."""
        luma = (self.height, self.width)
        if self.chroma == "mono":
            return (luma,)
        down, across = CHROMA_SHIFTS[self.chroma]
        chroma = (-(-self.height >> down), -(-self.width >> across))
        return (luma, chroma, chroma)
