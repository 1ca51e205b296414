"""When a point has had enough trials."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from testbed.core.arrays import Floats
from testbed.core.intervals import half_width, unreliable


@dataclass(frozen=True)
class Rule:
    """Stop after `trials`, or sooner once the interval of `psnr_y` is within `ci` and reliable.

    For symbols, it stops as soon as `errors` blocks have been wrong.
    """

    trials: int
    ci: float | None = None
    min_trials: int = 2
    errors: int | None = None

    @property
    def reads_scores(self) -> bool:
        return self.ci is not None or self.errors is not None

    def _looks(self) -> Iterator[int]:
        """Yield the trial counts at which the rule is checked.

        They are fixed, so that the number of workers cannot change a stop. They are far apart,
        since every check is a chance to stop on a lucky run.
        """
        count = self.errors or self.min_trials
        while self.reads_scores and count < self.trials:
            yield count
            count += -(-count // 2)
        yield self.trials

    def settle(self, stored: int, psnr: Floats, noisy: bool) -> tuple[int, str | None]:
        """Return the count at which to stop and why, or the count of the next check and None.

        `psnr` holds the scores of the `stored` trials; for symbols, their error rates.
        """
        if self.errors and len(wrong := np.flatnonzero(psnr[: self.trials])) >= self.errors:
            return int(wrong[self.errors - 1]) + 1, "errors"
        for count in self._looks():
            if count > stored:
                return count, None
            if self.ci is not None and count >= self.min_trials:
                width = half_width(psnr[:count])
                if width is not None and width <= self.ci and not unreliable(psnr[:count], noisy):
                    return count, "ci"
        return self.trials, "trials"
