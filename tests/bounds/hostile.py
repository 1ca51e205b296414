"""Numbers that nothing should take, and what a refusal must look like."""

import math
import typing
from contextlib import contextmanager

import pytest

import testbed as tb

NUMBERS = [10**400, -(10**400), 10**5000, math.nan, math.inf, -math.inf, -1e308]
TEXTS = ["9" * 400, "-" + "9" * 400, "9" * 5000, "nan", "inf", "-inf", "1e400", "1e999999999"]
HUGE = 10**20
"""Too large for all but a seed."""
LONGEST_MESSAGE = 600


def number_types(annotation):
    """Those of int and float that an annotation admits, alone or as the items of a collection."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return number_types(parts[0])
    if origin is typing.Literal:
        return {type(part) for part in parts} & {int, float}
    if getattr(origin, "__name__", "") in ("Callable", "ndarray", "Mapping", "dict"):
        return set()
    return {annotation} if annotation in (int, float) else set().union(*map(number_types, parts))


@contextmanager
def refused(naming=""):
    with pytest.raises(tb.InputError) as caught:
        yield
    assert naming in str(caught.value)
    assert len(str(caught.value)) < LONGEST_MESSAGE
