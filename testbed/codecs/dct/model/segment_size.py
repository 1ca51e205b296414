"""The default segment of a still: the one of least expected distortion, at equal bits.

Short segments cost bits for framing, and long ones lose more to each error. The choice looks at the
picture, the channel, the protection, and whether each code can be read backwards. It assumes ideal
word lengths, the default decoder and rough concealment, so that links which differ only in their
receiver send the same segments.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.dct.encode.analysis import Analyser
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.codecs.dct.header import Header
from testbed.codecs.dct.model import constants
from testbed.codecs.dct.model.fates import Decoding
from testbed.codecs.dct.model.items import Extent, Items, Symbols
from testbed.codecs.dct.model.partition import ItemErrors, Outcome, outcome
from testbed.codecs.dct.syntax import ESCAPE, Partition
from testbed.codecs.merge.rules import PICTURE
from testbed.core.arrays import Floats
from testbed.core.bits.damage_model import Cases, Residual
from testbed.core.cache import LruCache
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Construction, Deblocker, EncodeOptions
from testbed.entropy.episodes import DELAYS, Detection

_PAYLOAD_BITS = {"grey": 650, "colour": 950}
"""Where nothing is known of the damage, framing may cost about a tenth."""
_LONGEST_UNINFORMED = 64
_SHORTEST_BITS = 40
_STRAY_ERRORS = 5e-6
"""This error rate is always allowed for, at about 1 % of the bits, so that one wrong bit never
costs the whole picture."""
_STRAY = Residual(_STRAY_ERRORS)
"""It counts the same for every code, so that on a clean channel all get the same segments."""
_CODE_OVERHEAD = 1.03
"""A real code and its table, over the ideal one."""
_MOST_OF_BUDGET = 0.95
"""The weakest protection needs the rest."""
_LEAST_MSE = 0.001
_RATIO = 2**0.5
_CHECK_BITS_PER_WIDTH = 3
_CLOSING_BITS = 10
"""About those of the two differences that a segment's start and end add."""
_MOST_ITEMS = 256
"""So many stand for a partition."""
_VALUES = Detection(-np.expm1(-DELAYS / 70), 0)
_REVERSIBLE_BLOCKS = Detection(-0.94 * np.expm1(-DELAYS / 110), 0)
_FORWARD_BLOCKS = Detection(-0.13 * np.expm1(-DELAYS / 50), 0.06)
"""How soon typical codes notice an error. Huffman's mostly falls back into step instead."""
_PROBE = [weight / 32 for weight in (12, 7, 4, 3, 2, 2, 1, 1)]
_reversible: LruCache[bool] = LruCache(64)


@dataclass(frozen=True, eq=False)
class _Sketch:
    """A partition under an ideal code."""

    part: Partition
    reversible: bool
    word_bits: Floats
    """Of each item."""
    raw_bits: Floats
    costs: ItemErrors
    mean_word: float
    marginal_error: float
    blank: float
    """For means: the squared error if none of them arrives, and the picture is mid-grey."""

    def decoding(self, two_way: bool) -> Decoding:
        blocks = _REVERSIBLE_BLOCKS if two_way else _FORWARD_BLOCKS
        detection = _VALUES if self.part.differential else blocks
        backward = detection if two_way else None
        return Decoding(PICTURE, self.part.differential, detection, backward, self.mean_word)


def default_segment(
    header: Header, media: Media, options: EncodeOptions, codes: Mapping[Partition, Construction]
) -> int:
    """Under a protection's budget, framing takes its bits from the parity."""
    cases, budget = options.damage(None), options.budget
    draft = replace(header, segment=media.format.pixels, embedding=None)
    cells = math.prod(draft.geometry.cells)
    sketches, quantisation = _sketch(draft, media, options.deblocker, codes)
    quantisation = max(quantisation, _LEAST_MSE * media.format.pixels)
    bits = sum(float(each.word_bits.sum() + each.raw_bits.sum()) for each in sketches)
    # A segment that is a packet is lost no more often for being long, so it keeps a packet's size.
    if cases is None or header.embedding or any(residual.segments_lost for _, residual in cases):
        payload = _PAYLOAD_BITS["grey" if header.format.chroma == "mono" else "colour"]
        return min(_LONGEST_UNINFORMED, math.ceil(payload * cells / bits))
    marginal = quantisation * rate_exponent(sketches[1].marginal_error, quantisation)
    growth = constants.DAMAGE_GROWTH

    def distortion(segment: int) -> float:
        framing = _header_bits(sketches, cells, segment)
        overhead = (framing + _CLOSING_BITS * len(sketches) / 2) * math.ceil(cells / segment) / bits
        size = round(bits * (_CODE_OVERHEAD + overhead))
        if budget and size > _MOST_OF_BUDGET * budget:
            return math.inf
        left = _with_stray_errors(options.damage(size if budget else None) or [])
        damage = sum(c * _damage(sketches, cells, segment, r, framing) for c, r in left)
        # At equal bits, more framing leaves a coarser picture, with fewer bits for errors to hit:
        # d(error) = d(damage) + (marginal - growth × damage) d(overhead). This has the same zeros.
        return float((damage - marginal / growth) * math.exp(-growth * overhead))

    shortest = max(1.0, _SHORTEST_BITS * cells / bits)
    steps = max(math.ceil(math.log(cells / shortest, _RATIO)), 0)
    sizes = sorted({min(round(shortest * _RATIO**step), cells) for step in range(steps + 1)})
    # It has one broad minimum, so look coarsely first. If none fits, the longest comes nearest.
    coarse = {size: distortion(size) for size in {*sizes[::3], cells}}
    near = sizes.index(min(sorted(coarse, reverse=True), key=coarse.__getitem__))
    close = sizes[max(near - 2, 0) : near + 3]
    return min(reversed(close), key=lambda size: coarse.get(size) or distortion(size))


def _with_stray_errors(cases: Cases) -> Cases:
    harmful = [(chance, residual) for chance, residual in cases if not residual.harmless]
    if len(harmful) == 1 and harmful[0][0] == 1 and not (only := harmful[0][1]).patches:
        return [(1.0, replace(only, flips=max(only.flips, _STRAY_ERRORS)))]
    return [*harmful, (1.0, _STRAY)]


def rate_exponent(marginal_error: float, quantisation: float) -> float:
    """Quantisation's squared error falls as this power of the bits."""
    return float(np.clip(marginal_error / max(quantisation, 1e-9), 0.5, 4))


def _sketch(
    draft: Header, media: Media, deblocker: Deblocker, codes: Mapping[Partition, Construction]
) -> tuple[list[_Sketch], float]:
    """Each partition, and the squared error of quantising luma."""
    analyser = Analyser(draft, media.format, 0, deblocker)
    (frame,) = analyser.analyse(media)
    geometry, sketches = draft.geometry, []
    for part, tokens in frame.tokens.items():
        walk, counts = part.walk(geometry), np.bincount(tokens.labels, minlength=ESCAPE)
        symbols, steps = Symbols(part, tokens, walk), draft.quantiser(0).of_plane(part.chroma).sizes
        lengths = np.maximum(1, np.log2(counts.sum() / np.maximum(counts, 1)))
        words, raws = (
            symbols.per_item(each[tokens.labels])[: len(walk.slots)]
            for each in (lengths, part.raw_bits(np.arange(ESCAPE)))
        )
        costs, blank = ItemErrors.of(symbols, steps), 0.0
        if part.differential:
            blank = float(((analyser.levels[walk.slots, 0] * steps[0]) ** 2).sum())
            lost = _mean_surprise(analyser.levels, walk, geometry.neighbours, steps[0])
            costs = replace(costs, lost=lost)
        sketches.append(
            _Sketch(
                part,
                _is_reversible(codes[part]),
                words,
                raws,
                costs,
                float(counts @ lengths / counts.sum()),
                symbols.marginal_error(steps),
                blank,
            )
        )
    return sketches, analyser.luma_error(next(iter(media))[0])


def _is_reversible(code: Construction) -> bool:
    """Judged on a small source, since the real words depend on the segments."""

    def probe() -> bool:
        try:
            return code.needs_picture or code.design(_PROBE).reversible
        except InputError:  # the real design will say why, if it fails too
            return True

    return _reversible.get(repr(code.identity()), probe)


def _mean_surprise(levels: Levels, walk: Walk, neighbours: Indices, step: float) -> Floats:
    """How far each block's mean is from that of the blocks above and below."""
    means = np.append(levels[:, 0], 0) * step
    vertical = neighbours[walk.slots, :2]
    guesses = means[vertical].sum(axis=2) / np.maximum((vertical >= 0).sum(axis=2), 1)
    return np.asarray(((means[walk.slots] - guesses) ** 2).sum(axis=1))


def _header_bits(sketches: Sequence[_Sketch], cells: int, segment: int) -> int:
    """The segment's number, a length for each unit that allows for thrice the mean, and checks."""
    units = (bits.sum() for each in sketches for bits in (each.word_bits, each.raw_bits))
    fields = sum(int(min(3 * segment / cells, 1) * total).bit_length() for total in units)
    fields += ((cells - 1) // segment).bit_length()
    return fields + _CHECK_BITS_PER_WIDTH * (fields + 18).bit_length()


def _damage(
    sketches: Sequence[_Sketch], cells: int, segment: int, residual: Residual, header_bits: int
) -> float:
    """To luma."""
    total, offset = 0.0, np.zeros(-(-cells // segment))
    for each in sketches[:2]:
        count = len(each.word_bits)
        bounds = np.append(np.arange(0, count, segment * count // cells), count)
        items = Items.of(
            Extent.of(each.word_bits, bounds), Extent.of(each.raw_bits, bounds), bounds
        )
        # Items are sampled by what they put at risk, and weighted to make up for that.
        at_risk = each.costs.lost + each.costs.wrong + 1e-9
        marks = (np.arange(_MOST_ITEMS) + 0.5) / _MOST_ITEMS * at_risk.sum()
        chosen = np.searchsorted(np.cumsum(at_risk), marks)
        sample, costs, weights = items[chosen], each.costs[chosen], at_risk.sum() / at_risk[chosen]
        decoding = each.decoding(two_way=each.reversible or residual == _STRAY)
        found = Outcome(
            *outcome(sample, costs, decoding, residual, offset[sample.segment], header_bits)
        )
        lost, unconcealed = (
            found.missing + found.erased + found.dropped,
            constants.DETAIL_UNCONCEALED,
        )
        if each.part.differential:
            # Means are restored from neighbours, which are lost the more often too.
            unconcealed = constants.MEAN_UNCONCEALED / (1 - 0.9 * float(lost.mean()))
        errors = lost * unconcealed * costs.lost + found.wrong + found.amplitude + found.in_part
        total += float((weights * errors).mean()) + each.blank * float(lost.mean()) ** len(offset)
        offset = offset + (items.words.length + items.raws.length)[bounds[:-1]]
    return total
