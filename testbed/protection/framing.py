"""Framing: how a receiver finds the segments again in a damaged bitstream.

A layer carries some of a group's classes. In its bitstream, each segment starts with a header: the
segment's number, the length of each unit, and BCH check bits. The receiver goes from header to
header, and where one is beyond repair it resynchronises, searching bit by bit for the next. It
needs no packet boundaries, so a bitstream may be cut into packets anywhere.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import ERASED, Bits, Ints, Soft
from testbed.core.bits.stream import ReceivedUnits, Units
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.protection.header_code import CORRECTS, HeaderCode, find_errors, header_code

_SIZE_BITS = 32
_WIDTH_BITS = 5
_ONE, _ALL = np.uint64(1), ~np.uint64(0)


@dataclass(frozen=True, eq=False)
class Layout:
    """All that the receiver is told about a layer."""

    shape: tuple[int, int]
    """The shape of the group's table of units, which follows from the stream's header."""
    columns: Ints
    """The columns that this layer carries."""
    widths: Ints
    """Bits in each field of a header: the number, then the lengths. Empty if there are none."""
    size: int
    """Bits in the bitstream."""

    @property
    def header_bits(self) -> int:
        """The bits that a planner reserves for sending this layout to the receiver."""
        if not len(self.widths):
            return _SIZE_BITS
        return _SIZE_BITS + self.shape[1] + _WIDTH_BITS * len(self.columns)

    @cached_property
    def code(self) -> HeaderCode:
        return header_code(int(self.widths.sum()))


@dataclass(frozen=True, eq=False)
class Layer:
    layout: Layout
    bits: Bits
    cuts: Ints
    """Where each segment starts, and the last one ends."""


class _Scratch(NamedTuple):
    words: NDArray[np.uint64]
    """A header's bits, the first highest, and a spare word."""
    fields: Ints
    following: Ints
    """The fields of the next header."""


def plan_layer(units: Units, framed: bool, classes: Collection[str] | None = None) -> Layout:
    """The layout, and so the size, of a layer of these classes (by default all of them).

    Without `framed`, the bitstream is the group's one unit as it stands.
    """
    columns = np.flatnonzero([classes is None or name in classes for name in units.classes])
    lengths = units.lengths[:, columns]
    shape = (len(lengths), len(units.classes))
    if not framed:
        return Layout(shape, columns, np.zeros(0, np.int64), int(lengths.sum()))
    widths = np.array([int(n).bit_length() for n in (len(lengths) - 1, *lengths.max(axis=0))])
    size = int(lengths.sum()) + len(lengths) * header_code(int(widths.sum())).size
    return Layout(shape, columns, widths, size)


def frame(units: Units, framed: bool, classes: Collection[str] | None = None) -> Layer:
    """The bitstream that `plan_layer` describes."""
    layout = plan_layer(units, framed, classes)
    if not framed:
        return Layer(layout, units.bits, cuts_of(units, layout))
    starts, lengths = (table[:, layout.columns].copy() for table in (units.starts, units.lengths))
    bitstream = np.empty(layout.size, np.uint8)
    _write_segments(units.bits, starts, lengths, layout.widths, layout.code, bitstream)
    return Layer(layout, bitstream, cuts_of(units, layout))


def cuts_of(units: Units, layout: Layout) -> Ints:
    """Return where each segment starts in the layer's bitstream, and where the last one ends."""
    if not len(layout.widths):
        return np.append(units.starts[:, 0], layout.size)
    return np.append(0, np.cumsum(units.lengths[:, layout.columns].sum(axis=1) + layout.code.size))


def deframe(bitstreams: Sequence[Soft], layouts: Sequence[Layout]) -> ReceivedUnits:
    """Find the units in the received layers of one group. An unframed bitstream is taken whole."""
    soft = (
        np.ascontiguousarray(bitstreams[0]) if len(bitstreams) == 1 else np.concatenate(bitstreams)
    )
    starts, lengths = np.zeros(layouts[0].shape, np.int64), np.full(layouts[0].shape, -1)
    begin = 0
    for bitstream, layout in zip(bitstreams, layouts, strict=True):
        end = begin + len(bitstream)
        if len(layout.widths):
            words = np.zeros(len(layout.code.byte_remainders) // 8 + 1, np.uint64)
            scratch = _Scratch(words, *np.empty((2, len(layout.widths)), np.int64))
            table = layout.columns, layout.widths, layout.code
            _scan(soft[:end], begin, *table, scratch, starts, lengths)
        else:
            starts[0, layout.columns], lengths[0, layout.columns] = begin, len(bitstream)
        begin = end
    return ReceivedUnits(soft, starts, lengths)


def known_headers(found: ReceivedUnits, layout: Layout) -> tuple[Ints, Bits]:
    """Return the positions and bits of confirmed headers, in a layer that is a whole group.

    A header is confirmed when the next one stands just where it says.
    """
    size, code = layout.code.size, layout.code
    begins, ends = found.starts[:, 0] - size, found.starts[:, -1] + found.lengths[:, -1]
    present = np.append(found.lengths[:, 0] >= 0, True)
    rows = np.flatnonzero(present[:-1] & present[1:] & (ends == np.append(begins[1:], layout.size)))
    fields = np.column_stack([rows, found.lengths[rows]]).repeat(layout.widths, axis=1)
    data = fields >> np.concatenate([np.arange(width)[::-1] for width in layout.widths]) & 1
    checks = np.bitwise_xor.reduce(data * code.remainders[: data.shape[1]], axis=1) ^ code.target
    bits = np.hstack([data, checks[:, None] >> np.arange(code.check_bits)[::-1] & 1])
    return (begins[rows, None] + np.arange(size)).ravel(), bits.astype(np.uint8).ravel()


@lean_kernel
def _write_segments(
    bits: Bits, starts: Ints, lengths: Ints, widths: Ints, code: HeaderCode, bitstream: Bits
) -> None:
    at = 0
    for segment in range(len(lengths)):
        begin, check = at, code.target
        for field in range(len(widths)):
            value = lengths[segment, field - 1] if field else segment
            for shift in range(widths[field] - 1, -1, -1):
                bitstream[at] = (value >> shift) & 1
                check ^= code.remainders[at - begin] * bitstream[at]
                at += 1
        for shift in range(code.check_bits - 1, -1, -1):
            bitstream[at] = (check >> shift) & 1
            at += 1
        for column in range(lengths.shape[1]):
            for offset in range(lengths[segment, column]):
                bitstream[at + offset] = bits[starts[segment, column] + offset]
            at += lengths[segment, column]


@inline
def _ones_if_set(llr: int) -> int:
    """A mask of all ones where the bit reads 1, and else 0: the sign of an int8, spread."""
    return llr >> 7


@inline
def _next_bits(soft: Soft, at: int, count: int) -> tuple[np.uint64, np.uint64]:
    """Which of so many bits, up to 64, read 1, and which are erased. The first is highest."""
    ones = erased = np.uint64(0)
    if at + 64 <= len(soft):
        lanes = simd.load(soft, at, 64)
        lanes = simd.reverse_64(lanes, lanes)
        ones, erased = simd.bitmask(lanes < 0), simd.bitmask(lanes == ERASED)
    else:
        for offset in range(count):
            ones |= np.uint64(soft[at + offset] < 0) << np.uint64(63 - offset)
            erased |= np.uint64(soft[at + offset] == ERASED) << np.uint64(63 - offset)
    wanted = _ALL << np.uint64(64 - count)
    return ones & wanted, erased & wanted


@lean_kernel
def _read_header(
    soft: Soft, at: int, widths: Ints, code: HeaderCode, words: NDArray[np.uint64], fields: Ints
) -> int:
    """Fill `fields`, and return where the segment ends, or -1 if no header stands at `at`."""
    if at + code.size > len(soft):
        return -1
    syndrome, erasures = code.target, 0
    for word in range(len(words) - 1):
        words[word], erased = _next_bits(soft, at + 64 * word, min(64, code.size - 64 * word))
        for byte in range(8):
            value = words[word] >> np.uint64(56 - 8 * byte) & np.uint64(255)
            syndrome ^= code.byte_remainders[8 * word + byte, value]
        while erased:
            erased, erasures = erased & erased - _ONE, erasures + 1
    if erasures > CORRECTS:
        return -1
    if syndrome:
        for flipped in find_errors(code, syndrome):
            if flipped < 0:
                return -1
            words[flipped >> 6] ^= _ONE << np.uint64(63 - (flipped & 63))
    position, end = 0, at + code.size
    for field in range(len(widths)):
        first, shift = np.uint64(position >> 6), np.uint64(position & 63)
        # Each shift is made in two, since one by 64 is not defined.
        ahead = words[first] << shift | words[first + _ONE] >> _ONE >> np.uint64(63) - shift
        fields[field] = ahead >> _ONE >> np.uint64(63 - widths[field])
        position += widths[field]
        end += fields[field] if field else 0
    return end if end <= len(soft) else -1


@lean_kernel
def _resynchronise(soft: Soft, begin: int, code: HeaderCode) -> int:
    """The first place from `begin` where a flawless header stands, or -1.

    The remainder of a sliding window is kept up: shift a bit in, reduce, take the oldest out.
    """
    remainder, filled = 0, 0
    for at in range(begin, len(soft)):
        if soft[at] == ERASED:
            remainder, filled = 0, 0
            continue
        remainder = remainder << 1 | (soft[at] < 0)
        remainder ^= code.generator & -(remainder >> code.check_bits)
        filled += 1
        if filled > code.size:
            remainder ^= code.remainders[code.size] & _ones_if_set(soft[at - code.size])
        if remainder == code.target and filled >= code.size:
            return at + 1 - code.size
    return -1


@lean_kernel
def _scan(
    soft: Soft,
    at: int,
    columns: Ints,
    widths: Ints,
    code: HeaderCode,
    scratch: _Scratch,
    starts: Ints,
    lengths: Ints,
) -> None:
    """Enter the segments from bit `at` on in `starts` and `lengths`, both (segments, columns)."""
    words, fields, following = scratch
    expected, search_from, in_sync, guessed = 0, at, True, -1
    while expected < len(lengths):
        if not in_sync:
            at = _resynchronise(soft, search_from, code)
            if at < 0:
                return
            search_from = at + 1
        end = _read_header(soft, at, widths, code, words, fields)
        number = fields[0]
        if end < 0 or not expected <= number < (expected + 1 if in_sync else len(lengths)):
            in_sync = False
            continue
        if not in_sync:
            # Data can look like a header, so a find is only a guess until the next one agrees.
            agrees = _read_header(soft, end, widths, code, words, following) >= 0
            in_sync = agrees and following[0] == number + 1
            for refuted in range(number, guessed + 1 if in_sync else 0):
                for column in columns:
                    lengths[refuted, column] = -1
            guessed = -1 if in_sync else max(guessed, number)
        start = at + code.size
        for field in range(len(columns)):
            starts[number, columns[field]] = start
            lengths[number, columns[field]] = fields[field + 1]
            start += fields[field + 1]
        if in_sync:
            expected, search_from, at = number + 1, at + code.size, end
