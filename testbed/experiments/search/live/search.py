"""Climbing from the best of each family: parity or none, with each mix of feedback.

Every step is decided by a sample of trials. The leaders then meet again on other noise, since a
link that has won many steps has been lucky too.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.channels.network import networks_of
from testbed.codecs.h264.live_keys import LiveKeys
from testbed.core.errors import InputError, PluginError
from testbed.experiments.search.best import Searcher
from testbed.experiments.search.live.runner import Guess, Runner, beats
from testbed.experiments.search.live.sample import Setting, frame_changes
from testbed.experiments.search.live.space import Choice, Family, Space
from testbed.experiments.search.race import Judge
from testbed.experiments.search.score import choose_score
from testbed.experiments.search.threads import NO_THREADS, Threads
from testbed.link.link import Link
from testbed.link.picture_source import remembering_encodes
from testbed.link.scores import has_colour

_STEP, _FINAL = (2, 5, 12), (8, 16, 32, 64, 128)
"""The trials that a link has decoded after each round of a race: while it climbs, and at last."""
_FINAL_PIXELS = 2e8
"""The final's third and later rounds are run only while its trials hold fewer."""
_REHEARSED_FRAMES, _REHEARSED_BITS = 90_000, 5e9
"""The most that a link's rehearsals hold while it climbs."""
_REHEARSALS, _FINAL_FACTOR = (50, 3000), 3
"""The least and the most that this comes to, and the factor on it in the final."""
_FINALISTS, _RUNNERS_UP = 3, 6
_FAR_DB, _HOPELESS_DB, _CLOSE_DB = 3.0, 1.5, 0.8
"""By how much a single repair, a mix, and a finalist may trail the leader."""
_WORTH_A_PASS_DB = 0.2
_LEAST_SLOPE = 4.0
"""In dB, for each factor of e in a codec's bits."""


class LiveSearch(Searcher):
    def __post_init__(self) -> None:
        request, base, channels, media = self._request, self._base, self._scoring, self._media
        if len(media) == 1:
            raise InputError(
                f"best searches a network, a deadline or feedback for a clip, and {media.name} is "
                "a still. Leave them out."
            )
        for channel in channels:  # refuses a deadline or feedback that no link could have
            base.replace(channel=channel, feedback=request.candidates.feedback)
        super().__post_init__()
        self._space = Space(base, request.candidates, channels, media)
        pixels = media.format.pixels * len(media)
        self._bits = request.budget.bpp(media, channels[0]) * pixels + 1e-6
        affordable = min(_REHEARSED_FRAMES / len(media), _REHEARSED_BITS / self._bits)
        rehearsals = int(np.clip(affordable, *_REHEARSALS))
        self._climbing = Setting(rehearsals, frame_changes(media), stage=0)
        self._last = Setting(_FINAL_FACTOR * rehearsals, self._climbing.changes, stage=1)
        most = max(_FINAL_PIXELS / pixels / len(channels), _FINAL[1])
        self._final_rounds = [decodes for decodes in _FINAL if decodes <= most]
        self.judge = Judge(request.score, request.goal, request.seed)
        self.notes += [*request.candidates.unused(media), *self._space.remarks]
        self._guesses: dict[Choice, Guess | None] = {}
        """What each link that was tried needed to meet its bits; None if it could not."""
        self._runners: dict[Family, Runner] = {}
        self._best: dict[Family, Choice] = {}
        self._refusal = InputError()

    def run(self, threads: Threads = NO_THREADS) -> list[Runner]:
        """The best of each family that was tried, the winner first."""
        codecs = self._space.codecs
        with remembering_encodes():
            for step, codec in enumerate(codecs):
                self._progress(step, len(codecs) + 1)
                families = self._space.families(codec)
                (self._try_later if self._best else self._try_first)(families)
                if not any(family in self._best for family in families):
                    self.notes.append(f"The codec '{codec}' was left out: {self._refusal}")
            if not self._best:
                raise InputError(f"No candidate serves this link. {self._refusal}")
            self._progress(len(codecs), len(codecs) + 1)
            ranked = self._final()
        self.notes += self._remarks(ranked[0])
        return ranked

    def links_of(self, runner: Runner) -> list[Link]:
        return [runner.links[0].replace(channel=channel) for channel in self._scoring]

    def bound(self) -> None:
        """Shannon's holds for codes of any delay, and so says nothing here."""

    def _try_first(self, families: Sequence[Family]) -> None:
        """Each single repair climbs just as it would if the user had confined the search to it.
        So a wider search can lose to a narrower one only in the final."""
        singles = [family for family in families if family.single]
        resends = any(family.feedback for family in singles)
        for family in singles:
            self._challenge(self._space.like(None, family))
            self._walk(family, "rate", "span")
            if not (family.repairs or resends):  # frequent intra frames may beat any parity
                self._walk(family, "gop")
        for choice in self._leaders():
            self._climb(choice.family, _FAR_DB if choice.family.repairs or not resends else 0)
        for family in (f for f in families if not (f.single or f.steered)):
            # Light parity that resending backs up, and heavy parity, lie on different hills.
            resending = (c for c in self._leaders() if c.family.feedback == family.feedback)
            self._challenge(self._space.like(next(resending, None), family))
            self._walk(family, "rate")
            self._climb(family, _HOPELESS_DB)
            if self._seed(family):
                self._climb(family, _HOPELESS_DB)
        self._try_costly([family for family in families if family.steered], _CLOSE_DB)

    def _try_later(self, families: Sequence[Family]) -> None:
        """What the first codec has found of the channel holds for the others."""
        leader, tried = self._leaders()[0].family, {family.feedback for family in self._best}
        like = [family for family in families if family[1:] == leader[1:]]
        # Only a feedback that no codec so far could take is tried afresh.
        new = [f for f in families if f.feedback not in tried and f.repairs < 3]
        self._try_costly(like + new, 0)

    def _try_costly(self, families: Sequence[Family], within_db: float) -> None:
        """Each gets settings that have done well, and only the best of them climbs."""
        for family in families:
            self._seed(family)
        if choice := next((c for c in self._leaders() if c.family in families), None):
            self._climb(choice.family, within_db, passes=1)

    def _seed(self, family: Family) -> bool:
        """With the settings of the best link that has the most in common with it."""

        def likeness(other: Choice) -> tuple[bool, int]:
            unlike = set(map(repr, other.family.feedback)) - set(map(repr, family.feedback))
            return other.family.protection == family.protection, -len(unlike)

        others = (choice for choice in self._leaders() if choice.family != family)
        return self._challenge(self._space.like(max(others, key=likeness, default=None), family))

    def _climb(self, family: Family, within_db: float, passes: int = 2) -> None:
        """Unless it trails by more. A ladder is walked again only if much has changed since."""
        if family not in self._best or self._trails(family, within_db):
            return
        walked: dict[str, tuple[float, float]] = {}
        for name in [*self._space.ladders(family)] * passes:
            gains = np.subtract(self._runners[family].order, walked.get(name, -math.inf))
            if not (gains < _WORTH_A_PASS_DB).all():
                self._walk(family, name)
                walked[name] = self._runners[family].order

    def _walk(self, family: Family, *names: str) -> None:
        """Along each ladder, for as long as that pays."""
        for name in (n for n in names if family in self._best and n in self._space.ladders(family)):
            start = self._best[family]
            for direction in (1, -1):
                # Frames fill whole packets, so a size may do well beyond one that does not.
                patience = 1 if name == "packet" else 0
                for choice in self._space.steps(start, name, direction):
                    if self._too_few_bits(choice):
                        break
                    if not self._challenge(choice) and (patience := patience - 1) < 0:
                        break
                if self._best[family] != start:
                    break

    def _too_few_bits(self, choice: Choice) -> bool:
        """Whether it leaves its codec so much less that even a clean channel would not do."""
        held, runner = self._best[choice.family], self._runners[choice.family]
        change = math.log(self._source_share(choice) / self._source_share(held))
        return change < 0 and runner.ceiling(self.judge) + _LEAST_SLOPE * change < runner.merit

    def _source_share(self, choice: Choice) -> float:
        return choice.share * (choice.rate if "rate" in self._space.ladders(choice.family) else 1)

    def _challenge(self, choice: Choice) -> bool:
        """Whether it takes over as the best of its family. One that has lost is not tried again."""
        if choice in self._guesses:
            return False
        runner = self._fitted(choice, self._guess(choice), exact=False)
        self._guesses[choice] = runner.found if runner else None
        held = self._runners.get(choice.family)
        if runner is None or (held and runner.ceiling(self.judge) <= held.merit):
            return False
        self._start(runner, choice, self._climbing, _STEP[0])
        if runner.misfit and (again := self._fitted(choice, runner.found, exact=False)):
            self._start(runner := again, choice, self._climbing, _STEP[0])
        self._guesses[choice] = runner.found
        if not self._best:
            self._settle_score(runner)
        if held and not beats(runner, held, self.judge, _STEP):
            return False
        runner.run_to(_STEP[1], self.judge)
        self._best[choice.family], self._runners[choice.family] = choice, runner
        return True

    def _start(self, runner: Runner, choice: Choice, setting: Setting, decodes: int) -> None:
        sweep = choice.gop if choice.sweeps else math.inf
        runner.start(self.judge, setting, sweep, decodes)

    def _settle_score(self, runner: Runner) -> None:
        if self.judge.score.in_db:
            seen = runner.samples[0].scores, has_colour(self._media)
            self.judge = replace(self.judge, score=choose_score(self.judge.score, [seen]))
            self.notes += self.judge.score.remarks

    def _fitted(self, choice: Choice, guess: Guess, exact: bool) -> Runner | None:
        try:
            link, bits = self._space.link(choice), self._bits * choice.share
            return Runner(link, self._channels, self._media, bits, guess, exact)
        except PluginError:
            raise
        except InputError as error:
            self._refusal = error
            return None

    def _guess(self, choice: Choice) -> Guess:
        """From the link that is most like this one."""

        def likeness(other: Choice) -> tuple[bool, int]:
            same = (value == vars(other)[name] for name, value in vars(choice).items())
            return other.family == choice.family, sum(same)

        codec = choice.family.codec
        in_kbps = isinstance(codec, LiveKeys)
        known = {
            c: guess for c, guess in self._guesses.items() if guess and c.family.codec == codec
        }
        others = [c for c in known if c.family == choice.family or not choice.family.single]
        if other := max(others, key=likeness, default=None):
            setting, inflation = known[other]
            scale = self._source_share(choice) / self._source_share(other) if in_kbps else 1
            return Guess(setting and setting * scale, inflation if choice.family.feedback else 1)
        milliseconds = float(1000 * len(self._media) / self._media.format.frame_rate)
        return Guess(
            0.85 * self._source_share(choice) * self._bits / milliseconds if in_kbps else None
        )

    def _leaders(self) -> list[Choice]:
        return sorted(
            self._best.values(), key=lambda choice: self._runners[choice.family].order, reverse=True
        )

    def _trails(self, family: Family, decibels: float) -> bool:
        """By a score that is not in dB, it must be no better, and trail by the PSNR."""
        lead, own = max(runner.order for runner in self._runners.values()), self._runners[family]
        place = 0 if self.judge.score.in_db else 1
        return own.order[place] < lead[place] - decibels

    def _final(self) -> list[Runner]:
        leaders, finalists = self._leaders(), list[Runner]()
        close = [c for c in leaders[:_FINALISTS] if not self._trails(c.family, _CLOSE_DB)]
        for choice in leaders:
            if (choice in close or not finalists) and (runner := self._finalist(choice)):
                ahead = finalists and beats(runner, finalists[0], self.judge, self._final_rounds)
                finalists.insert(0 if ahead else len(finalists), runner)
        if not finalists:
            raise self._refusal
        # These met other trials, so their gaps count from the link that led the climb.
        shift = finalists[0].merit - self._runners[leaders[0].family].merit
        rest = [self._runners[choice.family] for choice in leaders if choice not in close]
        for runner in rest:
            runner.merit += shift
        rest = sorted([*finalists[1:], *rest], key=lambda each: each.merit, reverse=True)
        return [finalists[0], *rest[:_RUNNERS_UP]]

    def _finalist(self, choice: Choice) -> Runner | None:
        """Held to the budget exactly, and on noise that it has not met."""
        if runner := self._fitted(choice, self._runners[choice.family].found, exact=True):
            self._start(runner, choice, self._last, _FINAL[0])
        return runner

    def _remarks(self, winner: Runner) -> list[str]:
        lines, stages = [], winner.links[0].stages
        if any(n.trace and n.start != "random" for n in networks_of(stages.channel)):
            lines.append(
                "The search and the score meet the same stretch of the network's trace, which "
                "flatters the answer. Give the network start=random."
            )
        if stages.codec.name == "hevc":
            lines.append(
                "The score of hevc rests on our concealment, since FFmpeg's decoder has none for "
                "HEVC. For a stock receiver, confine the search to the codec h264."
            )
        return lines
