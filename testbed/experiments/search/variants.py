"""Racing the variants of one link."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from testbed.codecs.dct.codec import Dct
from testbed.core.errors import InputError, PluginError
from testbed.core.pictures.media import Media
from testbed.experiments.search.budget import Search
from testbed.experiments.search.link_keys import Keys, with_link_keys
from testbed.experiments.search.race import Entrant, Judge, Race
from testbed.experiments.search.score import Score, choose_score
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink
from testbed.link.scores import has_colour

_PILOT_PIXELS = 2.1e6
"""A heat holds about so many in all, since a small picture's trials vary more and cost less."""
_SEGMENTS = sorted({1, *(size << octave for size in (2, 3) for octave in range(24))})
_MOST_STEPS, _SHORT = 5, 4
_LEVEL = 0.2
"""In dB: segments that trail by less may still lead on to better ones."""
_DECISIVE, _ENOUGH_TRIALS = 1.0, 8
"""A lead of so many dB, over so many trials, needs no final."""
_LARGEST_PACKET_BITS = 8 * 1400


def pilot_trials(media: Media, least: int = 8) -> tuple[int, int]:
    """For a heat, and for the final."""
    heat = int(np.clip(_PILOT_PIXELS / media.format.pixels / len(media), least, 40))
    return heat, 4 * heat


class VariantRace:
    """A race among a link's variants, each of them fitted to the budget if there is one."""

    def __init__(
        self, link: Link, media: Media, search: Search | None, score: Score, seed: int
    ) -> None:
        self._link, self._media, self._search = link, media, search
        self._race = Race(Judge(score, "mean", seed), *pilot_trials(media))
        self._field: dict[Entrant, Keys] = {}
        self._refusal = InputError()

    def best_of(self, candidates: Sequence[Keys]) -> Keys:
        for keys in candidates:
            self._enter(keys)
        return self._winner()

    def best_segment(self) -> Keys:
        """It starts at the codec's default, and steps each way for as long as that pays."""
        race, clip = self._race, len(self._media) > 1
        try:
            assumed = self._with_default_segment()
        except InputError:
            if clip:  # all of it may still fit, where its opening does not
                return {}
            raise
        # Nobody asked for this search, so a large picture must not wait long for it.
        race.heat_trials, race.final_trials = pilot_trials(self._media, least=2)
        default = int(str(assumed.summary["segment"]))
        longest = cast(Dct, self._link.stages.codec).cells(self._media)
        if self._link.stages.channel.loss_rate:
            # A segment may be a packet. Longer ones are lost no more often, but must fit a network.
            longest = min(longest, max(default, longest * _LARGEST_PACKET_BITS // assumed.bits))
        # The sizes are the same for every channel, so that the points of a sweep share their fits.
        sizes = [*(size for size in _SEGMENTS if size < longest), longest]
        # A clip's default is a row whatever the channel, which is far too long for bit errors.
        for guess in (default, _SHORT)[: 1 + clip]:
            self._enter({"segment": min(sizes, key=lambda size: abs(math.log(size / guess)))})
        leader = max(self._field, key=lambda each: each.merit, default=None)
        first = self._field[leader]["segment"] if leader else default
        start = min(range(len(sizes)), key=lambda n: abs(math.log(sizes[n] / first)))
        for step in (-1, 1):
            for count in range(1, _MOST_STEPS + 1):
                place = min(max(start + count * step, 0), len(sizes) - 1)
                entrant = self._enter({"segment": sizes[place]})
                if entrant is None or not race.within(_LEVEL, entrant.merit):
                    break
        return self._winner()

    def _with_default_segment(self) -> PreparedLink:
        """At about the quality that fits, so that the model is asked only once."""
        assert self._search is not None
        try:
            value, _ = self._search.fit(with_link_keys(self._link, {"segment": 8}), self._media)
        except InputError:  # only longer segments fit
            return self._prepare(self._link)
        return self._search.apply(self._link, value).prepare(self._media)

    def _prepare(self, link: Link) -> PreparedLink:
        return self._search.fit(link, self._media)[1] if self._search else link.prepare(self._media)

    def _enter(self, keys: Keys) -> Entrant | None:
        if entered := [each for each, own in self._field.items() if own == keys]:
            return entered[0]
        link, race = with_link_keys(self._link, keys), self._race
        try:
            entrant = Entrant([link], [self._prepare(link)])
        except PluginError:
            raise
        except InputError as error:
            self._refusal = error
            return None
        clean = {key: np.array([value]) for key, value in entrant.clean.items()}
        score = choose_score(race.judge.score, [(clean, has_colour(self._media))])
        if score.key != race.judge.score.key:
            race.judge = replace(race.judge, score=score)
            for earlier in self._field:
                earlier.run_to(0, race.judge)
        # Nothing says how large a gap in another score is, so none is taken as hopeless.
        race.decibel = 1.0 if score.in_db else math.inf
        race.enter(entrant)
        self._field[entrant] = keys
        return entrant

    def _winner(self) -> Keys:
        if not self._field:
            raise self._refusal
        leader, *others = sorted(self._field, key=lambda each: -each.merit)
        # A final looks for rare failures, which matter little where every trial is damaged.
        routine = len(leader.lanes[0].damaged) == leader.lanes[0].trials >= _ENOUGH_TRIALS
        if routine and not any(self._race.within(_DECISIVE, each.merit) for each in others):
            return self._field[leader]
        return self._field[self._race.finish()[0]]
