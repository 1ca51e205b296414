"""Outside results as the store keeps them, so that a report needs no file."""

from collections.abc import Sequence
from dataclasses import dataclass

MARK = " (outside)"


@dataclass(frozen=True)
class OutsideCurve:
    """A curve of results from elsewhere, such as a paper, which were not measured here."""

    label: str
    source: str
    """The name of its file."""
    path: str
    x_key: str
    x: list[float]
    scores: dict[str, list[float | None]]
    plots: Sequence[Sequence[str]]
    """The digest of a medium and the name of a channel, for each plot that it joins."""
    notes: list[str]

    @property
    def name(self) -> str:
        return self.label + MARK

    def points(self, key: str) -> list[tuple[float, float]]:
        pairs = zip(self.x, self.scores.get(key, ()), strict=False)
        return [(x, value) for x, value in pairs if value is not None]

    def points_differ(self, other: "OutsideCurve") -> bool:
        return (self.x, self.scores) != (other.x, other.scores)
