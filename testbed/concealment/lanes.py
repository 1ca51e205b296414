"""Operations for kernels, beside those of `core.simd`."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def _sqrt(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = values[0].type, f"llvm.sqrt.v{vector.lanes}f{vector.element.bitwidth}"
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(root, values)

    return vector(vector), build


def _lowest_bit(_: Any, mask: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return mask(mask), build


def _reduction(name: str) -> Callable[..., Any]:
    def reduce(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type.element, [values[0].type])
            full = f"llvm.vector.reduce.{name}.v{vector.lanes}i{vector.element.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), values)

        return vector.element(vector), build

    return cast(Callable[..., Any], intrinsic(reduce))


least, greatest = _reduction("smin"), _reduction("smax")
"""Of a vector of signed integers."""

sqrt = cast(Callable[..., Any], intrinsic(_sqrt))
"""The square root of each lane."""

lowest_bit = cast(Callable[..., Any], intrinsic(_lowest_bit))
"""The first lane that is set in a `simd.bitmask`."""
