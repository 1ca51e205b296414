"""The study: do a code's properties predict the picture that it delivers?"""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from testbed.core.arrays import Floats
from testbed.experiments.define.axes import family_names
from testbed.experiments.results import code_figures
from testbed.experiments.results.point import Point
from testbed.experiments.results.table import Table
from testbed.experiments.store.database import Store

FEWEST_CODES = 6  # with five, the interval of an unrelated metric misses 0 far too often
_RESAMPLES = 2000

PROPERTIES = {
    "overhead": "Overhead over Huffman (%)",
    "free_distance": "Free distance",
    "blind_share": "Blind share",
    "p_detect": "Chance of detection",
    "l_detect": "Codewords to detection",
    "p_sync": "Chance of resynchronising",
    "l_sync": "Codewords to resynchronising",
}
"""Code properties that are known before any trial. The last five come from the error model."""

OBSERVED = {
    "detected": "Share of hits detected",
    "delay": "Codewords to detection",
    "symbol_errors": "Symbol errors",
}
"""Figures counted in the trials, where the stream's syntax also detects errors."""

STEPS = {"overhead": 10.0, "free_distance": 1.0, "blind_share": -0.1}
"""The properties whose effect in dB is estimated, each with the change that it is stated for."""
FEWEST_FOR_WORTH = 12
_POOLED, _PREDICTED = "psnr_y_pooled", "predicted"


class Worth(NamedTuple):
    """The effect of a property on PSNR in dB, with its 95 % interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Correlation:
    rho: float
    low: float
    high: float

    @property
    def clear(self) -> bool:
        return self.low > 0 or self.high < 0

    def __str__(self) -> str:
        return f"{self.rho:+.2f} ({self.low:+.2f} to {self.high:+.2f})"


@dataclass(frozen=True)
class Family:
    """Links that differ in their code alone."""

    name: str
    codes: list[str]
    conditions: list[str]
    channels: list[str]
    """The channel of each condition."""
    values: dict[str, Floats]
    """Scores, and each property and observation: shape (codes, conditions), NaN if undefined."""

    def mean(self, key: str) -> Floats:
        """Return each code's mean of `key` over the conditions."""
        return _mean_of_known(self.values[key], axis=1)

    def correlation(self, key: str) -> Correlation | None:
        return rank_correlation(self.values[key], self.values["psnr_y"])

    @property
    def prediction(self) -> tuple[Floats, Floats]:
        """The predicted and the measured pooled PSNR."""
        return self.values[_PREDICTED], self.values[_POOLED]

    def by_channel(self) -> Iterator[tuple[str, "Family"]]:
        for channel in dict.fromkeys(self.channels):
            own = [n for n, each in enumerate(self.channels) if each == channel]
            values = {key: each[:, own] for key, each in self.values.items()}
            conditions = [self.conditions[n] for n in own]
            yield channel, Family(self.name, self.codes, conditions, [channel] * len(own), values)

    def worth(self) -> dict[str, Worth]:
        """Return the dB of `psnr_y` that each of `STEPS` adds while the others stay fixed."""
        scaled = {key: self.values[key] / step for key, step in STEPS.items()}
        return regression(scaled, self.values["psnr_y"])


def read_study(table: Table, store: Store) -> list[Family]:
    """Group the results into families, keeping the conditions that all their codes have."""
    points = table.per_picture().points
    points = [point for point in points if len(point.psnr) and "code" in point.entry.specs]
    found: dict[str, dict[str, dict[str, Mapping[str, float | None]]]] = {}
    channels: dict[str, str] = {}
    for point, family in zip(points, family_names([p.entry for p in points], table.x), strict=True):
        if figures := store.attachment(point.entry.key, code_figures.NAME):
            condition = ", ".join(filter(None, [point.position.panel, point.position.along]))
            channels[condition] = point.settings["channel"]
            codes = found.setdefault(family, {}).setdefault(condition, {})
            name, model = point.settings["code"], json.loads(figures)
            # Two plugins, such as two lambdas, may share a name; a repeated code counts once.
            names = (f"{name} ({n})" if n > 1 else name for n in count(1))
            name = next(n for n in names if n not in codes or codes[n].items() >= model.items())
            codes.setdefault(name, model | _observed(point))
    families = []
    for name, conditions in found.items():
        codes = max(conditions.values(), key=len)
        full = {key: cell for key, cell in conditions.items() if cell.keys() >= codes.keys()}
        values = {
            key: np.array(
                [[cell[code].get(key) for cell in full.values()] for code in codes], float
            )
            for key in ("psnr_y", _POOLED, _PREDICTED, *PROPERTIES, *OBSERVED)
        }
        families.append(Family(name, list(codes), list(full), [channels[c] for c in full], values))
    return families


def _observed(point: Point) -> dict[str, float | None]:
    hit, detected = (point.counts.get(f"partitions_{what}") for what in ("hit", "detected"))
    return {
        "psnr_y": point.result["psnr_y"],
        _POOLED: point.result[_POOLED],
        _PREDICTED: point.summary.get(f"predicted_{_POOLED}"),
        "detected": (detected or 0) / hit if hit else None,
        "delay": point.counts["detection_delay_words"] / detected if detected else None,
        "symbol_errors": point.counts.get("symbol_errors"),
    }


def rank_correlation(metric: Floats, quality: Floats) -> Correlation | None:
    """Spearman's ρ across the rows, averaged over the columns, with a bootstrap 95 % interval.

    Whole rows are resampled: a code's results in several conditions are not independent evidence.
    Rows that lack a value are left out. None if too few remain, or if the metric never varies.
    """
    known = np.isfinite(metric).all(axis=1)
    # Rounded, so that figures which are equal but for floating-point error tie.
    metric, quality = metric[known].round(9), quality[known]
    if len(metric) < FEWEST_CODES or np.isnan(rho := _spearman(metric, quality)):
        return None
    draws = np.random.default_rng(0).integers(len(metric), size=(_RESAMPLES, len(metric)))
    resampled = [_spearman(metric[rows], quality[rows]) for rows in np.array_split(draws, 20)]
    # A draw in which the metric does not vary shows no relation.
    low, high = np.percentile(np.nan_to_num(np.concatenate(resampled)), [2.5, 97.5])
    return Correlation(float(rho), float(low), float(high))


def regression(causes: Mapping[str, Floats], quality: Floats) -> dict[str, Worth]:
    """Fit least-squares slopes with an intercept per column, bootstrapping whole rows.

    A cause that never varies is left out. Empty if there are too few rows.
    """
    names = [name for name, each in causes.items() if np.isfinite(each).any()]
    table = np.stack([*(causes[name] for name in names), quality], axis=-1)
    table = table[np.isfinite(table).all(axis=(1, 2))]
    if len(table) < FEWEST_FOR_WORTH:
        return {}
    varies = np.ptp(table[..., :-1], axis=0).max(axis=0) > 1e-9
    table = table[..., np.append(varies, True)]

    def slopes(rows: Floats) -> Floats:
        centred = (rows - rows.mean(axis=0)).reshape(-1, rows.shape[-1])
        return np.asarray(np.linalg.lstsq(centred[:, :-1], centred[:, -1])[0])

    draws = np.random.default_rng(0).integers(len(table), size=(_RESAMPLES // 2, len(table)))
    low, high = np.percentile([slopes(table[rows]) for rows in draws], [2.5, 97.5], axis=0)
    found = zip(slopes(table).tolist(), low.tolist(), high.tolist(), strict=True)
    return dict(zip(compress(names, varies), map(Worth._make, found), strict=True))


def _spearman(first: Floats, second: Floats) -> Floats:
    """Return Spearman's ρ over rows, averaged over columns. Shapes are (..., rows, columns)."""
    from scipy.stats import rankdata

    a, b = (rankdata(values, axis=-2) - (values.shape[-2] + 1) / 2 for values in (first, second))
    with np.errstate(invalid="ignore"):
        rho = (a * b).sum(axis=-2) / np.sqrt((a * a).sum(axis=-2) * (b * b).sum(axis=-2))
    return _mean_of_known(rho, axis=-1)


def _mean_of_known(values: Floats, axis: int) -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")
        return np.asarray(np.nanmean(values, axis=axis))
