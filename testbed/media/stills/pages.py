"""What every reader of picture files gives."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple
from warnings import catch_warnings

import numpy as np
from PIL import Image

from testbed.core.arrays import Plane
from testbed.core.errors import InputError
from testbed.core.pictures.display import Display, aspect_of
from testbed.core.pictures.frames import MAX_PIXELS
from testbed.core.pictures.orientation import is_sideways

_SQUARE_ENOUGH = 0.005
"""A pixel this near to square is taken as square, since densities are rounded."""
_MOST_OBLONG = 4
"""A larger pixel aspect means that one of the two densities was never filled in."""


class Page(NamedTuple):
    """A picture, upright."""

    samples: np.ndarray
    """(rows, columns) or (rows, columns, 3)."""
    bits: int | None = 8
    """The depth of unsigned samples, or None if only their values tell their range."""
    alpha: Plane | None = None
    notes: tuple[str, ...] = ()
    seconds: float | None = None
    """The seconds for which an animation shows it."""
    deep: tuple[np.ndarray, int] | None = None
    """The file's own samples and their bits, if `samples` have been narrowed already."""


@dataclass(frozen=True)
class PictureFile:
    """What a picture file's headers say, and a way to read its pages."""

    size: tuple[int, int]
    """Width and height, upright."""
    colour: bool
    pages: Callable[[], Iterator[Page]]
    length: int = 1
    kind: str = ""
    """Files of one kind are converted alike."""
    open_range: bool = False
    animated: bool = False
    notes: tuple[str, ...] = ()
    display: Display = field(default_factory=Display)
    coded_as: str = ""
    orientation: int = 1


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    try:
        with catch_warnings(action="ignore"):  # warnings of odd metadata, and of large sizes
            yield
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} is over the limit of {MAX_PIXELS:,} pixels.") from None
    except Exception as error:  # the libraries' parsers raise many kinds on a damaged file
        reason = getattr(error, "strerror", None) or str(error).strip().rstrip(".")[:200]
        raise InputError(f"Cannot read the picture {path}: {reason}.") from None


def aspect_of_density(across: float, down: float, orientation: int = 1) -> Fraction:
    """Return the pixel aspect, given the stored picture's pixels per unit of length."""
    aspect = aspect_of(float(down), float(across))
    if abs(aspect - 1) < _SQUARE_ENOUGH or max(aspect, 1 / aspect) > _MOST_OBLONG:
        return Fraction(1)
    return 1 / aspect if is_sideways(orientation) else aspect
