"""SoftCast, after Jakubczak and Katabi, "A Cross-Layer Design for Scalable Mobile Video".

A group of frames goes through a 3D DCT, and its coefficients are cut into chunks. The strongest
chunks are scaled by variance^(-1/4), mixed by an orthonormal transform, and sent as they are. The
receiver is told the variances, and makes the linear estimate of least squared error.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from testbed.codecs.symbol_codec import SymbolCodec, most_header_bits
from testbed.core.arrays import Floats, Ints, Singles
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.symbols import SIDE_BITS_PER_SYMBOL
from testbed.core.components.component import Ratio
from testbed.core.errors import InputError

_Shapes = tuple[tuple[int, ...], ...]

_GRIDS = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64)
_DESIGN_SNR = 10.0
"""`chunks=auto` picks the grid that should be best at this SNR, a ratio that is also 10 dB."""
_LEAST_VARIANCE = 2.0**-10


class SoftCast(SymbolCodec):
    """SoftCast: scaled DCT coefficients, sent as real values over `awgn` or `rayleigh`."""

    name = "softcast"
    planar = True
    for_clips = ("gop",)

    ratio: Ratio = Field(
        1 / 16,
        ge=1e-5,
        le=4,
        description="complex symbols for each sample, side information included; a colour pixel "
        "counts as three samples",
    )
    gop: int = Field(8, ge=1, le=64, description="frames in each 3D transform")
    chunks: Literal["auto"] | Annotated[int, Field(ge=1, le=256)] = Field(
        "auto", description="chunks along each side of a frame; `auto` takes the best number"
    )

    @property
    def frames_in_group(self) -> int:
        return self.gop

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        """Return a wide range of ratios: a symbol counts as 1 to 6 bits, a pixel 1 or 3 samples."""
        ratios = np.geomspace(bpp / 20, bpp * 1.01, 3000).clip(1e-5, 4)
        return "ratio", sorted({float(f"{ratio:.4g}") for ratio in ratios})

    def to_symbols(self, pixels: Any) -> tuple[Singles, bytes]:
        shapes = tuple(plane.shape for plane in pixels)
        symbols = int(self.ratio * len(pixels) * pixels[0].size)
        means = [round(float(plane.mean())) for plane in pixels]
        centred = (plane - np.float32(mean) for plane, mean in zip(pixels, means, strict=True))
        coefficients = np.concatenate([fft.dctn(each, norm="ortho").ravel() for each in centred])
        grids = _GRIDS if self.chunks == "auto" else [self.chunks]
        plans = (_plan(coefficients, shapes, grid, means, symbols) for grid in grids)
        chunks, room, _ = min(plans, key=lambda plan: plan[2])
        if room < 1:
            raise InputError(
                f"softcast: ratio={self.ratio:g} gives {symbols:,} symbols, which do not even hold "
                "the side information. Raise the ratio."
            )
        places, variances = chunks.sent
        values = np.zeros(room, np.float32)  # The power of the spare zeros goes to the rest.
        values[: len(places)] = coefficients[places] * variances**-0.25
        return fft.dct(values * _signs(room), norm="ortho"), chunks.to_bytes()

    def from_symbols(self, values: Any, variances: Any, shape: Any, side: bytes) -> list[Singles]:
        chunks = _read_chunks(side, shape)
        places, prior = chunks.sent
        scaled = np.sqrt(prior)  # each coefficient's variance as it was sent
        mixed, noise = _equalised(values, variances, float(scaled.sum()) / len(values))
        unmixed = (fft.idct(mixed, norm="ortho") * _signs(len(values)))[: len(places)]
        sizes = [*map(prod, shape)]
        coefficients = np.zeros(sum(sizes), np.float32)
        coefficients[places] = unmixed * prior**0.25 * scaled / (scaled + noise)
        planes = zip(
            np.split(coefficients, np.cumsum(sizes[:-1])), shape, chunks.means, strict=True
        )
        return [fft.idctn(each.reshape(size), norm="ortho") + mean for each, size, mean in planes]


def _equalised(values: Singles, variances: Singles, power: float) -> tuple[Singles, float]:
    """Weight faded symbols down without bias, and return them with the noise that is left."""
    weights = (power + _LEAST_VARIANCE) / (power + _LEAST_VARIANCE + variances)
    weights /= weights.mean(dtype=np.float64)
    left = (weights - 1) ** 2 * power + weights**2 * variances
    return values * weights, float(left.mean(dtype=np.float64))


@lru_cache(maxsize=4)
def _signs(count: int) -> Singles:
    """Return random signs, after which a DCT spreads each chunk as a Hadamard transform would."""
    return 1 - 2 * np.random.default_rng(0).integers(2, size=count).astype(np.float32)


def _chunk_of(shapes: _Shapes, grid: int) -> Ints:
    """The chunk that each coefficient is in. A chunk lies within one frame of one plane."""
    parts, first = [], 0
    for frames, *sides in shapes:
        down, across = (np.arange(side) * min(grid, side) // side for side in sides)
        rows = np.add.outer(np.arange(frames) * (down[-1] + 1), down)
        parts.append(first + np.add.outer(rows * (across[-1] + 1), across).ravel())
        first = parts[-1][-1] + 1
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class _Chunks:
    """The side information of a group."""

    shapes: _Shapes
    grid: int
    means: list[int]
    kept: Ints
    """The chunks that are sent, in order."""
    levels: Ints
    """Each kept chunk's variance, in octaves above the least."""

    @cached_property
    def sent(self) -> tuple[Ints, Singles]:
        """The place and the variance of each coefficient that is sent."""
        chunk_of = _chunk_of(self.shapes, self.grid)
        variances = np.zeros(chunk_of[-1] + 1, np.float32)
        variances[self.kept] = _LEAST_VARIANCE * 2.0**self.levels
        places = np.flatnonzero(variances[chunk_of])
        return places, variances[chunk_of[places]]

    @property
    def numbers(self) -> Ints:
        """The numbers to send in exp-Golomb code, mainly chunk gaps and changes of level."""
        steps = np.diff(self.levels, prepend=0)
        gaps, folded = np.diff(self.kept, prepend=-1) - 1, 2 * abs(steps) - (steps > 0)
        return np.concatenate([[self.grid, *self.means, len(self.kept)], gaps, folded])

    @property
    def symbols(self) -> int:
        """The symbols charged for this side information, with the rest of the header."""
        size = -(-int((2 * np.frexp(self.numbers + 1)[1] - 1).sum()) // 8)
        return int(most_header_bits(size, *self.shapes[0]) / SIDE_BITS_PER_SYMBOL)

    def to_bytes(self) -> bytes:
        fields = FieldWriter()
        for number in self.numbers.tolist():
            fields.number(number)
        return fields.to_bytes()


@lru_cache(maxsize=2)
def _read_chunks(side: bytes, shapes: _Shapes) -> _Chunks:
    fields = FieldReader(side, "The side information")
    grid, *means, count = (fields.number() for _ in range(len(shapes) + 2))
    kept = np.cumsum([fields.number() + 1 for _ in range(count)], dtype=np.int64) - 1
    levels = np.cumsum([fields.signed() for _ in range(count)], dtype=np.int64)
    return _Chunks(shapes, grid, means, kept, levels)


def _plan(
    coefficients: Singles, shapes: _Shapes, grid: int, means: list[int], symbols: int
) -> tuple[_Chunks, int, float]:
    """The strongest chunks that fit, the real values left for them, and the error to expect."""
    chunk_of = _chunk_of(shapes, grid)
    sizes = np.bincount(chunk_of)
    variances: Floats = np.bincount(chunk_of, coefficients**2) / sizes + _LEAST_VARIANCE
    levels = np.rint(np.log2(variances / _LEAST_VARIANCE)).astype(np.int64)
    order = np.argsort(-variances, kind="stable")

    def strongest(count: int) -> _Chunks:
        kept = np.sort(order[:count])
        return _Chunks(shapes, grid, means, kept, levels[kept])

    def cost(count: int) -> int:
        return strongest(count).symbols + (int(sizes[order[:count]].sum()) + 1) // 2

    chunks = strongest(bisect_right(range(1, len(order) + 1), symbols, key=cost))
    room, scaled = 2 * (symbols - chunks.symbols), np.sqrt(variances[chunks.kept])
    noise = (sizes[chunks.kept] * scaled).sum() / max(room, 1) / _DESIGN_SNR
    variances[chunks.kept] *= noise / (scaled + noise)
    return chunks, room, float((sizes * variances).sum())
