"""Racing links on pilot noise, which no reported trial meets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from testbed.core.arrays import ERASED
from testbed.core.bits.stream import Stream
from testbed.experiments.search.score import Score
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink

Goal: TypeAlias = Literal["mean", "worst"]
_Scores: TypeAlias = Mapping[str, float]

_PRIOR_TRIALS = 100
"""The protection's own estimate of failure counts as so many trials."""
_PART_RUINED = 0.3
"""About what a failure costs a stream in segments, as a share of what a total loss costs."""
_FIRST_TRIALS, _FINALISTS = 3, 3
_LUCK = 1.5
"""In standard errors."""
HOPELESS, CLOSE = 3.0, 0.4
"""Gaps to the leader, in dB or in as much of another score."""


def for_racing(link: Link, rank: str) -> Link:
    """With no metric that the ranking does not need."""
    needed = [metric for metric in link.stages.metrics if metric.result_key == rank]
    return link.replace(metrics=needed if rank != "psnr_y" and needed else "psnr")


def degrades_gracefully(stream: Stream) -> bool:
    """Whether damage stays local, as in segments, slices or frames."""
    return stream.frames > 1 or (stream.layout == "segments" and len(stream.groups[0].lengths) > 1)


@dataclass(frozen=True)
class Judge:
    score: Score
    goal: Goal
    seed: int

    def value(self, means: _Scores) -> float:
        """The score, from the means of all keys over trials."""
        found = self.score.trials({key: np.array([mean]) for key, mean in means.items()})
        assert found is not None
        return float(found[0])

    def merit(self, over_channels: Sequence[_Scores]) -> float:
        merits = [self.score.merit(self.value(means)) for means in over_channels]
        return float(min(merits) if self.goal == "worst" else np.mean(merits))


class _Lane:
    """One link over one channel."""

    def __init__(self, prepared: PreparedLink, clean: _Scores) -> None:
        self.prepared, self._clean = prepared, clean
        self.trials = 0
        self.damaged: list[_Scores] = []
        stream, survival = prepared.stream, prepared.transmission.survival
        modelled = stream.layout != "embedded" and stream.frames == 1
        self._failure = 1 - survival(prepared.channel_met)[0] if survival and modelled else None

    def run_to(self, trials: int, seed: int) -> None:
        for number in range(self.trials, trials if self.prepared.noisy else 1):
            # Reported trials count up from 0, so a search's count down from -1.
            self.damaged += filter(None, [self.prepared.pilot(-1 - number, seed)])
            self.trials = number + 1

    @property
    def means(self) -> _Scores:
        """A failure too rare to show in a short race still costs, so its chance is estimated."""
        share = len(self.damaged) / self.trials
        if self._failure is not None:
            share = (len(self.damaged) + _PRIOR_TRIALS * self._failure) / (
                self.trials + _PRIOR_TRIALS
            )
        damaged = self.damaged or [self._unseen_failure if share else self._clean]
        return {
            key: (1 - share) * clean + share * float(np.mean([each[key] for each in damaged]))
            for key, clean in self._clean.items()
        }

    def standard_error(self, judge: Judge) -> float:
        scores = [*self.damaged, *[self._clean] * (self.trials - len(self.damaged))]
        return float(np.std([judge.value(each) for each in scores])) / math.sqrt(self.trials)

    @cached_property
    def _unseen_failure(self) -> _Scores:
        ruined = self.prepared.trial_over(lambda soft, bounds: soft.fill(ERASED)).scores
        part = _PART_RUINED if degrades_gracefully(self.prepared.stream) else 1
        return {key: part * ruined[key] + (1 - part) * clean for key, clean in self._clean.items()}


class Entrant:
    """One way to send, with the same bits over each of the channels."""

    def __init__(self, links: Sequence[Link], prepared: Sequence[PreparedLink]) -> None:
        self.links = links
        self.clean = prepared[0].trial_over(lambda soft, bounds: None).scores
        if links[0].stages.timed:
            self.clean = {**self.clean, "packets_missed": 0, "frames_late": 0}
        self.lanes = [_Lane(each, self.clean) for each in prepared]
        self.merit = -math.inf

    def run_to(self, trials: int, judge: Judge) -> None:
        for lane in self.lanes:
            lane.run_to(trials, judge.seed)
        self.merit = judge.merit([lane.means for lane in self.lanes])

    @property
    def family(self) -> tuple[str, str]:
        stages = self.links[0].stages
        return stages.codec.name, stages.protection.name


@dataclass(eq=False)
class Race:
    """Each entrant gets a few trials, and more if it is near the lead."""

    judge: Judge
    heat_trials: int
    final_trials: int
    decibel: float = 1.0
    """The change in the score that counts as much as 1 dB of PSNR."""
    entrants: list[Entrant] = field(default_factory=list)

    @property
    def lead(self) -> float:
        return max((entrant.merit for entrant in self.entrants), default=-math.inf)

    def within(self, gap: float, merit: float) -> bool:
        """Whether that merit trails the lead by at most `gap` dB."""
        return merit >= self.lead - gap * self.decibel

    def enter(self, entrant: Entrant) -> None:
        entrant.run_to(_FIRST_TRIALS, self.judge)
        if self.within(HOPELESS, entrant.merit):
            entrant.run_to(self.heat_trials, self.judge)
        self.entrants.append(entrant)

    def surest(self) -> Entrant:
        """The best after an allowance for luck. With too little parity, most failures are mild and
        a few are not, so a short race tends to flatter it."""
        return max(
            self.entrants,
            key=lambda each: each.merit - _LUCK * each.lanes[0].standard_error(self.judge),
        )

    def finish(self) -> list[Entrant]:
        """Race the leaders until those in front have all had the full distance; the best first."""
        finished: list[Entrant] = []
        while True:
            self.entrants.sort(key=lambda entrant: -entrant.merit)
            close = [each for each in self.entrants if self.within(CLOSE, each.merit)]
            waiting = [entrant for entrant in close[:_FINALISTS] if entrant not in finished]
            if not waiting or len(self.entrants) == 1:
                return self.entrants
            waiting[0].run_to(self.final_trials, self.judge)
            finished.append(waiting[0])
