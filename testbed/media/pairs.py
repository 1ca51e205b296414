"""Filling in what a reference or a received clip does not state from the other of the two."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.pictures.colour import to_range, with_matrix_of
from testbed.core.pictures.display import UNSTATED
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.media.deep import deep_samples
from testbed.media.timing import rates_differ, usual_rate
from testbed.media.yuv.planar import Layout

_PROBED_FRAMES, _PROBED_SIDE = 8, 256
_QUANTILES = np.linspace(0.02, 0.98, 25)
_CLEARLY = 2
"""The factor by which the levels must fit one range better, to overrule the other."""


def on_common_terms(reference: Media, received: Media) -> tuple[Media, Media, list[str]]:
    """Replace each clip's assumed range, rate and colour tags by the other's, with notes."""
    pair, notes = [reference, received], []
    if reference.format.full_range != received.format.full_range:
        guesses = [n for n in (1, 0) if "range" in pair[n].assumed]
        # A coded file without a tag has its standard's default, which is more than a guess.
        for n in sorted(guesses, key=lambda n: bool(pair[n].coded_as))[:1]:
            pair[n], note = _with_range_of(pair[1 - n], pair[n], is_reference=n == 0)
            notes.append(note)
    for n in (0, 1):
        media, other = pair[n], pair[1 - n]
        form = _with_tags_of(other.format, media)
        if "rate" in media.assumed and "rate" not in other.assumed and len(other) > 1 < len(media):
            form = replace(form, frame_rate=usual_rate(other))
            if rates_differ(form.frame_rate, media.format.frame_rate):
                notes.append(
                    f"{media.name} states no frame rate; {other.name}'s, "
                    f"{float(form.frame_rate):.5g} frames/s, is assumed instead."
                )
        pair[n] = replace(media, format=form)
    return pair[0], pair[1], notes


def _with_tags_of(other: Format, media: Media) -> Format:
    form = with_matrix_of(other, media.format)
    if not media.is_raw or other.from_rgb:
        return form
    tags = ("primaries", "transfer")
    taken = {
        tag: getattr(other.display, tag) for tag in tags if getattr(form.display, tag) == UNSTATED
    }
    return replace(
        form, display=replace(form.display, pixel_aspect=other.display.pixel_aspect, **taken)
    )


def _with_range_of(other: Media, media: Media, is_reference: bool) -> tuple[Media, str]:
    """Give `media` the range of `other`, unless the samples show that it was converted."""
    full = other.format.full_range
    theirs = _spread(other)
    alike = abs(_spread(media) - theirs).mean()
    converted = abs(_spread(media, full) - theirs).mean()
    # RGB is always full range, whatever its source, and a coded file's default is seldom wrong.
    doubted = media.coded_as or (is_reference and other.format.from_rgb)
    taken = _CLEARLY * alike < converted if doubted else alike <= _CLEARLY * converted
    levels = "full" if full == taken else "limited"
    if not taken:
        return (
            media,
            f"{media.name} states no range; its levels suggest {levels}, which is assumed.",
        )
    form = replace(media.format, full_range=full)
    note = f"{media.name} states no range; {other.name}'s, {levels}, is assumed instead."
    return replace(media, format=form, read=partial(_narrowed_for, form, media)), note


def _spread(media: Media, to_full: bool | None = None) -> Floats:
    """Quantiles of the first frames' luma, which loss and misalignment hardly move."""
    step = -(-min(media.format.shapes[0]) // _PROBED_SIDE)
    lumas = np.vstack([frame[0][::step, ::step] for frame in islice(media, _PROBED_FRAMES)])
    return np.quantile(lumas if to_full is None else to_range((lumas,), to_full)[0], _QUANTILES)


def _narrowed_for(form: Format, media: Media) -> Iterator[Frame]:
    """Yield frames reduced again to 8 bits, since the factor depends on the range."""
    for frame in media:
        samples = deep_samples(frame)
        yield Layout(form, samples.depth).narrow(samples.planes) if samples else frame
