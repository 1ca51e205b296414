"""From sequence numbers that wrap, repeat, restart and come out of order, to losses."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.channels.recordings.recording import MAX_PACKETS, Arrivals, Fates, counted
from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError

_MAX_DROPOUT, _MAX_MISORDER = 3000, 100
"""The longest gap and the latest packet that are taken at face value, as in RFC 3550, A.1."""
_PROBATION = 8
"""The packets that must follow on after a large jump for it to be accepted."""
_RATE_SWING = 4
"""The factor by which the packet rate in an outage may differ from the mean."""
_USUAL_WIDTHS, _NARROWEST = (16, 32), 7
_STRAY, _NAMED_STRAYS = -1, 5


def counts_up(arrivals: Arrivals) -> bool:
    """Whether these are a counter's values, rather than sizes, delays or another protocol's."""
    steps = _steps(arrivals.numbers, _width(arrivals))
    moves = steps[steps != 0]
    if not len(moves) or np.mean(abs(moves) <= _MAX_MISORDER) < 0.6:
        return False
    line = np.append(0, np.cumsum(moves[abs(moves) <= _MAX_MISORDER]))
    lag = min(_PROBATION, len(line) // 2)
    ever_adjacent = len(line) <= _PROBATION or (np.diff(np.unique(line)) == 1).any()
    return bool(ever_adjacent and np.mean(line[lag:] > line[:-lag]) >= 0.7)


def looks_like_times(numbers: Ints) -> bool:
    """Whether rising numbers repeat or skip as a clock's readings do, and a counter's do not."""
    if len(numbers) <= _PROBATION or (np.diff(numbers) < 0).any():
        return False
    values, copies = np.unique(numbers, return_counts=True)
    skips = float(np.mean(np.diff(values) > 1)) if len(values) > 1 else 0
    repeats = 1 - len(values) / len(numbers)
    if 0 < skips < 0.5 and np.mean(copies == 2) > 0.95:  # a capture that saw each packet twice
        return False
    return skips > 0.65 or repeats > 0.25 or (repeats > 0.05 and skips > 0.3)


def unwrap(numbers: Ints, bits: int | None) -> Ints:
    """Each number as the value nearest to the one before it."""
    return np.asarray(numbers[0] + np.append(0, np.cumsum(_steps(numbers, bits))))


def losses_of(arrivals: Arrivals, path: Path) -> Fates:
    """Return the fate of every packet from the lowest sequence number to the highest."""
    _require_counter(arrivals, path)
    bits = _width(arrivals)
    run_of, line = _placed(arrivals, bits)
    arrived = np.ones(len(line), bool) if arrivals.lost is None else ~arrivals.lost
    strays = arrivals.numbers[run_of == _STRAY]
    order = np.argsort(run_of, kind="stable")[len(strays) :]
    runs = np.split(order, np.flatnonzero(np.diff(run_of[order])) + 1)
    if sum(int(np.ptp(line[members])) + 1 for members in runs) > MAX_PACKETS:
        raise InputError(f"The numbers in {path} span more than {MAX_PACKETS:,} packets.")
    parts, transits, repeats, late, wraps = [], [], 0, 0, 0
    for members in runs:
        run = line[members]
        got = run[arrived[members]]
        parts.append(np.ones(np.ptp(run) + 1, bool))
        parts[-1][got - run.min()] = False
        if arrivals.seconds is not None and arrivals.sampled is not None:
            times = (arrivals.seconds - arrivals.sampled)[members][arrived[members]]
            transits.append(_earliest(len(parts[-1]), got - run.min(), times))
        firsts = got[np.sort(np.unique(got, return_index=True)[1])]
        repeats += len(got) - len(firsts)
        late += int((firsts < np.maximum.accumulate(firsts)).sum())
        wraps += int(np.ptp(run >> bits)) if bits else 0
    met = {
        f"{counted(wraps, 'wrap')} at {1 << (bits or 0):,}": wraps,
        f"{counted(repeats, 'repeat')} (counted once)": repeats,
        f"{late:,} out of order (counted as arrived)": late,
        strays_named(strays): len(strays),
        f"{counted(len(runs) - 1, 'jump')} (taken as a restart, not as loss)": len(runs) - 1,
    }
    listed = ", ".join(text for text, count in met.items() if count)
    delays = _above_least(np.concatenate(transits)) if transits else None
    return Fates(np.concatenate(parts), [f"Its numbers have {listed}."] * bool(listed), delays)


def _earliest(count: int, places: Ints, times: Floats) -> Floats:
    """Return the earliest time given for each of `count` packets, or infinity if none is."""
    earliest = np.full(count, np.inf)
    np.minimum.at(earliest, places, times)
    return earliest


def _above_least(transits: Floats) -> Floats:
    """Convert transit times to ms above the least, since the clocks' offset is unknown."""
    return np.asarray(1000 * (transits - transits.min())).round(3)


def strays_among(arrivals: Arrivals) -> NDArray[np.bool_]:
    """True for each number that belongs to no run of the counter."""
    return np.asarray(_placed(arrivals, _width(arrivals))[0] == _STRAY)


def strays_named(strays: Ints) -> str:
    shown = ", ".join(map(str, strays[:_NAMED_STRAYS])) + ", …" * (len(strays) > _NAMED_STRAYS)
    return f"{counted(len(strays), 'stray number')} (left out: {shown})"


def losses_among(sent: Arrivals, received: Arrivals, sender: Path, receiver: Path) -> Fates:
    """Return the fate of each packet in the sender's own record, whose numbers may skip."""
    ours, theirs = sent.numbers, received.numbers
    arrived = np.ones(len(theirs), bool) if received.lost is None else ~received.lost
    strays, left_at, came_at = ours[:0], sent.seconds, received.seconds
    if len(np.unique(ours)) < len(ours):
        _require_counter(sent, sender)
        bits = _width(sent)
        run_of, line = _placed(sent, bits)
        if run_of.max() > 0:
            raise InputError(f"The numbers in {sender} restart. Keep one run in each file.")
        kept = _placed(received, bits)[0] != _STRAY
        strays = np.append(ours[run_of == _STRAY], theirs[~kept])
        ours, firsts = np.unique(line[run_of == 0], return_index=True)
        theirs = unwrap(theirs[kept], bits)
        if left_at is not None and came_at is not None:
            left_at, came_at = left_at[run_of == 0][firsts], came_at[kept]
        arrived = arrived[kept]
        if bits:  # the receiver's first packet belongs to the first cycle that can hold it
            theirs = theirs - ((theirs[0] - ours[0] + _MAX_MISORDER) >> bits << bits)
    got = np.unique(theirs[arrived])
    strangers = int((~np.isin(got, ours)).sum())
    if 2 * strangers > len(got):
        raise InputError(
            f"{strangers:,} of the {len(got):,} packets in {receiver} are not in {sender}. They "
            "are not records of the same stream."
        )
    lost = ~np.isin(ours, got)
    if strangers and not lost.any():
        raise InputError(
            f"{receiver} has every packet of {sender}, and {strangers:,} more. Are the keys "
            "'path' and 'sent' swapped?"
        )
    left_out = f" It lacks {strangers:,} that arrived, which are left out." * bool(strangers)
    left_out += f" The two have {strays_named(strays)}." * bool(len(strays))
    delays, known = None, arrived & np.isin(theirs, ours)
    if left_at is not None and came_at is not None and known.any():
        order = np.argsort(ours)
        places = order[np.searchsorted(ours, theirs[known], sorter=order)]
        delays = _above_least(_earliest(len(ours), places, came_at[known]) - left_at)
    return Fates(lost, [f"{sender.name} says which packets were sent.{left_out}"], delays)


def _require_counter(arrivals: Arrivals, path: Path) -> None:
    if not counts_up(arrivals):
        shown = ", ".join(map(str, arrivals.numbers[:6]))
        raise InputError(
            f"The numbers in {path} ({shown}, …) do not count up as sequence numbers do."
        )


def _width(arrivals: Arrivals) -> int | None:
    """Return the counter's bits, inferred from a fall from near a power of two to near 0."""
    if arrivals.bits:
        return arrivals.bits
    far = abs(np.diff(arrivals.numbers)) > _MAX_MISORDER
    alone = np.append(True, far) & np.append(far, True)  # a stray says nothing of the width
    numbers = arrivals.numbers if alone.all() else arrivals.numbers[~alone]
    bits = int(numbers.max()).bit_length()
    slack = _MAX_DROPOUT if bits in _USUAL_WIDTHS else min(1 << bits >> 3, _MAX_MISORDER)
    falls = np.diff(numbers) <= slack - (1 << bits)
    return bits if bits >= _NARROWEST and falls.any() else None


def _steps(numbers: Ints, bits: int | None) -> Ints:
    return _shortest(np.diff(numbers), bits)


def _ahead(steps: Ints, bits: int | None) -> Ints:
    return steps % (1 << bits) if bits else steps


def _shortest(steps: Ints, bits: int | None) -> Ints:
    """Wrap each step to the shorter way round the counter."""
    half = 1 << (bits - 1) if bits else 0
    return np.asarray((steps + half) % (2 * half) - half if half else steps)


def _placed(arrivals: Arrivals, bits: int | None) -> tuple[Ints, Ints]:
    """For each number, the run that it belongs to or `_STRAY`, and its unwrapped value.

    As in RFC 3550, A.1, a far number counts only if others follow on from it. A recording also
    shows what came later, so a far number that fills a gap is a packet out of order.
    """
    numbers = arrivals.numbers
    sure = np.flatnonzero(_confirmed(arrivals, bits))
    seconds = None if arrivals.seconds is None else arrivals.seconds[sure]
    runs = _runs(_steps(numbers[sure], bits), numbers[sure[0]], bits, seconds)
    run_of, line = np.full(len(numbers), _STRAY), numbers.copy()
    doubtful = np.setdiff1d(np.arange(len(numbers)), sure, assume_unique=True)
    starts = np.cumsum([0, *map(len, runs)])
    bounds = np.concatenate([[-1], sure, [len(numbers)]])
    for index, (run, start, end) in enumerate(zip(runs, starts, starts[1:], strict=False)):
        members = sure[start:end]
        run_of[members], line[members] = index, run
        low, high = np.searchsorted(doubtful, [bounds[start], bounds[end + 1]])
        if len(others := doubtful[low:high][run_of[doubtful[low:high]] == _STRAY]):
            before = np.maximum(np.searchsorted(members, others) - 1, 0)
            steps = _shortest(numbers[others] - numbers[members[before]], bits)
            values = run[before] + steps
            top = run.max() + _MAX_MISORDER * (others > members[-1])
            fills = (run.min() < values) & (values < top) & ~np.isin(values, run)
            fits = (abs(steps) <= _MAX_MISORDER) | fills & (abs(steps) <= _MAX_DROPOUT)
            run_of[others[fits]], line[others[fits]] = index, values[fits]
        # A near stray does harm only beyond the run's ends, where it would open a gap.
        if len(run) > 2 * _PROBATION:
            lowest, highest = np.partition(run, 1)[:2], np.partition(run, -2)[-2:]
            if np.ptp(lowest) > _PROBATION and run.argmin() > _PROBATION:
                run_of[members[run.argmin()]] = _STRAY
            if np.ptp(highest) > _PROBATION and run.argmax() < len(run) - 1 - _PROBATION:
                run_of[members[run.argmax()]] = _STRAY
    return run_of, line


def _confirmed(arrivals: Arrivals, bits: int | None) -> NDArray[np.bool_]:
    """Flag the numbers that surely belong to the stream, among stretches between large jumps."""
    numbers, steps = arrivals.numbers, _steps(arrivals.numbers, bits)
    cuts = np.flatnonzero(abs(steps) > _MAX_MISORDER)
    if not len(cuts):
        return np.ones(len(numbers), bool)
    edges = np.concatenate([[0], cuts + 1, [len(numbers)]])
    lengths, leaps = np.diff(edges), steps[cuts]
    sure = lengths >= min(_PROBATION, lengths.max())
    # A stretch is a detour if the stream takes up after it where it had left off.
    long = np.flatnonzero(sure)
    before, middle, after = long[:-2], long[1:-1], long[2:]
    resumed = _shortest(numbers[edges[after]] - numbers[edges[before + 1] - 1], bits)
    is_short = lengths[middle] < lengths[before] + lengths[after]
    sure[middle[(resumed > -_PROBATION) & (resumed <= _MAX_MISORDER) & is_short]] = False
    # A few packets may get through in the midst of an outage, or at either end of the recording.
    gaps = (leaps > 0) & (leaps <= _MAX_DROPOUT)
    sure[1:-1] |= gaps[:-1] & gaps[1:] & _between(numbers, edges, sure, bits)[1:-1]
    timed = _outages(steps, bits, arrivals.seconds)[cuts]
    for end, neighbour in (0, 1), (-1, -2):
        follows_on = lengths[end] > 1 and (gaps[end] or abs(leaps[end]) > _MAX_DROPOUT)
        sure[end] |= timed[end] or (follows_on and sure[neighbour])
    return np.repeat(sure, lengths)


def _between(
    numbers: Ints, edges: Ints, sure: NDArray[np.bool_], bits: int | None
) -> NDArray[np.bool_]:
    """For each stretch, whether it lies above the sure one before it and below the one after."""
    places = np.flatnonzero(sure)
    after = np.searchsorted(places, np.arange(len(sure))).clip(max=len(places) - 1)
    own, before = numbers[edges[:-1]], places[np.maximum(after - 1, 0)]
    rise = _shortest(own - numbers[edges[before + 1] - 1], bits)
    return np.asarray((rise > 0) & (_shortest(own[places[after]] - own, bits) > 0))


def _outages(steps: Ints, bits: int | None, seconds: Floats | None) -> NDArray[np.bool_]:
    """True for each far step that took about as long as the packets that it skips would have."""
    far = abs(steps) > _MAX_MISORDER
    if seconds is None:
        return np.zeros_like(far)
    pauses = np.diff(seconds)
    interval = pauses[~far].sum() / max(steps[~far].sum(), 1)
    due = _ahead(steps, bits) * interval
    return np.asarray(far & (due < pauses * _RATE_SWING) & (pauses < due * _RATE_SWING))


def _runs(steps: Ints, first: int, bits: int | None, seconds: Floats | None) -> list[Ints]:
    """Return the unwrapped numbers, split where the sender restarted."""
    jumps = abs(steps) > _MAX_DROPOUT
    outages = jumps & _outages(steps, bits, seconds)
    steps = np.where(outages, _ahead(steps, bits), steps)
    jumps &= ~outages
    line = first + np.append(0, np.cumsum(steps))
    # Late packets fill holes. After a restart, numbers are used again or lie before the first.
    stale = np.ones(len(line), bool)
    stale[np.unique(line, return_index=True)[1]] = False
    stale |= line < first
    to_the_start = (steps < -_PROBATION) & (line[1:] <= first + 1)
    for at in np.flatnonzero((steps < -_MAX_MISORDER) | to_the_start):
        after = slice(at + 1, at + 1 + _PROBATION)
        stays = len(line[after]) == _PROBATION and (line[after] <= line[at]).all()
        jumps[at] |= stays and stale[after].mean() > 0.5
    cuts = [0, *np.flatnonzero(jumps) + 1, len(line)]
    return [line[start:end] for start, end in pairwise(cuts)]
