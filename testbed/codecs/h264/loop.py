"""One pass of FFmpeg over a stream, with a turn for concealment after each frame."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.baseline import damaged_header
from testbed.codecs.h264.arrivals import HIDDEN, Arrival, FramePlan
from testbed.codecs.h264.ffmpeg import Decoded, Ffmpeg, check_build, still_motion
from testbed.codecs.h264.probe import unread
from testbed.codecs.h264.stand_in import stand_in
from testbed.codecs.h264.syntax import ParameterSets
from testbed.core.arrays import Bytes, Plane
from testbed.core.bits.fields import Unreadable
from testbed.core.pictures.picture import BLOCK, LOST, UNKNOWN, Picture

_GREY = 128
HASTE = {"ec": "favor_inter", "skip_loop_filter": "nointra"}
"""FFmpeg's fastest options, for a pass that is needed only for vectors and intra frames."""

Repair: TypeAlias = Callable[[Picture, list[Picture], list[Picture]], None]
"""Conceals in place, given the finished pictures before and after it, nearest first."""


class Loop:
    """Takes frames in decoding order. Its pictures have `planes` planes, and are not cropped."""

    def __init__(
        self,
        planes: int,
        reordered: bool,
        back: int,
        repair: Repair | None,
        options: Mapping[str, str],
    ) -> None:
        """Without `repair`, FFmpeg conceals. `options` are for its decoder."""
        check_build(repair is not None)
        self._planes, self._reordered, self._back = planes, reordered, max(back, 1)
        self._repair, self._describes = repair, options is HASTE or repair is not None
        # Between B frames, a vector spans an unknown time.
        self._vectors = self._describes and not reordered
        self._ffmpeg, self._sets = Ffmpeg(self._vectors, **options), ParameterSets()
        self._finished: dict[int, Picture] = {}
        self._due, self._qp, self._wrong_bits = 0, 0, False

    def decode(self, arrival: Arrival) -> Picture | None:
        """Decode and conceal a frame. Return None if FFmpeg conceals and gives no frame."""
        plan = arrival.plan
        self._sets.update(plan.parameter_sets)
        decoded = self._ffmpeg.decode([*plan.parameter_sets, *filter(None, arrival.slices)])
        if decoded and decoded.shapes[: self._planes] != plan.sequence.shapes[: self._planes]:
            raise damaged_header("FFmpeg reads another picture size in it")
        lost, (past, later) = self._losses(arrival, decoded), self._neighbours(plan.place)
        source = decoded or (past[0] if past else grey_picture(plan, self._planes))
        planes = [plane.copy() for plane in source.planes[: self._planes]]
        picture = Picture(planes, _flags(planes, lost))
        if self._describes:
            self._describe(picture, plan, decoded, lost)
        if self._repair and lost.any():
            self._prepare(picture, arrival, lost)
            self._repair(picture, past, later)
            if decoded:
                decoded.overwrite(picture.planes)
        if not decoded and plan.marking and (self._repair or not self._bridges(plan)):
            self._ffmpeg.decode(stand_in(picture.planes, plan, self._sets.unused_id))
        self._keep(plan.place, picture)
        return picture if decoded or self._describes else None

    def _losses(self, arrival: Arrival, decoded: Decoded | None) -> NDArray[np.bool_]:
        plan, slices = arrival.plan, arrival.slices
        lost = plan.as_grid(np.array([not (data and decoded) for data in slices])[plan.owners()])
        if not decoded:
            return lost
        # A loss explains a flaw, until the stream has shown that it has wrong bits too.
        explained = (lost.any() or any(arrival.cut)) and not self._wrong_bits
        searches = self._repair is not None and decoded.flawed and not explained
        suspects = [data * (searches or cut) for data, cut in zip(slices, arrival.cut, strict=True)]
        if not any(suspects):
            return lost
        broken = unread(plan, suspects, self._sets, arrival.cut)
        self._wrong_bits |= searches and bool(broken.any())
        return lost | broken

    def _bridges(self, plan: FramePlan) -> bool:
        """Return whether FFmpeg fills this gap itself, with a copy of the previous frame.

        It misses a gap where frame numbers restart, and cannot know a frame's order or its marking.
        """
        restarts = "1" not in plan.numbering[: plan.sequence.number_bits]
        return not (restarts or self._reordered or plan.marking != "0")

    def _describe(
        self, picture: Picture, plan: FramePlan, decoded: Decoded | None, lost: NDArray[np.bool_]
    ) -> None:
        top, left, height, width = plan.sequence.window
        picture.size, picture.open_seams = (top + height, left + width), True
        if self._reordered and plan.place != HIDDEN:
            picture.time = plan.place
        if self._vectors and not (decoded.intra if decoded else plan.idr):
            motion = decoded.motion() if decoded else still_motion(picture.planes[0], UNKNOWN)
            # FFmpeg's guesses for lost macroblocks would pass for vectors that were sent.
            motion.modes[lost], motion.vectors[lost] = UNKNOWN, 0
            picture.motion = motion

    def _prepare(self, picture: Picture, arrival: Arrival, lost: NDArray[np.bool_]) -> None:
        """Replace FFmpeg's concealment by grey, so that no method profits from it."""
        rows, columns = lost.shape
        for plane in picture.planes:
            plane.reshape(rows, len(plane) // rows, columns, -1).swapaxes(1, 2)[lost] = _GREY
        with suppress(Unreadable):
            self._qp = self._sets.read_slice_header(next(filter(None, arrival.slices), b"")).qp
        picture.qp = self._qp

    def _neighbours(self, place: int) -> tuple[list[Picture], list[Picture]]:
        places = sorted(self._finished)
        split = len(places) if place == HIDDEN else sum(other < place for other in places)
        pictures = [self._finished[other] for other in places]
        return pictures[:split][::-1][: self._back], [*map(_as_intact, pictures[split:])]

    def _keep(self, place: int, picture: Picture) -> None:
        if place != HIDDEN or max(self._finished, default=HIDDEN) == HIDDEN:
            self._finished[place] = picture
        if not self._reordered:
            self._due = max(place, 0)
        while self._due in self._finished:
            self._due += 1
        self._finished = {p: f for p, f in self._finished.items() if p >= self._due - self._back}


def grey_picture(plan: FramePlan, count: int) -> Picture:
    planes = [np.full(shape, _GREY, np.uint8) for shape in plan.sequence.shapes[:count]]
    return Picture(planes, _flags(planes, None))


def _as_intact(picture: Picture) -> Picture:
    """Clear a later picture's damage flags, which concealers would take as unconcealed."""
    return replace(picture, damage=_flags(picture.planes, None))


def _flags(planes: list[Plane], lost: NDArray[np.bool_] | None) -> list[Bytes]:
    damage = [np.zeros((len(p) // BLOCK, p.shape[1] // BLOCK), np.uint8) for p in planes]
    if lost is not None and lost.any():
        rows, columns = lost.shape
        for flags in damage:
            flags.reshape(rows, len(flags) // rows, columns, -1).swapaxes(1, 2)[lost] = LOST
    return damage
