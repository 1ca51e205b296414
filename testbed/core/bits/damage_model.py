"""Statistics of the damage that reaches a source decoder, after the channel and the protection."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats

PARTS = (
    "quantisation",
    "concealed",
    "wrongly_kept",
    "amplitude_bits",
    "segments_lost",
    "propagated",
)
"""The causes of squared error."""

_ALMOST_ALL = 1 - 1e-9


class Clusters(NamedTuple):
    """Clusters of bits that start at random places, and may overlap: a Poisson cluster process."""

    rate: float = 0.0
    """The mean number of clusters that start per bit."""
    bits: float = 0.0
    """The mean length of a cluster, in bits."""

    @classmethod
    def covering(cls, share: float, bits: float) -> "Clusters":
        """Return clusters of this many `bits` that cover a `share` of the stream."""
        return cls(-math.log1p(-min(share, _ALMOST_ALL)) / bits, bits) if share > 0 else cls()

    @property
    def share(self) -> float:
        """The share of the bits that lie inside a cluster."""
        return -math.expm1(-self.rate * self.bits)


@dataclass(frozen=True)
class Residual:
    """Wrong bits and erasures, which are taken to be independent of each other."""

    flips: float = 0.0
    """The probability of an isolated bit error."""
    bursts: Clusters = Clusters()  # noqa: RUF009
    """Bursts of errors, whose lengths are geometric."""
    burst_error_rate: float = 0.0
    patches: Clusters | None = None
    """If given, flips and bursts happen only inside these: the code words that failed."""
    gaps: Clusters = Clusters()  # noqa: RUF009
    """Runs of erased bits."""
    segments_lost: float = 0.0
    """The probability that a segment is erased whole, where each has its own packet."""
    soft: bool = False
    """Whether the bits' reliabilities point to the errors."""

    @property
    def bit_error_rate(self) -> float:
        inside = self.flips + self.bursts.rate * self.bursts.bits * self.burst_error_rate
        return inside * (self.patches.rate * self.patches.bits if self.patches else 1)

    def spares(self, bits: float) -> float:
        """Return the probability that a run of this many bits is undamaged."""
        errors = self.patches.rate if self.patches else self.flips + self.bursts.rate
        return math.exp(-(errors + self.gaps.rate) * bits) * (1 - self.segments_lost)

    @property
    def harmless(self) -> bool:
        return not (self.bit_error_rate or self.gaps.rate or self.segments_lost)


@dataclass(frozen=True, eq=False)
class Zone:
    """Units of a group that are framed together, and meet the same kind of damage."""

    classes: Collection[str]
    rows: NDArray[np.bool_] | None
    """A flag for each segment that is in the zone, or None for all segments."""
    header_bits: int
    """The bits of each segment's header, without which none of the segment can be found."""
    residual: Residual


Cases: TypeAlias = Sequence[tuple[float, Residual]]
"""The possible kinds of damage to an equally protected stream, with their probabilities."""

DamageForecast: TypeAlias = Sequence[tuple[float, Sequence[Zone]]]
"""The possible damage to one group, with probabilities. A unit in no zone is not sent."""


class Uncertainty(NamedTuple):
    """How far a prediction can be trusted."""

    mse_range: tuple[float, float]
    """The least and the greatest MSE that trials are likely to measure."""
    trials_are_quicker: bool
    """Whether a few trials would be as accurate, in less time."""
    notes: Sequence[str] = ()
    """Why the range is wider than usual, if it is."""


class LossModel(Protocol):
    """A model of the distortion that damage to each unit causes, for unequal protection."""

    def losses(self, group: int, residual: Residual, header_bits: int) -> Mapping[str, Floats]:
        """Return the squared error that `residual` adds, for each class and segment.

        The error is summed over the samples of all planes, in this frame and later ones.
        """
        ...


@runtime_checkable
class DistortionModel(LossModel, Protocol):
    """A model that predicts squared error without simulating any noise."""

    def mse_parts(self, forecasts: Sequence[DamageForecast]) -> Floats:
        """Return the luma MSE that the forecast damage adds, for all `PARTS` but the first."""
        ...

    def uncertainty(self, forecasts: Sequence[DamageForecast], mse_parts: Floats) -> Uncertainty:
        """Return the uncertainty of a prediction, given its MSE for all of `PARTS`."""
        ...

    def blind_share(self) -> float:
        """The mean share of its partition that one wrong bit of a codeword puts in doubt."""
        ...


def named_parts(errors: Floats, frames: int) -> dict[str, float]:
    """Name the errors by `PARTS`. In a still, error spread by a filter counts as concealed."""
    parts = dict(zip(PARTS, errors.tolist(), strict=True))
    if frames == 1:
        parts["concealed"] += parts.pop("propagated")
    return parts
