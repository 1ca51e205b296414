"""Cutting a table of many links down to those that a paper has room for."""

from collections.abc import Collection, Iterable

from testbed.experiments.results.baselines import baselines
from testbed.experiments.results.comparison import by_condition, rank
from testbed.experiments.results.paper.scores import is_bound
from testbed.experiments.results.table import Table


def links_to_show(table: Table, top: int) -> set[str]:
    """The first of the ranking, with the baselines and whatever leads in any condition.

    Where a single link's settings are ranked, both they and the link are named.
    """
    conditions = by_condition(point for point in table.points if not is_bound(point))
    leaders = [max(links.items(), key=lambda item: item[1].merit) for links in conditions.values()]
    return {
        *(standing.link for standing in rank(conditions).standings[:top]),
        *(name for link, point in leaders for name in (link, point.position.link)),
        *baselines(table, table.points),
        *(point.position.link for point in table.points if is_bound(point)),
    }


def selection_note(
    every: Iterable[str], shown: Collection[str] | None, top: int | None
) -> list[str]:
    links = set(every)
    if shown is None or links.issubset(shown):
        return []
    return [
        f"Of {len(links):,} links, these are the first {top} by their mean, the baselines, and any "
        "that leads in some condition. Marks are against all of them."
    ]
