"""Results as they are published: files go by their names, without the folders of one machine."""

import re
from collections.abc import Callable
from dataclasses import replace

from testbed.core.text.paths import paths_in, short_names
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table

_SOURCE_FOLDER = re.compile(r'(?<=File ")[^"\n]*[/\\]')
"""Matches the folder of a source file in a traceback."""


def shortener(table: Table) -> Callable[[str], str]:
    entries = [each.entry for point in table.points for each in (point, *point.pictures)]
    specs = {spec for entry in entries for parts in entry.specs.values() for spec in parts}
    paths = {path for spec in specs for path in paths_in(spec)}
    for entry in entries:
        source = (entry.media_source or {}).values()
        paths |= {entry.media, entry.whole_name, *entry.files, *entry.plugins, *map(str, source)}
    return short_names([*paths, *(n for c in table.outside for n in (c.source, c.path))])


def without_folders(table: Table) -> Table:
    """Return the table with short file names. It is for display, since files cannot be found."""
    short = shortener(table)

    def shown(point: Point) -> Point:
        entry, place, whole = point.entry, point.position, point.entry.picture_set
        entry = replace(
            entry,
            media=short(entry.media),
            specs={option: [*map(short, parts)] for option, parts in entry.specs.items()},
            notes=[*map(short, entry.notes)],
            error=entry.error and _SOURCE_FOLDER.sub("", short(entry.error)),
            picture_set=whole and replace(whole, name=short(whole.name)),
        )
        facts = dict(point.facts)
        if "notes" in facts:
            facts["notes"] = [*map(short, facts["notes"])]
        if "best" in facts:
            facts["best"] = {option: short(spec) for option, spec in facts["best"].items()}
        place = replace(place, link=short(place.link), panel=short(place.panel))
        pictures = tuple(map(shown, point.pictures))
        return replace(point, entry=entry, position=place, facts=facts, pictures=pictures)

    outside = [
        replace(
            curve,
            source=short(curve.source),
            plots=[[*map(short, plot)] for plot in curve.plots],
            notes=[*map(short, curve.notes)],
        )
        for curve in table.outside
    ]
    points, anchor = [*map(shown, table.points)], table.anchor and short(table.anchor)
    return replace(table, title=short(table.title), points=points, outside=outside, anchor=anchor)
