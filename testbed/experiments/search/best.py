"""The search for the best link within a budget: branch and bound, with short races.

A codec's clean score at a size bounds what any link can get from a stream of that size, so most
links are dropped unsent. Each protection's own model says at which size to start.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from testbed.channels.holdout import for_search, traces_of
from testbed.core.components.component import Component, with_keys
from testbed.core.components.registry import Spec
from testbed.core.errors import InputError, PluginError
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, Codec, Construction, Signal
from testbed.core.stages.iteration import Iterates
from testbed.experiments.search.candidates import Candidates, modulations
from testbed.experiments.search.protections import DB_PER_LOG_BITS, CodingScheme
from testbed.experiments.search.race import HOPELESS, Entrant, Goal, Judge, Race
from testbed.experiments.search.rate_curve import RateCurve
from testbed.experiments.search.score import Score, choose_score
from testbed.experiments.search.settings import (
    embedded_link,
    in_long_segments,
    leaves_segment_open,
    sent_over,
    unless_set,
    with_fixed_segments,
)
from testbed.experiments.search.smallest import smallest_budget, smallest_encode
from testbed.experiments.search.threads import NO_THREADS, Threads
from testbed.experiments.search.units import Budget
from testbed.link.link import Link
from testbed.link.picture_source import remembering_encodes
from testbed.link.scores import has_colour

_LARGER = (1, 1.025, 1.06, 1.12, 1.22, 1.4, 1.7, 2.2, 3, 4.5, 7)
_SMALLER = (0.97, 0.93, 0.87, 0.8, 0.7, 0.6, 0.45, 0.3)
"""The sizes to try, over the one that a protection's model likes best."""
_WITH_ITERATION = (1, 1.04, 1.08, 1.12)
"""The same for iterative decoding, which needs less parity."""
_SLACK, _ROUGH_SLACK, _LOOSE_SLACK, _TIGHT_SLACK = 0.012, 0.3, 0.04, 0.004
# In dB, or in as much of another score.
_MILD_FAILURE, _PAST_PEAK, _WORTHWHILE = 8.0, 1.0, 0.02
_EXACT_DB = 100.0
_HEAT_PIXELS, _FINAL_PIXELS = 5e6, 4e7
"""A race's trials hold about so many in all."""


@dataclass(frozen=True)
class Request:
    """What is asked, but for the media and the channel."""

    budget: Budget
    candidates: Candidates
    score: Score
    goal: Goal = "mean"
    seed: int = 0
    unequal: bool = True
    """Whether it may turn a protection's `allocate` to unequal protection."""


@dataclass(eq=False)
class Searcher:
    """What every search is given."""

    _request: Request
    _base: Link
    """It has the options that are not searched."""
    _scoring: Sequence[Channel]
    """These will score the winner."""
    _media: Media
    _listener: Callable[[int, int], None] | None = None

    def __post_init__(self) -> None:
        stand_ins = [for_search(channel) for channel in self._scoring]
        self._channels = [channel for channel, _ in stand_ins]
        self.notes = [line for _, lines in stand_ins for line in lines]
        self._progress = self._listener or (lambda done, total: None)


class BestSearch(Searcher):
    def __post_init__(self) -> None:
        super().__post_init__()
        request, channels = self._request, self._channels
        self._base = self._base.replace(code=request.candidates.codes_for()[0])
        self.race = Race(
            Judge(request.score, request.goal, request.seed),
            heat_trials=int(np.clip(_HEAT_PIXELS / self._pixels, 6, 20)),
            final_trials=int(np.clip(_FINAL_PIXELS / self._pixels / len(channels), 20, 150)),
        )
        self._curves: list[RateCurve] = []
        self._schemes: list[tuple[CodingScheme, float]] = []
        self._refusal = ""
        self._fitted_ahead: dict[CodingScheme, Callable[[], RateCurve]] = {}
        self._tried: dict[str, Entrant | None] = {}

    def run(self, threads: Threads = NO_THREADS) -> list[Entrant]:
        """The best of each codec and protection that was raced, the winner first."""
        codecs = self._request.candidates.codecs_for(self._media)
        steps = len(codecs) + 2
        self.notes += self._request.candidates.unused(self._media)
        with remembering_encodes():
            self._progress(0, steps)
            self._schemes = self._weigh_protections()
            # The first fit of each codec does not depend on the others, so it can be made ahead.
            fits: list[Callable[[], RateCurve]] = [
                partial(self._first_fit, codec) for codec in codecs
            ]
            for place, codec in enumerate(codecs[1:], start=1):
                fits[place] = threads.start(fits[place], self._base.replace(codec=codec))
            for step, (codec, fit) in enumerate(zip(codecs, fits, strict=True), start=1):
                self._progress(step, steps)
                with self._optional(codec):
                    self._try_codec(fit(), NO_THREADS if self._curves else threads)
            if not self.race.entrants:
                raise self._nothing_fits()
            self._progress(steps - 1, steps)
            self._try_codes()
            self._try_iteration()
            ranked = self.race.finish()
        families: dict[tuple[str, str], Entrant] = {}
        for entrant in ranked:
            families.setdefault(entrant.family, entrant)
        return list(families.values())

    def links_of(self, entrant: Entrant) -> list[Link]:
        """Its bits over each of the channels that score it."""
        pairs = zip(
            self._to_score([each.stages.channel for each in entrant.links]),
            entrant.links,
            strict=True,
        )
        with remembering_encodes():
            return [sent_over(channel, link, self._media) for channel, link in pairs]

    def _to_score(self, raced: Sequence[Channel]) -> Sequence[Channel]:
        """The channels of the races, which may have another modulation, unless they stood in."""
        return self._scoring if traces_of(self._scoring[0]) else raced

    def bound(self) -> tuple[float, str] | None:
        """The best score of any codec behind an ideal code for each channel, and that codec."""
        shannon = self._request.budget.unit == "ratio"
        channels, budget = (
            self._to_score(self._schemes[0][0].channels),
            self._schemes[0][0].budget,
        )
        rates = [each.information_rate(shannon) for each in channels]
        if None in rates or any(each.at_code_rate(1.0) is not each for each in channels):
            return None
        sizes = [max(budget * (rate or 0), 1) for rate in rates]
        sizes = [min(sizes)] if self.judge.goal == "worst" else sizes
        curve = max(self._curves, key=lambda each: np.mean([self._hope(each, s, 0) for s in sizes]))
        curve.reach(max(sizes) / self._pixels)
        try:
            with remembering_encodes():
                fitted = [curve.fit(size, _LOOSE_SLACK) or curve.at(0) for size in sizes]
        except InputError:  # a size that the codec's header alone would pass
            return None
        # Past a codec's finest setting, more bits buy nothing.
        reached = (min(size, 1.1 * each.bits) for size, each in zip(sizes, fitted, strict=True))
        merit = float(np.mean([self._hope(curve, size, 0) for size in reached]))
        merit = min(merit, _EXACT_DB) if self.judge.score.in_db else merit
        return float(self.judge.score.merit(merit)), curve.link.stages.codec.name

    @property
    def _pixels(self) -> int:
        return self._media.format.pixels * len(self._media)

    @property
    def judge(self) -> Judge:
        return self.race.judge

    @contextmanager
    def _optional(self, candidate: Component) -> Iterator[None]:
        """A candidate that cannot serve at all is left out, and named."""
        try:
            yield
        except PluginError:
            raise
        except InputError as error:
            self.notes.append(f"The {candidate.kind} '{candidate}' was left out: {error}")

    def _weigh_protections(self) -> list[tuple[CodingScheme, float]]:
        """Each with its best source size, the most promising first. Only the first protection
        tries every modulation."""
        budget, found = self._request.budget, list[tuple[CodingScheme, float]]()
        choices = modulations(self._channels) if budget.unit == "ratio" else [[*self._channels]]
        budget.bpp(self._media, choices[0][0])
        for protection in self._request.candidates.protections_for(choices[0]):
            chosen = []
            with self._optional(protection):
                for design in range(len(self._channels)):
                    options = [
                        CodingScheme.of(
                            self._base.replace(channel=channels[design]),
                            protection,
                            channels,
                            self._media,
                            budget.bpp(self._media, channels[design]),
                        )
                        for channels in choices
                    ]
                    sized = [(each, each.best_source()) for each in options]
                    chosen.append(max(sized, key=lambda pair: pair[0].merit(pair[1])))
            if chosen and chosen[0][0].free:
                choices = list({str(c.channels[0]): [*c.channels] for c, _ in chosen}.values())
            found += chosen
        if not found:
            raise InputError(" ".join(self.notes))
        return sorted(found, key=lambda pair: -pair[0].merit(pair[1]))

    def _first_fit(self, codec: Codec) -> RateCurve:
        """Its curve, with an encode of the size that the most promising protection likes."""
        (scheme, source), *others = self._schemes
        with remembering_encodes():
            if not others and scheme.free and leaves_segment_open(codec, self._media):
                codec = self._with_segment(codec, scheme, source)
            bare = self._base.replace(codec=codec, channel="clean")
            curve = RateCurve(bare, self._media, max(each.bpp for each, _ in self._schemes))
            if codec.output_signal is Signal.EMBEDDED_BITS:
                curve.at(-1)
            else:
                curve.fit(source * (1 + _SLACK / 3), _SLACK)
        return curve

    def _with_segment(self, codec: Codec, scheme: CodingScheme, source: float) -> Codec:
        """With the default segment of a stream of that size, which serves for those near it."""
        long = in_long_segments(codec, self._media, scheme.bpp)
        curve = RateCurve(self._base.replace(codec=long, channel="clean"), self._media, scheme.bpp)
        with suppress(InputError):  # if it does not fit, each size must find its own
            if encode := curve.fit(source * (1 + _SLACK / 3), _SLACK):
                link = scheme.link.replace(codec=with_keys(encode.codec, segment=None))
                size = int(str(link.prepare(self._media).summary["segment"]))
                # Sizes so close score alike, and so may share their encodes and trials.
                alike = 2 * size > long.settings()["segment"]
                return long if alike else with_keys(codec, segment=size)
        return codec

    def _try_codec(self, curve: RateCurve, threads: Threads) -> None:
        """`threads` fit it to the schemes of a set rate meanwhile, in case those are promising."""
        if not self._curves:
            self._calibrate(curve)
        self._curves.append(curve)
        raced = len(self.race.entrants)
        self._fitted_ahead = {
            scheme: threads.start(partial(_loosely_fitted, curve.fork(), source), curve.link)
            for scheme, source in self._schemes
            if not scheme.free
        }
        for scheme, source in self._schemes:
            # Each codec runs once whatever its hopes, so that its gap is known.
            self._scan(curve, scheme, source, forced=len(self.race.entrants) == raced)

    def _calibrate(self, curve: RateCurve) -> None:
        """Settle the score, and what counts as a decibel of it."""
        source = self._schemes[0][1]
        sample = min(curve.encodes, key=lambda encode: abs(encode.bits - source))
        scores = {key: np.array([value]) for key, value in sample.scores.items()}
        score = choose_score(self.judge.score, [(scores, has_colour(self._media))])
        self.race.judge = replace(self.judge, score=score)
        self.notes += score.remarks
        if not score.in_db:
            half = curve.fit(sample.bits / 2, _ROUGH_SLACK) or sample
            rise = abs(self.judge.value(sample.scores) - self.judge.value(half.scores))
            self.race.decibel = rise / (DB_PER_LOG_BITS * math.log(2)) or 1e-3

    def _hope(self, curve: RateCurve, bits: float, optimism: float = 1.0) -> float:
        """The clean score at that size, from the nearest encodes; the further, the more hope."""
        near = sorted(curve.encodes, key=lambda each: abs(math.log(each.bits / bits)))
        merit, slope = self.judge.merit([near[0].scores]), DB_PER_LOG_BITS * self.race.decibel
        if other := next((e for e in near if abs(math.log(e.bits / near[0].bits)) > 0.05), None):
            slope = (self.judge.merit([other.scores]) - merit) / math.log(other.bits / near[0].bits)
        distance = math.log(bits / near[0].bits)
        return merit + max(slope, 0) * distance + optimism * self.race.decibel * abs(distance)

    def _scan(self, curve: RateCurve, scheme: CodingScheme, source: float, forced: bool) -> None:
        def promising(bits: float, careful: bool) -> bool:
            risk = (1 - (scheme.survival(bits) or 0)) * _MILD_FAILURE if careful else 0
            return (
                self._hope(curve, bits) > self.race.lead + (risk + _WORTHWHILE) * self.race.decibel
            )

        cuts = scheme.link.stages.protection.with_budget(scheme.bpp, embedded=True)
        if curve.link.stages.codec.output_signal is Signal.EMBEDDED_BITS and cuts:
            rates = (channel.information_rate() or 1 for channel in scheme.channels)
            most = min(scheme.budget * max(rates), 1.5 * source) if scheme.free else source
            if forced or promising(most, False):
                self._enter(
                    embedded_link(curve.link.stages.codec, scheme, self.judge.score), scheme
                )
            return
        brittle = not curve.encodes[0].graceful
        if not scheme.free:
            if forced or promising(source, brittle):
                self._enter_at_set_rate(curve, scheme, source)
            return
        peak = -math.inf
        for bits in (source * step for step in _LARGER if source * step < scheme.budget):
            if (forced and bits == source) or promising(bits, brittle):
                entrant = self._enter_at(curve, scheme, bits, unequal=bits > 1.05 * source)
                merit = entrant.merit if entrant else -math.inf
                peak = max(peak, merit)
                past_peak = merit <= peak - _PAST_PEAK * self.race.decibel
                if past_peak or not self.race.within(HOPELESS, merit):
                    break
        for bits in (source * step for step in _SMALLER):
            if promising(bits, False):
                self._enter_at(curve, scheme, bits, unequal=False)

    def _enter_at(
        self, curve: RateCurve, scheme: CodingScheme, bits: float, unequal: bool
    ) -> Entrant | None:
        encode = curve.fit(bits * (1 + _SLACK / 3), _SLACK) or curve.at(0)
        link = scheme.link.replace(codec=encode.codec)
        unequal = unequal and self._request.unequal
        if unequal and encode.codec.unmodelled(link.stages.decoder) is None:
            link = link.replace(protection=unless_set(link.stages.protection, allocate="optimal"))
        return self._enter(link, scheme)

    def _enter_at_set_rate(self, curve: RateCurve, scheme: CodingScheme, source: float) -> None:
        """An encode is dear, so the budget's last few per cent are found only if they count."""
        embedded = curve.link.stages.codec.output_signal is Signal.EMBEDDED_BITS
        curve.join(self._fitted_ahead[scheme]())
        near = curve.at(-1) if embedded else curve.fit(source, _LOOSE_SLACK) or curve.at(0)
        own = RateCurve(
            scheme.link.replace(codec=curve.link.stages.codec),
            self._media,
            max(each.bpp for each, _ in self._schemes),
        )
        with self._optional(scheme.link.stages.protection):
            for slack in (_LOOSE_SLACK, _TIGHT_SLACK):
                encode = own.fit(scheme.budget, slack, near.codec)
                entrant = encode and self._enter(scheme.link.replace(codec=encode.codec), scheme)
                if entrant and not self.race.within(_PAST_PEAK, entrant.merit):
                    return

    def _enter(self, link: Link, scheme: CodingScheme) -> Entrant | None:
        """Race it briefly, unless it does not fit."""
        if (name := repr(link)) in self._tried:
            return self._tried[name]
        self._tried[name] = None
        try:
            if len(scheme.channels) > 1 and link.stages.codec.depends_on_channel:
                link = with_fixed_segments(link, self._media)
            links = [link.replace(channel=each) for each in scheme.channels]
            entrant = Entrant(links, [each.prepare(self._media) for each in links])
        except PluginError:
            raise
        except InputError as error:
            self._refusal = str(error)
            return None
        if max(lane.prepared.bits for lane in entrant.lanes) > scheme.budget:
            return None
        self.race.enter(entrant)
        self._tried[name] = entrant
        return entrant

    def _try_codes(self) -> None:
        """The other entropy codes, in the best link that takes one, if it is near the lead."""
        taking = [each for each in self.race.entrants if each.links[0].stages.codec.takes_code]
        best = max(taking, key=lambda each: each.merit, default=None)
        if best is not None and self.race.within(_PAST_PEAK, best.merit):
            for code in self._request.candidates.codes_for()[1:]:
                self._enter_variant(best, code, best.links[0].stages.decoder)

    def _try_iteration(self) -> None:
        """Each code with iterative decoding, in the best link that allows it for each protection.

        A link that fails without iteration may work with it, so its clean score gives the hope.
        """
        if self._base.stages.decoder.name != "auto":  # the user has chosen one
            return
        best: dict[tuple[str, str], Entrant] = {}
        for entrant in sorted(self.race.entrants, key=lambda each: -each.merit):
            stages = entrant.links[0].stages
            if isinstance(stages.codec, Iterates) and stages.protection.takes_prior:
                best.setdefault(entrant.family, entrant)
        for entrant in best.values():
            if self.race.within(_PAST_PEAK, self.judge.merit([entrant.clean])):
                for code in self._request.candidates.codes_to_iterate():
                    for growth in _WITH_ITERATION if self._scheme_of(entrant).free else (1,):
                        tried = self._enter_variant(entrant, code, "iterative", growth)
                        if not (tried and self.race.within(_PAST_PEAK, tried.merit)):
                            break

    def _scheme_of(self, entrant: Entrant) -> CodingScheme:
        stages = entrant.links[0].stages
        return next(
            each
            for each, _ in self._schemes
            if each.channels[0] == stages.channel
            and each.link.stages.protection.name == stages.protection.name
        )

    def _enter_variant(
        self, entrant: Entrant, code: Construction, decoder: Spec, growth: float = 1
    ) -> Entrant | None:
        """With another code and decoder, and a stream of the same size times `growth`."""
        link, scheme = entrant.links[0], self._scheme_of(entrant)
        variant, size = link.replace(code=code, decoder=decoder), float(scheme.budget)
        if variant.stages.decoder.searches:  # the model behind unequal protection does not cover it
            variant = variant.replace(protection=scheme.link.stages.protection)
        sized = variant
        if scheme.free:
            bare = {"protection": "none", "channel": "clean"}
            size = growth * link.replace(**bare).prepare(self._media).bits
            same_header = "map" if variant.stages.decoder.searches else decoder
            sized = variant.replace(decoder=same_header, **bare)
        with self._optional(code):
            if encode := RateCurve(sized, self._media, scheme.bpp).fit(size, _TIGHT_SLACK):
                return self._enter(variant.replace(codec=encode.codec), scheme)
        return None

    def _nothing_fits(self) -> InputError:
        budget, schemes = self._request.budget, [scheme for scheme, _ in self._schemes]
        encodes = (
            smallest_encode(self._base.replace(codec=codec, channel="clean"), schemes[0])
            for codec in self._request.candidates.codecs_for(self._media)
        )
        smallest = min(filter(None, encodes), key=lambda encode: encode.bits, default=None)
        if smallest is None:
            return InputError(" ".join(self.notes))
        if (least := smallest_budget(budget, smallest, schemes)) is None:
            return InputError(f"No candidate serves this link. {self._refusal}".strip())
        return InputError(
            f"No link fits into {budget}. The smallest that does is {least}, with the codec "
            f"'{smallest.codec.name}'."
        )


def _loosely_fitted(curve: RateCurve, bits: float) -> RateCurve:
    if curve.link.stages.codec.output_signal is not Signal.EMBEDDED_BITS:
        with remembering_encodes():
            curve.fit(bits, _LOOSE_SLACK)
    return curve
