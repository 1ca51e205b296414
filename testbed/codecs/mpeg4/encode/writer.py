"""Writing macroblocks into the parts of a packet, a bit in each byte."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.codecs.blocks.transform import nonzero_mask
from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.codebook import ESCAPE, LENGTH, LONGEST_WORD, VALUE, Codebook
from testbed.codecs.mpeg4.encode.levels import SPELT_OUT, WORD, form_of
from testbed.codecs.mpeg4.encode.modes import Job, choose, vector_symbol
from testbed.codecs.mpeg4.macroblocks import dc_size, predict_vector, wrapped
from testbed.codecs.mpeg4.syntax import BLOCK, DC, LONG_DC, VECTOR, is_coded, is_intra
from testbed.core.arrays import Bits, Ints
from testbed.core.kernels.jit import inline, lean_kernel

LONGEST_MACROBLOCK = 6 * 64 * (2 * LONGEST_WORD + 22) + 256


class Output(NamedTuple):
    bits: Bits
    """A row for each of the three parts."""
    lengths: Ints
    uses: Ints
    """How often each symbol of the texture's code has been written."""


@inline
def _put(out: Output, row: int, value: int, width: int) -> None:
    at = out.lengths[row]
    for offset in range(width):
        out.bits[row, at + offset] = value >> (width - 1 - offset) & 1
    out.lengths[row] = at + width


@inline
def _put_word(out: Output, row: int, book: Codebook, table: int, symbol: int) -> None:
    _put(out, row, book.words[table, symbol, VALUE], book.words[table, symbol, LENGTH])


@lean_kernel
def _put_event(
    out: Output, row: int, book: Codebook, intra: int, last: int, run: int, level: int
) -> None:
    form, symbol = form_of(book, intra, last, run, abs(level))
    table = syntax.INTER_EVENTS + intra
    if form != WORD:
        _put_word(out, row, book, table, ESCAPE)
        out.uses[ESCAPE] += 1
    if form == SPELT_OUT and book.ordinary:
        _put(out, row, 3 << 21 | last << 20 | run << 14 | 0x2001 | (level & 4095) << 1, 23)
        return
    if form == SPELT_OUT:
        _put(out, row, 0x101001 | last << 19 | run << 13 | abs(level) << 1, 21)
    else:
        _put(out, row, form & 2, form)
    _put_word(out, row, book, table, symbol)
    _put(out, row, int(level < 0), 1)
    out.uses[symbol] += 1


@inline
def _put_field(job: Job, out: Output, row: int, number: int, name: int) -> None:
    frame, book, fcode = job.frame, job.book, job.coding.fcode
    intra, pattern = int(is_intra(frame.kinds[number])), np.int64(frame.patterns[number])
    if name >= BLOCK:
        index, done = 6 * number + name - BLOCK, intra
        remaining = nonzero_mask(frame.levels, index) * np.uint64(is_coded(pattern, name - BLOCK))  # type: ignore[arg-type]
        while remaining:
            position = np.int64(trailing_zeros(remaining))
            remaining &= remaining - np.uint64(1)
            level = np.int64(frame.levels[index, position])
            _put_event(out, row, book, intra, int(not remaining), position - done, level)  # type: ignore[arg-type]
            done = position + 1  # type: ignore[assignment]
    elif name >= DC:
        difference = np.int64(frame.dc[6 * number + name - DC])
        size = dc_size(difference)  # type: ignore[arg-type]
        _put_word(out, row, book, syntax.table_of(name), size)
        _put(out, row, difference - (difference < 0), size)  # type: ignore[arg-type]
        _put(out, row, 1, int(size > LONG_DC))
    elif name >= VECTOR:
        block, axis = (name - VECTOR) >> 1, name & 1
        change = frame.vectors[number, block, axis] - predict_vector(frame, number, block)[axis]
        symbol, residual = vector_symbol(wrapped(change, fcode), fcode)
        _put_word(out, row, book, syntax.MVD, symbol)
        _put(out, row, residual, (fcode - 1) * (change != 0))
    elif name == syntax.CBPY:
        _put_word(out, row, book, name, pattern >> 2 if intra else 15 - (pattern >> 2))  # type: ignore[arg-type]
    else:  # AC prediction is left off: it would carry the loss of one block into the next
        _put(out, row, 0, 1)


@lean_kernel
def fill_packet(job: Job, first: int, room: int, out: Output) -> int:
    """Choose and write macroblocks until they take `room` bits. Returns the next one's number."""
    coding, frame, number = job.coding, job.frame, first
    parts = syntax.first_part(coding), syntax.SECOND_I + coding.predicted, syntax.TEXTURE
    out.lengths[0] = out.lengths[1] = out.lengths[2] = 0
    while number < coding.macroblocks:
        frame.firsts[number] = first
        choose(job, number)
        kind = frame.kinds[number]
        _put_word(out, 0, job.book, coding.predicted, 4 * kind + (frame.patterns[number] & 3))
        for row in range(3 if coding.partitioned else 1):
            for name in syntax.FIELDS[parts[row], kind]:
                if name != syntax.NO_MORE:
                    _put_field(job, out, row, number, name)
        number += 1
        if out.lengths[0] + out.lengths[1] + out.lengths[2] >= room:
            break
    return number
