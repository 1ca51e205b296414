"""Equal and unequal protection of streams that must be sent whole."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.core.bits.damage_model import Cases
from testbed.core.bits.stream import Stream, Units
from testbed.core.errors import InputError
from testbed.core.stages import Channel, header_charge
from testbed.protection.framing import Layout, plan_layer
from testbed.protection.planning.damage import GroupLosses
from testbed.protection.planning.fitting import held_to_budget
from testbed.protection.planning.scheme import Scheme, SlotBudget
from testbed.protection.planning.unequal import Layerings, demand
from testbed.protection.selection import Selection
from testbed.protection.transmission import Choice, total_bits

_MARGIN = 0.9
"""Unequal protection must cut predicted damage to this share, since the model is not exact."""
_NEGLIGIBLE_MSE = 0.05
_SHARES = (1.0, 0.6, 0.75, 0.88, 1.12, 1.3, 1.6)
"""The multiples of its equal share of the bits that a group of a clip may get."""
_KEPT_EQUAL = "allocate=optimal promised no clear gain, so the protection is equal."
_TYPICAL_BPP = 1.0


class _Option(NamedTuple):
    bits: int
    distortion: float
    choice: Choice


@held_to_budget
def choose_layers(
    stream: Stream, scheme: Scheme, budget: int | None, optimal: bool
) -> Iterator[tuple[Units, Choice]]:
    """A plan for each group. With equal protection, every group gets the same overall rate."""
    wholes = [plan_layer(units, stream.layout == "segments") for units in stream.groups]
    slot_budgets, choices, spare = [], [], 0
    for units, whole, size in zip(
        stream.groups, wholes, _sizes(stream, scheme, wholes, budget), strict=True
    ):
        slot_budgets.append(scheme.slot_budget(whole.size, size + spare))
        plan = slot_budgets[-1].equal_plan(whole.size)
        choices.append(Choice(plan, [Selection.everything(units)], scheme.header_bits(1)))
        if scheme.nominal(whole.size) is None:
            spare += size - plan.size
    if optimal:
        owed, most = 0, total_bits(stream, choices)
        while unequal := _optimal(stream, scheme, wholes, slot_budgets, choices, owed):
            if budget is not None or (excess := total_bits(stream, unequal) - most) <= 0:
                break
            owed += max(-(-excess // len(choices)), owed, 8)  # the allocation outgrew its estimate
        choices = unequal or [replace(choice, remark=_KEPT_EQUAL) for choice in choices]
    return zip(stream.groups, (replace(each, cases=scheme.cases) for each in choices), strict=True)


def forecast(
    scheme: Scheme, channel: Channel, pixels: int, budget: int | None, known: int | None
) -> Cases:
    """Forecast the damage after equal protection, for a typical stream or `known` bits."""
    source = max(int(_TYPICAL_BPP * pixels), 1)
    size = scheme.nominal(source)
    if size is None:
        assert budget is not None
        source = known or max(min(source, int(0.9 * budget)), 1)
    plan = scheme.slot_budget(source, max(size or budget or 0, scheme.least(source))).equal_plan(
        source
    )
    return [
        (chance * (bits or 1) / sum(each or 1 for each, _ in stretches), residual)
        for chance, (stretches,) in scheme.cases(plan, channel)
        for bits, residual in stretches
    ]


def _optimal(
    stream: Stream,
    scheme: Scheme,
    wholes: Sequence[Layout],
    slot_budgets: Sequence[SlotBudget],
    equal: Sequence[Choice],
    owed: int,
) -> list[Choice] | None:
    """Plan unequal protection in the bits of the equal one; None if it gains too little."""
    if stream.model() is None:
        raise InputError(
            "allocate=optimal needs a codec that says how much each class of its bits "
            "matters, as dct and mpeg4 do. Use allocate=equal."
        )
    negligible, menus = _NEGLIGIBLE_MSE * stream.pixels, []
    for group, (whole, slot_budget, choice) in enumerate(
        zip(wholes, slot_budgets, equal, strict=True)
    ):
        losses = GroupLosses(stream, group)
        bits = choice.plan.size + choice.header_bits + whole.header_bits
        distortion = slot_budget.equal_distortion(demand(losses, choice.layers[0]))
        menus.append((losses, [_Option(bits, distortion, choice)]))
    total, to_beat = (sum(menu[0][field] for _, menu in menus) for field in (0, 1))  # type: ignore[misc]
    if _MARGIN * to_beat <= negligible:
        return None
    for losses, menu in menus:
        layerings = Layerings(losses, scheme)
        for share in _SHARES[: 1 if len(menus) == 1 else None]:
            distortion, found = layerings.best((bits := int(share * menu[0].bits)) - owed)
            if found:
                menu.append(_Option(bits, distortion, found))
    chosen = _share_out([menu for _, menu in menus], total)
    if sum(option.distortion for option in chosen) >= _MARGIN * to_beat - negligible:
        return None
    return [option.choice for option in chosen]


def _share_out(menus: Sequence[Sequence[_Option]], total: int) -> list[_Option]:
    """Choose each group's option by Everett's method, pricing bits so that all just fit.

    It is never worse than leaving each group its own share.
    """

    def at_price(price: float) -> list[_Option]:
        return [min(menu, key=lambda o: o.distortion + price * o.bits) for menu in menus]

    def fill(chosen: list[_Option]) -> list[_Option]:
        for group, menu in enumerate(menus):
            room = total - sum(option.bits for option in chosen) + chosen[group].bits
            chosen[group] = min((o for o in menu if o.bits <= room), key=lambda o: o.distortion)
        return chosen

    own = [min(menu[:2], key=lambda o: (o.bits > menu[0].bits, o.distortion)) for menu in menus]
    priced = map(at_price, np.geomspace(1e-3, 1e7, 200).tolist())
    fitting = next((each for each in priced if sum(o.bits for o in each) <= total), own)
    return min(own, fill(list(fitting)), key=lambda chosen: sum(o.distortion for o in chosen))


def _sizes(
    stream: Stream, scheme: Scheme, wholes: Sequence[Layout], budget: int | None
) -> list[int]:
    """Each group's bits on the air."""
    nominal = [scheme.nominal(whole.size) for whole in wholes]
    sizes = [size or scheme.least(w.size) for size, w in zip(nominal, wholes, strict=True)]
    if budget is None:
        return sizes
    headers = 8 * len(stream.header) + sum(w.header_bits + scheme.header_bits(1) for w in wholes)
    needed = sum(sizes) + header_charge(headers, sum(w.size for w in wholes), sum(sizes))
    if needed > budget:
        how = "with the least protection" if nominal[0] is None else "with this protection"
        raise InputError(
            f"The stream takes {needed:,} bits ({needed / stream.pixels:.4g} bpp) {how}, and the "
            f"budget is {budget:,} bits ({budget / stream.pixels:.4g} bpp). This codec's stream "
            "cannot be cut: raise bpp, or lower the codec's quality."
        )
    if nominal[0] is not None:
        return sizes
    return [size * budget // needed for size in sizes]
