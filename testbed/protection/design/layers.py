"""Equal and unequal protection of streams that must be sent whole."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from testbed.core.errors import InputError
from testbed.core.stream import Stream, Units
from testbed.protection.design.damage import LENGTHS, weights_by_length
from testbed.protection.design.scheme import Demand, Room, Scheme
from testbed.protection.framing import Layout, plan_layer
from testbed.protection.transmission import Choice

_MOST_LAYERS = 3
_STEPS = 48
# The model of damage is rough, so unequal protection must promise clearly less of it.
_MARGIN = 0.8
_NEGLIGIBLE_MSE = 0.01


def choose_layers(
    stream: Stream, scheme: Scheme, budget: int | None, optimal: bool
) -> Iterator[tuple[Units, Choice]]:
    """A plan for each group. Every group gets the same overall rate."""
    framed = stream.layout == "segments"
    wholes = [plan_layer(units, framed) for units in stream.groups]
    sizes = _sizes(stream, scheme, wholes, budget)
    negligible, spare = _NEGLIGIBLE_MSE * stream.pixels / len(wholes), 0
    for units, whole, size in zip(stream.groups, wholes, sizes, strict=True):
        room = scheme.room(whole.size, size + spare)
        classes = list(dict.fromkeys(units.classes))
        choice = Choice(room.equal_plan(whole.size), [classes], scheme.header_bits(1))
        if scheme.nominal(whole.size) is None:
            spare += size - choice.plan.size
        if optimal:
            if not units.importance:
                raise InputError(
                    "allocate=optimal needs a codec that says how much each class of its bits "
                    "matters, as dct does. Use allocate=equal."
                )
            total = choice.plan.size + choice.header_bits + whole.header_bits
            to_beat = room.equal_distortion(_demand(units, whole, classes))
            choice = _best_layers(units, scheme, total, _MARGIN * to_beat - negligible) or choice
        yield units, choice


def _sizes(
    stream: Stream, scheme: Scheme, wholes: Sequence[Layout], budget: int | None
) -> list[int]:
    """Each group's bits on the air."""
    nominal = [scheme.nominal(whole.size) for whole in wholes]
    sizes = [size or scheme.least(w.size) for size, w in zip(nominal, wholes, strict=True)]
    if budget is None:
        return sizes
    headers = 8 * len(stream.header) + sum(w.header_bits + scheme.header_bits(1) for w in wholes)
    needed = headers + sum(sizes)
    if needed > budget:
        how = "with the least protection" if nominal[0] is None else "with this protection"
        raise InputError(
            f"The stream takes {needed:,} bits ({needed / stream.pixels:.4g} bpp) {how}, and the "
            f"budget is {budget:,} bits ({budget / stream.pixels:.4g} bpp). This codec's stream "
            "cannot be cut: raise bpp, or lower the codec's quality."
        )
    if nominal[0] is not None:
        return sizes
    return [size * (budget - headers) // (needed - headers) for size in sizes]


def _demand(units: Units, layout: Layout, classes: Sequence[str]) -> Demand:
    weights = np.zeros(len(LENGTHS))
    for name in classes:
        if name in units.importance:
            weights += weights_by_length(_lengths(units, name), units.importance[name])
    return Demand(layout.size, weights)


def _lengths(units: Units, name: str) -> np.ndarray:
    return np.asarray(units.lengths[:, np.array(units.classes) == name].sum(axis=1))


def _best_layers(units: Units, scheme: Scheme, total: int, to_beat: float) -> Choice | None:
    """Rank the classes by importance per bit, and try every way to cut the ranking into layers."""

    def per_bit(name: str) -> float:
        return float(np.sum(units.importance.get(name, 0)) / max(_lengths(units, name).sum(), 1))

    ranked = sorted(dict.fromkeys(units.classes), key=per_bit, reverse=True)
    spans = list(combinations(range(len(ranked) + 1), 2)) if to_beat > 0 else []
    layouts = {(a, b): plan_layer(units, True, ranked[a:b]) for a, b in spans}
    demands = {(a, b): _demand(units, layouts[a, b], ranked[a:b]) for a, b in spans}
    best = None
    for count in range(1, _MOST_LAYERS + 1 if spans else 0):
        for cuts in combinations(range(1, len(ranked)), count - 1):
            chosen = list(pairwise((0, *cuts, len(ranked))))
            header, layers = scheme.header_bits(count), [demands[span] for span in chosen]
            size = total - header - sum(layouts[span].header_bits for span in chosen)
            source = sum(layer.source for layer in layers)
            if size < scheme.least(source):
                continue
            room = scheme.room(source, size)
            distortion, slots = _divide(room, layers)
            if distortion < to_beat:
                to_beat = distortion
                best = Choice(room.plan(layers, slots), [ranked[a:b] for a, b in chosen], header)
    return best


def _divide(room: Room, layers: Sequence[Demand]) -> tuple[float, list[int]]:
    """The least distortion and the slots that give it, by dynamic programming over the layers."""
    least = [room.least(layer.source) for layer in layers]
    spare = room.slots - sum(least)
    if spare < 0:
        return np.inf, []
    steps = np.arange(min(spare, _STEPS) + 1)
    extra = steps * spare // max(steps[-1], 1)
    best, taken = np.where(steps == 0, 0, np.inf), []
    for layer, floor in zip(layers, least, strict=True):
        before = steps[:, None] - steps
        totals = np.where(before >= 0, best[before], np.inf) + room.distortion(layer, floor + extra)
        best = totals.min(axis=1)
        taken.append(totals.argmin(axis=1))
    slots, left = [], steps[-1]
    for floor, choices in zip(least[::-1], taken[::-1], strict=True):
        slots.append(floor + int(extra[choices[left]]))
        left -= choices[left]
    slots[-1] += room.slots - sum(slots)
    return float(best[-1]), slots[::-1]
