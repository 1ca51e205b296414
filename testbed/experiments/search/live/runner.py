"""One link of the search: held to its share of the budget, and tried as often as is needed."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.components.component import with_keys
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel
from testbed.experiments.search.budget import largest_that_fits, rate_settings
from testbed.experiments.search.live.sample import PlainSample, Sample, Setting, sample_of
from testbed.experiments.search.protections import DB_PER_LOG_BITS
from testbed.experiments.search.race import Judge
from testbed.experiments.search.score import Score
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink

_CLEAR = 1.5
"""Standard errors by which one link must lead another, for no more trials to be run."""
_PRECISE_DB = 0.06
_MOST_STEERED = 32
_ROUGH, _EXACT_SLACK = 0.03, 0.008
"""Shares of the bits."""


class Guess(NamedTuple):
    setting: float | None
    """Of the codec's rate key."""
    inflation: float = 1.0
    """The factor by which feedback adds to the bits."""


class Runner:
    def __init__(
        self,
        link: Link,
        channels: Sequence[Channel],
        media: Media,
        bits: float,
        guess: Guess,
        exact: bool,
    ) -> None:
        """It sends at most `bits` if it is `exact`, and else about that many."""
        key, values = rate_settings(link.stages.codec, bits / media.format.pixels / len(media))

        def links(index: int) -> list[Link]:
            codec = with_keys(link.stages.codec, **{key: values[index]})
            return [link.replace(codec=codec, channel=channel) for channel in channels]

        @cache
        def prepared(index: int) -> list[PreparedLink]:
            return [each.prepare(media) for each in links(index)]

        def size(index: int) -> int:
            if exact:
                return max(each.bits for each in prepared(index))
            return round(prepared(index)[0].planned_bits * guess.inflation)

        most, slack = (bits, _EXACT_SLACK) if exact else (bits * (1 + _ROUGH), 2 * _ROUGH)
        sizes = {}
        if (setting := guess.setting) is not None:
            index = int(np.abs(np.subtract(values, setting)).argmin())
            sizes[index] = size(index)
            if key == "kbps" and not most * (1 - slack) <= sizes[index] <= most:
                aim = values[index] * most * (1 - slack / 2) / sizes[index]
                index = max(bisect_right(values, aim) - 1, 0)
                sizes[index] = size(index)
        if (index := largest_that_fits(size, len(values), most, slack, sizes)) < 0:
            raise InputError(f"Even {key}={values[0]:g} sends {size(0):,} bits of {bits:,.0f}.")
        self.links, self._prepared = links(index), prepared(index)
        self.found = Guess(values[index], guess.inflation)
        self._owed_db = 0.0
        """What it would gain or lose by meeting its bits exactly."""
        saturated = size(index) < most * (1 - 2 * slack)
        self._aim = None if exact or saturated else bits
        self.samples: list[Sample] = []
        self.merit = -math.inf
        """More is better."""
        self.order = self.merit, self.merit
        """With the PSNR, which decides a tie."""

    @property
    def misfit(self) -> bool:
        """Whether its trials have shown that feedback adds far more or less than was guessed."""
        return abs(self._owed_db) > 3 * _ROUGH * DB_PER_LOG_BITS

    def ceiling(self, judge: Judge) -> float:
        """No channel gives it a higher PSNR than a clean one, were it to meet its bits exactly."""
        if not judge.score.in_db:
            return math.inf
        sent = self._prepared[0]
        short = self._aim / (sent.planned_bits * self.found.inflation) if self._aim else 1
        return judge.value(sent.clean_trial.scores) + DB_PER_LOG_BITS * math.log(short)

    def start(self, judge: Judge, setting: Setting, sweep: float, decodes: int) -> None:
        self.samples = [sample_of(each, setting, sweep, judge) for each in self._prepared]
        self.run_to(decodes, judge)

    def run_to(self, decodes: int, judge: Judge) -> None:
        if self.links[0].stages.steered:  # each of its trials encodes the clip again
            decodes = min(decodes, _MOST_STEERED)
        for sample in self.samples:
            sample.decode_to(decodes)
        planned = self._prepared[0].planned_bits
        sent = max(float(np.mean(each.scores.get("bits", planned))) for each in self.samples)
        self.found = self.found._replace(inflation=sent / planned)
        self._owed_db = DB_PER_LOG_BITS * math.log(self._aim / sent) if self._aim else 0.0
        self.merit = float(self.measure(judge.score, judge)[0].mean())
        self.order = self.merit, float(self.measure(Score("psnr_y"), judge)[0].mean())

    def measure(self, score: Score, judge: Judge) -> tuple[Floats, float]:
        """Each trial's merit by a score, and the error of their mean that their spread hides."""
        lanes = []
        for sample in self.samples:
            if (values := score.trials(sample.scores)) is None:  # no frame became whole
                return np.array([-math.inf]), 0.0
            lanes.append((score.merit(values), sample.hidden_error(score, values)))
        if judge.goal == "worst":
            lanes = [min(lanes, key=lambda lane: lane[0].mean())]
        merits = np.mean(np.broadcast_arrays(*(values for values, _ in lanes)), axis=0)
        error = math.hypot(*(error for _, error in lanes)) / len(lanes)
        return merits + self._owed_db * score.in_db, error


def beats(rival: Runner, holder: Runner, judge: Judge, rounds: Sequence[int]) -> bool:
    """Both decode as many trials as each round says, until the answer is clear. Nothing wins in
    the first. A tie, as at no freezes, goes to the PSNR."""
    for decodes in rounds:
        for runner in (rival, holder):
            runner.run_to(decodes, judge)
        for score in (judge.score, Score("psnr_y")):
            lead, error = _lead(rival, holder, score, judge)
            if lead:
                break
        precise = score.in_db and error < _PRECISE_DB
        if (abs(lead) >= _CLEAR * error or precise) and (lead <= 0 or decodes != rounds[0]):
            break
    return lead > 0


def _lead(rival: Runner, holder: Runner, score: Score, judge: Judge) -> tuple[float, float]:
    """With the part of its standard error that more decoded trials would lessen."""
    (ours, our_error), (theirs, their_error) = (r.measure(score, judge) for r in (rival, holder))
    lead = float(ours.mean()) - float(theirs.mean())
    if not math.isfinite(lead):
        return 0.0 if math.isnan(lead) else lead, 0.0
    spread = math.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
    if any(isinstance(runner.samples[0], PlainSample) for runner in (rival, holder)):
        return lead, math.hypot(spread, our_error, their_error)
    # Among so many rehearsals, a freeze more or less by chance must not outweigh any PSNR.
    tied = not score.in_db and abs(lead) < _CLEAR * (ours - theirs).std() / math.sqrt(len(ours))
    return 0.0 if tied else lead, math.hypot(our_error, their_error)
