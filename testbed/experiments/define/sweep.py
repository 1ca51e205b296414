"""Expanding an experiment's tables into links. Every list is swept."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from testbed.core.errors import InputError, excerpt, unknown
from testbed.experiments.define.experiment import MAX_POINTS, SWEPT, Experiment, as_list, blame
from testbed.experiments.define.specs import link_options
from testbed.experiments.define.toml_text import Place
from testbed.experiments.search.units import UNITS, Budget

SEARCHED = ("codec", "protection", "code")


@dataclass(frozen=True)
class Choice:
    """One link of a sweep, not yet checked."""

    label: str
    budget: Budget | None
    options: dict[str, Any]
    place: Place
    """The place of this link's table in the experiment."""
    places: dict[str, Place]
    """Where each option was set."""
    tune: dict[str, list[Any]]
    """Keys of the codec or the protection, with the values among which to find the best."""
    best: dict[str, list[Any]] | None
    """Limits on the candidates if the whole link is to be searched for, or else None."""
    design: Any = None
    """The channel that the link is designed for, if not its own."""


@dataclass(frozen=True)
class _Lists:
    """A wrapper for lists that must not be swept."""

    values: dict[str, list[Any]]


def sweep(experiment: Experiment) -> list[Choice]:
    """List the links, the last option varying fastest. Too large a sweep is refused first."""
    tables = list(_tables(experiment))
    size = len(experiment.media) * sum(_count(table) for table, _, _ in tables)
    if size > MAX_POINTS:
        many = f"{size:,}" if size < 10**40 else excerpt(size)
        raise InputError(
            f"The sweep has {many} points, and the limit is {MAX_POINTS:,}. Shorten its lists, "
            "or split it into experiments and merge their results."
        )
    return [choice for table in tables for choice in _choices(experiment, *table)]


def _tables(experiment: Experiment) -> Iterator[tuple[dict[str, Any], Place, dict[str, Place]]]:
    common: dict[str, Any] = {u: getattr(experiment, u) for u in UNITS if getattr(experiment, u)}
    if experiment.metrics is not None:
        common["metrics"] = experiment.metrics
    places: dict[str, Place] = {key: (key,) for key in common}
    places |= {key: ("link", key) for key in experiment.link}
    for number, own in enumerate(experiment.links or [{}]):
        place: Place = ("links", number) if experiment.links else ("link",)
        table: dict[str, Any] = {}
        for level in (common, experiment.link, own):
            replaced = UNITS if level.keys() & UNITS.keys() else ()
            table = {
                key: value for key, value in table.items() if key not in replaced or key in level
            } | level
        table_places = places | {key: (*place, key) for key in own}
        for key, value in table.items():
            with blame(experiment, *table_places[key]):
                _check_key(key)
                if key == "metrics" and isinstance(value, SWEPT) and _count(value) < 100:
                    table[key] = [list(value)]  # one choice, not a sweep
                elif key == "label" and not isinstance(value, str | int | float):
                    raise InputError("A label is one piece of text.")
                elif key == "tune":
                    table[key] = _tuned(value)
                elif key == "best":
                    table[key] = _limits(value)
                elif not _count(value):
                    raise InputError("An empty list leaves nothing to run.")
        yield table, place, table_places


def _tuned(value: object) -> _Lists:
    """Read `tune`, flattening the nested table that TOML makes of `protection.rate = […]`."""
    if not isinstance(value, Mapping):
        raise InputError("tune is a table of lists: { segment = [4, 16] }.")
    lists: dict[str, list[Any]] = {}
    for name, each in value.items():
        if name in link_options() and isinstance(each, Mapping):
            lists |= {f"{name}.{key}": as_list(values) for key, values in each.items()}
        else:
            lists[str(name)] = as_list(each)
    return _Lists(lists)


def _limits(value: object) -> _Lists | None:
    if isinstance(value, bool):
        return _Lists({}) if value else None
    if not isinstance(value, Mapping):
        raise InputError('best is true, or a table of lists: { codec = ["hevc", "avif"] }.')
    for key in value.keys() - set(SEARCHED):
        raise unknown("key", str(key), SEARCHED)
    return _Lists(
        {
            key: [each for item in as_list(listed) for each in _alternatives(item)]
            for key, listed in value.items()
        }
    )


def _check_key(key: str) -> None:
    known = [*link_options(), "label", *UNITS, "tune", "best", "design"]
    if key in known:
        return
    if key in Experiment.model_fields:
        raise InputError(f"'{key}' belongs at the top of the experiment, above its tables.")
    raise unknown("key", str(key), known)


def _choices(
    experiment: Experiment, table: dict[str, Any], place: Place, places: dict[str, Place]
) -> Iterator[Choice]:
    for options in _alternatives(table):
        label = str(options.pop("label", ""))
        amounts = {unit: options.pop(unit) for unit in UNITS if unit in options}
        with blame(experiment, *places.get(next(reversed(amounts), ""), place)):
            budget = Budget.among(**amounts)
        for key in ("channel", "design"):
            if isinstance(channel := options.get(key), dict) and "chain" in channel:
                with blame(experiment, *places[key]):
                    if len(channel) > 1:
                        raise InputError("A table with a 'chain' holds nothing else.")
                options[key] = channel["chain"]
        tune = options.pop("tune", _Lists({})).values
        best, design = options.pop("best", None), options.pop("design", None)
        label = label or "best" * bool(best)
        yield Choice(label, budget, options, place, places, tune, best and best.values, design)


def _count(value: Any) -> int:
    if isinstance(value, range):
        return max(0, -((value.start - value.stop) // value.step))  # `len` overflows
    if isinstance(value, SWEPT):
        return sum(1 if isinstance(item, SWEPT) else _count(item) for item in as_list(value))
    if isinstance(value, Mapping):
        return prod(
            prod(map(_count, as_list(item))) if key == "chain" else _count(item)
            for key, item in value.items()
        )
    return 1


def _alternatives(value: Any) -> list[Any]:
    """Expand a value into its alternatives. A nested list, or a `chain`, is a single value."""
    if isinstance(value, SWEPT):
        nested = (
            [item] if isinstance(item, SWEPT) else _alternatives(item) for item in as_list(value)
        )
        return [alternative for alternatives in nested for alternative in alternatives]
    if isinstance(value, Mapping):
        columns = (
            list(product(*map(_alternatives, as_list(item))))
            if key == "chain"
            else _alternatives(item)
            for key, item in value.items()
        )
        return [dict(zip(value, values, strict=True)) for values in product(*columns)]
    return [value]
