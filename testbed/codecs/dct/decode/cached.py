"""Decoding only those segments of a still that differ from an earlier trial's.

Trials repeat one stream with a few bits changed. A segment that arrives with exactly the bits of
the cached decode must read as it did then, so its result is copied. Any other segment is decoded
as usual. `open_decoder` is the only way in, and the frames are the same without it.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from testbed.codecs.blocks.transform import Levels, draw_intra
from testbed.codecs.dct.decode.bit_reader import Spans
from testbed.codecs.dct.decode.continuity import find_edges
from testbed.codecs.dct.decode.forward import Reading
from testbed.codecs.dct.decode.frames import DctDecoder, ParsedFrame
from testbed.codecs.dct.decode.state import EDGE_LANES, GIVEN_EDGES, NO_EDGES, NOWHERE, Blocks
from testbed.codecs.dct.decode.two_way import Scratch
from testbed.codecs.dct.geometry import Indices, Walk
from testbed.codecs.dct.header import Header
from testbed.codecs.dct.syntax import Partition
from testbed.codecs.merge.passes import NO_ERROR
from testbed.codecs.merge.received import ReceivedBits, first_erasure
from testbed.core.arrays import Ints, Plane, Singles
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures.picture import Picture
from testbed.core.stages import Decoder

_MOST_PIXELS = 1 << 22
"""Larger stills are not cached, since the cache takes 330 bytes for each block."""
_USES_TO_PAY = 2
"""Filling the cache costs about one decode, so it is filled only after this many uses."""


def open_decoder(header: Header, decoder: Decoder) -> DctDecoder:
    """A decoder that reuses an earlier trial, wherever that is possible."""
    still = len(header.scales) == 1 and header.format.pixels <= _MOST_PIXELS
    # `map` and hidden data change the blocks after they are read.
    cacheable = still and not (decoder.searches or header.embedding)
    return (_CachingDecoder if cacheable else DctDecoder)(header, decoder)


class _CachingDecoder(DctDecoder):
    """Caches the first reception in which no error shows, even if some of its bits are wrong."""

    _cached: Callable[[], "CachedDecode"] | None = None
    _uses = 0

    def _parse_intra(
        self,
        number: int,
        received: ReceivedBits,
        readings: dict[Partition, Reading],
        scratch: Scratch,
    ) -> ParsedFrame:
        self._uses += self._cached is not None
        cached = self._cached() if self._cached and self._uses >= _USES_TO_PAY else None
        if cached and cached.bits == len(received.soft):
            blocks = cached.unchanged_blocks(received, readings)
            frame = self._read_intra(number, received, readings, scratch, blocks)
            return _PatchedFrame(frame, cached)
        frame = super()._parse_intra(number, received, readings, scratch)
        if self._cached or received.has_erasures:
            return frame
        if all((reading.front.outcomes == NO_ERROR).all() for reading in readings.values()):
            # The spans are the caller's arrays, which it may change.
            own = {part: r._replace(spans=deepcopy(r.spans)) for part, r in readings.items()}
            self._cached = cache(partial(CachedDecode, replace(frame, readings=own)))
        return frame


class CachedDecode:
    """An intra frame in which no error showed. It is never changed, so threads may share it."""

    def __init__(self, frame: ParsedFrame) -> None:
        self.bits, self._words = len(frame.received.soft), frame.received.forward.view(np.uint64)
        self._geometry, self._quantiser = frame.header.geometry, frame.header.quantiser(0)
        self._readings, self._planes = frame.readings, frame.render(None)
        self._extents = {part: _extents(reading.spans) for part, reading in frame.readings.items()}
        self._blocks, self._edges = frame.blocks, np.empty_like(frame.blocks.edges)
        ac_levels = frame.blocks.levels.copy()
        ac_levels[:, 0] = 0
        for plane in range(len(self._planes)):
            span, basis = self._geometry.span(plane), self._quantiser.of_plane(plane).edges
            _find_all_edges(ac_levels[span], basis, self._edges[span])

    def unchanged_blocks(
        self, received: ReceivedBits, readings: dict[Partition, Reading]
    ) -> Blocks:
        """Return the cached blocks, and leave only changed segments pending in `readings`.

        Copying their levels would add a tenth to a trial, so their edges are given instead.
        """
        old, has_edges = self._blocks, np.full(len(self._edges), GIVEN_EDGES, np.uint8)
        copies = old.level_origins.copy(), old.dc.copy(), old.dc_origins.copy()
        edges = np.empty_like(self._edges), self._edges, has_edges
        blocks = Blocks(np.empty_like(old.levels), *copies, old.neighbours, *edges)
        changes = np.empty(len(self._words) + 1, np.int32)
        _count_changes(received, received.forward.view(np.uint64), self._words, changes)
        now, then = (next(iter(both.values())).spans for both in (readings, self._readings))
        moved = (now.starts != then.starts) | (now.lengths != then.lengths)
        for part, reading in readings.items():
            known, front, spans = self._readings[part].front, reading.front, reading.spans
            front.whole[:], front.outcomes[:] = known.whole, NO_ERROR
            front.boundaries[:] = known.boundaries
            where = self._extents[part], spans.rows, spans.column
            pending = reading.pending[: _find_changed(changes, moved, *where, reading.pending)]
            readings[part] = Reading(*reading[:-1], pending)
            _forget(pending, reading.walk, part.differential, blocks)
        return blocks

    def completed(self, blocks: Blocks) -> Blocks:
        """Return the blocks with the unchanged levels filled in from the cache."""
        levels, own = self._blocks.levels.copy(), np.flatnonzero(blocks.has_edges != GIVEN_EDGES)
        levels[own] = blocks.levels[own]
        levels[:, 0] = blocks.dc
        return blocks._replace(levels=levels)

    def redraw(self, blocks: Blocks) -> list[Plane]:
        """The cached planes, with the blocks that may have changed drawn again."""
        planes, old = [plane.copy() for plane in self._planes], self._blocks
        for index, plane in enumerate(planes):
            first, steps = self._geometry.offsets[index], self._quantiser.of_plane(index)
            _redraw(blocks, old.levels, old.dc, first, steps.synthesis, plane)
        return planes


class _PatchedFrame(ParsedFrame):
    """A frame whose unchanged levels are copied from the cache only if `blocks` is asked for."""

    def __init__(self, frame: ParsedFrame, cached: CachedDecode) -> None:
        vars(self).update(vars(frame))
        self._cached, self._patch = cached, vars(self).pop("blocks")

    @cached_property
    def blocks(self) -> Blocks:
        return self._cached.completed(self._patch)

    def render(self, reference: Picture | None) -> list[Plane]:
        return self._cached.redraw(self._patch)


def _extents(spans: Spans) -> Indices:
    """Return, for each segment, the range of 64-bit words that each of its two units covers."""
    units = spans.rows, slice(spans.column, spans.column + 2)
    starts, ends = spans.starts[units], spans.starts[units] + spans.lengths[units]
    return np.hstack([starts >> 6, ends + 63 >> 6]).astype(np.int32)


@lean_kernel
def _find_all_edges(levels: Levels, basis: Singles, edges: Singles) -> None:
    for block in range(len(levels)):
        simd.store(edges, block * EDGE_LANES, find_edges(levels, block, basis))


@lean_kernel
def _count_changes(
    received: ReceivedBits, words: np.ndarray, known: np.ndarray, changes: Indices
) -> None:
    """`changes[n]` is how many of the first n words of 64 bits differ, or hold an erasure."""
    changes[0] = count = 0
    for word in range(len(words)):
        changed = words[word] != known[word]
        if received.has_erasures:
            end = min(64 * word + 64, len(received.soft))
            changed |= first_erasure(received.soft, 64 * word, end) < end
        count += changed
        changes[word + 1] = count


@lean_kernel
def _find_changed(
    changes: Indices, moved: np.ndarray, extents: Indices, rows: Ints, column: int, changed: Ints
) -> int:
    """List the segments whose units have `moved`, or lie in words that differ. Returns how many."""
    count = 0
    for segment in range(len(changed)):
        differences = 0
        for unit in range(2):
            first, end = extents[segment, unit], extents[segment, 2 + unit]
            differences += changes[np.uint64(end)] - changes[np.uint64(first)]
            differences += moved[np.uint64(rows[segment]), np.uint64(column + unit)]
        changed[np.uint64(count)] = segment
        count += differences != 0
    return count


@lean_kernel
def _forget(segments: Ints, walk: Walk, dc: bool, blocks: Blocks) -> None:
    """Leave the DC or the AC levels of these segments as in `unknown_blocks`."""
    for segment in segments:
        for item in range(walk.bounds[segment], walk.bounds[segment + 1]):
            for lane in range(walk.slots.shape[1]):
                block = walk.slots[item, lane]
                if dc:
                    blocks.dc[block], blocks.dc_origins[block] = 0, NOWHERE
                else:
                    simd.store(blocks.levels, block * 64, simd.splat(np.int16(0), 64))
                    blocks.level_origins[block], blocks.has_edges[block] = NOWHERE, NO_EDGES


@lean_kernel
def _redraw(
    blocks: Blocks,
    cached_levels: Levels,
    cached_dc: np.ndarray,
    first: int,
    synthesis: Singles,
    plane: Plane,
) -> None:
    """Draw the blocks that were read again or have a new DC level. The plane starts at `first`."""
    block, width = first - 1, plane.shape[1]
    for top in range(0, plane.shape[0], 8):
        for at in range(top * width, (top + 1) * width, 8):
            block += 1
            own = np.uint64(block)
            if blocks.has_edges[own] == GIVEN_EDGES:
                if blocks.dc[own] == cached_dc[own]:
                    continue
                simd.store(blocks.levels, block * 64, simd.load(cached_levels, block * 64, 64))
            blocks.levels[own, 0] = blocks.dc[own]
            draw_intra(blocks.levels, block, synthesis, plane, at)
