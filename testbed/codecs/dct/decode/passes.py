"""One pass over one segment's partition, from its front or from its back.

An item is a block's levels, a DC level, or a macroblock's vector and mode. A pass reads until
something is wrong. It returns the `whole` and `outcome` of a `Pass`, and fills its `boundaries`,
which count the bits of codewords alone.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.blocks.transform import Levels
from testbed.codecs.dct.code_tables import Reader
from testbed.codecs.dct.decode.bit_reader import Span
from testbed.codecs.dct.geometry import Indices
from testbed.codecs.dct.syntax import (
    ESCAPE,
    MOVED,
    ends_block,
    join_value,
    mode_of,
    run_of,
    second_size_of,
    size_of,
)
from testbed.codecs.merge.passes import ERASURE, ILLEGAL, MISCOUNT, NO_ERROR
from testbed.codecs.merge.received import ReceivedBits, after_erasures, first_erasure
from testbed.core.arrays import Ints
from testbed.core.kernels import simd
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.entropy.symbols import INVALID, peek, read_on

FIRST_VALUE, SECOND_VALUE, MODE = range(3)
"""The columns of a differential partition's items."""

HELD_LEVEL, HELD_OFFSET = range(2)
"""The columns of `held`: a level, and its distance from the block's last coefficient."""


@inline
def _reach(received: ReceivedBits, span: Span, backwards: bool) -> Span:
    """Where a pass starts and must stop, in its own direction: at an erasure, or the far end.

    Backwards, codewords are placed in `received.backward`, and the raw bits count down.
    """
    words, words_end, raws, raws_end = span
    if not backwards:
        if received.has_erasures:
            words_end = first_erasure(received.soft, words, words_end)
            raws_end = first_erasure(received.soft, raws, raws_end)
        return Span(words, words_end, raws, raws_end)
    if received.has_erasures:
        words = after_erasures(received.soft, words, words_end)
        raws = after_erasures(received.soft, raws, raws_end)
    return Span(received.mirror - words_end, received.mirror - words, raws_end, raws)


@inline
def _outcome(span: Span, reach: Span, at: int, raw_at: int, finished: bool) -> int:
    words_read, raws_read = at - reach.words, abs(raw_at - reach.raws)
    words_left = span.words_end - span.words - words_read
    raws_left = span.raws_end - span.raws - raws_read
    if words_left < 0 or raws_left < 0:
        return MISCOUNT
    if at > reach.words_end or raws_read > abs(reach.raws_end - reach.raws):
        return ERASURE
    if not finished:
        return ILLEGAL
    return MISCOUNT if words_left or raws_left else NO_ERROR


@inline
def _unescape(reader: Reader, bits: int) -> tuple[int, int]:
    """The label and raw bits that an escape's payload holds."""
    index = bits & ((1 << reader.index_bits) - 1)
    label = reader.escaped[index] if index < len(reader.escaped) else INVALID
    return label, bits >> reader.index_bits


@lean_kernel
def blocks_forward(
    received: ReceivedBits,
    reader: Reader,
    span: Span,
    first: int,
    blocks: Indices,
    levels: Levels,
    boundaries: Ints,
) -> tuple[int, int]:
    """Read into `levels[blocks[:, 0]]`, which must be zero, from the zigzag position `first`."""
    reach = _reach(received, span, False)
    at, end, raw_at, raw_end = reach
    lookahead, whole, position, boundaries[0] = peek(received.forward, at), 0, first, 0
    block = np.uint64(blocks[0, 0])
    while True:
        label, at, lookahead = read_on(reader.forward, received.forward, at, end, lookahead)
        bits = peek(received.forward, raw_at)
        if np.uint64(label) < np.uint64(ESCAPE):  # unsigned, so that INVALID fails too
            raw_at += size_of(label)
        elif label == ESCAPE:
            label, bits = _unescape(reader, bits)
            raw_at += reader.escape_bits
        if label < 0 or at > end or raw_at > raw_end:
            break
        if not ends_block(label):
            position += run_of(label) + 1
            if position > 64:
                break
            levels[block, np.uint64(position - 1)] = join_value(size_of(label), bits)
            continue
        if whole + run_of(label) >= len(blocks):
            break
        for _ in range(run_of(label) + 1):
            whole += 1
            boundaries[np.uint64(whole)] = at - reach.words
        if whole == len(blocks):
            break
        block, position = np.uint64(blocks[np.uint64(whole), 0]), first
    boundaries[whole + 1] = min(at, end) - reach.words
    return whole, _outcome(span, reach, at, raw_at, whole == len(blocks))


@lean_kernel
def blocks_backward(
    received: ReceivedBits,
    reader: Reader,
    span: Span,
    first: int,
    levels: Levels,
    held: NDArray[np.int16],
    boundaries: Ints,
) -> tuple[int, int]:
    """Read into `levels`, a row for each of the segment's blocks, the last block first.

    Runs count from a block's start, which shows only at the end-of-block symbol of the block
    before. Until then its levels wait in `held`, shape (65, 2).
    """
    reach = _reach(received, span, True)
    at, end, raw_at, raw_end = reach
    lookahead, whole, boundaries[0] = peek(received.backward, at), 0, 0
    waiting, coefficients, in_block, finished = 0, 0, False, False
    while True:
        # The start of the unit closes the first block, as an end-of-block symbol would.
        before, label, bits = at, 0, 0
        exhausted = at - reach.words == span.words_end - span.words
        if not exhausted:
            label, at, lookahead = read_on(reader.backward, received.backward, at, end, lookahead)
            raw_at -= reader.escape_bits if label == ESCAPE else size_of(max(label, 0))
            if at > end or raw_at < raw_end:
                break
            bits = peek(received.forward, raw_at)
            if label == ESCAPE:
                label, bits = _unescape(reader, bits)
            if label < 0:
                break
        if not ends_block(label):
            held[np.uint64(waiting), HELD_LEVEL] = join_value(size_of(label), bits)
            held[np.uint64(waiting), HELD_OFFSET] = coefficients
            waiting, coefficients = waiting + 1, coefficients + run_of(label) + 1
            if not in_block or first + coefficients > 64:
                break
            continue
        for _ in range(min(in_block + run_of(label), len(levels) - whole)):
            simd.store(levels, whole * 64, simd.splat(np.int16(0), 64))
            for entry in range(waiting):
                position = first + coefficients - 1 - held[np.uint64(entry), HELD_OFFSET]
                levels[np.uint64(whole), np.uint64(position)] = held[np.uint64(entry), HELD_LEVEL]
            whole, waiting, coefficients = whole + 1, 0, 0
            boundaries[np.uint64(whole)] = before - reach.words
        in_block, finished = True, exhausted or whole == len(levels)
        if finished:
            break
    boundaries[whole + 1] = min(at, end) - reach.words
    outcome = _outcome(span, reach, at, raw_at, finished)
    return whole, MISCOUNT if outcome == NO_ERROR and whole < len(levels) else outcome


@lean_kernel
def differences_pass(
    received: ReceivedBits,
    reader: Reader,
    span: Span,
    backwards: bool,
    limit: int,
    items: NDArray[np.int16],
    boundaries: Ints,
) -> tuple[int, int]:
    """Sum differences into a row of `items` for each symbol: two values within ±`limit`, a mode.

    Backwards, a symbol gives the values of the item before its own, and its own mode. The last
    row is where the sums must return to zero.
    """
    reach = _reach(received, span, backwards)
    at, end, raw_at, raw_end = reach
    table = reader.backward if backwards else reader.forward
    packed = received.backward if backwards else received.forward
    sign = -1 if backwards else 1
    lookahead, whole, value, second_value, boundaries[0] = peek(packed, at), 0, 0, 0, 0
    while whole < len(items):
        label, at, lookahead = read_on(table, packed, at, end, lookahead)
        size = size_of(label) + second_size_of(label) if label >= 0 else 0
        before, raw_at = raw_at, raw_at + sign * (reader.escape_bits if label == ESCAPE else size)
        if at > end or sign * (raw_at - raw_end) > 0:
            break
        bits = peek(received.forward, min(before, raw_at))
        if label == ESCAPE:
            label, bits = _unescape(reader, bits)
        value += sign * join_value(size_of(label), bits)
        second_value += sign * join_value(second_size_of(label), bits >> size_of(label))
        if label < 0 or max(abs(value), abs(second_value)) > limit:
            break
        items[whole, FIRST_VALUE], items[whole, SECOND_VALUE] = value, second_value
        items[whole, MODE] = mode_of(label)
        whole += 1
        boundaries[whole] = at - reach.words
    boundaries[whole + 1] = min(at, end) - reach.words
    outcome = _outcome(span, reach, at, raw_at, whole == len(items))
    closing = 0 if backwards else whole - 1
    if outcome == NO_ERROR and (value or second_value or items[closing, MODE] != MOVED):
        outcome = MISCOUNT
    return whole, outcome
