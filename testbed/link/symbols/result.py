"""The error rates of a link's trials on a source of symbols."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.intervals import half_width, unreliable, wilson_interval
from testbed.core.text.notebook import facts_html
from testbed.link.result import Trial

RESULT_KEYS = (
    *("bits", "header_bits", "trials", "symbols", "symbol_errors", "ser", "ser_ci"),
    *("ser_ci_unreliable", "frame_errors", "fer", "fer_ci"),
)
_NONE_SEEN = 3
"""A Poisson count with this mean is 0 in 5 % of runs."""


@dataclass(frozen=True, eq=False)
class SymbolResult:
    """The error rates of a run of trials. Each trial sends one block, also called a frame."""

    symbols: int
    """The number of symbols in each block."""
    scores: Mapping[str, Floats] = field(repr=False)
    """`ser`, `bits` and `header_bits` of every trial."""
    noisy: bool = True
    facts: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """What is known without a trial, such as `entropy`, `ebn0` and `ser_union_bound`."""
    remarks: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def of_trials(cls, symbols: int, trials: Iterable[Trial], *rest: Any) -> Self:
        rows = [trial.scores for trial in trials]
        return cls(symbols, {key: np.array([row[key] for row in rows]) for key in rows[0]}, *rest)

    @property
    def trials(self) -> int:
        return len(self.scores["ser"])

    @property
    def bits(self) -> float:
        """The mean number of bits that a trial sends, with all overhead."""
        return float(self.scores["bits"].mean())

    @property
    def header_bits(self) -> float:
        """The part of `bits` that tells the receiver the block's length."""
        return float(self.scores["header_bits"].mean())

    @property
    def symbol_errors(self) -> int:
        """The Levenshtein distances between what was sent and decoded, added up."""
        return round(float(self.scores["ser"].sum()) * self.symbols)

    @property
    def ser(self) -> float:
        """The symbol error rate: `symbol_errors` over the symbols sent."""
        return self.symbol_errors / (self.symbols * self.trials)

    @property
    def ser_ci(self) -> float | None:
        """Half the width of the 95 % interval of `ser`; None after one trial with errors.

        If no error was seen, it is the upper bound that would hold for independent errors.
        """
        if not self.symbol_errors:
            return min(_NONE_SEEN / (self.symbols * self.trials), 1.0) if self.noisy else 0.0
        return half_width(self.scores["ser"])

    @property
    def ser_ci_unreliable(self) -> bool:
        """Whether too few trials, or too few blocks with errors, make that interval doubtful."""
        if not self.symbol_errors:
            return self.noisy
        return self.trials < 2 or unreliable(self.scores["ser"])

    @property
    def frame_errors(self) -> int:
        return int(np.count_nonzero(self.scores["ser"]))

    @property
    def fer(self) -> float:
        """The frame error rate: the share of blocks with any error."""
        return self.frame_errors / self.trials

    @property
    def fer_interval(self) -> tuple[float, float]:
        """Wilson's 95 % interval."""
        if not self.noisy and not self.frame_errors:
            return 0.0, 0.0
        return wilson_interval(self.frame_errors, self.trials)

    @property
    def fer_ci(self) -> float:
        """The distance from `fer` to the farther end of `fer_interval`."""
        return max(abs(end - self.fer) for end in self.fer_interval)

    @property
    def notes(self) -> list[str]:
        """Notes on anything that was ignored, converted or assumed, or that may mislead."""
        unseen = (
            f"No error in {self.symbols * self.trials:,} symbols. That bounds ser by "
            f"{self.ser_ci or 0:.2g} only if errors fall one by one: whole blocks may still fail, "
            f"at a rate of up to {self.fer_ci:.2g}."
        )
        return [*self.remarks, *[unseen] * (self.noisy and not self.symbol_errors)]

    def to_dict(self) -> dict[str, Any]:
        """The keys of `testbed send --json`."""
        return {key: getattr(self, key) for key in RESULT_KEYS} | {
            **self.facts,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        shown = ("trials", "symbols", "ser", "ser_ci", "fer", "fer_ci", "bits")
        values = ((key, getattr(self, key)) for key in shown)
        return f"SymbolResult({', '.join(f'{k}={v:.5g}' for k, v in values if v is not None)})"

    def _repr_html_(self) -> str:
        return facts_html(self.to_dict())
