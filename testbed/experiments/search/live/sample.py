"""Many trials of a link for the price of a few: two-phase sampling, with a ratio estimator.

A rehearsal follows a trial's packets and decodes nothing, so thousands are cheap, and rare failures
get their true weight. A rough model turns each one's missed packets into a loss in dB, its
severity. A few trials are then run in full, the severe ones more often. They say what a unit of
severity really costs by each score, so the model has only to rank trials well.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.pictures.media import Media
from testbed.experiments.search.race import Judge
from testbed.experiments.search.score import Score
from testbed.link.freezes import freeze_scores, freezes_of
from testbed.link.live.rehearsal import Outcomes, Rehearsal
from testbed.link.percentiles import percentile_scores
from testbed.link.prepared import PreparedLink
from testbed.link.result import FREEZE_KEYS, Result, Trial
from testbed.metrics.psnr import mse

_GREY, _LEAST_CHANGE = 128, 0.5
_DECAY = 0.98
"""The share of an error that reaches the next frame."""
_KEYFRAME_DB, _REFERENCE_DB = 1.0, 3.0
"""About what it costs that feedback has frames encoded differently."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_UNREHEARSED = 3
"""A link that cannot be rehearsed runs so many times more trials in full."""
_UNSEEN_FAILURE_DB = 12.0
"""About what a trial loses where a keyframe fails."""
_TRIALS_IN_STAGE = 1 << 20
_PERCENTILES = ("psnr_y_p5", "latency_ms_p95")


class Setting(NamedTuple):
    """What the samples of one stage of a search share."""

    rehearsals: int
    changes: Floats
    """As `frame_changes` gives them."""
    stage: int
    """Each has noise of its own, and none that a reported trial has."""


def frame_changes(media: Media) -> Floats:
    """The squared error of showing the frame before in each frame's place."""
    first = next(iter(media))[0]
    later = (mse(*pair) for pair in pairwise(frame[0] for frame in media))
    return np.maximum([mse(first, np.full_like(first, _GREY)), *later], _LEAST_CHANGE)


class PlainSample:
    """The trials of one link over one channel, each run in full."""

    def __init__(self, prepared: PreparedLink, seed: int, stage: int) -> None:
        self._prepared, self._seed = prepared, seed
        self._first = -1 - stage * _TRIALS_IN_STAGE
        self._trials: list[Trial] = []
        self.scores: Mapping[str, Floats] = {}
        """Each score's value in every trial."""

    def decode_to(self, decodes: int) -> None:
        places = range(len(self._trials), _UNREHEARSED * decodes if self._prepared.noisy else 1)
        self._trials += (self._prepared.timed_pilot(self._first - n, self._seed) for n in places)
        self.scores = Result.of_trials(0, 0, 0, self._trials).scores

    def hidden_error(self, score: Score, values: Floats) -> float:
        """What the spread of the trials does not show: the very next one may fail."""
        return _UNSEEN_FAILURE_DB / len(values) * (score.in_db and self._prepared.noisy)


class RehearsedSample:
    """The same, where the scores of most trials are estimated."""

    def __init__(
        self,
        prepared: PreparedLink,
        rehearsal: Rehearsal,
        setting: Setting,
        sweep: float,
        score: Score,
    ) -> None:
        """Intra blocks cross the picture in `sweep` frames."""
        self._prepared, self._rehearsal, self._key = prepared, rehearsal, score.key
        outcomes = rehearsal.run(setting.rehearsals if prepared.noisy else 1)
        self.severity = self._severity_of(outcomes.frame_missed, setting.changes, sweep)
        self._rehearsed = self._scores_of(outcomes, score)
        """Each trial's own times and bits, with the pictures of a clean channel."""
        timed = score.key == "latency_ms_p95"
        self._latency = rehearsal.camera.latencies(outcomes.whole_at) if timed else None
        self._decoded: dict[int, Trial] = {}
        # All links draw the same lots, so they tend to decode the same outages of a trace.
        lots = np.arange(1, len(self.severity) + 1) * _GOLDEN % 1
        self._turns = np.argsort(-self.severity / lots)[: np.count_nonzero(self.severity)]
        self.scores: Mapping[str, Floats] = {}

    def decode_to(self, decodes: int) -> None:
        """Each with a chance in proportion to its severity."""
        for place in self._turns[len(self._decoded) : decodes].tolist():
            self._decoded[place] = self._prepared.timed_pilot(0, 0, self._rehearsal.route(place))
        self.scores = self._estimated()

    def hidden_error(self, score: Score, values: Floats) -> float:
        """What so few decoded trials leave, by how those of neighbouring severity differ."""
        places, severity = self._by_severity(), self.severity
        if len(places) < 2 or len(places) == len(self._turns):
            return 0.0
        pooled = score.key == "psnr_y_p5" or score.key not in self._rehearsed
        base = values[severity.argmin()] if pooled else self._rehearsed[score.key]
        steps = np.diff((values - base)[places] / severity[places])
        return float(severity.mean() * np.sqrt(np.mean(steps**2) / 2 / len(places)))

    def _severity_of(self, missed: Floats, changes: Floats, sweep: float) -> Floats:
        """What is missed is copied from the frame before. Its error fades until an intra frame."""
        prepared, camera = self._prepared, self._rehearsal.camera
        references = max((each.reference_frames for each in prepared.stages.feedback), default=0)
        asked_for = 2 * self._rehearsal.delay / camera.interval + 3
        lasts = (math.inf, asked_for, 1)[min(references, 2)]
        clean_errors = 255**2 / 10 ** (prepared.clean_trial.frame_psnr / 10)
        error, age, total = np.zeros((3, len(missed)))
        for frame, share in enumerate(missed.T):
            intra = (age >= lasts) | (frame % prepared.stream.gop == 0)
            error = (
                error * np.where(intra, share, _DECAY * (1 - 1 / sweep)) + share * changes[frame]
            )
            age = np.where(error > 0, age + 1, 0)
            total += 10 * np.log10(1 + error / clean_errors[frame])
        steering = (0, _KEYFRAME_DB * (total > 0), _REFERENCE_DB)[min(references, 2)]
        return np.asarray(total / len(changes) + steering)

    def _scores_of(self, outcomes: Outcomes, score: Score) -> dict[str, Floats]:
        camera, clean = self._rehearsal.camera, self._prepared.clean_trial.scores
        scores = {key: np.full(len(outcomes.bits), float(value)) for key, value in clean.items()}
        scores["bits"] = outcomes.bits + float(self._prepared.header_bits)
        scores["packets_missed"] = outcomes.packets_missed
        scores["frames_late"] = np.count_nonzero(outcomes.frame_missed, axis=1).astype(float)
        if score.key in FREEZE_KEYS:
            shown, rows = np.unique(camera.shown_at(outcomes.last_arrival), False, True, axis=0)
            freezes = [freeze_scores(freezes_of(row, camera.interval))[score.key] for row in shown]
            scores[score.key] = np.array(freezes, float)[rows.ravel()]
        return scores

    def _by_severity(self) -> list[int]:
        return sorted(self._decoded, key=self.severity.__getitem__)

    def _estimated(self) -> Mapping[str, Floats]:
        places, severity = self._by_severity(), self.severity
        scores = {key: values.copy() for key, values in self._rehearsed.items()}
        levels, level_of = np.unique(severity[places], return_inverse=True)
        for key, values in scores.items() if places else ():
            real = np.array([self._decoded[p].scores.get(key, values[p]) for p in places])
            ratios = np.bincount(level_of, (real - values[places]) / severity[places])
            values += severity * np.interp(severity, levels, ratios / np.bincount(level_of))
            values[places] = real
        return scores | (self._percentiles(places) if self._key in _PERCENTILES else {})

    def _percentiles(self, places: list[int]) -> dict[str, Floats]:
        """A trial borrows the frames of the decoded or clean one that is most like it."""
        known = [self._prepared.clean_trial, *(self._decoded[place] for place in places)]
        roots = np.sqrt(self.severity)
        distances = np.abs(roots[:, None] - np.append(0, roots[places]))
        distances[roots > 0, 0] = math.inf
        nearest = distances.argmin(axis=1)
        nearest[places] = range(1, len(known))
        latency = [] if self._latency is None else list(self._latency)
        for trial in np.flatnonzero(nearest) if latency and self._prepared.stages.steered else ():
            latency[trial] = known[nearest[trial]].frame_latency
        psnr = np.array([each.frame_psnr for each in known])[nearest]
        return percentile_scores(list(psnr), latency)


Sample = PlainSample | RehearsedSample


def sample_of(prepared: PreparedLink, setting: Setting, sweep: float, judge: Judge) -> Sample:
    if rehearsal := prepared.rehearsal(judge.seed ^ setting.stage):
        return RehearsedSample(prepared, rehearsal, setting, sweep, judge.score)
    return PlainSample(prepared, judge.seed, setting.stage)
