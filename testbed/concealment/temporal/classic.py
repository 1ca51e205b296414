"""The classic temporal methods: copying, boundary matching, and grey polynomial interpolation.

With no other frame to draw on, as in a still or at the start of a clip, they are `bilinear`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from testbed.concealment.spatial.bilinear import Bilinear
from testbed.concealment.temporal.boundaries import Matches, fetch, match_bands
from testbed.concealment.temporal.losses import Losses, check_clip, find_losses, merge
from testbed.concealment.temporal.prediction import mix
from testbed.concealment.temporal.search import WIDEST_BAND, new_template
from testbed.core.arrays import Floats, Ints, Plane
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import Picture
from testbed.core.stages import Concealer

_FARTHEST = 16
_ECHO_DISTANCE = 3
"""A later P frame mostly repeats the first pass, so its distance is multiplied by this."""
_FAIR_MATCH = 100.0
"""Only a mean squared error well above this, as across a scene cut, costs a side much weight."""
_AHEAD = "how many later frames are searched for an intact region; this is the delay in frames"


class _Temporal(Concealer):
    def remarks_on(self, media: Media) -> list[str]:
        return [f"A still has no other frame for '{self.name}', so 'bilinear' conceals it."] * (
            len(media) == 1
        )


class Copy(_Temporal):
    """Takes lost blocks from the same place in the frame before."""

    name = "copy"

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 0

    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        if not past:
            Bilinear().conceal(picture, past, future)
            return
        check_clip(picture, past[:1])
        find_losses(picture)
        merge(picture, past[0].planes)


@dataclass(frozen=True, eq=False)
class _Prediction:
    """The best match of each lost macroblock on one side in time."""

    planes: list[Plane]
    distances: Ints
    """The distance in frames of each macroblock's match; 0 where there is none."""
    errors: Floats
    """The mean squared error of its bands, with the motion-vector penalty."""


class Bma(_Temporal):
    """Boundary matching: takes the block whose surroundings best match those of the lost one."""

    name = "bma"

    band: int = Field(8, ge=1, le=WIDEST_BAND, description="pixels matched on each side of a block")
    toll: float = Field(  # the released name of `mv_penalty`, which stored results hold
        8.0,
        ge=0,
        le=1000,
        description="a penalty on the match's mean squared error for each pixel of motion; "
        "0 is the paper's rule",
    )
    back: int = Field(
        2,
        ge=1,
        le=_FARTHEST,
        description="how many earlier frames are searched for an intact region",
    )
    ahead: int = Field(0, ge=0, le=_FARTHEST, description=_AHEAD)

    @property
    def mv_penalty(self) -> float:
        return self.toll

    @property
    def reach(self) -> tuple[int, int]:
        return self.back, self.ahead

    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        past, future = past[: self.back], future[: self.ahead]
        if not past and not future:
            Bilinear().conceal(picture, past, future)
            return
        check_clip(picture, [*past, *future])
        losses = find_losses(picture)
        earlier = self._match(picture, losses, past, concealed=True)
        if future:
            later = self._match(picture, losses, future, concealed=False)
            shares = self._earlier_share(earlier, later)
            shares = np.where(later.distances == 0, 1, np.where(earlier.distances == 0, 0, shares))
            for plane, other in zip(earlier.planes, later.planes, strict=True):
                mix(plane, other, shares)
        merge(picture, earlier.planes)

    def _earlier_share(self, earlier: _Prediction, later: _Prediction) -> Floats:
        return (earlier.errors <= later.errors).astype(np.float64)

    def _match(
        self, picture: Picture, losses: Losses, frames: Sequence[Picture], concealed: bool
    ) -> _Prediction:
        """Match in `frames`, nearest first. Earlier ones are already `concealed`; later not."""
        planes = [plane.copy() for plane in picture.planes]
        if concealed and not frames:
            # This stands wherever no later frame has the region intact.
            Bilinear().conceal(Picture(planes, picture.damage, picture.masks), (), ())
        distances = np.zeros(losses.macroblocks.shape, np.int64)
        errors = np.zeros(distances.shape)
        waiting = losses.macroblocks.copy()
        table = np.empty((len(Matches._fields), waiting.size), np.int64)
        storage, template = Matches(*table), new_template()
        references = [
            (distance, frame, frame.damage[0]) for distance, frame in enumerate(frames, 1)
        ]
        if concealed and frames:
            # Where no region is intact, the frame before serves, as it was concealed.
            references.append((1, frames[0], np.zeros_like(picture.damage[0])))
        for distance, frame, flags in references:
            luma, reference = picture.planes[0], frame.planes[0]
            count = match_bands(
                luma,
                losses.missing,
                reference,
                flags,
                waiting,
                self.band,
                self.mv_penalty,
                template,
                storage,
            )
            if not count:
                continue
            found = Matches(*table[:, :count])
            echo = not concealed and frame.motion is not None
            distances[found.rows, found.columns] = distance * (_ECHO_DISTANCE if echo else 1)
            errors[found.rows, found.columns] = found.costs / np.maximum(found.pixels, 1)
            for plane, source in zip(planes, frame.planes, strict=True):
                fetch(source, waiting.shape, found, plane)
        return _Prediction(planes, distances, errors)


class Gpi(Bma):
    """Grey polynomial interpolation: blends the best earlier and later boundary matches."""

    name = "gpi"

    ahead: int = Field(2, ge=0, le=_FARTHEST, description=_AHEAD)
    alpha: float | None = Field(
        None,
        ge=0,
        le=1,
        description="the earlier block's weight; if not set, by nearness in time and by the match",
    )

    def _earlier_share(self, earlier: _Prediction, later: _Prediction) -> Floats:
        # The line through the running sums x₁ and x₁ + x₂, read half-way and differenced, gives
        # x₂ itself. So all that is left of first-order GPI is its filter, α·x₁ + (1 − α)·x₂.
        if self.alpha is not None:
            return np.full(earlier.distances.shape, self.alpha)
        before, after = (side.distances * (side.errors + _FAIR_MATCH) for side in (earlier, later))
        return after / np.maximum(before + after, 1.0)
