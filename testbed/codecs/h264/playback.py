"""From frames as they arrive to pictures in the order in which they are shown."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice, tee

import numpy as np

from testbed.codecs.h264.arrivals import HIDDEN, Arrival
from testbed.core.pictures.picture import LOST, Picture
from testbed.core.stages import Concealer
from testbed.core.stages.decoding_loop import LibraryFrame

GROUP_FRAMES = 15
"""The most frames that are protected together."""


def play(
    arrivals: Iterable[Arrival],
    planes: int,
    reordered: bool,
    present: Callable[[Picture], Picture] = lambda picture: picture,
) -> Iterator[LibraryFrame]:
    """Yield the frames to show. They must be finished in order, and by one concealer."""
    counted, source = tee(arrivals)
    pictures: Iterator[Picture] | None = None

    def finish(concealer: Concealer | None) -> Picture:
        nonlocal pictures
        pictures = pictures or _shown(source, planes, reordered, concealer)
        return present(next(pictures))

    return (LibraryFrame(finish) for arrival in counted if arrival.plan.place != HIDDEN)


def _shown(
    arrivals: Iterator[Arrival], planes: int, reordered: bool, concealer: Concealer | None
) -> Iterator[Picture]:
    from testbed.codecs.h264.loop import Loop, grey_picture  # PyAV is slow to import

    back, ahead = concealer.reach if concealer else (0, 0)
    options = concealer.library_options if concealer else {}
    drafts: Iterator[Callable[[], Picture | None]] = iter(())
    if concealer and ahead and not reordered:
        arrivals, copies = tee(arrivals)
        drafts = _drafts(copies, planes, concealer)
    coming = deque(islice(drafts, ahead))

    def repair(picture: Picture, past: list[Picture], later: list[Picture]) -> None:
        assert concealer is not None
        later = later[:ahead] or [*filter(None, (draft() for draft in coming))]
        concealer.conceal(picture, past[:back], later)

    loop = Loop(planes, reordered, back, repair if concealer and not options else None, options)
    waiting: dict[int, Picture | None] = {}
    due, last = 0, None
    for arrival in arrivals:
        if coming:
            coming.popleft()
            coming.extend(islice(drafts, 1))
        waiting[arrival.plan.place] = loop.decode(arrival)
        while due in waiting:
            last = waiting.pop(due) or frozen(last or grey_picture(arrival.plan, planes))
            yield last
            due += 1


def _drafts(
    arrivals: Iterator[Arrival], planes: int, concealer: Concealer
) -> Iterator[Callable[[], Picture | None]]:
    """Yield drafts of later frames from a second decoder, as FFmpeg cannot decode one twice."""
    from testbed.codecs.h264.loop import HASTE, Loop

    def repair(picture: Picture, past: list[Picture], later: list[Picture]) -> None:
        concealer.draft(picture, past[:back])

    back, hasty = concealer.reach[0], not concealer.drafts
    loop = Loop(planes, False, back, None if hasty else repair, HASTE if hasty else {})
    for arrival in arrivals:
        draft = cache(partial(loop.decode, arrival))
        # Vectors and intra frames rest on no other frame, so they can wait until they are needed.
        if not hasty or arrival.plan.parameter_sets:
            draft()
        yield draft


def frozen(picture: Picture) -> Picture:
    """Return the last picture flagged as lost, to show where FFmpeg gives no frame."""
    return replace(picture, damage=[np.full_like(flags, LOST) for flags in picture.damage])
