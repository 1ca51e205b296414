"""Guards of the stages that see pictures. Each works on copies, and only its answer is taken."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from testbed.core.arrays import Plane
from testbed.core.pictures.picture import BLOCK, LOST, LOST_MOTION, MACROBLOCK, Picture, pad
from testbed.core.stages import Accumulator, Concealer, Deblocker, Metric
from testbed.guards.base import FunctionStage, Guard

_FARTHEST_FRAME = 64


def _checked_plane(guard: Guard, plane: object, shape: tuple[int, ...]) -> Plane:
    if not isinstance(plane, np.ndarray) or plane.dtype != np.uint8 or plane.shape != shape:
        raise guard.plugin_refusal(plane, f"an array of uint8 with the shape {shape}")
    return plane


def _worked_on(guard: Guard, picture: Picture, work: Callable[[Picture], Any]) -> list[Plane]:
    """The planes that `work` leaves in a copy of the picture."""
    own = deepcopy(picture)
    if (returned := guard.plugin_call(lambda: work(own))) is not None:
        raise guard.plugin_refusal(returned, "None, with `picture.planes` changed in place")
    if not isinstance(own.planes, list | tuple) or len(own.planes) != len(picture.planes):
        raise guard.plugin_refusal(own.planes, f"a list of {len(picture.planes)} planes")
    pairs = zip(own.planes, picture.planes, strict=True)
    return [_checked_plane(guard, plane, given.shape) for plane, given in pairs]


def _pixels_flagged(picture: Picture, plane: int, flags: int) -> Any:
    if picture.masks:
        return picture.masks[plane] != 0
    return (picture.damage[plane] & flags != 0).repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)


class ConcealerGuard(Guard, Concealer):
    @property
    def reach(self) -> tuple[int, int]:
        reach = self.plugin_call(lambda: super(ConcealerGuard, self).reach)
        pair = isinstance(reach, tuple | list) and len(reach) == 2
        if not pair or any(type(n) is not int or not 0 <= n <= _FARTHEST_FRAME for n in reach):
            raise self.plugin_refusal(reach, f"a reach of two numbers from 0 to {_FARTHEST_FRAME}")
        return reach

    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        conceal, others = super().conceal, deepcopy((past, future))
        _take_repairs(picture, _worked_on(self, picture, lambda own: conceal(own, *others)))

    def draft(self, picture: Picture, past: Sequence[Picture]) -> None:
        draft, earlier = super().draft, deepcopy(past)
        _take_repairs(picture, _worked_on(self, picture, lambda own: draft(own, earlier)))


def _take_repairs(picture: Picture, planes: list[Plane]) -> None:
    for index, (target, repaired) in enumerate(zip(picture.planes, planes, strict=True)):
        lost = _pixels_flagged(picture, index, 0xFF)
        np.copyto(target, repaired, where=_with_seams(picture, index, repaired, lost))


def _with_seams(picture: Picture, index: int, repaired: Plane, lost: Any) -> Any:
    """Return the pixels to take: those lost, and any open seams that alone were retouched."""
    if not picture.open_seams:
        return lost
    tall, wide = (MACROBLOCK >> halved for halved in picture.shifts(index))
    cells = np.pad(lost[::tall, ::wide], 1)
    near = sliding_window_view(cells, (3, 3)).any(axis=(2, 3)).repeat(tall, 0).repeat(wide, 1)
    seams, changed = near & ~lost, np.zeros_like(lost)
    shown = picture.shown(index)
    changed[shown] = repaired[shown] != picture.planes[index][shown]
    retouched = not changed[~near].any() and 2 * changed[seams].sum() <= seams.sum()
    return lost | changed if retouched else lost


class ConcealerFunction(FunctionStage, Concealer):
    plugin_arguments = ("plane", "lost", "previous")

    @property
    def reach(self) -> tuple[int, int]:
        return 1, 0

    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        assert isinstance(self, Guard)
        for index, plane in enumerate(picture.planes):
            # A block that lost only its residual shows its prediction, which is hard to beat.
            lost = _pixels_flagged(picture, index, LOST | LOST_MOTION)
            shown = picture.shown(index)
            if not lost[shown].any():
                continue
            previous = past[0].planes[index][shown].copy() if past else None
            returned = self.plugin_function(plane[shown].copy(), lost[shown].copy(), previous)
            repaired = pad(_checked_plane(self, returned, plane[shown].shape), *plane.shape)
            np.copyto(plane, repaired, where=_with_seams(picture, index, repaired, lost))


class DeblockerGuard(Guard, Deblocker):
    def filter(self, picture: Picture, past: Sequence[Picture]) -> None:
        apply, earlier = super().filter, deepcopy(past)
        filtered = _worked_on(self, picture, lambda own: apply(own, earlier))
        for target, plane in zip(picture.planes, filtered, strict=True):
            target[:] = plane


class MetricGuard(Guard, Metric):
    def against(self, reference: Plane) -> Callable[[Plane], float]:
        against = super().against
        scorer = self.plugin_call(lambda: against(reference.copy()))
        if not callable(scorer):
            raise self.plugin_refusal(scorer, "a function of the received plane")

        return lambda received: _number(self, lambda: scorer(received.copy()))

    def accumulator(self) -> Accumulator | None:
        accumulator = self.plugin_call(super().accumulator)
        return accumulator and _GuardedAccumulator(self, accumulator)


def _number(guard: Guard, call: Callable[[], Any]) -> float:
    value = guard.plugin_call(call)
    value = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise guard.plugin_refusal(value, "one finite number")
    return float(value)


@dataclass(frozen=True)
class _GuardedAccumulator:
    guard: Guard
    accumulator: Accumulator

    def add(self, reference: Plane, received: Plane) -> None:
        self.guard.plugin_call(lambda: self.accumulator.add(reference.copy(), received.copy()))

    def mean(self) -> float:
        return _number(self.guard, self.accumulator.mean)


class MetricFunction(FunctionStage, Metric):
    plugin_arguments = ("reference", "received")

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        return lambda received: self.plugin_function(reference.copy(), received)
