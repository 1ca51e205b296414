"""Giving a link its own best settings, chosen on noise that no reported trial meets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from testbed.channels.holdout import for_search
from testbed.core.components.component import with_keys
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.experiments.search.best import BestSearch, Request
from testbed.experiments.search.budget import Search, hold_to
from testbed.experiments.search.candidates import Candidates
from testbed.experiments.search.link_keys import Keys, option_and_key, with_link_keys
from testbed.experiments.search.live.space import RATES
from testbed.experiments.search.race import for_racing
from testbed.experiments.search.score import Score
from testbed.experiments.search.settings import in_long_segments, opening, searches_segment
from testbed.experiments.search.units import Budget
from testbed.experiments.search.variants import VariantRace, pilot_trials
from testbed.link.link import Link
from testbed.link.picture_source import remembering_encodes

MOST_CANDIDATES = 64


def races_unasked(link: Link, media: Media, search: Search) -> bool:
    """Whether a budget leaves a choice that only trials can make: the split between source and
    parity, or the size of the segments on a channel that does damage."""
    open_segment = searches_segment(link, media)
    if link.stages.timed:
        return _rate_is_open(link)
    return search.split or (open_segment and link.stages.channel.at_code_rate(1.0).noisy)


def _rate_is_open(link: Link) -> bool:
    return link.stages.protection.with_budget(1, embedded=False) is not None


@dataclass(frozen=True)
class Tuning:
    """Values to try for some of a link's `Keys`. With none, it does what `races_unasked` says."""

    values: Mapping[str, Sequence[Any]]
    score: Score

    @property
    def candidates(self) -> list[Keys]:
        return [
            dict(zip(self.values, each, strict=True)) for each in product(*self.values.values())
        ]

    def check(self, link: Link) -> list[str]:
        """Refuses a mistake. Gives a line for each key that is tuned, and was given a value too."""
        if not 0 < math.prod(map(len, self.values.values())) <= MOST_CANDIDATES:
            raise InputError(f"tune needs 1 to {MOST_CANDIDATES} combinations of values.")
        for keys in self.candidates:
            with_link_keys(link, keys)
        return [
            f"tune decides {key}, so the value that the {option} '{stage.name}' was given is not "
            "used."
            for option, key in map(option_and_key, self.values)
            if key in (stage := link.components()[option]).model_fields_set
        ]

    def hold_to(self, link: Link, bpp: float) -> tuple[Link, Search | None]:
        """As `budget.hold_to`, where a key that is tuned counts as given."""
        own = link.stages.protection
        keys = {n: v for n, v in self.candidates[0].items() if option_and_key(n)[0] != "codec"}
        held, search = hold_to(with_link_keys(link, keys), bpp)
        if search and search.key in self.values and not search.split:
            raise InputError(f"The budget decides {search.key}, so it cannot be tuned.")
        if search and search.key in self.values:
            return link.replace(protection=own.with_budget(bpp, False)), None
        if keys:
            held = held.replace(protection=own if search else with_keys(own, bpp=bpp))
        return held, search

    def choose(self, link: Link, media: Media, search: Search | None, seed: int) -> dict[str, Any]:
        """The best keys, with what the search found. A candidate that cannot fit drops out."""
        link = for_racing(link, self.score.key)
        if search and link.stages.timed and not self.values:
            return replace(self, values={"protection.rate": RATES}).choose(
                link, media, search, seed
            )
        with remembering_encodes():
            if search and search.split:
                return self._split(link, media, search, seed)
            stand_in, _ = for_search(link.stages.channel)
            raced = media if self.values else opening(link.stages.codec, media)
            race = VariantRace(link.replace(channel=stand_in), raced, search, self.score, seed)
            winner = race.best_of(self.candidates) if self.values else race.best_segment()
            if search is None:
                return dict(winner)
            return {**winner, search.key: search.fit(with_link_keys(link, winner), media)[0]}

    def _split(self, link: Link, media: Media, search: Search, seed: int) -> dict[str, Any]:
        """This is the search for the best link, among this link's variants alone."""
        variants = [with_link_keys(link, keys).stages for keys in self.candidates]
        own = [each.codec for each in variants]
        long = [
            in_long_segments(codec, media, search.bpp)
            for codec in own
            if searches_segment(link.replace(codec=codec), media)
        ]
        codecs = {repr(codec): codec for codec in (*long, *own)}
        protections = {repr(each.protection): each.protection for each in variants}
        among = Candidates((*codecs.values(),), (*protections.values(),), (link.stages.code,))
        request = Request(Budget(search.bpp), among, self.score, seed=seed, unequal=False)
        splits = BestSearch(request, link.replace(protection="none"), [link.stages.channel], media)
        splits.race.heat_trials, splits.race.final_trials = pilot_trials(media, least=4)
        splits.run()
        winner = splits.race.surest().links[0].stages
        tuned = [option_and_key(name) for name in self.values]
        keys = next(
            keys
            for keys, stages in zip(self.candidates, variants, strict=True)
            if all(
                getattr(getattr(stages, o), k) == getattr(getattr(winner, o), k) for o, k in tuned
            )
        )
        found = winner.codec.settings()
        if searches_segment(link, media) and found["segment"]:
            keys = {"segment": found["segment"], **keys}
        return {**keys, search.key: found[search.key]}


def with_chosen(link: Link, chosen: Keys, search: Search | None) -> Link:
    """The link that a search or a tuning chose."""
    link = with_link_keys(link, chosen)
    return search.apply(link, chosen[search.key]) if search else link
