"""The most probable packet, given the bits' reliabilities: a beam search through its grammar.

A path costs −ln of each word's probability, plus the reliability of each bit that it overrules. It
must hold as many macroblocks as the markers around it say, meet the partitions' marker, code the
blocks that its patterns announce, and end on the stuffing. Paths go on bit by bit, and of those in
the same state at the same bit only the best is kept, as in Viterbi's algorithm.

The search of `dct` cannot serve here. It has one code table, and prunes by the exact cost to go
from a backward pass over that table's trellis. Here the next table depends on the path so far, so
no such pass exists, and only the idea of a beam is common to both.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.codebook import ESCAPE, LAST, LEVEL, RUN
from testbed.codecs.mpeg4.decode.fields import field, flip, read_escape, stuffing_bits
from testbed.codecs.mpeg4.decode.packets import Packet
from testbed.codecs.mpeg4.decode.passes import Reading
from testbed.codecs.mpeg4.syntax import BLOCK, COMBINED, DC, TEXTURE, VECTOR, is_coded, is_intra
from testbed.core.arrays import SOFT_PER_NAT, Floats, Ints
from testbed.core.kernels.jit import inline, lean_kernel
from testbed.entropy.symbols import INVALID, read_symbol

CONTEXTS = 16
"""For each code table. A word's probability depends on the one before, and on its place."""
WIDEST = 48
"""The most paths that end at one bit."""
_RING = 128
"""More bits than any field has."""
_BIT = math.log(2)
_MODE, _PART_DONE = -1, -2
"""In place of a step through `FIELDS`."""
_BANDS = np.repeat(np.arange(5), [2, 2, 4, 10, 47])
_PLANS = 256
_ONES = np.array([pattern.bit_count() for pattern in range(64)])

_STEP = [("parent", np.int32), ("at", np.int32), ("flips", np.int64)]
_STEP += [(name, np.int16) for name in ("context", "symbol", "part", "finished")]
_NODE = np.dtype(_STEP)
_PATH = np.dtype(
    _STEP
    + [("cost", np.float64), ("key", np.int64)]
    + [(name, np.int32) for name in ("item", "step", "kind", "pattern", "position", "recent")]
    + [(name, np.int32) for name in ("blocks", "shape", "plan", "spare")]
)
"""`cost` is counted against that of random bits, so that paths of any length compare. `flips` has
a bit for each of the last field's that was overruled. `finished` is the kind and pattern of the
macroblock that it completed, or 0. `shape` sums up what the second part will have to hold."""
Path: TypeAlias = Any


class Trellis(NamedTuple):
    costs: Floats
    """In nats, by table × `CONTEXTS` + context, and by symbol."""
    paths: NDArray[Any]
    """Those that end at each of the next bits; shape (`_RING`, `WIDEST`)."""
    widths: Ints
    least: Floats
    working: NDArray[Any]
    nodes: NDArray[Any]
    """The fields of every path that has been taken further."""
    plans: NDArray[np.int16]
    """For a path at the end of a part: how many macroblocks it codes, and each as `finished`."""


def trellis_for(costs: Floats, bits: int, macroblocks: int) -> Trellis:
    return Trellis(
        costs,
        np.empty((_RING, WIDEST), _PATH),
        np.empty(_RING, np.int64),
        np.empty(_RING),
        np.empty(2, _PATH),
        np.empty(min(bits + 64, 1 << 18) * WIDEST // 2, _NODE),
        np.empty((_PLANS, min(macroblocks, 30_000) + 1), np.int16),
    )


@inline
def _advance(path: Path, plans: NDArray[np.int16], count: int, dc_in_texture: bool) -> None:
    """Go on to the next field that is sent."""
    while True:
        path.step += 1
        name = syntax.FIELDS[path.part, path.kind, path.step]
        if name == syntax.NO_MORE:
            if path.kind != syntax.SKIPPED:
                path.finished = 512 | path.kind << 6 | path.pattern
            path.item += 1
            if path.part <= COMBINED:
                path.step = _MODE if path.item < count else _PART_DONE
                return
            if path.item > plans[path.plan, 0]:
                path.step = _PART_DONE
                return
            planned = plans[path.plan, path.item]
            path.step, path.kind, path.pattern = -1, planned >> 6 & 7, planned & 63
        elif name >= BLOCK:
            if is_coded(path.pattern, name - BLOCK):
                path.position, path.recent = is_intra(path.kind) and not dc_in_texture, 0
                return
        elif name < DC or not dc_in_texture:
            return


@inline
def _read_event(reading: Reading, path: Path, symbol: int, at: int, end: int) -> tuple[int, int]:
    """Returns 1 if the block goes on, 0 if it ends, or -1; and the event's end."""
    book, intra = reading.book, int(is_intra(path.kind))
    if symbol == ESCAPE:
        last, run, level, at = read_escape(reading.bits.forward, book, intra, at, end)
        level = abs(level)
        path.cost += 3 + 0.2 * run + 2 * math.log(max(level, 1))
    else:
        event = book.events[intra, symbol]
        last, run, level, at = event[LAST], event[RUN], event[LEVEL], at + 1
        path.cost += _BIT
    path.position += run + 1
    path.recent = min(level, 2)
    path.blocks -= last
    return -1 if not level or path.position + 1 - last > 64 else 1 - last, at


@inline
def _read_field(reading: Reading, costs: Floats, path: Path, end: int) -> tuple[int, int]:
    """Take the path over its next field. Returns as `_read_event`."""
    coding, packed, intra = reading.coding, reading.bits.forward, int(is_intra(path.kind))
    name = syntax.FIELDS[path.part, path.kind, max(path.step, 0)]
    table, context = syntax.table_of(name), min(path.recent, 3) + 4 * (name & 1)
    if path.step == _MODE:
        table, context = coding.predicted, np.int64(path.kind)
    elif name >= BLOCK:
        table, context = syntax.INTER_EVENTS + intra, 3 * _BANDS[path.position] + path.recent
    elif name < VECTOR:
        context = 2 * intra + (path.pattern & 3 != 0)
    symbol, at = read_symbol(reading.book.lookup[table], packed, np.int64(path.at), end)  # type: ignore[arg-type]
    if symbol == INVALID or at > end:
        return -1, at
    path.context, path.symbol = table * CONTEXTS + context, symbol
    path.cost += costs[path.context, symbol]
    raw_bits = 0
    if path.step == _MODE:
        if symbol >> 2 == syntax.STUFFING:
            return 1, at
        path.kind, path.pattern, path.recent = symbol >> 2, symbol & 3, 0
        path.blocks += _ONES[symbol & 3]
        path.shape += (1, 1 + (1 << 10), 1, 1 << 20, (1 << 20) + (1 << 10), 0)[symbol >> 2]
    elif name >= BLOCK:
        return _read_event(reading, path, symbol, at, end)
    elif name >= DC:
        raw_bits, path.recent = symbol, symbol >> 1
        if symbol > syntax.LONG_DC:
            at += 1
            if not field(packed, at + symbol - 1, 1):
                return -1, at + symbol
    elif name >= VECTOR:
        raw_bits, path.recent = (coding.fcode - 1) * (symbol != 32), abs(symbol - 32)
    elif name == syntax.CBPY:
        luma = symbol if intra else 15 - symbol
        path.pattern |= luma << 2
        path.blocks += _ONES[luma]
    path.cost += _BIT * raw_bits
    return 0, at + raw_bits


@inline
def _key(path: Path) -> int:
    """Paths with one key have the same future, or nearly so."""
    if path.part == TEXTURE:
        return -1 - (64 * path.blocks + path.position)  # type: ignore[no-any-return]
    place = ((path.item * 32 + path.step + 2) * 8 + path.part) * 8 + path.kind * (path.step >= 0)
    if path.part == COMBINED:
        return place << 14 | (path.pattern << 7 | path.position) * (path.step >= 0)  # type: ignore[no-any-return]
    rest = np.int64(path.plan if path.part > COMBINED else path.shape) * 8191 + path.blocks
    return (place * 1_000_000_007 + rest) & (1 << 62) - 1  # type: ignore[no-any-return]


@inline
def _offer(trellis: Trellis, width: int) -> None:
    """Keep `working[1]` if it is the best in its state, and there is room or a worse path."""
    path = trellis.working[1]
    path.key, row = _key(path), path.at & (_RING - 1)
    paths, slot = trellis.paths[row], 0
    for other in range(trellis.widths[row]):
        if paths[other].key == path.key:
            slot = other
            break
        slot = other if paths[other].cost > paths[slot].cost else slot
    else:
        if trellis.widths[row] < width:
            slot = trellis.widths[row]
            trellis.widths[row] += 1
            paths[slot].cost = np.inf
    if path.cost < paths[slot].cost:
        paths[slot] = path
        trellis.least[row] = min(trellis.least[row], path.cost)


@inline
def _price(reading: Reading, at: int) -> float:
    return abs(np.int64(reading.bits.soft[at])) / SOFT_PER_NAT


@inline
def _fixed_field(reading: Reading, path: Path, value: int, width: int) -> None:
    """Take the path over bits that are known."""
    wrong = field(reading.bits.forward, np.int64(path.at), width) ^ value  # type: ignore[arg-type]
    path.flips, path.context, path.finished = 0, -1, 0
    for offset in range(width):
        if wrong >> (width - 1 - offset) & 1:
            path.flips |= 1 << offset
            path.cost += _price(reading, path.at + offset)
    path.at, path.cost = path.at + width, path.cost - _BIT * width


@inline
def _make_plan(trellis: Trellis, path: Path, plan: int) -> None:
    """List the macroblocks of the part that the path has finished, and open the next part."""
    for filling in range(2):
        node, count = path.parent, 0
        while node >= 0 and trellis.nodes[node].part == path.part:
            if trellis.nodes[node].finished:
                if filling:
                    trellis.plans[plan, trellis.plans[plan, 0] - count] = trellis.nodes[
                        node
                    ].finished
                count += 1
            node = trellis.nodes[node].parent
        trellis.plans[plan, 0] = count
    path.part = TEXTURE if path.part > COMBINED else syntax.SECOND_I + path.part
    path.plan, path.item, path.step, path.kind = plan, 0, -1, syntax.SKIPPED


@inline
def _extend(
    reading: Reading, packet: Packet, trellis: Trellis, bound: float, width: int, in_texture: bool
) -> None:
    """Offer `working[0]` with its next field as it came, and with one or two bits overruled."""
    packed, working, start = reading.bits.forward, trellis.working, np.int64(trellis.working[0].at)
    room = bound - working[0].cost
    one, two, plain_bits, bits_with_one = -1, -1, 0, 0
    while True:
        price = 0.0 if one < 0 else _price(reading, start + one)  # type: ignore[arg-type]
        price += 0.0 if two < 0 else _price(reading, start + two)  # type: ignore[arg-type]
        used = 0
        if one < 0 or price < room:
            flips = (one >= 0) << max(one, 0) | (two >= 0) << max(two, 0)
            _flip_all(packed, start, flips)  # type: ignore[arg-type]
            working[1] = working[0]
            path = working[1]
            path.finished = 0
            going_on, at = _read_field(reading, trellis.costs, path, packet.end)
            _flip_all(packed, start, flips)  # type: ignore[arg-type]
            used = min(at, packet.end, start + 62) - start  # type: ignore[assignment]
            path.at, path.flips, path.cost = at, flips, path.cost + price - _BIT * (at - start)
            if going_on >= 0 and at < packet.end and (one < 0 or path.cost < bound):
                if not going_on:
                    _advance(path, trellis.plans, packet.count, in_texture)
                _offer(trellis, width)
        plain_bits = used if one < 0 else plain_bits
        bits_with_one = used if two < 0 else bits_with_one
        if one >= 0 and max(one, two) + 1 < bits_with_one:
            two = max(one, two) + 1
        elif one + 1 < plain_bits and room > 0:
            one, two = one + 1, -1
        else:
            return


@inline
def _flip_all(packed: NDArray[np.uint8], at: int, flips: int) -> None:
    while flips:
        if flips & 1:
            flip(packed, at)
        at, flips = at + 1, flips >> 1


@lean_kernel
def best_path(
    reading: Reading, packet: Packet, trellis: Trellis, beam: float, width: int
) -> tuple[int, float]:
    """The last node of the best path, or -1; and its cost. With no `beam`, no bit is overruled."""
    coding, working, nodes, used, plans = reading.coding, trellis.working, trellis.nodes, 0, 0
    in_texture = packet.quant >= syntax.DC_THRESHOLDS[coding.dc_threshold]
    for row in range(_RING):
        trellis.widths[row], trellis.least[row] = 0, np.inf
    path = working[1]
    path.parent, path.at, path.flips, path.context, path.finished = -1, packet.body, 0, -1, 0
    path.part, path.item, path.step, path.kind = syntax.first_part(coding), 0, _MODE, syntax.SKIPPED
    path.cost, path.pattern, path.position, path.recent = 0.0, 0, 0, 0
    path.blocks, path.shape, path.plan = 0, 0, 0
    _offer(trellis, width)
    best, best_cost, path = -1, np.inf, working[0]
    for at in range(packet.body, packet.end if packet.count < trellis.plans.shape[1] else 0):
        row = at & (_RING - 1)
        if not trellis.widths[row]:
            continue
        bound = trellis.least[row]
        for ahead in range(1, 20 if beam else 0):
            bound = min(bound, trellis.least[(at + ahead) & (_RING - 1)])
        bound += beam
        for slot in range(trellis.widths[row]):
            working[0] = trellis.paths[row, slot]
            if path.cost > bound or used + 2 > len(nodes):
                continue
            path.parent, used = _keep(nodes, used, path), used + 1
            if path.step == _PART_DONE and path.part != COMBINED and path.part != TEXTURE:
                if plans == _PLANS:
                    continue
                if path.part < COMBINED:
                    value, bits = syntax.MARKERS[path.part, 0], syntax.MARKERS[path.part, 1]
                    if at + bits >= packet.end:
                        continue
                    _fixed_field(reading, path, value, bits)
                    if path.cost > bound or (path.flips and not beam):
                        continue
                _make_plan(trellis, path, plans)
                _advance(path, trellis.plans, packet.count, in_texture)
                plans += 1
                if path.at > at:
                    working[1] = path
                    _offer(trellis, width)
                    continue
            if path.step != _PART_DONE:
                _extend(reading, packet, trellis, bound if beam else -np.inf, width, in_texture)
            elif at + stuffing_bits(at) == packet.end:
                _fixed_field(reading, path, (1 << (stuffing_bits(at) - 1)) - 1, stuffing_bits(at))
                if path.cost < best_cost:
                    best, best_cost, used = _keep(nodes, used, path), path.cost, used + 1
        trellis.widths[row], trellis.least[row] = 0, np.inf
    return best, best_cost


@inline
def _keep(nodes: NDArray[Any], index: int, path: Path) -> int:
    node = nodes[index]
    node.parent, node.at, node.flips, node.part = path.parent, path.at, path.flips, path.part
    node.context, node.symbol, node.finished = path.context, path.symbol, path.finished
    return index


@lean_kernel
def follow(reading: Reading, trellis: Trellis, node: int, counts: Floats) -> None:
    """Overrule the bits that the path does, and count its symbols by context."""
    nodes = trellis.nodes
    while nodes[node].parent >= 0:
        own, node = nodes[node], nodes[node].parent
        _flip_all(reading.bits.forward, np.int64(nodes[node].at), own.flips)  # type: ignore[arg-type]
        if own.context >= 0:
            counts[own.context, own.symbol] += 1
