"""One pass over one part of a packet. Its items are macroblocks, as in Annex E."""

from typing import NamedTuple

import numpy as np

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.merge.passes import ILLEGAL, MISCOUNT, NO_ERROR, Pass
from testbed.codecs.merge.received import ReceivedBits
from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.codebook import SHORT_BITS, Codebook
from testbed.codecs.mpeg4.decode.fields import (
    dc_difference,
    is_stuffing,
    read_event,
    read_event_backward,
    stuffing_bits,
    vector_difference,
)
from testbed.codecs.mpeg4.macroblocks import (
    AC_PREDICTED,
    DC_IN_TEXTURE,
    Macroblocks,
    predict_vector,
    wrapped,
)
from testbed.codecs.mpeg4.syntax import (
    BLOCK,
    COMBINED,
    DC,
    LONG_DC,
    VECTOR,
    Coding,
    is_coded,
    is_intra,
)
from testbed.core.arrays import Bytes, Ints
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.core.kernels.stack import local_array
from testbed.entropy.symbols import INVALID, peek, read_symbol


class Reading(NamedTuple):
    """A frame that is being read."""

    bits: ReceivedBits
    book: Codebook
    coding: Coding
    frame: Macroblocks


_MARKERS_AHEAD = np.array([int(f"{value:b}"[::-1], 2) for value, _ in syntax.MARKERS])
"""As `peek` gives them."""


@inline
def at_marker(packed: Bytes, coding: Coding, at: int) -> bool:
    """Whether what closes a packet's first part stands here: the partitions' marker, or else
    stuffing and the zeros of a resynchronisation marker."""
    if coding.partitioned:
        mask = (1 << syntax.MARKERS[coding.predicted, 1]) - 1
        return peek(packed, at) & mask == _MARKERS_AHEAD[coding.predicted]  # type: ignore[no-any-return]
    return is_stuffing(packed, at) and not peek(packed, at + stuffing_bits(at)) & 0xFFFF


@inline
def _read_block(reading: Reading, number: int, block: int, at: int, end: int) -> tuple[bool, int]:
    packed, book, frame = reading.bits.forward, reading.book, reading.frame
    intra = int(is_intra(frame.kinds[np.uint64(number)]))
    position = 1 if intra and not frame.patterns[np.uint64(number)] & DC_IN_TEXTURE else 0
    levels, short = frame.levels[np.uint64(6 * number + block)], book.short_events[intra]
    simd.store(levels, 0, simd.splat(np.int16(0), 64))
    ahead = peek(packed, at)
    while True:
        entry = int(np.int64(short[np.uint64(ahead & (1 << SHORT_BITS) - 1)]))
        if entry:
            last, run, level = entry & 16, entry >> 5 & 63, entry >> 11
            at, ahead = at + (entry & 15), peek(packed, at) >> (entry & 15)
        else:
            last, run, level, at = read_event(packed, book, intra, at, end)
            if not level or at > end:
                return False, at
            ahead = peek(packed, at)
        position += run
        if position > 63 or at > end:
            return False, at
        levels[np.uint64(position)] = level
        position += 1
        if last:
            return True, at


@inline
def _read_vector(reading: Reading, number: int, block: int, at: int, end: int) -> tuple[bool, int]:
    """Both its fields. It stands for the later blocks too, until they get their own."""
    packed, frame, fcode = reading.bits.forward, reading.frame, reading.coding.fcode
    # Most vectors are a macroblock's first, for which the constant lets the compiler fold tables.
    usual = predict_vector(frame, number, block) if block else predict_vector(frame, number, 0)
    for axis in range(2):
        symbol, at = read_symbol(reading.book.lookup[syntax.MVD], packed, at, end)
        if symbol == INVALID or at > end:
            return False, at
        difference, at = vector_difference(packed, at, symbol, fcode)
        if at > end:
            return False, at
        value = wrapped(usual[axis] + difference, fcode)
        for covered in range(4):
            if covered >= block:
                frame.vectors[np.uint64(number), covered, axis] = value
    return True, at


@inline
def _read_field(reading: Reading, number: int, name: int, at: int, end: int) -> tuple[bool, int]:
    """Any field but a block or a vector."""
    packed, frame, own = reading.bits.forward, reading.frame, np.uint64(number)
    table = reading.book.lookup[np.uint64(syntax.table_of(name))]
    symbol, at = read_symbol(table, packed, at, end)
    if symbol == INVALID or at > end:
        return False, at
    if name >= DC:
        frame.dc[6 * number + name - DC], at = dc_difference(packed, at, symbol)
        return at <= end and (symbol <= LONG_DC or peek(packed, at - 1) & 1 == 1), at
    if name == syntax.CBPY:
        frame.patterns[own] |= (symbol if is_intra(frame.kinds[own]) else 15 - symbol) << 2
    elif name == syntax.AC_FLAG:
        frame.patterns[own] |= AC_PREDICTED * symbol
    else:
        changed = frame.quants[own] + syntax.QUANT_CHANGES[symbol]
        frame.quants[own] = min(max(changed, 1), syntax.MAX_QUANT)
    return True, at


@inline
def _stopped(whole: int, legal: bool, start: int, at: int, end: int, boundaries: Ints) -> Pass:
    boundaries[whole + 1] = max(min(at, end) - start, 0)
    return Pass(whole, NO_ERROR if legal else MISCOUNT if at > end else ILLEGAL, boundaries)


@inline
def _texture_pass(
    reading: Reading, start: int, end: int, first: int, count: int, boundaries: Ints
) -> Pass:
    at = start
    for whole in range(count):
        remaining = reading.frame.patterns[np.uint64(first + whole)] & 63
        while remaining:
            block = syntax.FIRST_CODED[np.uint64(remaining)]
            legal, at = _read_block(reading, first + whole, block, at, end)
            if not legal:
                return _stopped(whole, False, start, at, end, boundaries)
            remaining ^= 32 >> block
        boundaries[np.uint64(whole + 1)] = at - start
    return _stopped(count, True, start, at, end, boundaries)


@lean_kernel
def forward_pass(
    reading: Reading,
    part: int,
    start: int,
    end: int,
    first: int,
    count: int,
    quant: int,
    boundaries: Ints,
) -> Pass:
    """Read a part of up to `count` macroblocks into the frame; a first part stops at its marker.

    `quant` is the packet's. The outcome is `MISCOUNT` if the bits ran out.
    """
    packed, coding, frame = reading.bits.forward, reading.coding, reading.frame
    at, whole, legal, any_coded = start, 0, start <= end, False
    boundaries[0] = 0
    if legal and part == syntax.TEXTURE:
        return _texture_pass(reading, start, end, first, count, boundaries)
    while legal and whole < count:
        number, own = first + whole, np.uint64(first + whole)
        if part <= COMBINED:
            if coding.resynchronises | coding.partitioned and at_marker(packed, coding, at):
                break
            symbol, at = read_symbol(reading.book.lookup[coding.predicted], packed, at, end)
            legal = symbol != INVALID and at <= end
            if not legal or symbol >> 2 == syntax.STUFFING:
                continue
            frame.kinds[own], frame.patterns[own], frame.firsts[own] = (
                symbol >> 2,
                symbol & 3,
                first,
            )
            simd.store(frame.vectors, 8 * number, simd.splat(np.int16(0), 8))
        kind = frame.kinds[own]
        if part != syntax.SECOND_I:
            frame.quants[own] = quant
        step = 0
        while legal:
            name, step = syntax.FIELDS[part, kind, np.uint64(step)], step + 1
            if name == syntax.NO_MORE:
                break
            if name >= BLOCK:
                if is_coded(frame.patterns[own], name - BLOCK):
                    legal, at = _read_block(reading, number, name - BLOCK, at, end)
            elif VECTOR <= name < DC:
                legal, at = _read_vector(reading, number, (name - VECTOR) >> 1, at, end)
                step += 1
            elif name >= DC and (
                (quant if any_coded else frame.quants[own])
                >= syntax.DC_THRESHOLDS[coding.dc_threshold]
            ):
                frame.patterns[own] |= DC_IN_TEXTURE
            else:
                legal, at = _read_field(reading, number, name, at, end)
        if legal:
            quant, any_coded = frame.quants[own], any_coded or kind != syntax.SKIPPED
            whole += 1
            boundaries[np.uint64(whole)] = at - start
    return _stopped(whole, legal, start, at, end, boundaries)


@inline
def _read_block_backward(
    reading: Reading, number: int, block: int, at: int, end: int, levels: Levels
) -> tuple[bool, int]:
    """A block starts after a word that is marked last, or at the front of the part."""
    frame, held = reading.frame, local_array((64, 2), np.int64)
    intra = int(is_intra(frame.kinds[number]))
    first = 1 if intra and not frame.patterns[number] & DC_IN_TEXTURE else 0
    count, span = 0, 0
    while at < end:
        last, run, level, after = read_event_backward(reading.bits, reading.book, intra, at, end)
        if level and last and count and after <= end:
            break
        if not level or after > end or not (last or count) or first + span + run > 63:
            return False, after
        held[count, 0], held[count, 1] = level, span
        at, count, span = after, count + 1, span + run + 1
    simd.store(levels, 64 * (6 * number + block), simd.splat(np.int16(0), 64))
    for event in range(count):
        levels[6 * number + block, first + span - 1 - held[event, 1]] = held[event, 0]
    return count > 0, at if count else end + 1


@lean_kernel
def backward_pass(
    reading: Reading, start: int, end: int, first: int, count: int, levels: Levels, boundaries: Ints
) -> Pass:
    """Read the texture between `start` and `end` from its back, into `levels`."""
    origin = reading.bits.mirror - end
    at, stop, whole, legal = origin, reading.bits.mirror - start, 0, True
    boundaries[0] = 0
    while legal and whole < count:
        number = first + count - 1 - whole
        for block in range(5, -1, -1):
            if legal and is_coded(reading.frame.patterns[number], block):
                legal, at = _read_block_backward(reading, number, block, at, stop, levels)
        if legal:
            whole += 1
            boundaries[whole] = at - origin
    boundaries[whole + 1] = min(at, stop) - origin
    return Pass(whole, MISCOUNT if legal or at > stop else ILLEGAL, boundaries)
