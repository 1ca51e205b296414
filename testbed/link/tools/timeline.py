"""Placing received frames on the reference's clock, which theirs may not follow."""

from dataclasses import dataclass

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.link.tools.clocks import leaps, off_beat, on_the_beat, strays
from testbed.link.tools.likeness import Likeness
from testbed.media.timing import rates_differ, usual_rate

NOTHING = -1
"""The frame number that means that no frame has arrived yet."""

_WINDOW, _START_FRAMES, _STEP_FRAMES = 300, 10, 60
"""The frames searched for a match, and those compared at the start and after a clock step."""
_GAIN_DB, _SOUND_DB = 1.0, 3.0
"""The dB by which a less obvious match must win, and a good one may trail the start's."""
_LONG_SECONDS = 2.0
_FASTER, _OWN_BEAT = 0.8, 0.1
"""The limits that tell another frame rate from jitter.

A mean step below the first, in intervals, means a higher rate. A clip keeps a rate of its own if no
more than the second share of its steps are irregular.
"""
_LISTED_STEPS = 4


def place_by_time(reference: Media, received: Media) -> tuple[Ints, Floats, list[str]]:
    """Each received frame's place in the reference, and the seconds by which it misses it."""
    interval, own_interval = (float(1 / usual_rate(media)) for media in (reference, received))
    due, notes = _due(reference, interval)
    stamps = _times(received)
    if not received.times:
        shortfall = len(reference) * interval - len(received) * own_interval
        if shortfall > max(interval, own_interval) - interval / 2:
            raise InputError(
                f"{received.name} has no timestamps to say where its {len(received)} frames belong "
                f"among the {len(reference)} of {reference.name}. Align by content."
            )
        paired = len(received) == len(due) and not rates_differ(interval, own_interval)
        stamps = due if paired else stamps
        spacing = f"timed as {reference.name}'s" if paired else "evenly spaced"
        notes.append(f"{received.name} has no timestamps, so its frames are {spacing}.")
    numbers = np.flatnonzero(~strays(stamps, max(interval, own_interval)))
    times = stamps = stamps[numbers]
    if not off_beat(due, interval) and _jitters(stamps, interval, own_interval):
        times, own_interval = on_the_beat(stamps, interval), interval
        notes.append(_jitter_note(received, stamps - times))
    elif off_beat(due, interval) and not off_beat(stamps, own_interval):
        even = np.arange(len(due)) * own_interval
        if np.ptp(due - even) < own_interval:
            notes.append(_jitter_note(reference, due - even))
            due, interval = even + np.median(due - even), own_interval
    timeline = _Timeline(due, interval, own_interval, numbers, Likeness(reference, received), notes)
    moved = timeline.without_steps(times + timeline.shift(times, received.concealed))
    places, misses = np.full(len(received), NOTHING), np.zeros(len(received))
    slots = timeline.places(moved)
    places[numbers] = np.where(slots < np.maximum.accumulate(slots), NOTHING, slots)
    misses[numbers] = abs(stamps + moved - times - due[slots.clip(0, len(due) - 1)])
    return places, misses, notes


def _times(media: Media) -> Floats:
    if media.times:
        return np.array(media.times[: len(media)])
    return np.arange(len(media)) / float(media.format.frame_rate)


def _due(reference: Media, interval: float) -> tuple[Floats, list[str]]:
    """Return each reference frame's time, repaired so that the times always rise."""
    times = _times(reference)
    steps = np.diff(times)
    if (steps > 0).all():
        return times, []
    # The frame before a step back may be the one that is wrong.
    back = steps <= 0
    steps[back | np.roll(back, 1) | np.roll(back, -1)] = interval
    note = f"Where the timestamps of {reference.name} do not rise, its frames are evenly spaced."
    return np.append(0, steps.cumsum()) + times[0], [note]


def _jitters(times: Floats, interval: float, own_interval: float) -> bool:
    """Return whether the times are irregular through jitter, not through another frame rate."""
    if not off_beat(times, interval):
        return False
    steps = np.delete(np.diff(times), leaps(times, interval) - 1)
    steady = rates_differ(interval, own_interval) and off_beat(times, own_interval) <= _OWN_BEAT
    return bool(len(steps) and not steady and steps.mean() > _FASTER * interval)


def _jitter_note(media: Media, misses: Floats) -> str:
    return (
        f"The timestamps of {media.name} stray from an even beat by up to "
        f"{1000 * abs(misses).max():.0f} ms. That is taken as jitter, and not as frames lost."
    )


@dataclass(frozen=True)
class _Timeline:
    due: Floats
    """The time of each frame of the reference."""
    interval: float
    own_interval: float
    """The usual seconds between the reference's frames, and between the received ones."""
    numbers: Ints
    """The received frames whose times are given to the methods."""
    likeness: Likeness
    notes: list[str]

    def places(self, times: Floats) -> Ints:
        """The nearest frames of the reference; -1 before it, and its length after it."""
        padded = np.concatenate(
            [self.due[:1] - self.interval, self.due, self.due[-1:] + self.interval]
        )
        return np.searchsorted((padded[1:] + padded[:-1]) / 2, times) - 1

    def shift(self, times: Floats, concealed: tuple[int, ...]) -> float:
        """Return the offset from the received clock to the reference's, in seconds."""
        due, steps = self.due, np.diff(times)
        times = times[: min(np.flatnonzero(steps < 0) + 1, default=len(times))]
        early, first = times[:_WINDOW], float(times[0])
        columns = np.arange(min(len(due), _WINDOW))
        errors = self.likeness.errors_db(self.numbers[: len(early)], columns)
        # After a loss, a predicted frame can look more like its neighbour than like itself.
        sound = min([*self._breaks(early), *concealed[:1], _START_FRAMES]) or _START_FRAMES

        def error(shift: float) -> float:
            places = self.places(early + shift)
            rows = np.flatnonzero((places >= 0) & (places < len(columns)))
            if not len(rows) or (rows[0] and len(rows) < min(sound, len(due))):
                return np.inf
            return float(errors[rows[:sound], places[rows[:sound]]].mean())

        start, end = self.places(times[[0, -1]])
        same_clock = start >= 0 and end < len(due)
        plain = [0.0] * bool(same_clock) + [due[0] - first]
        if same_clock and error(0.0) == np.inf:  # it starts beyond the frames that were compared
            return 0.0
        shifts = [*plain, *(due[columns] - first), *(due[0] - early)]
        costs = np.array([error(shift) for shift in shifts])
        costs[: len(plain)] -= _GAIN_DB
        shift = float(shifts[int(costs.argmin())])
        if abs(shift) > self.interval / 2:
            self.notes.append(
                f"The received clock is moved by {shift:+.3f} s, where the first pictures match."
            )
        return shift

    def without_steps(self, times: Floats) -> Floats:
        """Return the times with any resets and wrap-arounds of the clock removed."""
        times, found = times.copy(), []
        ends = np.append(leaps(times, self.own_interval), len(times))
        for at in self._breaks(times):
            end = min(ends[ends > at][0], at + _STEP_FRAMES)
            if step := self._step(times, slice(at, end)):
                times[at:] -= step
                found.append(f"{step:+.3f} s at its frame {self.numbers[at]}")
        if found:
            listed = ", ".join(found[:_LISTED_STEPS]) + ", …" * (len(found) > _LISTED_STEPS)
            self.notes.append(
                f"The received clock is taken to step by {listed} (from 0). What follows is placed "
                "where the pictures match, so a frame that was lost just there can go unnoticed."
            )
        return times

    def _breaks(self, times: Floats) -> Ints:
        """The frames that follow a gap, or are no later than the one before."""
        steps = np.diff(times) / self.own_interval
        return np.flatnonzero((steps < 0.01) | (steps > 1.5)) + 1

    def _step(self, times: Floats, run: slice) -> float:
        """Return the seconds by which the clock jumped before this run of frames, or 0."""
        due, stamp, last = self.due, float(times[run.start]), float(times[: run.start].max())
        following = last + self.own_interval
        # The latest start that leaves room for all the frames that are still to come.
        latest = due[-1] + self.interval / 2 - (len(times) - run.start - 1) * self.own_interval
        forward, fits = stamp > following, following <= latest
        outside = stamp > due[-1] + self.interval / 2
        # Pictures lag after a loss, so they never close a gap that the reference has room for.
        leap = outside and stamp - last > _LONG_SECONDS
        if forward and (stamp <= latest or not (fits or leap)):
            return 0
        first = int(self.places(np.array(following)))
        starts = due[max(first, 0) :][:_WINDOW]
        starts = starts[starts <= (latest if fits else np.inf)]
        if first < 0 or not len(starts):
            return 0
        errors = self._errors(times[run] - stamp, run, starts)
        best = int((errors - _GAIN_DB * (starts == starts[0])).argmin())
        (stamped,) = self._errors(times[run], run, np.zeros(1))
        if forward and not (fits and outside):
            start = slice(0, min(run.start, _START_FRAMES))
            sound = errors[best] <= self._errors(times[start], start, np.zeros(1))[0] + _SOUND_DB
            complete = fits and len(starts) == 1
            stepped = (sound or complete) and errors[best] < stamped
        elif abs(stamp - last) < self.own_interval / 2:  # more often a repeated frame
            stepped = errors[best] < stamped - _GAIN_DB
        else:  # unless earlier frames are shown again, at their own times
            stepped = errors[best] < stamped + _GAIN_DB
        return stamp - float(starts[best]) if stepped else 0

    def _errors(self, times: Floats, run: slice, shifts: Floats) -> Floats:
        """For each shift, the mean error in dB of the frames that it puts within the reference."""
        places = self.places(times + shifts[:, None])
        inside = (places >= 0) & (places < len(self.due))
        if not inside.any():
            return np.full(len(shifts), np.inf)
        columns = np.unique(places[inside])
        errors = self.likeness.errors_db(self.numbers[run], columns)
        chosen = errors[np.arange(len(times)), np.searchsorted(columns, places * inside)]
        return np.asarray((chosen * inside).sum(axis=1) / inside.sum(axis=1))
