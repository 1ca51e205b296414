"""One partition of one frame under damage: its items' fates, and what its wrong items cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.codecs.dct.model import constants
from testbed.codecs.dct.model.fates import Decoding, fates_under_errors, kept_despite_gaps
from testbed.codecs.dct.model.items import Items, Symbols
from testbed.codecs.dct.model.survival import header_failure, unerased
from testbed.codecs.merge.rules import PICTURE
from testbed.core.arrays import Floats, Ints
from testbed.core.bits.damage_model import Residual

_LARGEST_DC_ERROR = (8 * 100.0) ** 2
"""Pixels are clipped, so a wrong mean is seldom off by more than 100 grey levels."""
_LONGEST_WALK = 8
"""Garbled differences leave their range, and are noticed, after about so many."""


@dataclass(frozen=True, eq=False)
class ItemErrors:
    """What is at stake in each item, as squared errors."""

    lost: Floats
    """If it is set to zero."""
    wrong: Floats
    """If it is read out of step."""
    amplitude: Floats
    """If each of its raw bits is flipped in turn, summed over those bits."""
    contrast: Floats
    """How much a misread item stands out from quantisation noise: ln(1 + `wrong` / (2 steps)²)."""

    def __getitem__(self, chosen: Ints) -> "ItemErrors":
        arrays = self.lost, self.wrong, self.amplitude, self.contrast
        return ItemErrors(*(array[chosen] for array in arrays))

    @classmethod
    def of(cls, symbols: Symbols, steps: Floats) -> "ItemErrors":
        count, bounds = len(symbols.walk.slots), symbols.walk.bounds
        energy, flips = (symbols.per_item(each)[:count] for each in symbols.energies(steps))
        if not symbols.part.differential:
            # What takes its place is its own levels with other signs, or a neighbour's.
            nearby = np.convolve(np.pad(energy, 1, "edge"), [0.25, 0.5, 0.25], "valid")
            wrong = constants.WRONG_ITEM * (energy + nearby)
            return cls(energy, wrong, flips, np.log1p(wrong / (2 * steps[0]) ** 2))

        def over_segment(values: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values, bounds[:-1]).repeat(np.diff(bounds)))

        raw_bits = symbols.per_item(symbols.part.raw_bits(symbols.labels))[:count]
        # A flipped raw bit shifts all later values alike. A wrong word garbles their signs too.
        shift = over_segment(flips) / np.maximum(over_segment(raw_bits), 1)
        counts = np.diff(bounds).repeat(np.diff(bounds))
        walk = over_segment(energy) / counts * np.minimum(counts, _LONGEST_WALK) * 2 / 3
        wrong = constants.WRONG_ITEM * (shift + walk) / 2
        wrong /= 1 + wrong / _LARGEST_DC_ERROR
        return cls(energy, wrong, 0 * energy, np.log1p(wrong / (2 * steps[0]) ** 2))


class Outcome(NamedTuple):
    """For each item: four chances, and then three expected squared errors."""

    missing: Floats
    """Its segment is not found."""
    erased: Floats
    """Its segment is found, but it is dropped because of an erasure."""
    dropped: Floats
    """It is dropped because of a wrong bit."""
    misread: Floats
    """It is kept, although it was read out of step."""
    wrong: Floats
    """From wrong codewords or wrong differences that were kept."""
    amplitude: Floats
    """From wrong raw bits in a block that was otherwise read correctly."""
    in_part: Floats
    """From keeping the first levels of a block that holds an error."""


def outcome(
    items: Items,
    costs: ItemErrors,
    decoding: Decoding,
    residual: Residual,
    offset: Floats,
    header_bits: int,
) -> Floats:
    """The rows of an `Outcome`. `offset` is from the segment's header to the codewords, in bits."""
    found = (1 - residual.segments_lost) * (1 - header_failure(residual, header_bits))
    unerased_share: Floats | float = 1.0
    if residual.gaps.rate:
        found *= float(unerased(residual.gaps, (0, header_bits)))
        unerased_share = kept_despite_gaps(items, decoding, residual.gaps, offset, header_bits)
    read = found * unerased_share
    right, wrong, in_part = fates_under_errors(items, decoding, residual, costs.contrast)
    rate, word_bits = residual.bit_error_rate, items.words.end - items.words.start
    benign = -np.expm1(-rate * decoding.forward.benign * word_bits) * right
    benign_cost = constants.BENIGN_ERROR * costs.lost * (not decoding.differential)
    # The rule `picture` rejects loud false levels, so they add nothing there.
    judged = decoding.rule == PICTURE
    wrong_cost = costs.wrong if judged else costs.wrong + _false_levels(items, costs, decoding)
    rows = (
        1 - found,
        found - read,
        read * (1 - right - wrong).clip(0),
        read * wrong,
        read * (wrong * wrong_cost + benign * benign_cost),
        read * right * np.minimum(rate * costs.amplitude, costs.wrong),
        read * in_part * costs.lost,
    )
    return np.array(np.broadcast_arrays(*rows))


def _false_levels(items: Items, costs: ItemErrors, decoding: Decoding) -> Floats:
    """The energy that a misread item gains from words that were never sent."""
    forward, half = decoding.forward, items.words.length / 2
    word_bits = items.words.end - items.words.start
    # Of the bits that are read after a harmful error, the share `astray` is still out of step.
    after = half * (1 - forward.benign) - forward.exposure(half)
    astray = np.minimum(forward.astray / np.maximum(after, 1), 1)
    energy = constants.GARBAGE * astray * (decoding.garbage * word_bits - costs.lost).clip(0)
    # An item that fills its unit is the one that was hit, and is read in step up to the error.
    return np.asarray(energy * (1 - word_bits / items.words.length))
