"""Writing and reading framing layouts in the allocation. This file format must never change."""

from collections.abc import Sequence

import numpy as np

from testbed.core.arrays import Ints
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.errors import InputError
from testbed.protection.framing import Layout
from testbed.protection.header_code import MOST_DATA_BITS

MOST_GROUP_BITS = 1 << 34

_ROWS_ORDER, _COLUMNS_ORDER, _SIZE_ORDER = 6, 1, 16
_MOST_COLUMNS = 512
_NARROW = 4
"""The bits that give the width of a length field; one more if any width needs it."""


def write_shape(fields: FieldWriter, shape: tuple[int, int]) -> None:
    if shape[1] > _MOST_COLUMNS:
        raise InputError(f"A segment holds at most {_MOST_COLUMNS} units, not {shape[1]}.")
    fields.number(shape[0] - 1, _ROWS_ORDER)
    fields.number(shape[1] - 1, _COLUMNS_ORDER)


def read_shape(fields: FieldReader) -> tuple[int, int]:
    rows, columns = fields.number(_ROWS_ORDER) + 1, fields.number(_COLUMNS_ORDER) + 1
    return rows, fields.within(columns, 1, _MOST_COLUMNS, "the number of units in a segment")


def write_layout(fields: FieldWriter, layout: Layout) -> None:
    """Write a layout's size and field widths, but not its shape or columns."""
    fields.number(layout.size, _SIZE_ORDER)
    if widths := layout.widths[1:].tolist():
        fields.flag(wide := max(widths) >> _NARROW > 0)
        for width in widths:
            fields.fixed(width, _NARROW + wide)


def read_layout(fields: FieldReader, shape: tuple[int, int], columns: Ints, framed: bool) -> Layout:
    size = fields.within(fields.number(_SIZE_ORDER), 0, MOST_GROUP_BITS, "a layer's size")
    if not framed:
        return Layout(shape, columns, np.zeros(0, np.int64), size)
    bits = _NARROW + fields.flag()
    widths = [(shape[0] - 1).bit_length(), *(fields.fixed(bits) for _ in columns)]
    fields.within(sum(widths), 0, MOST_DATA_BITS, "the length of a segment's header")
    layout = Layout(shape, columns, np.array(widths), size)
    fields.require(shape[0] * layout.code.size <= size, "a layer is too short for its segments")
    return layout


def write_wholes(fields: FieldWriter, layouts: Sequence[Layout]) -> None:
    """Write the layouts of groups that each consist of a single layer."""
    fields.number(len(layouts) - 1)
    fields.flag(framed := len(layouts[0].widths))
    for layout in layouts:
        if framed:
            write_shape(fields, layout.shape)
        write_layout(fields, layout)


def read_wholes(fields: FieldReader) -> list[Layout]:
    groups, framed, layouts = fields.number() + 1, fields.flag(), []
    for _ in range(groups):
        shape = read_shape(fields) if framed else (1, 1)
        layouts.append(read_layout(fields, shape, np.arange(shape[1]), framed))
    return layouts
