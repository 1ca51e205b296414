"""`best`: the winner of the search, confirmed on fresh noise."""

import math
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from testbed.channels.holdout import for_score
from testbed.core import notices
from testbed.core.bounds import count_workers
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.registry import Spec
from testbed.core.errors import InputError, excerpt
from testbed.core.intervals import half_width, unreliable
from testbed.core.pictures.media import Media
from testbed.core.text.notebook import facts_html, table_html
from testbed.experiments.search.best import BestSearch, Request
from testbed.experiments.search.candidates import Candidates, channel_range
from testbed.experiments.search.live.search import LiveSearch
from testbed.experiments.search.protections import least_trace
from testbed.experiments.search.race import Judge, for_racing
from testbed.experiments.search.ranking import lower_is_better
from testbed.experiments.search.score import DEFAULT_RANK, Score
from testbed.experiments.search.threads import Threads, threads_for
from testbed.experiments.search.units import Budget
from testbed.link.link import Link, check_trials
from testbed.link.picture_source import remembering_encodes
from testbed.link.result import Result

_CONFIRMING_PIXELS = 3e7
_SCORE_KEYS = ("score", "score_ci", "score_ci_unreliable", "score_pooled")
_METRIC_OF = {"ms_ssim_y": "ms-ssim"}


class RunnerUp(NamedTuple):
    link: Link
    gap: float
    """How far behind the winner it was in the races."""


@dataclass(frozen=True)
class Best:
    """The best link that `best` found for one still or clip. Scores are in the unit of `rank`.

    Attributes:
        media: The still or clip that was searched for.
        link: The winner. For a range of channels, it has the channel on which it does worst.
        result: That link's result, on noise that the search never met.
        rank: The key of the score that ranks the links.
        score: The winner's score. Over a range of channels, it is the mean or the worst.
        channel_scores: The winner's score on each channel.
        runners_up: The next best links, each with how far behind it was during the search.
        bound: The score with an ideal code at the channel's capacity, if that is known.
        bound_codec: The codec that reaches the bound.
        bound_gap: How far the winner falls short of the bound.
        notes: Notes on anything that was ignored, converted or assumed.
        seed: The seed of the noise in `result`.
        score_ci: Half the width of the 95 % interval of `score`. One noisy trial gives None.
        score_ci_unreliable: Whether too few trials, or rare failures, make that interval doubtful.
        score_pooled: If `rank` is a PSNR, the PSNR of the mean squared error, in which rare
            failures weigh more.
    """

    media: Media
    link: Link
    result: Result
    rank: str
    score: float
    channel_scores: dict[str, float]
    runners_up: list[RunnerUp]
    bound: float | None
    bound_codec: str | None
    bound_gap: float | None
    notes: list[str]
    seed: int
    _choices: dict[str, Any]
    score_ci: float | None = None
    score_ci_unreliable: bool = False
    score_pooled: float | None = None

    def command(self, source: str | None = None, options: Sequence[str] = ()) -> str:
        """Return the `testbed send` command that repeats `result`.

        `source` is the name to give the media, and `options` are further words for the command.
        """
        if source is None:
            source = os.fspath(self.media.paths[0]) if len(self.media.paths) == 1 else "MEDIA"
        run = ["--trials", str(self.result.trials), *["--seed", str(self.seed)] * bool(self.seed)]
        return shlex.join(["testbed", "send", source, *link_flags(self.link), *options, *run])

    def to_dict(self) -> dict[str, Any]:
        """Return the winner's result and the search's, with the keys of `testbed best --json`."""
        described = {"media": self.media.name, "frames": len(self.media), "seed": self.seed}
        result = self.result.to_dict()
        return {
            **self._choices,
            **described,
            **self.link.settings(),
            **result,
            "notes": [*self.notes, *result["notes"]],
            "command": self.command(),
            **{key: getattr(self, key) for key in ("rank", *_SCORE_KEYS, "channel_scores")},
            "runners_up": [{**link.settings(), "gap": gap} for link, gap in self.runners_up],
            "bound": self.bound,
            "bound_codec": self.bound_codec,
            "bound_gap": self.bound_gap,
        }

    def _repr_html_(self) -> str:
        facts = self.to_dict()
        used = (key for key in self.link.settings() if key not in self.link.stages.ignored_options)
        keys = (*used, "bits", "bpp", "trials", *_SCORE_KEYS[1:], "bound", "notes")
        caption = f"The best link found for {self.media.name}: {Score(self.rank).text(self.score)}"
        rivals = [(shlex.join(link_flags(link)), gap) for link, gap in self.runners_up]
        heads = "Runner-up", "Behind, in the races"
        winner = facts_html({key: facts[key] for key in keys}, caption)
        return winner + table_html(rivals, heads) * bool(rivals)


def link_flags(link: Link, without: Sequence[str] = ()) -> list[str]:
    """Those of the command line, less the defaults."""
    flags, usual = [], Link().settings()
    for option, text in link.settings().items():
        if text != usual.get(option) and option not in (*link.stages.ignored_options, *without):
            parts = text.split(" + ") if option in ("channel", "feedback") else [text]
            flags += [word for part in parts for word in (f"--{option.replace('_', '-')}", part)]
    return flags


def best(
    media: Media,
    channel: Spec | Sequence[Spec],
    *,
    bpp: float | str | None = None,
    bytes: int | str | None = None,
    kbps: float | str | None = None,
    ratio: float | str | None = None,
    rank: str = DEFAULT_RANK,
    goal: str = "mean",
    codec: Spec | Sequence[Spec] | None = None,
    protection: Spec | Sequence[Spec] | None = None,
    code: Spec | Sequence[Spec] | None = None,
    metrics: Spec | Sequence[Spec] = "psnr,ssim",
    max_delay: int | None = None,
    trials: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    workers: int | None = None,
    deadline: str | timedelta | None = None,
    feedback: Spec | Sequence[Spec] | None = None,
    standard: bool = False,
) -> Best:
    """Find the link that gives the best picture for a channel and a budget.

    With a deadline or a network, it also searches the packet size, intra refresh and feedback.

    Args:
        media: The still or clip, from `testbed.load`.
        channel: The channel. One key may be a range, as in "awgn:snr=2..10".
        bpp, bytes, kbps, ratio: The budget, which counts headers and parity. Give one of them: bits
            per luma pixel, bytes, kbit/s of a clip, or complex channel symbols per source sample,
            such as "1/16".
        rank: The key of the score that ranks the links.
        goal: Over a range of channels, whether the "mean" or the "worst" score counts.
        codec, protection, code: Try only this component, or only those in this list.
        metrics: The scores to compute, such as "psnr,ssim".
        max_delay: The most frames by which a frame may be held back.
        trials: The number of fresh trials that score the winner. By default it is 20 to 100.
        seed: The seed of the noise.
        progress: A function that is called with the steps done and the steps in all.
        workers: The number of threads, by default one for each core. It does not affect the answer.
        deadline: The time from a frame's capture to its display, such as "150ms".
        feedback: The kinds of feedback that may be used.
        standard: Whether to try only codecs that write a standard stream.
    """
    if not isinstance(media, Media):
        raise InputError(f"best takes media, not {type(media).__name__}: use testbed.load.")
    if (budget := Budget.among(bpp=bpp, bytes=bytes, kbps=kbps, ratio=ratio)) is None:
        raise InputError("Give a budget: bpp, bytes, kbps or ratio.")
    if goal not in ("mean", "worst"):
        raise InputError(f"goal is 'mean' or 'worst', not {excerpt(goal)}.")
    channels = channel_range(channel)
    least = least_trace(media, budget.bpp(media, channels[0]))
    among = Candidates.of(codec, protection, code, feedback, standard=standard)
    timed = bool(among.feedback) or Link(channel=channels[0], deadline=deadline).stages.timed
    held_out = [for_score(each, least, timed) for each in channels]
    channels, notes = [each for each, _ in held_out], [n for _, lines in held_out for n in lines]
    if goal == "worst" and len(channels) == 1:
        notes.append("goal=worst has no effect: it needs a range of channels.")
    if trials is None:
        pixels = media.format.pixels * len(media) * len(channels)
        more = 3 if timed else 1  # late frames and outages make trials differ far more
        trials = more * int(np.clip(_CONFIRMING_PIXELS / pixels, 20, 100))
    check_trials(trials, seed)
    reported = Link(metrics=_with_metric_of(rank, metrics), max_delay=max_delay)
    if timed:
        reported = reported.replace(channel=channels[0], deadline=deadline)
    elif max_delay is not None and len(media) > 1:
        notes.append(
            "max_delay counts the frames that wait to be grouped, and leaves out the time to send "
            "them. To limit the whole delay, give a network and a deadline."
        )
    score = Score(rank, lower_is_better(rank, [reported]))
    request = Request(budget, among, score, goal, seed)  # type: ignore[arg-type]
    with threads_for(media, count_workers(workers)) as (threads, held):
        searcher = LiveSearch if timed else BestSearch
        search = searcher(request, for_racing(reported, rank), channels, held, progress)
        search.notes[:0] = notes
        found = _confirmed(search, search.run(threads), reported, held, trials, threads)
    return replace(found, media=media)


def _with_metric_of(rank: str, metrics: Spec | Sequence[Spec]) -> Spec | Sequence[Spec]:
    name = _METRIC_OF.get(rank, rank.removesuffix("_y"))
    built = Link(metrics=metrics).stages.metrics
    missing = name in BUILTINS["metric"] and all(metric.name != name for metric in built)
    return [*built, name] if missing else built


def _confirmed(
    search: BestSearch | LiveSearch,
    ranked: Sequence[Any],
    reported: Link,
    media: Media,
    trials: int,
    threads: Threads,
) -> Best:
    judge, metrics = search.judge, reported.stages.metrics
    links = [link.replace(metrics=metrics) for link in search.links_of(ranked[0])]
    find_bound = threads.start(search.bound, *(each.links[0] for each in ranked))
    with remembering_encodes():
        prepared = [link.prepare(media) for link in links]
    with notices.progress("Frames received by the winner") as advance:
        results = [each.run(trials if each.noisy else 1, judge.seed, advance) for each in prepared]
    if any(judge.score.trials(result.scores) is None for result in results):
        raise InputError(f"No link has a {judge.score.key}: no frame ever becomes whole.")
    means = [{key: float(each.mean()) for key, each in result.scores.items()} for result in results]
    values = [judge.value(each) for each in means]
    worst = _worst(links, [judge.score.merit(value) for value in values])
    counted = [results[worst]] if judge.goal == "worst" else results
    bound, bound_codec = find_bound() or (None, None)
    return Best(
        media,
        links[worst],
        results[worst],
        judge.score.key,
        float(judge.score.merit(judge.merit(means))),
        {str(link.stages.channel): value for link, value in zip(links, values, strict=True)},
        [
            RunnerUp(
                each.links[worst].replace(metrics=metrics), max(ranked[0].merit - each.merit, 0)
            )
            for each in ranked[1:]
        ],
        bound,
        bound_codec,
        None if bound is None else float(judge.score.merit(bound)) - judge.merit(means),
        list(dict.fromkeys(search.notes)),
        judge.seed,
        prepared[worst].choices,
        *_interval(judge.score, counted),
        _pooled(judge, means),
    )


def _worst(links: Sequence[Link], merits: Sequence[float]) -> int:
    """Enough parity makes the channels tie, and then it is the one that does the most damage."""
    tied = [place for place, merit in enumerate(merits) if merit <= min(merits) + 1e-9]
    channels = [link.stages.channel for link in links]
    return max(tied, key=lambda n: (channels[n].loss_rate, channels[n].bit_error_rate))


def _interval(score: Score, results: Sequence[Result]) -> tuple[float | None, bool]:
    """Of the mean over channels, whose noise is independent; and whether it is doubtful."""
    noisy = [
        values
        for result in results
        if result.noisy and (values := score.trials(result.scores)) is not None
    ]
    widths = [width for values in noisy if (width := half_width(values)) is not None]
    if len(widths) < len(noisy):
        return None, False
    return math.hypot(*widths) / len(results), any(map(unreliable, noisy))


def _pooled(judge: Judge, means: Sequence[Mapping[str, float]]) -> float | None:
    """Over the trials of each channel, and then over the channels as the score is."""
    if not judge.score.pools:
        return None
    key = judge.score.key.removesuffix("_pooled") + "_pooled"
    return replace(judge, score=Score(key)).merit(means)
