"""What allocators maximise, and what an allocation predicts."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from testbed.core.arrays import Floats, Ints
from testbed.core.bits.stream import RateCurve
from testbed.core.bounds import whole
from testbed.core.errors import InputError, unknown
from testbed.core.pictures.distortion import psnr_of

Objective: TypeAlias = Literal["mse", "psnr", "rate"]
"""What to optimise: the expected MSE, PSNR, or number of source bits decoded."""

Curve: TypeAlias = RateCurve | tuple[ArrayLike, ArrayLike]
"""A list of bits and the MSE after each: linear between points, and flat past the last."""

Quality: TypeAlias = Callable[[Ints], Floats]
"""A function from a prefix's length in bits to its quality. More is better."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the receiver can expect."""

    source_bits: int
    """The bits decoded if nothing fails. They may pass the stream's end, which is then padded."""
    psnr: float
    """The mean PSNR."""
    mse: float
    """The mean MSE."""

    @property
    def psnr_pooled(self) -> float:
        """The PSNR of the mean MSE."""
        return psnr_of(self.mse)


def expect(curve: RateCurve, bits: Ints, chances: Floats) -> tuple[float, float]:
    """Return the mean PSNR and MSE, given each prefix's length and its probability."""
    mse = np.interp(bits, curve.bits, curve.mse)
    return float((chances * psnr_of(mse)).sum()), float((chances * mse).sum())


def quality_of(curve: RateCurve, objective: Objective) -> Quality:
    require_choice("objective", objective, get_args(Objective))
    if objective == "rate":
        return lambda bits: bits.astype(np.float64)
    if objective == "psnr":
        return lambda bits: psnr_of(np.interp(bits, curve.bits, curve.mse))
    return lambda bits: -np.interp(bits, curve.bits, curve.mse)


def require_choice(what: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise unknown(what, str(given), choices)


def require_count(what: str, value: float) -> int:
    """`value` as an int, if it is a whole number from 1 up."""
    return whole(what, value, 1, 2**53 - 1)


def checked_curve(curve: Curve) -> RateCurve:
    try:
        columns = (curve.bits, curve.mse) if isinstance(curve, RateCurve) else curve
        bits, mse = np.array(columns, np.float64)
        (points,) = bits.shape
    except (TypeError, ValueError, OverflowError):
        raise InputError("A curve is two lists of numbers of one length: bits, and MSE.") from None
    if not (np.isfinite(bits).all() and np.isfinite(mse).all()) or (mse < 0).any():
        raise InputError("A curve's numbers must be finite, and no MSE may be negative.")
    if points and max(bits.max(), mse.max()) > 2**53:
        raise InputError("A curve's numbers must be below 2^53.")
    if not points or bits[0] != 0:
        raise InputError("A curve must start at 0 bits, with the MSE when nothing arrives.")
    rounded = np.rint(bits).astype(np.int64)
    if (stalls := np.flatnonzero(np.diff(rounded) <= 0)).size:
        before, after = bits[stalls[0] : stalls[0] + 2]
        raise InputError(
            f"A curve's bits must rise by whole bits, but {after:g} follows {before:g}."
        )
    if points > 2 and (np.diff(mse) > 0).all():
        raise InputError("This curve rises with the bits, as PSNR does. Give the MSE instead.")
    return RateCurve(rounded, mse)
