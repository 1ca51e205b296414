"""Which bytes of a damaged scan are restart markers, and which interval each one starts.

Markers count modulo 8. A Viterbi search over that count picks the likeliest sequence, among false,
damaged, renumbered and missing ones. The header gives their total, so whole cycles that are still
missing are then shared among the gaps. Scores and costs are log-likelihoods, in nats.
"""

import numpy as np

from testbed.codecs.jpeg.header import Layout
from testbed.codecs.jpeg.parsing import first_dc
from testbed.codecs.jpeg.received import Received
from testbed.core.arrays import ERASED, SOFT_PER_NAT, Floats, Ints
from testbed.core.kernels.jit import inline, kernel

MARKER_BYTES = 2
_FIRST_RESTART, _CYCLE = 0xFFD0, 8
_ONES = np.array([byte.bit_count() for byte in range(256)])
_MOST_FLIPS = 2
"""The most wrong bits in a marker. With more, ordinary data looks as much like one."""
_BIT = float(np.log(2))
"""The evidence for a marker, against random data, that one matching bit gives."""
_FLIP = 11.5
"""The most that a wrong bit costs: a failed code block may pass its errors on as certain."""
_UNSTUFFED = 4.0
"""The evidence from 0xFF with no zero after it, which data cannot hold."""
_MISSING = 8.0
"""The cost of each marker that should have arrived, and is not seen."""
_LENGTH = 0.5
"""The cost of an interval that is e times longer or shorter than the mean."""
_NEARBY = 8
"""The intervals on each side of a gap that estimate its contents, unless a row has more."""
_GAP_SPREAD = 0.3
"""The standard deviation of the logarithm of that estimate."""
_LIKENESS, _LIKE_GREYS = 8.0, 28.0
"""The fitted cost if the row after a gap is unlike the one above, and its grey-level scale."""
_REACH = 16
"""Cycles that a gap may take on either side of its share."""


def find_markers(scan: Received, layout: Layout) -> tuple[Ints, Ints]:
    """Return each marker's byte offset, and the number of the interval after it.

    The first and last markers are imaginary: just before the scan, and at its end.
    """
    intervals = -(-layout.mcus // layout.spacing)
    if intervals == 1:
        return np.array([-MARKER_BYTES, scan.data.size]), np.arange(2)
    places, steps = _likeliest_sequence(scan, intervals)
    while steps.sum() > intervals:
        # A false marker between two true ones adds a cycle.
        pairs = steps[:-1] + steps[1:]
        false = int(pairs.argmax()) if pairs.max() > _CYCLE else len(pairs) - 1
        steps[false + 1] = (pairs[false] - 1) % _CYCLE + 1
        places, steps = np.delete(places, false + 1), np.delete(steps, false)
    if cycles := (intervals - int(steps.sum())) // _CYCLE:
        steps += _CYCLE * _missing_cycles(scan, layout, places, steps, cycles)
    return places, np.concatenate([[0], np.cumsum(steps)])


@inline
def _evidence(scan: Received, at: int, count: int) -> float:
    """That the marker with this count lies at `at`."""
    score = _UNSTUFFED if scan.data[at] == 0xFF and _ONES[scan.data[at + 1]] > 1 else 0.0
    for bit in range(8 * MARKER_BYTES):
        value = np.int64(scan.soft[8 * at + bit])
        if value != ERASED:
            wrong = (value < 0) != ((_FIRST_RESTART + count) >> (15 - bit) & 1)
            score += _BIT - (min(abs(value) / SOFT_PER_NAT, _FLIP) if wrong else 0.0)
    return score


@inline
def _step_cost(scan: Received, before: int, at: int, step: int, mean: float) -> float:
    """Of `step` intervals between two markers."""
    if scan.lost[at] > scan.lost[max(before, 0)]:
        return 0.0
    return (step - 1) * _MISSING + _LENGTH * abs(float(np.log((at - before) / (step * mean))))


@kernel
def _likeliest_sequence(scan: Received, intervals: int) -> tuple[Ints, Ints]:
    """The markers' places, and the intervals from each to the next, from 1 to 8."""
    data, size = scan.data, scan.data.size
    mean = (size + MARKER_BYTES) / intervals
    anywhere = np.log(mean)
    nodes = [(-MARKER_BYTES, 0, 0)]  # place, step, and the node before
    # By the count of the last marker: the best sequence so far, and its last node.
    scores, lasts = np.full(_CYCLE, -np.inf), np.zeros(_CYCLE, np.int64)
    scores[_CYCLE - 1] = 0
    offers, sources = np.empty(_CYCLE), np.zeros(_CYCLE, np.int64)
    for at in range(size - 1):
        flips = _ONES[data[at] ^ 0xFF] + _ONES[(data[at + 1] ^ _FIRST_RESTART) & 0xF8]
        if flips > _MOST_FLIPS or scan.lost[at + MARKER_BYTES] > scan.lost[at]:
            continue
        for count in range(_CYCLE):
            offers[count] = scores[count]
            if flips + _ONES[(data[at + 1] ^ count) % _CYCLE] > _MOST_FLIPS:
                continue
            gain = _evidence(scan, at, count) - anywhere
            for step in range(1, _CYCLE + 1):
                last = (count - step) % _CYCLE
                before = nodes[lasts[last]][0]
                if scores[last] + gain > offers[count] and at > before + MARKER_BYTES:
                    score = scores[last] + gain - _step_cost(scan, before, at, step, mean)
                    if score > offers[count]:
                        offers[count], sources[count] = score, lasts[last] * _CYCLE + step - 1
        for count in range(_CYCLE):
            if offers[count] > scores[count]:
                scores[count], lasts[count] = offers[count], len(nodes)
                nodes.append((at, sources[count] % _CYCLE + 1, sources[count] // _CYCLE))
    best, node = -np.inf, (size, 1, 0)
    for step in range(1, _CYCLE + 1):
        last = (intervals - 1 - step) % _CYCLE
        score = scores[last] - _step_cost(scan, nodes[lasts[last]][0], size, step, mean)
        if score > best:
            best, node = score, (size, step, lasts[last])
    places, steps = [size], [node[1]]
    while node[2]:
        node = nodes[node[2]]
        places.append(node[0])
        steps.append(node[1])
    places.append(-MARKER_BYTES)
    return np.array(places[::-1]), np.array(steps[::-1])


def _missing_cycles(scan: Received, layout: Layout, places: Ints, steps: Ints, cycles: int) -> Ints:
    """How many of `cycles` lie between each marker and the next."""
    sizes = np.diff(places)
    lost = np.diff(scan.lost[places.clip(0)]) > 0
    whole = ~lost & (steps == 1)
    reach = max(_NEARBY, layout.columns // layout.spacing)
    near = np.ones(2 * reach + 1, np.int64)
    mean = sizes.sum() / (steps.sum() + _CYCLE * cycles)
    total, count = (np.convolve(x, near)[reach:-reach] for x in (sizes * whole, whole))
    estimates = sizes * np.where(count, count / np.maximum(total, 1), 1 / mean)
    # Markers also vanish in a burst of errors. Without any sign, the longest stretch takes them.
    excess = estimates - steps
    gaps = np.flatnonzero(lost | (~whole & (excess > _CYCLE / 2)) | (excess == excess.max()))
    weights = np.maximum(excess[gaps], 1)
    shares = np.diff(np.rint(cycles * weights.cumsum() / weights.sum()), prepend=0).astype(int)
    options = np.maximum(shares - _REACH, 0)[:, None] + np.arange(min(cycles, 2 * _REACH) + 1)
    spans = steps[gaps, None] + _CYCLE * options
    costs = np.log(spans / estimates[gaps, None]) ** 2 / (2 * _GAP_SPREAD**2)
    costs += _MISSING * options * ~lost[gaps, None]
    greys = _first_greys(scan, layout, places)
    costs += _unlikeness(greys, steps, gaps, spans, layout.columns / layout.spacing)
    found = np.zeros_like(steps)
    found[gaps] = _cheapest_shares(options, costs, cycles)
    return found


@kernel
def _first_greys(scan: Received, layout: Layout, places: Ints) -> Floats:
    """The mean of the block after each marker, which rests on no other; NaN if it was lost."""
    greys = np.full(len(places) - 1, np.nan)
    for index in range(len(greys)):
        at = places[index] + MARKER_BYTES
        if at + 4 <= scan.data.size and scan.lost[at + 2] == scan.lost[at]:
            greys[index] = first_dc(scan.data, at, layout) * layout.steps[0, 0] / 8
    return greys


@kernel
def _unlikeness(greys: Floats, steps: Ints, gaps: Ints, spans: Ints, per_row: float) -> Floats:
    """For each gap and each span of intervals that it may have, the cost of how a row after it
    differs from the nearest intervals above that came before it."""
    costs = np.zeros(spans.shape)
    row = int(np.ceil(per_row))
    for index, gap in enumerate(gaps):
        before = np.full(2 * row + 1, np.nan)  # by intervals back from the gap's start
        back, marker = 0, gap
        while back < len(before) and marker >= 0:
            before[back] = greys[marker]
            marker -= 1
            back += steps[marker]
        for option, span in enumerate(spans[index]):
            total, ahead, marker = 0.0, 0, gap + 1
            while ahead < row and marker < len(greys):
                back = int(np.rint(np.ceil((span + ahead) / per_row) * per_row)) - span - ahead
                difference = abs(greys[marker] - before[back])
                if not np.isnan(difference):
                    total += difference / (difference + _LIKE_GREYS) - 0.5
                ahead += steps[marker]
                marker += 1
            costs[index, option] = _LIKENESS * total / np.sqrt(row)
    return costs


@kernel
def _cheapest_shares(options: Ints, costs: Floats, total: int) -> Ints:
    """One of each row's `options`, so that they sum to `total` at the least cost."""
    best = np.full(total + 1, np.inf)
    best[0] = 0
    chosen = np.zeros((len(options), total + 1), np.uint8)
    for row in range(len(options)):
        before, best = best, np.full(total + 1, np.inf)
        for option, share in enumerate(options[row]):
            for used in range(share, total + 1):
                if before[used - share] + costs[row, option] < best[used]:
                    best[used] = before[used - share] + costs[row, option]
                    chosen[row, used] = option
    shares = np.zeros(len(options), np.int64)
    for row in range(len(options) - 1, -1, -1):
        shares[row] = options[row, chosen[row, total]]
        total -= shares[row]
    return shares
