"""Holding plans to a budget, although their own description is counted in it."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Concatenate, ParamSpec, TypeAlias, TypeVar

from testbed.core.bits.stream import Stream, Units
from testbed.core.errors import InputError
from testbed.protection.planning.scheme import SLACK
from testbed.protection.transmission import Choice, reserved_bits, total_bits

_How = TypeVar("_How")
_Rest = ParamSpec("_Rest")
_Planner: TypeAlias = Callable[
    Concatenate[Stream, _How, int | None, _Rest], Iterator[tuple[Units, Choice]]
]

_FIRST_CODES_BITS = 96
"""About what it takes to spell out the codes, which later groups only refer to."""


def held_to_budget(planner: _Planner[_How, _Rest]) -> _Planner[_How, _Rest]:
    """Make a planner keep to its budget, with the allocation's true size.

    A planner reserves only an estimate. If the true size breaks the budget, or leaves much of it
    unused, it plans again with the difference.
    """

    @wraps(planner)
    def fitted(
        stream: Stream, how: _How, budget: int | None, /, *rest: _Rest.args, **keys: _Rest.kwargs
    ) -> Iterator[tuple[Units, Choice]]:
        def plan(allowance: int | None) -> list[Choice]:
            return [choice for _, choice in planner(stream, how, allowance, *rest, **keys)]

        if budget is None:
            return planner(stream, how, budget, *rest, **keys)
        try:
            choices = plan(allowance := budget - _FIRST_CODES_BITS)
        except InputError:
            choices = plan(allowance := budget)
        may_grow = True
        while True:
            total = total_bits(stream, choices)
            right = budget + min(reserved_bits(stream, choices), allowance) - total
            if total <= budget and not (may_grow and right - allowance > SLACK / 4 * budget):
                return zip(stream.groups, choices, strict=True)
            allowance = right if may_grow else min(right, allowance - (total - budget))
            may_grow = False
            try:
                choices = plan(allowance)
            except InputError:
                if total > budget:
                    raise InputError(
                        f"With its allocation the stream takes {total:,} bits, and the budget is "
                        f"{budget:,} bits ({budget / stream.pixels:.4g} bpp). Raise bpp."
                    ) from None

    return fitted
