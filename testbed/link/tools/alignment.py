"""Which received frame is on show at each frame of the reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from testbed.core.arrays import Ints
from testbed.core.errors import InputError, unknown
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media
from testbed.link.tools.likeness import Likeness
from testbed.link.tools.timeline import NOTHING, place_by_time

_MOST_PAIRS = 1 << 27
_BREAK_DB = 3.0
"""The dB that a gap or a repeat must gain, summed over later frames, to be accepted."""
_OUTSIDE_DB = 3.0
"""The cost of each frame that is taken to lie before or after the whole reference."""
_LISTED_RUNS = 8


@dataclass(frozen=True, eq=False)
class Alignment:
    shown: Ints
    """For each frame of the reference, the number of a received one, or `NOTHING`."""
    held: Ints
    """The frames of the reference that have no received frame of their own."""
    notes: list[str]

    def frames(self, received: Media) -> Iterator[Frame]:
        frame: Frame = tuple(np.full(shape, 128, np.uint8) for shape in received.format.shapes)
        source, at = iter(received), NOTHING
        for number in self.shown.tolist():
            if number > at:
                frame, at = next(islice(source, number - at - 1, None)), number
            yield frame


def align_frames(reference: Media, received: Media, by: str) -> Alignment:
    if by not in ("time", "content"):
        raise unknown("way to align", str(by), ("time", "content"))
    notes: list[str] = []
    if by == "time":
        places, misses, notes = place_by_time(reference, received)
    else:
        places, misses = _by_content(reference, received), np.zeros(len(received))
    inside = np.flatnonzero((places >= 0) & (places < len(reference)))
    shown = np.full(len(reference), NOTHING)
    last = np.searchsorted(places[inside], np.arange(len(reference)), side="right") - 1
    shown[last >= 0] = inside[last[last >= 0]]
    # If several frames fit one place, take the most punctual or the first, never the best scoring.
    ranked = inside[np.lexsort((misses[inside], places[inside]))]
    filled, first = np.unique(places[ranked], return_index=True)
    shown[filled] = ranked[first]
    held = np.setdiff1d(np.arange(len(reference)), filled)
    grey, frozen = held[shown[held] == NOTHING], held[shown[held] != NOTHING]
    unused = np.setdiff1d(np.arange(len(received)), shown)
    lines = [
        f"Aligned by {by}: {len(filled)} of the {len(reference)} frames of {reference.name} have "
        f"one of their own among the {len(received)} of {received.name}.",
        *notes,
    ]
    for text, numbers in (
        ("Nothing has arrived yet, so grey is scored, at the reference's", grey),
        ("The last frame is held, and scored, at the reference's", frozen),
        ("Left out as repeated, late or outside the reference: the received", unused),
    ):
        lines += [f"{text} {_listed(numbers)}."] if len(numbers) else []
    if by == "content" and len(frozen):
        lines.append(
            "After a lost predicted frame the picture lags, so by content the gap is found late "
            "and the scores can be too high. Align by time if there are timestamps."
        )
    return Alignment(shown, held, lines)


def _listed(numbers: Ints) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_LISTED_RUNS]]
    more = ", …" * (len(runs) > _LISTED_RUNS)
    if len(numbers) == 1:
        return f"frame {texts[0]} (from 0)"
    return f"frames {', '.join(texts)}{more} (from 0; {len(numbers)} in all)"


def _by_content(reference: Media, received: Media) -> Ints:
    """Match frames to the reference in order, by dynamic programming over all pairs of frames."""
    if len(reference) * len(received) > _MOST_PAIRS:
        raise InputError(
            f"{len(reference):,} frames against {len(received):,} are too many to align by "
            "content. Align by time, or compare fewer frames."
        )
    count = len(reference)
    errors = Likeness(reference, received).errors_db(np.arange(len(received)), np.arange(count))
    # State 0 lies before the reference, and state count + 1 after it.
    states = np.arange(count + 2)
    inner = (states > 0) & (states <= count)
    sources = np.empty((len(errors), len(states)), np.int32)
    totals = np.where(states == 0, 0.0, np.inf)
    for number, (row, came_from) in enumerate(zip(errors, sources, strict=True)):
        # A gap cannot follow frames that are left out, or bad frames could be dropped at will.
        free = np.where(inner | (number == 0), totals, np.inf)
        lowest = np.minimum.accumulate(free)
        lowest_at = np.maximum.accumulate(np.where(free == lowest, states, 0))
        ways = np.array(
            [
                np.append(np.inf, totals[:-1]),
                totals + _BREAK_DB * inner,
                np.where(inner, lowest + _BREAK_DB, np.inf),
            ]
        )
        came_from[:] = np.choose(ways.argmin(axis=0), [states - 1, states, lowest_at])
        totals = ways.min(axis=0) + np.pad(row - row.min(), 1, constant_values=_OUTSIDE_DB)
    state = 1 + int((totals + _BREAK_DB * (states < count))[1:].argmin())
    places = np.empty(len(errors), np.int64)
    for number in reversed(range(len(errors))):
        places[number], state = state - 1, sources[number, state]
    return places
