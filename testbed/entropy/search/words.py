"""Codewords as integers inside kernels: the bits, under a leading 1 that marks the length."""

from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from testbed.core.arrays import Ints
from testbed.core.kernels.jit import inline

LONGEST = 62
"""The most bits that a marked word holds."""

ZERO = cast(int, np.int64(0))
"""A typed zero for kernels, since a literal 0 would make numba compile the callee again."""


def marked(words: Iterable[str]) -> Ints:
    return np.array([int("1" + word, 2) for word in words], np.int64)


def spelled(words: Ints) -> tuple[str, ...]:
    return tuple(format(word, "b")[1:] for word in words.tolist())


def _ones(_: Any, value: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, given: builder.ctpop(given[0])


def _leading_zeros(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.ctlz(given[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), emit


ones = cast(Callable[[int], int], intrinsic(_ones))
leading_zeros = cast(Callable[[int], int], intrinsic(_leading_zeros))


@inline
def length_of(word: int) -> int:
    return 63 - leading_zeros(word)
