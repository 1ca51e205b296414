"""Finds the damage that broke no rule, by how blocks meet their neighbours.

A wrong AC level shows at the sides of one block, which then loses its detail. A wrong DC difference
shifts the rest of its interval, and a Viterbi search over such shifts takes it back. Both ask for
more evidence where errors are less likely. Costs are roughly in nats; the constants are fitted.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.codecs.jpeg.header import BOTTOM, LEFT, LEVELS, RIGHT, TOP, Layout
from testbed.codecs.jpeg.parsing import DOUBTFUL, ILLEGAL, MISSING, Mcus
from testbed.core.arrays import Bytes, Floats, Ints, Singles
from testbed.core.kernels.jit import inline, kernel
from testbed.core.pictures.picture import BLOCK, LOST, LOST_AC

_DOUBTFUL_RISK, _ILLEGAL_RISK = 0.8, 1.0
"""The errors to expect in a block of a `DOUBTFUL` MCU, and of an `ILLEGAL` one."""
_NEGLIGIBLE = 1e-4
"""A block that expects fewer errors is left alone."""
_HOPELESS = 8.0
"""The errors since the last marker, times those in each MCU, at which contrast is halved."""
_TRUSTED = 0.9
"""An MCU that would keep more of its contrast keeps it all."""
_NOISE = 60.0
"""Mean squared differences along a side that are below this say little."""
_DETAIL_BAR, _DETAIL_CAUTION = 3.2, 0.9
"""The evidence needed to discard a block's detail, and the extra per nat against an error."""
_LOUDEST = 160.0**2
"""A variance that 8-bit samples cannot reach."""
_JUMP, _JUMP_CAUTION = 2.7, 1.8
"""The evidence needed to shift DC, and the extra per nat against an error."""
_MISMATCH = 5.0
"""The most that a step across one side can cost."""
_SMOOTH, _ROUGHNESS, _PER_BLOCK, _FLATTENED = 11.0, 2.0, 8.0, 36.0
"""The step in grey levels that costs half of `_MISMATCH`, as a sum of terms.

The first holds between flat blocks. The others are added for each grey level by which their details
differ, for each lost block between them, and if one has lost its detail.
"""
_UNDO = 0.5
"""The cost of matching a neighbour as it was coded, so that a wrong shift need not spread."""
_SLIGHT = 0.25
"""A shift below this share of a step's scale is not tried."""
_PASSES = 2
_SHIFT, _AS_CODED, _SCALE, _INSIDE = range(4)
"""The measurements of a block's side.

In order: the shift that would close the step across it; that shift, had the neighbour not been
shifted; the scale of such steps, or 0 without a neighbour; and whether the neighbour is in the same
run.
"""
_FARTHEST = 8
"""How far to look for a block that arrived."""
_BRIGHTEST, _OUT_OF_RANGE = 132.0, 5.0
"""The farthest that a block's mean lies from mid-grey, and the cost of going beyond that."""
_RUN = 16
"""Blocks whose shifts are chosen together."""
_LOWEST_DC, _HIGHEST_DC = -1024, 1023

_ZIGZAG = np.array(sorted(np.ndindex(BLOCK, BLOCK), key=lambda at: (sum(at), at[1 - sum(at) % 2])))
"""The (vertical, horizontal) frequency of each level."""
_AT_START = np.cos(np.arange(BLOCK) * np.pi / 16) * np.sqrt([1] + [2] * 7) / BLOCK
_AT_END = _AT_START * (-1) ** np.arange(BLOCK)
"""What a coefficient of each frequency adds to the first and last row or column, in grey levels."""


class Blocks(NamedTuple):
    """The repaired blocks, in the order of the scan."""

    levels: NDArray[np.int16]
    """Shape (blocks, 64), with the DC level itself."""
    flags: Bytes
    """0, `LOST_AC` or `LOST`."""
    shifted: NDArray[np.bool_]
    """Whether the DC level is an estimate."""


class _Survey(NamedTuple):
    flags: Bytes
    risks: Floats
    """The errors to expect in each block."""
    sides: Singles
    """The spectrum of its detail along each side, of which the first term is the mean and the
    others are RMS values; shape (blocks, 4, 8)."""
    coded: Ints
    """Each block's DC level, as the coded differences give it."""
    dc: Ints
    """The current estimate of each block's DC level."""


def check_blocks(mcus: Mcus, errors: Floats, layout: Layout) -> Blocks:
    """Repair the blocks, given the errors to expect in each MCU. `mcus.levels` is reused."""
    size = len(layout.planes)
    levels, states = mcus.levels.reshape(-1, LEVELS), mcus.states.repeat(size)
    risks = np.minimum(errors / size, 1).repeat(size)
    risks[states == DOUBTFUL], risks[states == ILLEGAL] = _DOUBTFUL_RISK, _ILLEGAL_RISK
    flags = np.where(states == MISSING, LOST, 0).astype(np.uint8)
    coded = _add_up_dc(levels, layout)
    sides = np.zeros((len(levels), 4, BLOCK), np.float32)
    survey = _Survey(flags, risks, sides, coded, coded.copy())
    _discard_detail(levels, survey, layout)
    planes = np.tile(layout.planes, layout.mcus)
    for plane in range(len(layout.steps)):
        chain = np.flatnonzero(planes == plane)
        for _ in range(_PASSES):
            _shift_dc(chain, survey, layout, float(layout.steps[plane, 0]) / BLOCK)
    _fade(levels, survey.dc, errors, layout)
    levels[:, 0] = survey.dc.clip(_LOWEST_DC, _HIGHEST_DC)
    return Blocks(levels, flags, survey.dc != coded)


def _fade(levels: NDArray[np.int16], dc: Ints, errors: Floats, layout: Layout) -> None:
    """Shrink MCUs towards the picture's mean where many close errors precede them.

    Repairs go astray there, and a least-squares estimate would shrink them too.
    """
    index = np.arange(layout.mcus)
    before, into = errors.cumsum() - errors, index % layout.spacing
    behind = before - before[index - into]
    trust = 1 / (1 + behind**2 / (_HOPELESS * (into + 1)))
    faded = trust < _TRUSTED
    if faded.any():
        means, details = dc.reshape(layout.mcus, -1), levels.reshape(layout.mcus, -1, LEVELS)
        # Mid-grey counts as a row of MCUs, for when few can be trusted.
        weights = trust[:, None] * ~faded[:, None]
        mean = (means * weights).sum(axis=0) / (weights.sum() + layout.columns)
        means[faded] = np.rint(mean + (means[faded] - mean) * trust[faded, None])
        details[faded] = np.rint(details[faded] * trust[faded, None, None].astype(np.float32))


@kernel
def _add_up_dc(levels: NDArray[np.int16], layout: Layout) -> Ints:
    dc, last = np.empty(len(levels), np.int64), np.zeros(len(layout.steps), np.int64)
    for mcu in range(layout.mcus):
        if mcu % layout.spacing == 0:
            last[:] = 0
        for index, plane in enumerate(layout.planes):
            block = mcu * len(layout.planes) + index
            last[plane] += levels[block, 0]
            dc[block] = last[plane]
    return dc


@inline
def _trace_sides(levels: NDArray[np.int16], block: int, steps: Singles, sides: Singles) -> float:
    """Fill in the block's `sides`, and return its variance."""
    energy = 0.0
    for index in range(1, LEVELS):
        if levels[block, index]:
            value = float(levels[block, index]) * steps[index]
            down, across = _ZIGZAG[index, 0], _ZIGZAG[index, 1]
            sides[block, TOP, across] += value * _AT_START[down]
            sides[block, BOTTOM, across] += value * _AT_END[down]
            sides[block, LEFT, down] += value * _AT_START[across]
            sides[block, RIGHT, down] += value * _AT_END[across]
            energy += value * value
    return energy / LEVELS


@inline
def _misfit(sides: Singles, block: int, side: int, other: int) -> tuple[float, float]:
    """The variance of the step across a side: as it is, and if `block` were flat."""
    now = flat = 0.0
    for term in range(1, BLOCK):
        beyond = float(sides[other, side ^ 2, term])
        now += (sides[block, side, term] - beyond) ** 2
        flat += beyond**2
    return now, flat


@kernel
def _discard_detail(levels: NDArray[np.int16], survey: _Survey, layout: Layout) -> None:
    flags, risks, sides = survey.flags, survey.risks, survey.sides
    for block in range(len(levels)):
        steps = layout.steps[layout.planes[block % len(layout.planes)]]
        if _trace_sides(levels, block, steps, sides) > _LOUDEST and risks[block] >= _NEGLIGIBLE:
            flags[block] |= LOST_AC
    for block in range(len(levels)):
        if not flags[block] and risks[block] >= _NEGLIGIBLE:
            ratio = 1.0
            for side in range(4):
                other = layout.neighbours[block, side]
                if other >= 0 and not flags[other]:
                    now, flat = _misfit(sides, block, side, other)
                    ratio *= (now + _NOISE) / (flat + _NOISE)
            if ratio > 1 and np.log(ratio) > _DETAIL_BAR - _DETAIL_CAUTION * np.log(risks[block]):
                flags[block] = LOST_AC
        if flags[block]:
            levels[block, 1:], sides[block] = 0, 0
            risks[block] = max(risks[block], _DOUBTFUL_RISK)


@inline
def _step_cost(step: float, scale: float) -> float:
    return _MISMATCH * abs(step) / (abs(step) + scale)


@inline
def _measure_steps(
    run: Ints, first: int, last: int, survey: _Survey, layout: Layout, unit: float, out: Floats
) -> None:
    """Describe each side of each block of a run, in the interval from block `first` to `last`."""
    for index, block in enumerate(run):
        for side in range(4):
            out[index, side, _SCALE] = 0
            other, rows = layout.neighbours[block, side], 0
            while other >= 0 and survey.flags[other] == LOST and rows < _FARTHEST:
                other, rows = layout.neighbours[other, side], rows + 1
            if other < 0 or survey.flags[other] == LOST or survey.flags[block] == LOST:
                continue
            if block < other <= last:  # it will move with this one
                continue
            inside = run[0] <= other < block
            step = survey.sides[other, side ^ 2, 0] - survey.sides[block, side, 0]
            closing = step / unit - survey.coded[block]
            scale = _SMOOTH + _ROUGHNESS * np.sqrt(_misfit(survey.sides, block, side, other)[0])
            scale += _PER_BLOCK * rows + _FLATTENED * (
                survey.flags[block] | survey.flags[other] > 0
            )
            now = survey.coded[other] if inside else survey.dc[other]
            out[index, side, _SHIFT] = closing + now
            out[index, side, _AS_CODED] = closing + (
                now if first <= other <= last else survey.coded[other]
            )
            out[index, side, _SCALE] = scale / unit
            out[index, side, _INSIDE] = inside


@inline
def _list_shifts(steps: Floats, count: int, carried: int, shifts: Ints) -> int:
    """The shifts worth trying, with `carried` first. Returns how many."""
    shifts[0], found = carried, 1
    for index in range(count):
        for side in range(4):
            shift, scale = steps[index, side, _SHIFT], steps[index, side, _SCALE]
            if scale and not steps[index, side, _INSIDE] and abs(shift - carried) > _SLIGHT * scale:
                shifts[found] = round(shift)
                new = True
                for other in range(found):
                    new &= shifts[other] != shifts[found]
                found += new
    return found


@inline
def _jump_cost(survey: _Survey, block: int, before: int) -> float:
    """Of a shift that starts at `block`. An error in the block `before` can cause one too."""
    if before >= 0 and survey.flags[before] == LOST:
        return 0.0
    risk = max(survey.risks[block], survey.risks[before] if before >= 0 else 0.0)
    return _JUMP - _JUMP_CAUTION * float(np.log(risk)) if risk >= _NEGLIGIBLE else np.inf


@kernel
def _shift_dc(chain: Ints, survey: _Survey, layout: Layout, unit: float) -> None:
    """Set `survey.dc` for the blocks of one plane, in which a level is `unit` grey levels."""
    length = len(chain) // layout.mcus * layout.spacing
    steps, jumps = np.zeros((_RUN, 4, _INSIDE + 1)), np.empty(_RUN)
    shifts = np.empty(4 * _RUN + 1, np.int64)
    costs, sources = np.empty(len(shifts)), np.empty((_RUN, len(shifts)), np.int64)
    for first in range(0, len(chain), length):
        last, carried = min(first + length, len(chain)), 0
        for start in range(first, last, _RUN):
            run, count = chain[start : min(start + _RUN, last)], 1
            for index, block in enumerate(run):
                before = chain[start + index - 1] if start + index > first else -1
                jumps[index] = _jump_cost(survey, block, before)
            shifts[0], sources[:, 0], costs[0] = carried, 0, 0
            if jumps[: len(run)].min() < np.inf:
                _measure_steps(run, chain[first], chain[last - 1], survey, layout, unit, steps)
                count = _list_shifts(steps, len(run), carried, shifts)
            if count > 1:
                _search(run, survey, unit, steps, jumps, shifts[:count], costs, sources)
            state = costs[:count].argmin()
            carried = shifts[state]
            for index in range(len(run) - 1, -1, -1):
                survey.dc[run[index]] = survey.coded[run[index]] + shifts[state]
                state = sources[index, state]
            for block in run:
                # libjpeg blends chroma across blocks, so a lost one should be like its neighbour.
                if survey.flags[block] == LOST and layout.neighbours[block, TOP] >= 0:
                    survey.dc[block] = survey.dc[layout.neighbours[block, TOP]]


@inline
def _search(
    run: Ints,
    survey: _Survey,
    unit: float,
    steps: Floats,
    jumps: Floats,
    shifts: Ints,
    costs: Floats,
    sources: Ints,
) -> None:
    """Viterbi: the cost of ending the run at each shift, and each block's shift before it."""
    for state in range(len(shifts)):
        costs[state] = np.inf if state else 0.0
    for index, block in enumerate(run):
        best = 0
        for state in range(len(shifts)):
            best = state if costs[state] < costs[best] else best
        jumped = costs[best] + jumps[index]
        for state, shift in enumerate(shifts):
            stay, jump, shared = costs[state], jumped, 0.0
            for side in range(4):
                step, scale = steps[index, side, _SHIFT], steps[index, side, _SCALE]
                if scale and steps[index, side, _INSIDE]:
                    stay += _step_cost(step, scale)
                    jump += _step_cost(step + shifts[best] - shift, scale)
                elif scale:
                    undone = _step_cost(steps[index, side, _AS_CODED] - shift, scale) + _UNDO
                    shared += min(_step_cost(step - shift, scale), undone)
            if abs(survey.coded[block] + shift) * unit > _BRIGHTEST + unit:
                shared += _OUT_OF_RANGE
            costs[state] = min(stay, jump) + shared
            sources[index, state] = state if stay <= jump else best
