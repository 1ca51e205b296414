"""One frame rate for a clip, from the times at which its frames are shown."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from testbed.core.pictures.media import Media

SHORTEST_FRAME = 0.001
_ROUNDING = 0.0011
"""The rounding of timestamps in seconds. Matroska, WebP and others count milliseconds."""
_STEADY = 0.02
"""The share of a frame's interval by which a steady clock may stray."""
_MOSTLY = 0.9
_SAME_RATE = 0.005
_MOST_TICKS = 4
"""A stated rate that is over this many times too high is the clock's, not the frames'."""
_BROWSER_DELAY = 0.1


class Timing(NamedTuple):
    rate: Fraction
    times: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


def is_even(times: Sequence[float], rate: Fraction | float) -> bool:
    misses = np.subtract(times, times[0]) - np.arange(len(times)) / float(rate)
    return bool(abs(misses).max() <= max(_ROUNDING, _STEADY / rate))


def keeps_own_times(media: Media) -> bool:
    """Whether its frames have uneven times, which a container can hold."""
    times = media.times[: len(media)]
    if len(times) < max(len(media), 2) or is_even(times, media.format.frame_rate):
        return False
    return bool(np.diff(times).min() > 0.999 * SHORTEST_FRAME)


def usual_rate(media: Media) -> Fraction:
    """Return the rate at which the frames usually come. The mean rate is lowered by gaps."""
    steps, rate = np.diff(media.times[: len(media)]), media.format.frame_rate
    steps = steps[steps > 0]
    if not len(steps):
        return rate
    usual = steps[abs(steps - np.sort(steps)[(len(steps) - 1) // 2]) <= _ROUNDING]
    beats = steps / usual.mean()
    steady = np.mean(abs(beats - np.rint(beats)) < _STEADY) >= _MOSTLY
    if not steady or abs(usual.sum() - len(usual) / rate) <= _ROUNDING * (
        len(steps) - len(usual) + 1
    ):
        return rate
    return _ratio(1 / usual.mean())


def rates_differ(one: Fraction | float, other: Fraction | float) -> bool:
    return abs(float(one) / float(other) - 1) > _SAME_RATE


def timing_of(
    times: tuple[float, ...], stated: Fraction, last: float = 0, gapped: bool = False
) -> Timing:
    """Find the frame rate from the frames' times and the `last` frame's duration, if known.

    Uneven frames get the rate at which the clip lasts as long as the file does. With `gapped`,
    frames are missing and not late, so the stated rate holds.
    """
    if len(times) < 2 or is_even(times, stated):
        return Timing(stated, times)
    steps = np.diff(times)
    if gapped or (steps < 0).any() or not steps.any():
        usual = float(np.median(np.diff(sorted(times))))
        return Timing(_ratio(1 / usual) if stated * usual > _MOST_TICKS else stated, times)
    mean = 1 / float(steps.mean())
    for rate in (_ratio(round(mean) or mean), ntsc_rate(mean), _ratio(mean)):
        if is_even(times, rate) and last < 1.5 / rate:
            return Timing(rate, times)
    return _uneven(times, stated, last or 1 / mean)


def timing_of_delays(delays: Sequence[float]) -> Timing:
    """Find the timing of an animation from the seconds for which each frame is shown."""
    shown = [delay or _BROWSER_DELAY for delay in delays]
    times, first = tuple(accumulate(shown[:-1], initial=0.0)), _ratio(1 / shown[0])
    if max(shown) - min(shown) <= _ROUNDING:
        timing = timing_of(times, first)
    else:
        timing = _uneven(times, first, shown[-1])
    note = f"Frames without a delay are shown for {_BROWSER_DELAY} s, as browsers do."
    return timing._replace(notes=(*[note] * (not all(delays)), *timing.notes))


def ntsc_rate(rate: float) -> Fraction:
    """Return the nearest NTSC-style rate, such as 24000/1001."""
    return Fraction(1000 * max(round(rate * 1.001), 1), 1001)


def _uneven(times: tuple[float, ...], stated: Fraction, last: float) -> Timing:
    seconds = times[-1] - times[0] + last
    mean = len(times) / seconds
    rate = _ratio(mean) if rates_differ(mean, stated) else stated
    note = (
        f"Its frames are unevenly timed. Rates and deadlines go by their mean, {float(rate):.4g} "
        f"frames/s over {seconds:.4g} s."
    )
    return Timing(rate, times, (note,))


def _ratio(rate: float) -> Fraction:
    """Return a rate as a fraction whose terms are small enough for every container."""
    if rate < 1:
        return 1 / Fraction(min(1 / rate, 60_000)).limit_denominator(1001)
    return Fraction(min(rate, 60_000)).limit_denominator(1001)
