"""How points line up: which share a curve, and which may be compared trial by trial.

This is worked out from the settings that vary, not from the file, so merged stores line up too.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from testbed.core.components.aliases import as_usual, axis_spellings
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.spec import format_spec, parse_spec
from testbed.core.errors import InputError, unknown
from testbed.experiments.search.units import Budget
from testbed.experiments.store.entry import Entry

RATE = "bpp"
"""The name of the x axis that shows measured bits per pixel, whichever key sets the rate."""

AXIS_NAMES = {
    RATE: "Total bits per pixel",
    "channel.ber": "Bit error rate",
    "channel.rate": "Packet loss rate",
    "channel.snr": "SNR (dB)",
    "channel.ebn0": "Eb/N0 (dB)",
    "channel.delay": "One-way delay (ms)",
    "channel.kbps": "Link rate (kbit/s)",
    "channel.queue": "Longest wait in the queue (ms)",
    "deadline": "Deadline (ms)",
    "codec.qp": "QP",
    "codec.quality": "Quality",
    "codec.segment": "Resynchronisation interval",
    "codec.refresh": "Intra refresh (macroblocks)",
    "conceal.ahead": "Look-ahead (frames)",
    "conceal.back": "Reference frames",
    "conceal.toll": "Motion-vector penalty",
    "protection.depth": "List size",
}
"""The title of each axis, as a figure or a paper's table prints it."""

_RATE_KEYS = ("codec.quality", "codec.qp", "codec.bpp", "protection.bpp", "budget")
_UNSET = {"conceal": "auto", "decoder": "auto"}
"""The value of an option that an entry leaves out, where that is not `none`."""


@dataclass(frozen=True)
class Position:
    """A point's place in the plots. All fields but `x` and the flag are names to show."""

    link: str
    """The name of the link whose curve the point is on."""
    panel: str
    """The plot's title: the medium, and the channel without the key on the x axis."""
    along: str
    """Its setting along the curve, such as "ber=0.001"."""
    x: float | None
    across_channels: bool
    """Whether the channel is what changes along the curve."""
    released_link: str = field(default="", compare=False)
    """What release 0.2.0 called the link, by which it may still be chosen."""


def axis_name(option: str, key: str, earlier: Collection[str]) -> str:
    """Name a swept key, as `channel.ber`. A second channel with that key gets `channel2.ber`."""
    names = (f"{option}{n if n > 1 else ''}.{key}" for n in range(1, len(earlier) + 2))
    return next(name for name in names if name not in earlier)


def choose_x(entries: Sequence[Entry], wanted: str | None) -> str | None:
    """Choose the x axis: the channel key that varies most, or else a key that all links sweep.

    A code's keys are never chosen, since they make different codes and not steps along an axis.
    """
    if wanted is not None:
        known = [RATE, *dict.fromkeys(name for entry in entries for name in entry.values)]
        matches = [name for name in known if wanted.lower() in axis_spellings(name)]
        if not matches:
            raise unknown("x axis", wanted, known)
        return matches[0]
    spread = _spread(entries)
    if channel := [name for name in spread if name.startswith("channel")]:
        return max(channel, key=spread.__getitem__)
    if "budget" in spread:
        return RATE if all(entry.budget_unit == "bpp" for entry in entries) else "budget"
    others = sorted((n for n in spread if not n.startswith("code.")), key=lambda n: -spread[n])
    return next((name for name in others if _swept_by_all(entries, name)), None)


def _swept_by_all(entries: Sequence[Entry], name: str) -> bool:
    """Return whether all links take the same values of a key, so that they can share its axis."""
    taken: dict[str, set[float | None]] = {}
    for entry, link in zip(entries, _link_names(entries, [name]), strict=True):
        taken.setdefault(link, set()).add(entry.values.get(name))
    return len({frozenset(values) for values in taken.values()}) == 1


def _spread(entries: Iterable[Entry]) -> dict[str, int]:
    """Return the most values that each varying key takes under any one label."""
    seen: dict[tuple[str, str], set[float]] = {}
    for entry in entries:
        for name, value in entry.values.items():
            label = "" if name.startswith("channel") else entry.label
            seen.setdefault((name, label), set()).add(value)
    spread: dict[str, int] = {}
    for (name, _), values in seen.items():
        if len(values) > 1:
            spread[name] = max(len(values), spread.get(name, 0))
    return spread


def arrange(
    entries: Sequence[Entry], x: str | None, contents: Sequence[str | None]
) -> list[Position]:
    """Give each entry its own position, except that a set's pictures share that of their mean.

    `contents` holds a hash of each entry's plugins and files, where known. Links that differ in it
    never share a curve.
    """
    along, axis = _keys_along(entries, x), x or ""
    settings = [
        ", ".join(f"{n.rpartition('.')[2]}={e.values[n]:.10g}" for n in along if n in e.values)
        for e in entries
    ]
    panels = _panel_names(entries, along)
    places = list(zip(panels, settings, (entry.media for entry in entries), strict=True))
    links, released = (
        _numbered(names, places, contents)
        for names in (_link_names(entries, along), _plain_names(entries, along))
    )
    return [
        Position(link, panel, setting, entry.values.get(axis), axis.startswith("channel"), former)
        for entry, link, former, (panel, setting, _) in zip(
            entries, links, released, places, strict=True
        )
    ]


def _numbered(
    links: Sequence[str], places: Sequence[object], contents: Sequence[str | None]
) -> list[str]:
    """Number the links that share a name but differ unseen, as in a plugin's source."""
    editions: dict[str, dict[str | None, int]] = {link: {} for link in links}
    for link, content in zip(links, contents, strict=True):
        if content is not None:
            editions[link].setdefault(content, len(editions[link]) + 1)
    taken: set[tuple[str, int, object]] = set()
    names = []
    for link, place, content in zip(links, places, contents, strict=True):
        twin = editions[link].get(content, 1)
        while (link, twin, place) in taken:
            twin = max(twin, len(editions[link])) + 1
        taken.add((link, twin, place))
        names.append(link if twin == 1 else f"{link} ({twin})")
    return names


def own_position(entry: Entry, position: Position) -> Position:
    """Return the position of one picture of a set, given that of the set's mean."""
    return replace(position, panel=entry.media + position.panel.removeprefix(_title(entry)))


def channel_names(entries: Sequence[Entry], x: str | None) -> list[str]:
    """Return each entry's channel as text, without the key on the x axis."""
    return [_without(entry, "channel", [x or ""]) for entry in entries]


def shared_budget(entries: Iterable[Entry]) -> Budget | None:
    """Return the budget that all the entries share, if there is one."""
    (amount, unit), *others = {(entry.budget, entry.budget_unit) for entry in entries}
    return Budget(amount, unit) if amount and not others else None


def is_rate(entries: Sequence[Entry], x: str | None) -> bool:
    """Return whether the axis `x` sets the number of bits sent."""
    return x in (RATE, *_RATE_KEYS, *(f"codec.{entry.rate_key}" for entry in entries))


def find_link(
    wanted: str, links: Iterable[tuple[Position, Entry]], outside: Mapping[str, str]
) -> str:
    """Find a link by name, released name or label. `outside` maps outside curves to labels."""
    placed = list(links)
    labels = {position.link: entry.label for position, entry in placed} | dict(outside)
    released = [position.link for position, _ in placed if position.released_link == wanted]
    found = [wanted] if wanted in labels else released[:1]
    found = found or [name for name in labels if labels[name] == wanted]
    if len(found) > 1:
        raise InputError(f"'{wanted}' labels {len(found)} curves. Name one, such as '{found[0]}'.")
    if not found:
        raise unknown("link", wanted, labels)
    return found[0]


def family_names(entries: Sequence[Entry], x: str | None) -> list[str]:
    """Return the links' names without their codes, so that a family shares one name."""
    codeless = [
        replace(entry, specs={option: v for option, v in entry.specs.items() if option != "code"})
        for entry in entries
    ]
    return _link_names(codeless, _keys_along(entries, x))


def _keys_along(entries: Sequence[Entry], x: str | None) -> list[str]:
    spread = _spread(entries)
    declared = (f"codec.{entry.rate_key}" for entry in entries)
    keys = dict.fromkeys([*_RATE_KEYS, *declared])
    return [name for name in keys if name in spread] if x == RATE else [x or ""]


def _without(entry: Entry, option: str, along: Collection[str], terms: Collection[str] = ()) -> str:
    """An option's spec, less the keys along the curve."""
    parts = []
    passed: set[str] = set()
    for spec in entry.specs.get(option, ()):
        name, keys = parse_spec(spec)
        names = {key: axis_name(option, key, passed) for key in keys}
        passed.update(names.values())
        kept = {key: value for key, value in keys.items() if names[key] not in along}
        typed = as_usual(option, name, kept, terms) if option in BUILTINS else kept
        parts.append(format_spec(name, typed))
    return " + ".join(parts)


def _described(entries: Sequence[Entry], along: Collection[str]) -> list[dict[str, str]]:
    """Return each entry's options as text, without the channel and the keys along the curve."""
    described = []
    terms = {term for entry in entries for term in entry.terms}  # one link must get one name
    with_feedback = any("feedback" in entry.specs for entry in entries)
    for entry in entries:
        options = (option for option in entry.specs if option not in ("channel", "metrics", *along))
        parts = {option: _without(entry, option, along, terms) for option in options}
        if with_feedback:
            parts.setdefault("feedback", "none")
        if entry.budget is not None and "budget" not in along:
            parts["budget"] = str(Budget(entry.budget, entry.budget_unit))
        described.append(parts)
    return described


def _link_names(entries: Sequence[Entry], along: Collection[str]) -> list[str]:
    """Name the links, adding options to tell apart those whose plain names are equal."""
    names, described = _plain_names(entries, along), _described(entries, along)
    namesakes: dict[str, set[frozenset[str]]] = {}
    for name, parts in zip(names, described, strict=True):
        namesakes.setdefault(name, set()).add(frozenset(parts))
    found = []
    for name, parts in zip(names, described, strict=True):
        every = frozenset.union(*namesakes[name])
        telling = sorted(every - frozenset.intersection(*namesakes[name]))
        own = (f"{option} {parts.get(option, _UNSET.get(option, 'none'))}" for option in telling)
        found.append(", ".join([name, *own]))
    return found


def _plain_names(entries: Sequence[Entry], along: Collection[str]) -> list[str]:
    """Name each link by its label and by the options that vary among links with that label."""
    described = _described(entries, along)
    seen: dict[tuple[str, str], set[str]] = {}
    for entry, parts in zip(entries, described, strict=True):
        for option, text in {"design": "", **parts}.items():
            seen.setdefault((entry.label, option), set()).add(text)
    names = []
    for entry, parts in zip(entries, described, strict=True):
        varying = [
            f"designed for {text}"
            if option == "design"
            else f"{option} {text}"
            if text in ("none", "auto") or option in ("deblock", "max_delay", "deadline")
            else text
            for option, text in parts.items()
            if len(seen[entry.label, option]) > 1
        ]
        plain = ", ".join(parts[option] for option in ("codec", "code") if option in parts)
        name = ", ".join(filter(None, [entry.label, *varying])) or plain
        ideal = any(parse_spec(spec)[0] == "capacity" for spec in entry.specs.get("protection", ()))
        names.append(f"{name} (bound)" if ideal and "bound" not in name.lower() else name)
    return names


def _title(entry: Entry) -> str:
    whole = entry.picture_set
    return f"{whole.name} (mean of {whole.size})" if whole else entry.media


def _panel_names(entries: Sequence[Entry], along: Collection[str]) -> list[str]:
    digests: dict[str, dict[str, None]] = {}
    for entry in entries:
        digests.setdefault(entry.whole_name, {})[entry.whole_digest] = None
    several_seeds = len({entry.seed for entry in entries}) > 1
    return [
        _title(entry)
        + (f" [{entry.whole_digest[:6]}]" if len(digests[entry.whole_name]) > 1 else "")
        + f", {_without(entry, 'channel', along)}"
        + (f", seed {entry.seed}" if several_seeds else "")
        for entry in entries
    ]
