"""The default: other frames where they match, and the picture's own pixels where they do not."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field

from testbed.concealment.spatial.bilinear import Bilinear
from testbed.concealment.spatial.directional import Directional
from testbed.concealment.spatial.fse import Fse
from testbed.concealment.temporal.blending import Blend
from testbed.concealment.temporal.choice import spatial_shares
from testbed.concealment.temporal.fields import complete, confirmed_field, empty_field, sent_field
from testbed.concealment.temporal.losses import Losses, check_clip, find_losses, merge, missing_luma
from testbed.concealment.temporal.prediction import mix
from testbed.core.arrays import Bytes
from testbed.core.components.component import with_keys
from testbed.core.pictures.picture import LOST, Picture
from testbed.core.stages import Concealer

_FEW_BLOCKS = 32
"""The most damaged blocks for `fse`, which then takes as long as `directional` on heavy damage."""
_DIRECTIONAL = Directional()
_TRUST_CONCEALED, _TRUST_INTERPOLATED = 0.7, 0.005
"""The fitted weight of a damaged block in the previous and the next frame. An intact one has 1."""


class Blending(Concealer):
    """Blends motion-compensated predictions where other frames match, and else interpolates."""

    name = "blend"
    drafts = False
    for_clips = ("ahead",)

    ahead: int = Field(1, ge=0, le=1, description="later frames to look at: the delay in frames")

    @property
    def reach(self) -> tuple[int, int]:
        return 2, self.ahead

    def looking_ahead(self, frames: int) -> Self:
        return self if frames or "ahead" in self.model_fields_set else with_keys(self, ahead=0)

    def draft(self, picture: Picture, past: Sequence[Picture]) -> None:
        """Make no draft, since only the vectors of a later predicted frame are used."""

    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        past, future = past[:2], future[: self.ahead]
        spatial = _DIRECTIONAL if past else _spatial_method(picture)
        if not past and not (future and future[0].motion is None):
            spatial.conceal(picture, (), ())
            return
        check_clip(picture, [*past, *future])
        losses = find_losses(picture)
        if not losses.macroblocks.any():
            return
        blend = _blend_frames(picture, losses, past, future, spatial)
        planes, shares = blend.planes(), spatial_shares(blend)
        if shares.any():
            alone = _concealed(picture, spatial)
            for plane, other in zip(planes, alone.planes, strict=True):
                mix(plane, other, 1 - shares)
        merge(picture, planes)


class Auto(Blending):
    """Uses `blend`, except that jpeg, h264 and copy keep their receiver's own method."""

    name = "auto"
    defers = True


def _spatial_method(picture: Picture) -> Concealer:
    """Choose `fse` where there is time for it, and otherwise `directional`.

    There is time for a few holes, and for a pixel mask, which comes from a user and not a trial.
    """
    if picture.masks:
        return Fse()
    few = sum(np.count_nonzero(flags) for flags in picture.damage) <= _FEW_BLOCKS
    return Fse() if few and (picture.damage[0] == LOST).any() else Directional()


def _concealed(picture: Picture, method: Concealer) -> Picture:
    copy = picture.copy()
    method.conceal(copy, (), ())
    return copy


def _grow(cells: Bytes) -> Bytes:
    """The cells and their eight neighbours."""
    tall = cells.copy()
    tall[1:] |= cells[:-1]
    tall[:-1] |= cells[1:]
    grown = tall.copy()
    grown[:, 1:] |= tall[:, :-1]
    grown[:, :-1] |= tall[:, 1:]
    return grown


def _interval(earlier: Sequence[Picture], later: Sequence[Picture]) -> int:
    """Return the frames between the first of each list: 1, unless B frames lie between."""
    times = [side[0].time for side in (earlier, later) if side and side[0].time is not None]
    return max(times[1] - times[0], 1) if len(times) == 2 else 1


def _blend_frames(
    picture: Picture,
    losses: Losses,
    past: Sequence[Picture],
    future: Sequence[Picture],
    spatial: Concealer,
) -> Blend:
    blend, wanted = Blend(picture, losses), _grow(losses.macroblocks)
    luma, guides = picture.planes[0], []
    since, until = _interval(past[:1], [picture]), _interval([picture], future)
    if future and future[0].motion is not None:
        # A predicted frame's pixels only repeat our own guess, but its vectors are new information.
        guides.append(sent_field(future[0]))
    elif future:
        later = _concealed(future[0], Bilinear() if past else spatial)
        if past:
            # The motion from the frame after to the frame before runs through the damage.
            through = empty_field(later)
            complete(through, wanted, later.planes[0], missing_luma(later), past[0].planes[0])
            guides.append(through.scaled(since / (since + until)))
        field = empty_field(picture)
        complete(field, wanted, luma, losses.missing, later.planes[0])
        blend.add(later, field, [g.scaled(-until / since) for g in guides], _TRUST_INTERPOLATED)
    if past:
        field = confirmed_field(picture, wanted, past[0].planes[0], blend.noise)
        complete(field, wanted, luma, losses.missing, past[0].planes[0])
        if len(past) > 1:
            before = confirmed_field(past[0], wanted, past[1].planes[0], blend.noise)
            complete(before, wanted, past[0].planes[0], np.zeros_like(luma), past[1].planes[0])
            # Motion is seldom steady enough to be stretched over more frames.
            before = before.scaled(min(since / _interval(past[1:], past), 1))
        else:
            before = sent_field(past[0])
        blend.add(past[0], field, [*guides, before], _TRUST_CONCEALED)
    return blend
