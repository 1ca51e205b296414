"""The chances that each item of a partition is kept right, kept wrong, or dropped.

An item is a block's AC levels, a DC level or a motion vector. The forward pass depends only on the
errors before an item, and the backward pass only on those after it, and the two are independent.
So each merge rule gives a short formula in three survival functions: that no harmful error has
occurred, and that each of the passes has not yet stopped.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from testbed.codecs.dct.model import constants
from testbed.codecs.dct.model.items import Items
from testbed.codecs.dct.model.likely import likely_fates
from testbed.codecs.dct.model.survival import Survival, unerased, unharmed, unstopped
from testbed.codecs.merge.rules import DISCARD, LIKELY, MPEG4, MPEG4_MARGIN, PICTURE
from testbed.core.arrays import Floats
from testbed.core.bits.damage_model import Clusters, Residual
from testbed.entropy.episodes import DELAYS, Detection

_SLOW_BITS = 128


class Decoding(NamedTuple):
    """How a partition is read."""

    rule: int
    differential: bool
    forward: Detection
    backward: Detection | None
    word_bits: float
    """The mean length of a codeword."""
    garbage: float = 0.0
    """The energy of the false levels that a pass reads from each bit while it is out of step."""


class Fates(NamedTuple):
    """For each item, given that its segment is found. The rest of the chance is for a drop."""

    right: Floats
    """Kept, and read in step with the sender."""
    wrong: Floats
    """Kept, but read after a harmful error."""
    in_part: Floats | float = 0.0
    """The squared error that keeping a part of it adds, over its energy."""


class _Side(NamedTuple):
    """An item as one pass meets it: its distances from that pass's end of the unit."""

    start: Floats
    end: Floats
    raws_clean: Floats | float
    """The chance that the raw bits up to it are right, where a wrong one would spoil it."""
    going: Survival


@dataclass(frozen=True, eq=False)
class _Passes:
    items: Items
    decoding: Decoding
    residual: Residual

    @cached_property
    def clean(self) -> Survival:
        return unharmed(self.residual, self.decoding.forward.benign, self.decoding.word_bits)

    @cached_property
    def _raws_clean(self) -> Survival:
        return unharmed(self.residual) if self.decoding.differential else np.ones_like

    @cached_property
    def intact(self) -> Floats:
        return self.clean(self.items.words.length) * self._raws_clean(self.items.raws.length)

    @cached_property
    def front(self) -> _Side:
        going = unstopped(self.residual, self.decoding.forward, self.decoding.word_bits)
        words = self.items.words
        return _Side(words.start, words.end, self._raws_clean(self.items.raws.end), going)

    @cached_property
    def back(self) -> _Side | None:
        if self.decoding.backward is None:
            return None
        going = unstopped(self.residual, self.decoding.backward, self.decoding.word_bits)
        words, raws = self.items.words, self.items.raws
        # Backwards, a value comes from the differences after its own.
        end = words.length - (words.end if self.decoding.differential else words.start)
        start = np.maximum(end - (words.end - words.start), 0)
        return _Side(start, end, self._raws_clean(raws.length - raws.end), going)

    @property
    def _minor(self) -> Floats:
        """A factor on the chance of being kept wrong: an item that fills its unit is dropped."""
        words = self.items.words
        return np.asarray((1 - (words.end - words.start) / words.length) ** 2)

    @property
    def _slow(self) -> float:
        """The chance that the forward pass is slow to stop after a wrong bit."""
        return 1 - float(np.interp(_SLOW_BITS, DELAYS, self.decoding.forward.noticed))

    def discard(self) -> Fates:
        return Fates(self.intact, 0 * self.intact)

    def mpeg4_forward(self) -> Fates:
        """An item is kept if it starts more than the margin before the pass stops."""
        front, needed = self.front, np.maximum(self.front.start + MPEG4_MARGIN, self.front.end)
        possible = needed < self.items.words.length
        right = self.clean(front.end) * front.raws_clean * front.going(needed - front.end)
        return Fates(
            np.where(possible, right, self.intact), possible * (front.going(needed) - right)
        )

    def mpeg4_two_way(self, back: _Side) -> Fates:
        """An item is kept from one end if the pass from the other stopped short of it; unless its
        own pass stopped within the margin, and the two did not meet."""
        right, wrong = self.intact, 0 * self.intact
        for own, other in ((self.front, back), (back, self.front)):
            beyond = self.items.words.length - own.end
            margin = np.clip(own.start + MPEG4_MARGIN - own.end, 0, beyond)
            short, apart = 1 - other.going(beyond), 1 - other.going(beyond - margin / 2)
            in_step = self.clean(own.end) * own.raws_clean
            kept_right = in_step * (short - (1 - own.going(margin)) * apart)
            reached = own.going(own.end)
            kept = reached * short - (reached - own.going(own.end + margin)) * apart
            right, wrong = right + kept_right, wrong + (kept - kept_right).clip(0)
        return Fates(right, wrong)

    def cut_inside_bursts(self, fates: Fates) -> Fates:
        """A pass may stop inside a burst, and what the other read of its start is then kept."""
        residual, weights = self.residual, constants.KEPT_OF_BURSTS
        inside = replace(residual, flips=0.0).bit_error_rate * residual.burst_error_rate
        wrong = fates.wrong + weights[self.decoding.differential] * inside * self.intact
        return Fates(fates.right, np.minimum(wrong, 1 - fates.right))

    def located(self, model: constants.DetectionModel) -> Fates:
        """The rule finds the first and the last harmful error, to within a few items."""
        words = self.items.words
        item_bits = words.length / self.items.count
        right, wrong = self.intact, 0 * self.intact
        kept = (
            model.kept * (1 if self.back else model.forward_only) * (1 + model.slow * self._slow**2)
        )
        for side in filter(None, (self.front, self.back)):
            in_step = self.clean(side.end) * side.raws_clean
            # The chance that the first harmful error lies within so many items of this one.
            hazard = -np.log(np.maximum(self.intact, 1e-300)) / words.length * item_bits
            own = (side.end - side.start) / item_bits
            earlier = np.minimum(model.late, side.start / item_bits)
            begun = in_step * np.expm1(np.minimum(hazard * own, 50))
            overrun = in_step * np.expm1(np.minimum(hazard * (own + earlier), 50)) - begun
            right = (
                right
                + (1 - model.dropped) * (in_step - self.intact).clip(0)
                + model.rescued * begun.clip(0, 1 - in_step)
            )
            wrong = wrong + kept * (overrun + begun).clip(0, 1 - in_step)
        right = right.clip(0, 1)
        return Fates(right, np.minimum(wrong * self._minor, 1 - right))

    def by_continuity(self, model: constants.ContinuityModel, contrast: Floats) -> Fates:
        """The rule `picture` keeps what either pass read correctly. An item that neither did, but
        that one of them reached, is kept if it seems to fit its neighbours."""
        words, damaged = self.items.words, 1 - self.intact
        length = np.log(self.items.count)
        hazard = -np.log(np.maximum(self.intact, 1e-300)) / words.length
        sides = [side for side in (self.front, self.back) if side]
        in_step = [self.clean(side.end) * side.raws_clean for side in sides]
        right, misread, hits = self.intact, 0 * damaged, []
        for side, own, other in zip(sides, in_step, [*in_step[1:], in_step[0]], strict=True):
            # The chance that this pass meets its first harmful error in the item itself.
            hit = own * np.expm1(np.minimum(hazard * (side.end - side.start), 50))
            hits.append(hit.clip(0, 1 - own))
            right = right + (own - self.intact).clip(0)
            misread += (side.going(side.end) - own).clip(0) * (1 - other if self.back else 1)
        right = (right + (model.rescued + model.rescued_by_damage * damaged) * sum(hits)).clip(0, 1)
        log_odds = (
            model.kept
            + model.kept_by_contrast * contrast
            + model.kept_by_length * length
            + model.kept_by_delay * self._slow
            + model.kept_by_damage * np.sqrt(damaged)
        )
        wrong = misread / (1 + np.exp(-log_odds)) * (1 - (words.end - words.start) / words.length)
        wrong = np.minimum(wrong, 1 - right)
        loss = np.exp(model.loss + model.loss_by_damage * damaged + model.loss_by_length * length)
        right = (1 - wrong - loss * (1 - right - wrong)).clip(0)
        return Fates(right, wrong, model.kept_in_part * hits[0])

    def likely(self) -> Fates:
        going = self.front.going, self.back.going if self.back else None
        shares = likely_fates(self.items, self.decoding.differential, self.intact, *going)
        right, wrong = (1 - self.intact) * shares
        return Fates(self.intact + right, wrong * self._minor)


def fates_under_errors(
    items: Items, decoding: Decoding, residual: Residual, contrast: Floats
) -> Fates:
    if not residual.bit_error_rate:
        return Fates(np.ones_like(items.count), np.zeros_like(items.count))
    passes = _Passes(items, decoding, residual)
    if decoding.rule == DISCARD:
        return passes.discard()
    if decoding.rule == MPEG4 and not passes.back:
        return passes.mpeg4_forward()
    if decoding.rule == MPEG4 and passes.back:
        return passes.cut_inside_bursts(passes.mpeg4_two_way(passes.back))
    if decoding.rule == LIKELY and not residual.soft:
        return passes.cut_inside_bursts(passes.likely()) if passes.back else passes.likely()
    if decoding.rule == PICTURE:
        model = constants.VALUE_CONTINUITY if decoding.differential else constants.BLOCK_CONTINUITY
        return passes.by_continuity(model, contrast)
    return passes.located(
        constants.VALUE_DETECTION if decoding.differential else constants.BLOCK_DETECTION
    )


def kept_despite_gaps(
    items: Items, decoding: Decoding, gaps: Clusters, offset: Floats, header_bits: int
) -> Floats:
    """The chance that no erasure costs the item, given that its segment's header arrives.

    A pass stops exactly at an erasure, whether in the codewords or in the raw bits.
    `offset` is the bits between the segment's header and the partition's codewords.
    """
    words, raws, header = items.words, items.raws, (-float(header_bits), 0.0)
    raws_at = offset + words.length
    whole = unerased(gaps, header, (offset, raws_at + raws.length))
    kept = whole
    if decoding.rule != DISCARD:
        kept = unerased(gaps, header, (offset, offset + words.end), (raws_at, raws_at + raws.end))
        if decoding.backward:
            rest = (offset + words.start, raws_at), (raws_at + raws.start, raws_at + raws.length)
            kept = kept + unerased(gaps, header, *rest) - whole
    return np.asarray(kept / max(float(unerased(gaps, header)), 1e-300)).clip(0, 1)
