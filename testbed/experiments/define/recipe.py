"""All that a worker needs to run a point, but for the media's samples."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from testbed.channels.holdout import for_search
from testbed.core.bits.symbol_source import SymbolSource
from testbed.core.cache import LruCache
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel
from testbed.experiments.define.specs import files_of
from testbed.experiments.define.sweep import SEARCHED
from testbed.experiments.search.best import BestSearch, Request
from testbed.experiments.search.budget import Search
from testbed.experiments.search.candidates import modulations
from testbed.experiments.search.live.search import LiveSearch
from testbed.experiments.search.race import for_racing
from testbed.experiments.search.tuning import Tuning, with_chosen
from testbed.link.link import Link
from testbed.link.picture_source import remembering_encodes
from testbed.link.prepared import PreparedLink
from testbed.link.symbols.prepared import PreparedSymbols

_LIVE = ("feedback", "max_delay", "conceal")
"""The further options that the search chooses for a timed link."""
_designs: LruCache[tuple[Mapping[str, Any], list[str]]] = LruCache(1024)


@dataclass(frozen=True)
class Recipe:
    key: str
    link: Link
    media_key: str
    seed: int
    audit: bool
    search: Search | None = None
    tuning: Tuning | None = None
    best: Request | None = None
    design: Channel | None = None
    """The channel that the link is designed for, if not the one that it crosses."""
    design_key: str = ""
    """A key shared by points that differ only in the channel crossed, so they share a search."""
    chosen: Mapping[str, Any] | None = None
    """The keys that the search and tuning chose (with `best`, the options), once known."""

    @property
    def files(self) -> set[Path]:
        candidates = self.best.candidates.components if self.best else ()
        return set(files_of([*vars(self.link.stages).values(), self.design, *candidates]))

    def prepare(self, media: Media) -> "Ready":
        if isinstance(media, SymbolSource):  # it runs trials as a `PreparedLink` does
            return Ready(self, cast(PreparedLink, PreparedSymbols(self.link.stages, media)), {})
        link = self.link.replace(channel=self.design) if self.design else self.link
        chosen, notes = self.chosen, list[str]()
        if chosen is None and self.design:
            chosen, notes = _designs.get(self.design_key, lambda: self._choose(link, media))
        elif chosen is None and self.search and not self.tuning:
            value, prepared = self.search.fit(link, media)
            return Ready(self, prepared, {self.search.key: value})
        elif chosen is None:
            chosen, notes = self._choose(link, media)
        found = {}
        if self.best:
            link = _best_link(link, self.best, chosen)
            found = {"best": chosen, "budget_bpp": self.best.budget.bpp(media, link.stages.channel)}
        else:
            link = with_chosen(link, chosen, self.search)
        with remembering_encodes() if chosen else nullcontext():
            prepared = link.prepare(media)
        if self.design:
            prepared = prepared.over(self.link.stages.channel)
        return Ready(self, prepared, chosen, found=found, notes=notes)

    def _choose(self, link: Link, media: Media) -> tuple[Mapping[str, Any], list[str]]:
        channel = link.stages.channel
        if self.best and link.stages.timed:
            live = LiveSearch(self.best, for_racing(link, self.best.score.key), [channel], media)
            settings = live.links_of(live.run()[0])[0].settings()
            return {name: settings.get(name, "none") for name in (*SEARCHED, *_LIVE)}, live.notes
        if self.best:
            search = BestSearch(self.best, for_racing(link, self.best.score.key), [channel], media)
            (winner,) = search.links_of(search.run()[0])
            iterates = winner.stages.decoder != link.stages.decoder
            options = (*SEARCHED, *["channel"] * (not self.design), *["decoder"] * iterates)
            return {option: winner.settings()[option] for option in options}, search.notes
        if self.tuning:
            return self.tuning.choose(link, media, self.search, self.seed), for_search(channel)[1]
        return {self.search.key: self.search.fit(link, media)[0]} if self.search else {}, []


def _best_link(link: Link, request: Request, chosen: Mapping[str, Any]) -> Link:
    options = {option: request.candidates.built(option, chosen[option]) for option in SEARCHED}
    channels = (each for (each,) in modulations([link.stages.channel]))
    options["channel"] = next(
        (each for each in channels if str(each) == chosen.get("channel")), link.stages.channel
    )
    options["decoder"] = chosen.get("decoder", link.stages.decoder)
    if link.stages.timed:
        options |= {name: None if chosen[name] == "none" else chosen[name] for name in _LIVE}
        options["conceal"] = chosen["conceal"]
    return link.replace(**options)


def chosen_keys(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Rebuild `Recipe.chosen` from the facts of a stored point."""
    if "best" in facts:
        return dict(facts["best"])
    fitted = facts.get("fitted")
    return {**facts.get("tuned", {}), **({fitted["key"]: fitted["value"]} if fitted else {})}


@dataclass
class Ready:
    """A point whose media is encoded and protected."""

    recipe: Recipe
    prepared: PreparedLink
    chosen: Mapping[str, Any]
    warm: bool = False
    """Whether it has run a trial, so that its kernels are loaded."""
    found: Mapping[str, Any] = field(default_factory=dict)
    """Facts from the search for the best link."""
    notes: Sequence[str] = ()

    @property
    def media(self) -> Media:
        return self.prepared.media
