"""Where the difference in luma PSNR between two links comes from.

A link's PSNR is that of its clean picture, less what damage costs. The audit gives the squared
error of each kind of damage, and the cost in dB is shared among them in that proportion. So the
parts of a difference add up to it exactly.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean
from typing import Any, NamedTuple

from testbed.channels.clean import Clean
from testbed.core.errors import InputError, unknown
from testbed.experiments.results.code_figures import figures_of
from testbed.experiments.results.comparison import NEAR_RATE, by_condition, rank
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.results.wording import condition_in_words

CAUSES = {
    "bits_spent": "bits spent on code length, headers and parity",
    "blocks_lost": "blocks lost",
    "wrongly_kept": "blocks wrongly kept",
    "amplitude_bits": "wrong amplitude bits",
    "propagated": "errors carried into later frames",
    "damage": "damage of all kinds",
}
"""Each cause in words. `damage` replaces the four before it if blocks were not audited."""
CAUSE_HEADS = {
    "bits_spent": "Bits spent",
    "blocks_lost": "Blocks lost",
    "wrongly_kept": "Wrongly kept",
    "amplitude_bits": "Amplitude bits",
    "propagated": "Carried on",
    "damage": "All damage",
}

CODE_METRICS = ("overhead", "free_distance", "p_detect", "l_detect", "p_sync", "l_sync")

_AUDITED = {
    "blocks_lost": ("concealed", "segments_lost"),
    "wrongly_kept": ("wrongly_kept",),
    "amplitude_bits": ("amplitude_bits",),
    "propagated": ("propagated",),
}
_LEAST_DB = 0.05
"""A smaller difference in dB is not explained."""


class Outcome(NamedTuple):
    """A link's means over its trials."""

    psnr_y: float
    psnr_y_clean: float
    mse_parts: Mapping[str, float]

    def costs(self) -> dict[str, float]:
        """Return the dB of PSNR that each cause of damage costs."""
        errors = {
            cause: sum(self.mse_parts.get(part, 0) for part in parts)
            for cause, parts in _AUDITED.items()
            if parts[0] in self.mse_parts
        }
        cost, total = self.psnr_y_clean - self.psnr_y, sum(errors.values())
        if abs(cost) < 1e-9 and errors:
            return dict.fromkeys(errors, 0.0)
        if total <= 0:
            return {"damage": cost}
        return {cause: cost * error / total for cause, error in errors.items()}


def split(pairs: Sequence[tuple[Outcome, Outcome]]) -> dict[str, float]:
    """The dB that the first link gains on the second from each cause, in the mean of the pairs.

    >>> ours = Outcome(30, 34, {"concealed": 30, "wrongly_kept": 10})
    >>> theirs = Outcome(29, 35, {"concealed": 60, "wrongly_kept": 0})
    >>> split([(ours, theirs)])
    {'bits_spent': -1.0, 'blocks_lost': 3.0, 'wrongly_kept': -1.0}
    """
    costs = [(first.costs(), second.costs()) for first, second in pairs]
    if any("damage" in each for pair in costs for each in pair):
        costs = [({"damage": sum(a.values())}, {"damage": sum(b.values())}) for a, b in costs]
    clean = fmean(first.psnr_y_clean - second.psnr_y_clean for first, second in pairs)
    return {"bits_spent": clean} | {
        cause: fmean(b.get(cause, 0) - a.get(cause, 0) for a, b in costs) for cause in costs[0][0]
    }


def _outcome(point: Point) -> Outcome:
    parts = {k.removeprefix("mse_"): v for k, v in point.counts.items() if k.startswith("mse_")}
    return Outcome(point.result["psnr_y"], point.facts["psnr_y_clean"], parts)


def code_metrics(point: Point) -> dict[str, float | None]:
    """Return the single-error metrics of a point's codes; for a set, their mean."""
    codes = [each.summary.get("codes") for each in point.pictures or [point]]
    figures = [figures_of(each, Clean()) for each in codes] if all(codes) else []
    known = {key: [v for each in figures if (v := each[key]) is not None] for key in CODE_METRICS}
    return {key: fmean(values) if values else None for key, values in known.items()}


@dataclass(frozen=True)
class Breakdown:
    """The difference between two links in one condition, split by cause."""

    condition: str
    names: tuple[str, str]
    points: tuple[Point, Point]

    @property
    def parts(self) -> dict[str, float]:
        first, second = (map(_outcome, point.pictures or [point]) for point in self.points)
        return split(list(zip(first, second, strict=True)))

    @property
    def difference(self) -> float:
        first, second = self.points
        return float(first.result["psnr_y"] - second.result["psnr_y"])

    def row(self) -> dict[str, Any]:
        row = {"first": self.names[0], "second": self.names[1], "condition": self.condition}
        figures: dict[str, Any] = {"psnr_y_difference": self.difference, **self.parts}
        for side, point in zip(("first", "second"), self.points, strict=True):
            own = {"bpp": point.facts["bpp"], **code_metrics(point)}
            figures |= {f"{side}_{key}": value for key, value in own.items()}
        return row | figures

    @property
    def in_words(self) -> str:
        return condition_in_words(self.condition, self.points[0].position)

    def sentences(self) -> str:
        """Describe the difference in words, from the side of the link that leads."""
        if self.difference < 0:
            return Breakdown(self.condition, self.names[::-1], self.points[::-1]).sentences()
        (first, second), parts = self.names, self.parts
        lines = [
            f"“{first}” leads “{second}” by {self.difference:.2f} dB of luma PSNR "
            f"({self.in_words})."
        ]
        for verb, sign in ("gains", 1), ("loses", -1):
            sizes = sorted(((sign * part, cause) for cause, part in parts.items()), reverse=True)
            if told := [f"{db:.2f} dB on {CAUSES[cause]}" for db, cause in sizes if db >= 0.005]:
                listed = ", and ".join(filter(None, [", ".join(told[:-1]), told[-1]]))
                lines.append(f"It {verb} {listed}.")
        extra = self.points[0].facts["bpp"] / self.points[1].facts["bpp"] - 1
        if abs(extra) > NEAR_RATE:
            lines.append(
                f"It sends {abs(100 * extra):.0f} % {'fewer' if extra < 0 else 'more'} bits."
            )
        return " ".join(lines)


def breakdowns(table: Table, pair: tuple[str, str] | None = None) -> list[list[Breakdown]]:
    """Return the breakdowns of each pair of links, by condition. Labels may name links.

    By default the pairs are the experiment's `versus`, or else its two best links.
    """
    conditions = by_condition(table.points)
    if not any(len(links) > 1 for links in conditions.values()):
        return []
    known = {
        each: None
        for links in conditions.values()
        for name, point in links.items()
        for each in (name, point.entry.label)
    }
    for name in pair or ():
        if name not in known:
            raise unknown("link", name, filter(None, known))
    if not (pairs := [pair] if pair else table.versus):
        first, second, *_ = rank(conditions).standings
        pairs = [(first.link, second.link)]
    found: dict[tuple[str, str], list[Breakdown]] = {}
    for wanted, (condition, links) in product(pairs, conditions.items()):
        for names in product(_called(wanted[0], links), _called(wanted[1], links)):
            points = links[names[0]], links[names[1]]
            found.setdefault(names, []).append(Breakdown(condition, names, points))
    return list(found.values())


def _called(name: str, links: Mapping[str, Point]) -> Iterator[str]:
    return (own for own, point in links.items() if name in (own, point.entry.label))


def widest(found: Sequence[Breakdown]) -> Breakdown | None:
    """The condition in which the two differ most, unless they hardly differ anywhere."""
    most = max(found, key=lambda each: abs(each.difference))
    return most if abs(most.difference) >= _LEAST_DB else None


def breakdown_rows(table: Table, first: str | None, second: str | None) -> list[dict[str, Any]]:
    if (first is None) != (second is None):
        raise InputError("Name two links, or none.")
    pair = (first, second) if first is not None and second is not None else None
    return [each.row() for found in breakdowns(table, pair) for each in found]
