"""Equal total bits, so that a stronger code cannot win by spending more.

If the protection has a rate, the codec's quality is searched until everything sent just fits. If
the codec has a quality, the protection fills the rest. If neither has, trials choose the split.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import log

from testbed.core.cache import LruCache
from testbed.core.components.component import with_keys
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Codec, Signal
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink

_SLACK, _PILOT_SLACK, _ROUGH_SLACK = 0.002, 0.005, 0.2
_OCTAVES = 7
"""About what a rate key's whole range spans, until two encodes tell."""
_GUESSES = 4
_LEAST_RISE = 0.05
"""Sizes that lie closer give no slope, since they do not grow smoothly."""

# Links that differ only in their channel share a search, unless the protection heeds the channel.
_found: LruCache[int] = LruCache(1024)


def largest_that_fits(
    size_of: Callable[[int], int], count: int, bits: float, slack: float, sizes: dict[int, int]
) -> int:
    """Of `count` settings in order of size, the last that sends at most `bits`, or any within the
    share `slack` of that; -1 if none does. `sizes` holds those known already, and gains the rest.

    Sizes grow about exponentially, so it interpolates between their logarithms. Every third try
    halves the range, in case they do not. Known sizes first give a few guesses, which mostly hit.
    """
    guesses, tries = _GUESSES * bool(sizes), 0
    while True:
        fits = max((n for n in sizes if sizes[n] <= bits), default=-1)
        too_large = min((n for n in sizes if n > fits), default=count)
        if too_large - fits == 1 or (fits >= 0 and sizes[fits] >= bits * (1 - slack)):
            return fits
        index = (fits + too_large) // 2
        if tries < guesses:
            index = _guess(sizes, count, bits * (1 - slack / 2))
        elif fits in sizes and too_large in sizes and tries % 3:
            share = log(bits / sizes[fits]) / log(sizes[too_large] / sizes[fits])
            index = fits + int(share * (too_large - fits))
        index = min(max(index, fits + 1), too_large - 1)
        sizes[index] = size_of(index)
        tries += 1


def _guess(sizes: dict[int, int], count: int, bits: float) -> int:
    """By the secant method, from the sizes nearest to `bits`."""
    nearest, *others = sorted(sizes, key=lambda n: (abs(log(sizes[n] / bits)), n))
    rises = {n: log(sizes[n] / sizes[nearest]) for n in others}
    slopes = (rise / (n - nearest) for n, rise in rises.items() if abs(rise) > _LEAST_RISE)
    slope = next((each for each in slopes if each > 0), _OCTAVES * log(2) / count)
    return round(nearest + log(bits / sizes[nearest]) / slope)


@dataclass(frozen=True)
class Search:
    """The codec's `key` is to be set so that the link sends at most `bpp`."""

    key: str
    bpp: float
    split: bool = False
    """Whether parity fills what the codec leaves. Every value that fits then uses the whole budget,
    and only `Tuning` can say which is best."""

    def apply(self, link: Link, value: float) -> Link:
        if self.split:
            link = link.replace(protection=link.stages.protection.with_budget(self.bpp, False))
        return link.replace(codec=with_keys(link.stages.codec, **{self.key: value}))

    def fit(self, link: Link, media: Media) -> tuple[float, PreparedLink]:
        identity = link.identity()
        if not link.stages.heed_channel:
            del identity["channel"]
        name = json.dumps([identity, media.digest, repr(media.format), self.key, self.bpp])
        _, values = rate_settings(link.stages.codec, self.bpp)
        prepared = cache(lambda index: self.apply(link, values[index]).prepare(media))
        bits = self.bpp * media.format.pixels * len(media) + 1e-6
        search = _largest_with_feedback if link.stages.feedback else _largest
        index = _found.get(name, lambda: search(prepared, len(values), bits))
        if index < 0:
            raise InputError(
                f"No {self.key} fits into {self.bpp:g} bpp: even {self.key}={values[0]:g} sends "
                f"{prepared(0).bpp:.3f} bpp."
            )
        return values[index], prepared(index)


def _largest(prepared: Callable[[int], PreparedLink], count: int, bits: float) -> int:
    return largest_that_fits(lambda n: prepared(n).bits, count, bits, _SLACK, {})


def _largest_with_feedback(prepared: Callable[[int], PreparedLink], count: int, bits: float) -> int:
    """Its bits take pilot trials to find, which may each encode the clip. So it comes close by the
    bits that are planned, and the factor by which feedback adds to them."""
    planned, sent, factor = dict[int, int](), dict[int, int](), 1.0
    for slack in (_ROUGH_SLACK, _PILOT_SLACK):
        aim = bits / factor
        index = max(
            largest_that_fits(lambda n: prepared(n).planned_bits, count, aim, slack, planned), 0
        )
        sent[index] = prepared(index).bits
        factor = sent[index] / prepared(index).planned_bits
    return largest_that_fits(lambda n: prepared(n).bits, count, bits, 2 * _PILOT_SLACK, sent)


def rate_settings(codec: Codec, bpp: float) -> tuple[str, Sequence[float]]:
    declared = codec.rate_settings(bpp)
    if declared is None:
        raise InputError(
            f"The codec '{codec.name}' names no key that could fit it to a budget. "
            "Give it the method rate_settings."
        )
    return declared


def replaced_by_budget(codec: Codec) -> list[str]:
    """A line if it was given a value of the key that a budget decides."""
    key = (codec.rate_settings(1) or [None])[0]
    if key not in codec.model_fields_set or (value := getattr(codec, key)) is None:
        return []
    return [f"The budget decides the {key} of '{codec.name}', so {key}={value:g} is not used."]


def hold_to(link: Link, bpp: float) -> tuple[Link, Search | None]:
    """The link that keeps to `bpp`, and the search that it still needs."""
    codec, protection, policy = link.stages.codec, link.stages.protection, link.stages.power
    if protection.budget(1) is not None:
        raise InputError(
            f"'{protection}' sets a budget of its own. Remove that, or the link's bpp."
        )
    embedded = codec.output_signal is Signal.EMBEDDED_BITS
    if embedded and rate_settings(codec, bpp)[0] in codec.settings(defaults=False):
        raise InputError(f"'{codec}' sets a budget of its own. Remove that, or the link's bpp.")
    if not policy.idle:
        raise InputError(
            f"The power policy '{policy.name}' sets the rate, so it cannot take a bpp."
        )
    # A protection's own budget leaves out network headers and resent packets.
    if filling := None if link.stages.timed else protection.with_budget(bpp, embedded):
        key = (codec.rate_settings(bpp) or [None])[0]
        if embedded or key is None or key in codec.model_fields_set:
            return link.replace(protection=filling), None
    key, values = rate_settings(codec, bpp)
    # Whatever value was given will be replaced, and must not make this a different point.
    return Search(key, bpp).apply(link, values[0]), Search(key, bpp, split=filling is not None)
