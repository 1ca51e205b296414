"""Joining stores."""

from collections.abc import Sequence
from pathlib import Path

from testbed.core.errors import InputError
from testbed.experiments.store.database import Store, exclusive, reading, writing
from testbed.experiments.store.entry import Entry


def merge(sources: Sequence[Path], folder: Path) -> None:
    """Add stores to the one in `folder`, all of them or none. No trial is counted twice."""
    for source in sources:
        with reading(source):
            pass
    with exclusive(folder), writing(folder) as target:
        for source in sources:
            with reading(source) as other:
                if not other.path.samefile(target.path):
                    _add(other, target)


def _add(other: Store, target: Store) -> None:
    for key in other.keys():
        _add_point(other, target, key)
    for key, title in other.attachments():
        target.attach(key, title, other.attachment(key, title) or b"")
    shown: dict[tuple[object, ...], Entry] = {}
    for entry in (*target.entries(), *other.entries()):
        name = (entry.key, entry.label, entry.media, entry.picture_set)
        shown[name] = max(shown.get(name, entry), entry, key=_demand)
    theirs, ours = other.about(), target.about()
    about = {name: ours.get(name) or theirs[name] for name in theirs}
    for kind in ("curves", "lower_is_better"):
        both = [*ours.get(kind, ()), *theirs.get(kind, ())]
        about[kind] = [each for place, each in enumerate(both) if each not in both[:place]]
    target.show(shown.values(), about)


def _demand(entry: Entry) -> tuple[bool, int, float]:
    """Return a sort key by which a merge keeps the more demanding of two entries for a point."""
    return entry.stopped != "failed", entry.rule.trials, -(entry.rule.ci or 0)


def _add_point(other: Store, target: Store, key: str) -> None:
    point = other.point(key)
    assert point is not None
    target.add_point(key, point.identity, point.facts)
    held, offered = target.count(key), other.count(key)
    shared = min(held, offered)
    for ours, theirs in zip(target.trials(key, shared), other.trials(key, shared), strict=True):
        if ours.scores != theirs.scores:
            raise InputError(
                f"{other.path} disagrees with the stores before it on trial {ours.number} of the "
                f"point {key[:12]}: {theirs.scores} against {ours.scores}. Is a plugin random? "
                "Nothing was merged."
            )
    target.add_trials(key, other.trials(key, offered, start=held))
    if not held:
        target.add_time(key, point.timed, point.seconds)
