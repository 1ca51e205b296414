"""Repairing outliers and jitter in a received clip's timestamps. A beat is a nominal frame time."""

import numpy as np
from numpy.typing import NDArray

from testbed.core.arrays import Floats, Ints

_PRECISE = 0.0011
"""Seconds by which a container's rounding may change the step between two frames."""
_BACK, _AHEAD = -1.5, 3.5
"""Steps outside this range, in frame intervals, are too large to be jitter."""
_PHASES = np.arange(-6, 6) / 12
_MOVES = np.arange(-2, 3)
"""The beats that a frame may belong to, as offsets from the nearest beat."""
_CLASH, _CLASH_BY_JITTER, _NEW_PHASE = 0.9, 25, 0.5
"""The costs of the fit, in squared frame intervals.

Two frames on one beat cost less than moving one by a whole beat, so a steady clock is trusted. The
cost grows with the clock's jitter.
"""


def strays(times: Floats, interval: float) -> NDArray[np.bool_]:
    """Single stamps far out of line with their neighbours: damaged ones, or late frames."""
    padded = np.concatenate([[-np.inf], times, [np.inf] * 2])
    before, after, beyond = padded[:-3], padded[2:-1], padded[3:]
    ahead = (after - times < _BACK * interval) & (times > beyond)
    behind = (times - before < _BACK * interval) & ~np.append(False, ahead[:-1])
    return np.asarray((ahead | behind) & (before < after))


def leaps(times: Floats, interval: float) -> Ints:
    """The frames that follow a step of the clock, or a long gap."""
    steps = np.diff(times) / interval
    return np.flatnonzero((steps < _BACK) | (steps > _AHEAD)) + 1


def off_beat(times: Floats, interval: float) -> float:
    """Return the share of steps between frames that are not a whole number of intervals."""
    steps = np.diff(times)
    misses = abs(steps - np.rint(steps / interval) * interval)
    return float(np.mean(misses > _PRECISE)) if len(steps) else 0


def on_the_beat(times: Floats, interval: float) -> Floats:
    """The evenly spaced times, with gaps, that are likeliest to have jittered into these.

    A late frame leaves an empty beat and crowds the next. A lost one leaves only the empty beat.
    """
    runs = np.split((times - times[0]) / interval, leaps(times, interval))
    misses = [_misses(run[:, None] - _PHASES) ** 2 for run in runs]
    jitter = min(np.median(np.vstack(misses), axis=0))
    fits = [_fit(run, _CLASH + _CLASH_BY_JITTER * jitter) for run in runs]
    usual = int(np.argmin(sum(costs for costs, _ in fits)))
    mended = []
    for run, (costs, beats) in zip(runs, fits, strict=True):
        phase = int(np.argmin(costs + _NEW_PHASE * (np.arange(len(_PHASES)) != usual)))
        # A short run says little of its own phase.
        own = phase != usual or len(run) > len(_PHASES) or len(runs) == 1
        mended.append(beats[phase] + (np.median(run - beats[phase]) if own else _PHASES[phase]))
    return np.asarray(times[0] + interval * np.concatenate(mended))


def _misses(beats: Floats) -> Floats:
    return np.asarray(beats - np.rint(beats))


def _fit(run: Floats, clash: float) -> tuple[Floats, Floats]:
    """For each phase, the least cost and each frame's beat, by the Viterbi algorithm."""
    exact = run[:, None] - _PHASES
    beats = np.rint(exact)[..., None] + _MOVES
    misses = (beats - exact[..., None]) ** 2
    totals, sources = misses[0], np.zeros(beats.shape, np.int8)
    for n in range(1, len(run)):
        steps = beats[n][:, :, None] - beats[n - 1][:, None, :]
        ways = totals[:, None, :] + clash * np.maximum(1 - steps, 0)
        totals, sources[n] = ways.min(axis=2) + misses[n], ways.argmin(axis=2)
    phases, states = np.arange(len(_PHASES)), totals.argmin(axis=1)
    chosen = np.empty(exact.shape)
    for n in reversed(range(len(run))):
        chosen[n], states = beats[n, phases, states], sources[n, phases, states]
    return totals.min(axis=1), chosen.T
