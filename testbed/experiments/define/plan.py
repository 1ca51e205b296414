"""Checking a whole experiment, and listing its points."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from testbed.core import notices
from testbed.core.bits.symbol_source import SymbolSource
from testbed.core.components.aliases import terms_in
from testbed.core.components.component import Component, with_keys
from testbed.core.components.duration import Milliseconds
from testbed.core.components.plugins import load_file
from testbed.core.components.registry import build
from testbed.core.errors import InputError, unknown
from testbed.core.pictures.display import BT601
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel
from testbed.experiments.define import specs, symbols
from testbed.experiments.define.axes import arrange, axis_name, choose_x, find_link
from testbed.experiments.define.experiment import (
    MAX_POINTS,
    Experiment,
    blame,
    notes_on_source,
    source_of,
)
from testbed.experiments.define.media import Medium, load_media, notes_of_set
from testbed.experiments.define.outside import read_curves
from testbed.experiments.define.recipe import Recipe
from testbed.experiments.define.sweep import SEARCHED, Choice, sweep
from testbed.experiments.search.best import Request
from testbed.experiments.search.budget import Search, replaced_by_budget
from testbed.experiments.search.candidates import Candidates, modulations
from testbed.experiments.search.link_keys import name_keys
from testbed.experiments.search.ranking import CLIP_SCORES, lower_is_better
from testbed.experiments.search.score import Score
from testbed.experiments.search.tuning import Tuning, races_unasked
from testbed.experiments.store.entry import Entry, PictureSet
from testbed.experiments.store.outside import OutsideCurve
from testbed.experiments.store.stopping import Rule
from testbed.experiments.store.versions import versions
from testbed.link.link import Link
from testbed.link.result import COLOUR_KEYS
from testbed.media.samples import SAMPLES

_NUMBERS = (int, float, Milliseconds)


@dataclass(frozen=True)
class Planned:
    entry: Entry
    recipe: Recipe
    identity: dict[str, Any]
    choice: Choice


@dataclass(frozen=True)
class Plan:
    points: list[Planned]
    media: dict[str, Media]
    """The media, by each recipe's `media_key`."""
    x: str | None
    inputs: list[Path]
    notes: list[str]
    about: dict[str, Any]
    """What the store keeps of the experiment as a whole."""


@dataclass(frozen=True)
class _Setup:
    link: Link
    remarks: list[str]
    candidates: Candidates | None
    tune: dict[str, list[Any]]
    design: Channel | None


def make_plan(experiment: Experiment) -> Plan:
    """Check an experiment as far as is possible without encoding, and list its points."""
    choices = sweep(experiment)
    file = source_of(experiment)
    folder = file.parent if file else Path.cwd()
    with blame(experiment, "plugins"), notices.gathered() as on_plugins:
        plugins = [specs.locate(path, folder) for path in experiment.plugins]
        for path in plugins:
            load_file(path)
    links = [_link(experiment, choice, folder) for choice in choices]
    with blame(experiment, "media"):
        items = symbols.with_block_length(experiment)
        media = load_media(items, experiment.frames, folder, MAX_POINTS // len(choices))
    symbols.check(experiment, media, choices, [setup.link for setup in links])
    with blame(experiment, "rank"):
        lower = lower_is_better(experiment.rank, [setup.link for setup in links])
    with blame(experiment, "versus"):
        labels = dict.fromkeys(choice.label for choice in choices if choice.label)
        for label in (label for pair in experiment.versus for label in pair[:2]):
            if label not in labels:
                raise unknown("label", label, labels)
    points: dict[tuple[object, ...], Planned] = {}
    by_key: dict[str, Media] = {}
    for medium in media:
        for choice, setup in zip(choices, links, strict=True):
            point = _point(experiment, medium, choice, setup, lower, folder)
            by_key[point.recipe.media_key] = medium.media
            name = point.entry.key, choice.label, medium.label, medium.picture_set
            held = points.setdefault(name, point).entry
            held.notes.extend(note for note in point.entry.notes if note not in held.notes)
    entries = [point.entry for point in points.values()]
    for entry in entries:
        entry.notes.extend([*notes_on_source(experiment), *on_plugins, *_idle_keys(experiment)])
    with blame(experiment, "x"):
        x = choose_x(entries, experiment.x)
    directions = _directions([setup.link for setup in links])
    with blame(experiment, "curves"):
        tables = list(dict.fromkeys(specs.locate(path, folder) for path in experiment.curves))
        curves = [
            curve for path in tables for curve in read_curves(path, entries, x, [*directions])
        ]
    with blame(experiment, "anchor"):
        anchor = experiment.anchor and _anchor(experiment.anchor, entries, x, curves)
    inputs = [*([file] if file else []), *plugins, *(p for m in media for p in m.media.paths)]
    inputs += {*tables, *(path for point in points.values() for path in point.recipe.files)}
    about = {
        "title": experiment.title or (file.stem if file else "Experiment"),
        "x": experiment.x,
        "study": experiment.study,
        "rank": [experiment.rank, lower],
        "versus": experiment.versus,
        "curves": [*map(asdict, curves)],
        "anchor": anchor,
        "lower_is_better": [key for key, lowest in directions.items() if lowest],
    }
    notes = [*_notes(entries), *(note for curve in curves for note in curve.notes)]
    return Plan(list(points.values()), by_key, x, inputs, list(dict.fromkeys(notes)), about)


def _idle_keys(experiment: Experiment) -> Iterator[str]:
    least = experiment.min_trials
    if experiment.ci is None and least != Experiment.model_fields["min_trials"].default:
        yield "min_trials has no effect without ci."
    if experiment.ci is not None and least >= experiment.trials:
        yield (
            f"ci has no effect: it is first checked after min_trials={least}, and "
            f"trials={experiment.trials} ends every point by then."
        )


def _directions(links: Sequence[Link]) -> dict[str, bool]:
    """The scores that these links give, and whether each is known to be better when lower."""
    psnrs = [key + form for form in ("", "_pooled") for key in ("psnr_y", *COLOUR_KEYS)]
    metrics = (metric for link in links for metric in link.stages.metrics)
    stated = {metric.result_key: metric.higher_is_better is False for metric in metrics}
    return dict.fromkeys(psnrs, False) | {"mse_y": True} | CLIP_SCORES | stated


def _anchor(
    wanted: str, entries: Sequence[Entry], x: str | None, curves: Sequence[OutsideCurve]
) -> str:
    placed = zip(arrange(entries, x, [None] * len(entries)), entries, strict=True)
    return find_link(wanted, placed, {curve.name: curve.label for curve in curves})


def _notes(entries: Sequence[Entry]) -> Iterator[str]:
    of_sets: dict[PictureSet, list[tuple[str, str]]] = {}
    for entry in entries:
        if entry.picture_set:
            of_sets.setdefault(entry.picture_set, []).extend((entry.media, n) for n in entry.notes)
        else:
            yield from entry.notes
    for whole, notes in of_sets.items():
        yield from notes_of_set(whole, notes)


def media_key(media: Media, link: Link) -> str:
    key = f"{media.digest} {media.format.frame_rate} {media.format.full_range}"
    if media.format.display.known_matrix != BT601:  # the matrix affects psnr_rgb
        key += f" {media.format.display.matrix_name}"
    return f"{key} {media.coded_digest}" if link.stages.codec.file_sent(media) else key


def _link(experiment: Experiment, choice: Choice, folder: Path) -> _Setup:
    options = {}
    for option, spec in choice.options.items():
        with blame(experiment, *choice.places[option]):
            options[option] = specs.resolve(option, spec, folder)
            built = isinstance(options[option], Component) or option == "feedback"
            if not built and not callable(spec):
                # Built alone, so that an error names this option's line.
                Link(**{option: options[option]})
    with blame(experiment, *choice.place):
        link = Link(**options)
        remarks = link.remarks()
        # Links that differ only in what their codec ignores are one link.
        if ignored := options.keys() & link.stages.ignored_options:
            link = Link(**{option: options[option] for option in options.keys() - ignored})
        tune = name_keys(link, choice.tune) if choice.best is None else {}
        tuning = Tuning(tune, Score(experiment.rank))
        remarks += tuning.check(link)
        if choice.budget and choice.best is None:
            bpp = choice.budget.amount if choice.budget.unit == "bpp" else 1.0
            if tuning.hold_to(link, bpp)[1]:
                remarks += replaced_by_budget(link.stages.codec)
        candidates = None if choice.best is None else _candidates(choice, folder)
    if choice.design is None:
        return _Setup(link, remarks, candidates, tune, None)
    with blame(experiment, *choice.places["design"]):
        design = _design(link, build(Channel, specs.resolve("design", choice.design, folder)))
        return _Setup(link, [*remarks, *design.remarks()], candidates, tune, design)


def _design(link: Link, design: Channel) -> Channel:
    """Check the design channel, and fix its modulation so that `best` cannot choose another."""
    channel, protection = link.stages.channel, link.stages.protection
    link.replace(channel=design)
    if protection.settings().get("design"):
        raise InputError(f"'{protection}' has a design of its own. Remove that, or the link's.")
    if design.symbol_bits and channel.symbol_bits and design.symbol_bits != channel.symbol_bits:
        raise InputError(f"The design '{design}' and the channel '{channel}' differ in modulation.")
    if len(modulations([design])) > 1:
        return with_keys(design, modulation=design.settings()["modulation"])
    return design


def _candidates(choice: Choice, folder: Path) -> Candidates:
    if choice.budget is None:
        raise InputError("best needs a budget: bpp, bytes, kbps or ratio.")
    for option in (*(choice.options.keys() & set(SEARCHED)), *["tune"] * bool(choice.tune)):
        raise InputError(
            f"best chooses the codec, its keys, the protection and the code, so this link cannot "
            f'set {option}. To limit it, write best = {{ codec = ["hevc", "avif"] }}.'
        )
    limits = (choice.best or {}).items()
    named = {kind: [specs.resolve(kind, each, folder) for each in v] for kind, v in limits}
    return Candidates.of(*map(named.get, SEARCHED))


def _point(
    experiment: Experiment,
    medium: Medium,
    choice: Choice,
    setup: _Setup,
    lower: bool,
    folder: Path,
) -> Planned:
    link, search, bpp, best, budget = setup.link, None, None, None, choice.budget
    score, design = Score(experiment.rank, lower), setup.design
    if budget:
        with blame(experiment, *choice.place):
            bpp = budget.bpp(medium.media, link.stages.channel)
            if setup.candidates:
                best, bpp = Request(budget, setup.candidates, score, seed=experiment.seed), None
            else:
                link, search = Tuning(setup.tune, score).hold_to(link, bpp)
    designed = link.replace(channel=design) if design else link
    races = setup.tune or (search and races_unasked(designed, medium.media, search))
    tuning = Tuning(setup.tune, score) if races else None
    identity: dict[str, Any] = {
        "link": link.identity(),
        "fitted_to": search and search.bpp,
        "tuned_over": tuning and [{k: [*map(str, v)] for k, v in setup.tune.items()}, score.key],
        "media": media_key(medium.media, link),
        "seed": experiment.seed,
        "audit": experiment.audit,
        "versions": versions(),
    }
    if best:
        among = [each.identity() for each in best.candidates.components]
        free = len(modulations([link.stages.channel]))
        identity["best"] = [repr(best.budget), among, best.score.key, free]
    if design:
        identity["design"] = design.identity()
    key = _hash(identity)
    recipe = Recipe(
        key,
        link,
        media_key(medium.media, link),
        experiment.seed,
        experiment.audit,
        search,
        tuning,
        best,
        design,
        _hash(identity | {"link": identity["link"] | {"channel": None}}) if design else "",
    )
    amount = budget.amount if budget else None
    written, values = _describe(link, search, amount, folder)
    if best:
        written = {option: parts for option, parts in written.items() if option not in SEARCHED}
        values = {name: v for name, v in values.items() if name.partition(".")[0] not in SEARCHED}
    if design:
        written["design"] = [specs.as_written(stage, folder) for stage in specs.stages(design)]
    reads_files = any(
        name.lower() not in SAMPLES
        for key, name in (medium.source or {}).items()
        if key in ("path", "reference")
    )
    entry = Entry(
        key=key,
        label=choice.label,
        media=medium.label,
        media_digest=medium.media.digest,
        media_source=medium.source,
        folder=str(folder) if reads_files or recipe.files or experiment.plugins else "",
        plugins=[path.as_posix() for path in experiment.plugins],
        files=sorted(map(str, {*recipe.files, *(folder / path for path in experiment.plugins)})),
        specs=written,
        values=values,
        budget=amount,
        budget_unit=budget.unit if budget else "bpp",
        budget_bpp=bpp if budget and budget.unit != "bpp" else None,
        seed=experiment.seed,
        rule=Rule(experiment.trials, experiment.ci, experiment.min_trials),
        rate_key=(link.stages.codec.rate_settings(1) or [None])[0],
        notes=[
            *link.stages.remarks_on(replace(medium.media, name=medium.label)),
            *setup.remarks,
            *medium.notes,
        ],
        picture_set=medium.picture_set,
        terms=terms_in(repr([s for s in choice.options.values() if isinstance(s, str | Mapping)])),
    )
    if isinstance(medium.media, SymbolSource):
        entry = symbols.entry_of(entry, medium.media, link, experiment.errors)
    return Planned(entry, recipe, identity, choice)


def _hash(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _describe(
    link: Link, search: Search | None, budget: float | None, folder: Path
) -> tuple[dict[str, list[str]], dict[str, float]]:
    """Return a link's specs and numeric keys, without those that its budget decides."""
    components = link.components()
    filters = link.stages.codec.works_with(link.stages.deblock)
    ignored = [*link.stages.ignored_options, *["deblock"] * (not filters)]
    derived = {"codec": search.key} if search else {"protection": "bpp"} if budget else {}
    written: dict[str, list[str]] = {}
    values: dict[str, float] = {} if budget is None else {"budget": budget}
    for option in (option for option in components if option not in ignored):
        for stage in specs.stages(components[option]):
            written.setdefault(option, []).append(
                specs.as_written(stage, folder, derived.get(option))
            )
            for key, value in stage.keys_in_force().items():
                if type(value) in _NUMBERS and key != derived.get(option):
                    values[axis_name(option, key, values)] = value
    if link.stages.max_delay is not None:
        written["max_delay"], values["max_delay"] = (
            [str(link.stages.max_delay)],
            link.stages.max_delay,
        )
    if link.stages.deadline is not None:
        written["deadline"], values["deadline"] = [str(link.stages.deadline)], link.stages.deadline
    for stage in link.stages.feedback:
        written.setdefault("feedback", []).append(specs.as_written(stage, folder))
        for key, value in stage.settings(defaults=False).items():
            if type(value) in _NUMBERS:
                values[axis_name("feedback", key, values)] = value
    return written | {
        "metrics": [",".join(specs.as_written(m, folder) for m in link.stages.metrics)]
    }, values
