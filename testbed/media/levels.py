"""Which samples are black and white, for types that leave it open, and scaling to 8 bits."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Bytes
from testbed.media.notes import depth_note

OVERSHOOT = 0.25
"""The share of a range by which floats may leave it. A sharp resampling filter rings by 0.2."""

_STRAYS = 0.01
"""The share of the non-zero samples that may lie further out, as hot pixels do."""
_FLOAT_RANGES = ((0, 1), (-1, 1), (0, 255))
_FILLED = 16
"""A range is not assumed if the samples span less than 1 / this of it."""
_BLOCK_SAMPLES = 1 << 20


class Levels(NamedTuple):
    black: float
    white: float
    notes: tuple[str, ...] = ()

    def narrow(self, samples: np.ndarray) -> Bytes:
        if samples.dtype == np.uint8 and (self.black, self.white) == (0, 255):
            return samples
        narrow, gain = np.empty(samples.shape, np.uint8), 255 / (self.white - self.black or 1)
        rows = max(_BLOCK_SAMPLES // samples[0].size, 1)
        for top in range(0, len(samples), rows):
            block = samples[top : top + rows].astype(float).clip(self.black, self.white)
            narrow[top : top + rows] = np.nan_to_num(np.rint((block - self.black) * gain))
        return narrow

    def stretch(self, samples: np.ndarray, depth: int) -> np.ndarray:
        """Scale samples to the full range of `depth` bits."""
        peak = (1 << depth) - 1
        if (self.black, self.white) == (0, peak):
            return samples
        shares = (samples.clip(self.black, self.white) - self.black) / (self.white - self.black)
        return np.asarray(np.rint(shares * peak), np.uint16)


def has_open_range(dtype: np.dtype) -> bool:
    return dtype.kind in "if" or dtype.itemsize > 2


def whole_levels(bits: int) -> Levels:
    """Return the levels of unsigned samples of this many bits."""
    white = (1 << bits) - 1
    if bits < 8:
        return Levels(0, white, (f"{bits}-bit samples become 0 to 255.",))
    return Levels(0, white, (depth_note(bits, f", from 0 to {white}"),) * (bits > 8))


def survey(pictures: Iterable[np.ndarray]) -> Levels:
    """Choose one scale for all of a clip's pictures, so that its brightness does not jump."""
    least, most, nonzero, invalid = np.inf, -np.inf, 0, 0
    strays, dtype = np.zeros(len(_FLOAT_RANGES), int), np.dtype(np.uint8)
    for samples in pictures:
        dtype = np.promote_types(dtype, samples.dtype) if dtype != np.uint8 else samples.dtype
        finite = samples[np.isfinite(samples)] if samples.dtype.kind == "f" else samples
        invalid += samples.size - finite.size
        if finite.size:
            least, most = min(least, float(finite.min())), max(most, float(finite.max()))
            nonzero += int(np.count_nonzero(finite))
            strays += [_count_strays(finite, *span) for span in _FLOAT_RANGES]
    if least > most:
        raise ValueError("none of its samples is a finite number")
    if dtype.kind == "f":
        black, white = _float_range(least, most, strays <= _STRAYS * nonzero)
    else:
        black, white = _integer_range(least, most, dtype)
    notes = [scale_note(dtype, black, white), *clipping_notes(least, most, black, white)]
    if invalid:
        notes.append(f"{invalid:,} samples are not finite: NaN is read as black, infinity clipped.")
    return Levels(black, white, tuple(notes))


def scale_note(dtype: np.dtype, black: float, white: float) -> str:
    kinds = {"f": "Floating-point", "i": f"Signed {8 * dtype.itemsize}-bit"}
    return depth_note(
        kinds.get(dtype.kind, 8 * dtype.itemsize), f", from {black:.10g} to {white:.10g}"
    )


def clipping_notes(least: float, most: float, black: float, white: float) -> list[str]:
    note = f"They span {least:g} to {most:g}; those beyond {black:g} to {white:g} are clipped."
    return [note] * (least < black or most > white)


def _count_strays(samples: np.ndarray, black: int, white: int) -> int:
    margin = OVERSHOOT * (white - black)
    return int(np.count_nonzero((samples < black - margin) | (samples > white + margin)))


def _float_range(least: float, most: float, fits: np.ndarray) -> tuple[float, float]:
    unit, centred, byte = _FLOAT_RANGES
    if fits[0]:
        return unit
    if fits[1] and least < -0.5:
        return centred
    if fits[2] and most > byte[1] / _FILLED:
        return byte
    return (0, most) if 0 <= least <= most <= byte[1] else (least, most)


def _integer_range(least: float, most: float, dtype: np.dtype) -> tuple[float, float]:
    limits = np.iinfo(dtype)
    if least < 0:
        filled = dtype.itemsize == 1 or (most - least) * _FILLED > 2 * limits.max
        return (limits.min, limits.max) if filled else (least, most)
    for white in (255, 65535):
        if most <= white:
            return 0, min(white, limits.max)
    return (0, limits.max) if most * _FILLED > limits.max else (least, most)
