"""The search behind `allocate=optimal`: which units share a layer, and each layer's rate."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.protection.planning.damage import UNSENT, GroupLosses, Sensitivity
from testbed.protection.planning.scheme import Demand, Scheme, SlotBudget
from testbed.protection.selection import Selection
from testbed.protection.transmission import Choice

_SPLITS = 16
_STEPS = 48
SOME_UNSENT = (
    "allocate=optimal leaves the least important units unsent, to protect the others better; so "
    "psnr_y_clean is lower than the codec's own."
)


class _Candidate(NamedTuple):
    layers: list[Demand]
    unsent: float
    """The squared error of what is in no layer."""


class Layerings:
    """The ways to divide one group into layers."""

    def __init__(self, losses: GroupLosses, scheme: Scheme) -> None:
        self._losses, self._scheme = losses, scheme
        self._candidates = list(self._divisions())

    def best(self, total: int) -> tuple[float, Choice | None]:
        """The least expected distortion within `total` bits, and the plan that gives it."""
        scheme, least, found = self._scheme, np.inf, None
        for layers, unsent in self._candidates:
            header = scheme.header_bits(len(layers))
            if layers[-1].sensitivity.chosen.segments is not None:
                # One bit per segment says which layer it is in.
                header += len(self._losses.units.lengths)
            size = total - header - sum(layer.header_bits for layer in layers)
            source = sum(layer.source for layer in layers)
            if size < scheme.least(source) or unsent >= least:
                continue
            slot_budget = scheme.slot_budget(source, size)
            distortion, slots = divide(slot_budget, layers)
            if distortion + unsent < least:
                least, found = distortion + unsent, (slot_budget, layers, slots, header, unsent)
        if found is None:
            return least, None
        slot_budget, layers, slots, header, unsent = found
        selections = [layer.sensitivity.chosen for layer in layers]
        omits = (
            sum(chosen.units(self._losses.units) for chosen in selections)
            < self._losses.units.lengths.size
        )
        plan = slot_budget.plan(layers, slots)
        return least, Choice(plan, selections, header, remark=SOME_UNSENT * omits)

    def _divisions(self) -> Iterator[_Candidate]:
        """Yield the candidate divisions into layers.

        The classes that matter most per bit may have a layer of their own. The others stay
        together, or their segments are split in two by importance per bit, and the minor part may
        go unsent.
        """
        losses, units = self._losses, self._losses.units

        def worth(name: str) -> float:
            bits, errors = self._bits_and_errors([name])
            return float(errors.sum() / max(bits.sum(), 1))

        ranked = sorted(dict.fromkeys(units.classes), key=worth, reverse=True)
        for cut in range(len(ranked)):
            first, rest = [demand(losses, Selection(ranked[:cut]))] if cut else [], ranked[cut:]
            yield _Candidate([*first, demand(losses, Selection(rest))], 0.0)
            bits, errors = self._bits_and_errors(rest)
            if first:
                yield _Candidate(first, float(errors.sum()))
            bits = bits + Selection(rest).layout(units).code.size
            order = np.argsort(-errors / bits, kind="stable")
            ends = np.cumsum(bits[order])
            for count in np.unique(
                np.searchsorted(ends, ends[-1] * np.arange(1, _SPLITS) / _SPLITS)
            ):
                if count:
                    major = np.argsort(order) < count
                    sent = [*first, demand(losses, Selection(rest, major, ", major"))]
                    yield _Candidate(
                        [*sent, demand(losses, Selection(rest, ~major, ", minor"))], 0.0
                    )
                    yield _Candidate(sent, float(errors[~major].sum()))

    def _bits_and_errors(self, classes: list[str]) -> tuple[Ints, Floats]:
        """Each segment's bits in these classes, and the squared error of losing them."""
        units = self._losses.units
        bits = units.lengths[:, [name in classes for name in units.classes]].sum(axis=1)
        return bits, Sensitivity(self._losses, Selection(classes)).by_segment(UNSENT)


def demand(losses: GroupLosses, chosen: Selection) -> Demand:
    layout = losses.layout_of(chosen)
    return Demand(layout.size, Sensitivity(losses, chosen), layout.header_bits)


def divide(slot_budget: SlotBudget, layers: Sequence[Demand]) -> tuple[float, list[int]]:
    """The least distortion and the slots that give it, by dynamic programming over the layers."""
    least = [slot_budget.least(layer.source) for layer in layers]
    spare = slot_budget.slots - sum(least)
    if spare < 0:
        return np.inf, []
    steps = np.arange(min(spare, _STEPS) + 1)
    extra, before = steps * spare // max(steps[-1], 1), steps[:, None] - steps
    best, taken = np.where(steps == 0, 0, np.inf), []
    for layer, floor in zip(layers, least, strict=True):
        totals = np.where(before >= 0, best[before], np.inf) + slot_budget.distortion(
            layer, floor + extra
        )
        best = totals.min(axis=1)
        taken.append(totals.argmin(axis=1))
    slots, left = [], steps[-1]
    for floor, choices in zip(least[::-1], taken[::-1], strict=True):
        slots.append(floor + int(extra[choices[left]]))
        left -= choices[left]
    slots[-1] += slot_budget.slots - sum(slots)
    return float(best[-1]), slots[::-1]
