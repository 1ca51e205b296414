"""What differs when an experiment's media are sources of symbols."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from testbed.core.bits.symbol_source import SymbolSource, names_symbols
from testbed.core.errors import InputError
from testbed.experiments.define.experiment import Experiment, blame
from testbed.experiments.define.media import Medium
from testbed.experiments.define.sweep import Choice
from testbed.experiments.store.entry import Entry
from testbed.link.link import Link, check_for_symbols
from testbed.link.stages import SYMBOL_OPTIONS

_FOR_SYMBOLS = ("symbols", "errors")
_FOR_PICTURES = ("ci", "predict", "study", "curves", "anchor", "versus", "rank", "metrics")


def with_block_length(experiment: Experiment) -> list[Any]:
    """Return the experiment's media, giving `symbols` to each source that lacks its own."""

    def given(item: Any) -> Any:
        table = dict(item) if isinstance(item, Mapping) else {"path": item}
        if experiment.symbols is None or not names_symbols(table.get("path")):
            return item
        return {"symbols": experiment.symbols, **table}

    return [*map(given, experiment.media)]


def check(
    experiment: Experiment,
    media: Sequence[Medium],
    choices: Sequence[Choice],
    links: Sequence[Link],
) -> None:
    """Refuse the keys that are for the other kind of source."""
    sources = [medium.media for medium in media if isinstance(medium.media, SymbolSource)]
    if sources and (len(sources) < len(media) or any(medium.picture_set for medium in media)):
        with blame(experiment, "media"):
            raise InputError(
                "Sources of symbols cannot join pictures or sets: they have no score in common. "
                "Give them an experiment of their own."
            )
    for key in _FOR_PICTURES if sources else _FOR_SYMBOLS:
        if getattr(experiment, key) != Experiment.model_fields[key].default:
            with blame(experiment, key):
                raise InputError(_misplaced(key))
    for choice, link in zip(choices, links, strict=True) if sources else ():
        with blame(experiment, *choice.place):
            if choice.budget or choice.tune or choice.best is not None or choice.design:
                raise InputError(
                    "Budgets, tune, best and design are for pictures. To compare codes for symbols "
                    "at equal energy, give the channel an ebn0."
                )
            check_for_symbols(link)


def _misplaced(key: str) -> str:
    if key in _FOR_SYMBOLS:
        return f"{key} is for a source of symbols: english, or a CSV file of probabilities."
    if key == "ci":
        return "ci is in dB of PSNR. For symbols, errors = 100 stops a point at 100 wrong blocks."
    return f"{key} is for pictures. Symbols are scored by their error rates, ser and fer."


def entry_of(entry: Entry, source: SymbolSource, link: Link, errors: int | None) -> Entry:
    """Return the entry without the stages and notes that apply only to pictures."""
    return replace(
        entry,
        specs={option: parts for option, parts in entry.specs.items() if option in SYMBOL_OPTIONS},
        values={
            name: value
            for name, value in entry.values.items()
            if name.partition(".")[0].rstrip("0123456789") in SYMBOL_OPTIONS
        },
        rule=replace(entry.rule, errors=errors),
        rate_key=None,
        notes=link.stages.remarks_on_symbols(replace(source, name=entry.media)),
        symbols=source.symbols,
    )
