"""What a baseline JPEG header (ITU-T T.81, annex B) says about its scan."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.baseline import damaged_header
from testbed.core.arrays import Ints, Singles
from testbed.core.pictures.picture import BLOCK

FRAME, HUFFMAN, SCAN, QUANTISER, RESTART_INTERVAL = 0xC0, 0xC4, 0xDA, 0xDB, 0xDD
START_OF_IMAGE, END_OF_IMAGE = b"\xff\xd8", b"\xff\xd9"
LONGEST_CODE = 16
LEVELS = BLOCK * BLOCK
END_OF_BLOCK, SIXTEEN_ZEROS = 0x00, 0xF0
"""The AC symbols without a level. The others are a run of zeros × 16 + the bits of a level."""
TOP, LEFT, BOTTOM, RIGHT = range(4)
"""A block's sides; `side ^ 2` is the opposite one."""
DC_SIZES, AC_SIZES = range(12), range(1, 11)
"""The bits that a level may have."""

_SEQUENTIAL, _PROGRESSIVE, _ADOBE = (FRAME, 0xC1), 0xC2, 0xEE
_FRAMES = {*range(0xC0, 0xD0)} - {HUFFMAN, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff([^\0\xff])")


class Layout(NamedTuple):
    """Blocks are numbered in the order of the scan, one MCU (minimum coded unit) after another."""

    mcus: int
    columns: int
    """MCUs in a row."""
    spacing: int
    """MCUs in a restart interval."""
    planes: Ints
    """The plane of each block of an MCU."""
    neighbours: Ints
    """The block beyond each side, or -1; shape (blocks, 4)."""
    steps: Singles
    """The quantiser in zigzag order, shape (planes, 64)."""
    codes: NDArray[np.uint16]
    """A look-up table of Huffman codes, shape (2 × planes, 65536): DC and AC for each plane.

    The next 16 bits give the code's length × 256 + its symbol, or 0 if there is no such code.
    """


def segments(data: bytes, start: int = 0) -> Iterator[tuple[int, slice]]:
    """The kind of each marker segment of the header at `start`, and where its body lies."""
    at, kind = start + len(START_OF_IMAGE), 0
    if data[start:at] != START_OF_IMAGE:
        raise damaged_header("a JPEG's start is missing")
    while kind != SCAN:
        # As libjpeg does, pass over stray bytes.
        body = found.end() + 2 if (found := _MARKER.search(data, at)) else len(data) + 1
        at = body - 2 + int.from_bytes(data[body - 2 : body])
        if not body <= at <= len(data):
            raise damaged_header("a JPEG's segment is cut short")
        kind = data[body - 3]
        yield kind, slice(body, at)


def segment(kind: int, body: bytes) -> bytes:
    return bytes([0xFF, kind]) + (len(body) + 2).to_bytes(2) + body


def header_end(data: bytes, start: int = 0) -> int:
    return int(dict(segments(data, start))[SCAN].stop)


def _frame_segment(header: bytes) -> tuple[int, bytes]:
    frames = [(kind, header[place]) for kind, place in segments(header) if kind in _FRAMES]
    if len(frames) != 1 or len(body := frames[0][1]) < 9 or len(body) != 6 + 3 * body[5]:
        raise damaged_header("a JPEG's frame segment is missing or malformed")
    return frames[0]


def size_of(header: bytes) -> tuple[int, int]:
    """Rows and columns."""
    _, frame = _frame_segment(header)
    return int.from_bytes(frame[1:3]), int.from_bytes(frame[3:5])


def _samplings(frame: bytes) -> list[tuple[int, int]]:
    """Each plane's blocks in an MCU, across and down. A lone plane has one, whatever it says."""
    return [divmod(byte, 16) for byte in frame[7::3]] if frame[5] > 1 else [(1, 1)]


def huffman_tables(body: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield each Huffman table in a segment: class and number, counts by length, and symbols."""
    while body:
        counts = body[1 : 1 + LONGEST_CODE]
        end = 1 + LONGEST_CODE + sum(counts)
        room = sum(count << LONGEST_CODE - 1 - index for index, count in enumerate(counts))
        if end > len(body) or room >= 1 << LONGEST_CODE:
            raise damaged_header("a JPEG's Huffman table is malformed")
        yield body[0], counts, body[1 + LONGEST_CODE : end]
        body = body[end:]


def _quantisers(body: bytes) -> Iterator[tuple[int, np.ndarray]]:
    while body:
        width = 2 if body[0] >> 4 else 1
        if len(body) <= width * LEVELS:
            raise damaged_header("a JPEG's quantiser is cut short")
        yield body[0] & 15, np.frombuffer(body, f">u{width}", LEVELS, 1)
        body = body[1 + width * LEVELS :]


class _Tables(NamedTuple):
    """The tables that the scan uses, with None for one that is not defined."""

    steps: list[np.ndarray | None]
    codes: list[tuple[bytes, bytes] | None]
    """DC and AC for each plane."""


def _tables(header: bytes) -> _Tables:
    steps: dict[int, np.ndarray] = {}
    codes: dict[int, tuple[bytes, bytes]] = {}
    for kind, place in segments(header):
        body = header[place]
        if kind == QUANTISER:
            steps.update(_quantisers(body))
        elif kind == HUFFMAN:
            codes.update(
                (name, (counts, symbols)) for name, counts, symbols in huffman_tables(body)
            )
    names = [name for both in body[2:-3:2] for name in (both >> 4, 16 + both % 16)]
    return _Tables([*map(steps.get, _frame_segment(header)[1][8::3])], [*map(codes.get, names)])


def obstacle(header: bytes) -> str | None:
    """Say why `read_layout` cannot take this header, if it cannot. Kernels rely on this check."""
    (kind, frame), tables = _frame_segment(header), _tables(header)
    bodies = {kind: header[place] for kind, place in segments(header)}
    if kind == _PROGRESSIVE:
        return "it is progressive"
    if kind not in _SEQUENTIAL or frame[0] != 8:
        return "it is not coded with Huffman tables and 8-bit samples"
    rgb = frame[6::3] == b"RGB" or (frame[5] == 3 and bodies.get(_ADOBE, b"")[11:12] == b"\0")
    if frame[5] not in (1, 3) or rgb:
        return "it is neither grey nor Y Cb Cr"
    (across, down), *chroma = _samplings(frame)
    if not (0 < across <= 4 and 0 < down <= 4 and across * down <= 8) or {*chroma} - {(1, 1)}:
        return "its sampling is uncommon"
    if bodies[SCAN][1:-3:2] != frame[6::3] or len(bodies[SCAN]) != 4 + 2 * frame[5]:
        return "its planes are in separate scans"
    if None in tables.codes or not all(steps is not None and steps.all() for steps in tables.steps):
        return "it lacks a table"
    for index, (_, symbols) in enumerate(filter(None, tables.codes)):
        sizes = [symbol & 15 if index % 2 else symbol for symbol in symbols]
        if max(sizes, default=0) > (AC_SIZES if index % 2 else DC_SIZES)[-1]:
            return "its Huffman tables have symbols that cannot occur"
    return None


@lru_cache(maxsize=2)
def block_numbers(frame: bytes) -> tuple[Ints, ...]:
    """For each plane, the number of the block at each place, from the frame segment's body."""
    height, width = int.from_bytes(frame[1:3]), int.from_bytes(frame[3:5])
    samplings = _samplings(frame)
    rows, columns = -(-height // (BLOCK * samplings[0][1])), -(-width // (BLOCK * samplings[0][0]))
    counts = [across * down for across, down in samplings]
    firsts = sum(counts) * np.arange(rows * columns).reshape(rows, 1, columns, 1)
    return tuple(
        (firsts + sum(counts[:plane]) + np.arange(across * down).reshape(down, 1, across)).reshape(
            rows * down, columns * across
        )
        for plane, (across, down) in enumerate(samplings)
    )


@lru_cache(maxsize=2)
def _neighbours(frame: bytes) -> Ints:
    grids = block_numbers(frame)
    beyond = np.full((sum(grid.size for grid in grids), 4), -1)
    for grid in grids:
        beyond[grid[1:], TOP], beyond[grid[:-1], BOTTOM] = grid[:-1], grid[1:]
        beyond[grid[:, 1:], LEFT], beyond[grid[:, :-1], RIGHT] = grid[:, :-1], grid[:, 1:]
    return beyond


@lru_cache(maxsize=2)
def read_layout(header: bytes) -> tuple[Layout, tuple[Ints, ...]]:
    """The layout and `block_numbers` of a header that has no `obstacle`."""
    tables, (_, frame) = _tables(header), _frame_segment(header)
    codes = np.zeros((len(tables.codes), 1 << LONGEST_CODE), np.uint16)
    for row, (counts, symbols) in zip(codes, filter(None, tables.codes), strict=True):
        lengths = np.repeat(np.arange(1, LONGEST_CODE + 1), list(counts))
        entries = 256 * lengths + np.frombuffer(symbols, np.uint8)
        table = np.repeat(entries.astype(np.uint16), 1 << (LONGEST_CODE - lengths))
        row[: table.size] = table
    bodies = {kind: header[place] for kind, place in segments(header)}
    grids = block_numbers(frame)
    mcus, columns = grids[-1].size, grids[-1].shape[1]
    spacing = min(int.from_bytes(bodies.get(RESTART_INTERVAL, b"")[:2]) or mcus, mcus)
    planes = np.repeat(np.arange(len(grids)), [grid.size // mcus for grid in grids])
    steps = np.array(tables.steps, np.float32)
    return Layout(mcus, columns, spacing, planes, _neighbours(frame), steps, codes), grids
