"""A link's mean over a set of pictures, as a point like any other.

Every picture weighs the same, whatever its size. A trial of the set is one trial of each picture,
so intervals and paired differences are made as for one picture. They cover the channel's noise on
these pictures, not the choice of pictures.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.pictures.distortion import psnr_of
from testbed.experiments.define.axes import Position
from testbed.experiments.define.media import notes_of_set, some_of
from testbed.experiments.results.point import Point, result_of
from testbed.experiments.results.predictions import POOLED_KEYS

_AVERAGED = ("bits", "bpp", "psnr_y_clean", "header_bits", "delay_frames", "channel_symbols")
_COLOUR_ERRORS = ("mse_u", "mse_v", "mse_rgb")


@dataclass(frozen=True, eq=False)
class SetMean(Point):
    @property
    def settings(self) -> dict[str, str]:
        """The settings that all pictures share. Any that a search varied are marked as such."""
        written = self.entry.as_typed()
        own = [picture.settings for picture in self.pictures]
        settings = {}
        for option in dict.fromkeys(option for each in own for option in each):
            if len({each.get(option) for each in own}) == 1:
                settings[option] = own[0][option]
            elif option == "channel":
                settings[option] = written[option]
            else:
                settings[option] = f"{written.get(option, '')} (set for each picture)".lstrip()
        return settings

    @property
    def budget_bpp(self) -> float | None:
        return _mean([picture.budget_bpp for picture in self.pictures])

    @property
    def budget_note(self) -> str | None:
        if not self.facts or self.budget_bpp is None:
            return None
        used = [picture.facts["bpp"] / (picture.budget_bpp or 1) for picture in self.pictures]
        return f"each picture is held to it, and uses {min(used):.1%} to {max(used):.1%} of it"


def mean_of_set(number: int, position: Position, pictures: Sequence[Point]) -> SetMean:
    """Average a set's points. The mean has a result only if every picture has one."""
    first, whole = pictures[0], pictures[0].entry.picture_set
    assert whole is not None
    notes = notes_of_set(whole, ((p.entry.media, note) for p in pictures for note in p.notes))
    failed = next((p.entry for p in pictures if p.stopped == "failed"), None)
    lacking = [picture.entry.media for picture in pictures if not picture.result]
    complete = len(pictures) - len(lacking) == whole.size
    states = {picture.stopped for picture in pictures} | {"ci" if complete else "unfinished"}
    stopped = next(state for state in ("failed", "unfinished", "trials", "ci") if state in states)
    if not complete:
        notes.append(
            f"{whole.name}: “{position.link}” has no mean where a picture has no result: "
            f"{some_of(lacking) or 'some are not in the store'}."
        )
    entry = replace(
        first.entry,
        key=hashlib.sha256("".join(p.entry.key for p in pictures).encode()).hexdigest(),
        media=whole.name,
        media_digest=whole.digest,
        media_source=None,
        notes=notes,
        stopped=stopped,
        error=f"{failed.media}: {failed.error}" if failed else None,
        budget_bpp=None,
    )
    mean = SetMean(number, entry, position, stopped, pictures=tuple(pictures))
    if not complete:
        return mean
    facts, scores = _facts(pictures), _scores(pictures)
    counted = dict.fromkeys(name for picture in pictures for name in picture.counts)
    return replace(
        mean,
        facts=facts,
        versions=first.versions,
        result=result_of(facts, scores),
        psnr=scores["psnr_y"],
        counts={name: fmean(p.counts.get(name, 0) for p in pictures) for name in counted},
        trial_seconds=_mean([picture.trial_seconds for picture in pictures]),
        scores=scores,
    )


def _mean(values: Sequence[Any]) -> float | None:
    return None if None in values else float(values[0] + fmean(v - values[0] for v in values))


def _facts(pictures: Sequence[Point]) -> dict[str, Any]:
    summaries = [picture.summary for picture in pictures]
    predicted = {
        key: _pooled(values) if key in POOLED_KEYS else _mean(values)
        for key in summaries[0]
        if key.startswith("predicted_") and None not in (values := [s.get(key) for s in summaries])
    }
    return {
        **{key: _mean([picture.facts.get(key) for picture in pictures]) for key in _AVERAGED},
        "frames": max(picture.facts["frames"] for picture in pictures),
        "noisy": any(picture.noisy for picture in pictures),
        "colour": any(picture.facts.get("colour") for picture in pictures),
        "summary": predicted,
    }


def _pooled(decibels: Sequence[Any]) -> float:
    return psnr_of(fmean(255**2 / 10 ** (each / 10) for each in decibels))


def _scores(pictures: Sequence[Point]) -> dict[str, Floats]:
    """Return the per-trial means of the scores that every picture has."""
    columns = [dict(picture.scores) for picture in pictures]
    if any("mse_u" in scores for scores in columns):
        # A grey picture's colour scores equal its luma's, so its colour errors must too, for
        # pooling.
        columns = [own | {k: own.get(k, own["mse_y"]) for k in _COLOUR_ERRORS} for own in columns]
    count = min(len(picture.psnr) for picture in pictures)
    return {
        key: np.mean([_in_batches(scores[key], count) for scores in columns], axis=0)
        for key in columns[0]
        if all(key in scores for scores in columns)
    }


def _in_batches(trials: Floats, count: int) -> Floats:
    """Reduce `trials` to `count` values with the same mean and the same variance of the mean.

    Pictures that stop by `ci` run unequal numbers of trials, and none is to be thrown away.
    """
    if len(trials) == count:
        return trials
    mean = trials[0] + np.mean(trials - trials[0])
    excess = np.bincount(np.arange(len(trials)) % count, trials - mean)
    return np.asarray(mean + excess * count / len(trials))
