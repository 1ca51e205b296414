"""The 95 % interval of a mean over trials, and when not to trust it."""

from collections.abc import Sequence

import numpy as np

from testbed.core.arrays import Floats

Z_95 = 1.959963984540054
"""The normal distribution's 97.5 % point."""
# Student's 97.5 % points where the series in `_student` is too rough, from 1 degree of freedom.
_FEW_DEGREES = (12.706204736, 4.302652730, 3.182446305, 2.776445105, 2.570581836, 2.446911851)
_SKEW_WEIGHT = Z_95 * (Z_95**4 + 2 * Z_95**2 - 3) / 18


def half_width(values: Sequence[float] | Floats) -> float | None:
    """Half the width of the 95 % interval of the mean; None for fewer than two values.

    It is Student's interval, widened by the skewness term of the Edgeworth expansion of |t|.
    Damage makes scores lopsided, and Student's interval alone is then too narrow.

    >>> round(half_width([30.0, 31.0, 32.0]), 3)
    2.484
    """
    count = len(values)
    if count < 2:
        return None
    deviation, skewness = _shape(values)
    return float(
        (_student(count - 1) + _SKEW_WEIGHT * skewness**2 / count) * deviation / count**0.5
    )


def unreliable(values: Sequence[float] | Floats, noisy: bool = True) -> bool:
    """Return whether there are too few trials, given their skew, to trust `half_width`.

    Cochran's rule, in its form for an estimated variance, asks for more than 28 + 25 × skewness².
    Scores that are all equal say nothing of failures not yet seen, so they are flagged too, unless
    the channel is not `noisy`.
    """
    count = len(values)
    if count < 2 or not noisy:
        return False
    deviation, skewness = _shape(values)
    return deviation == 0 or count <= 28 + 25 * skewness**2


def wilson_interval(count: float, trials: int) -> tuple[float, float]:
    """Wilson's 95 % interval of a share.

    >>> [round(end, 4) for end in wilson_interval(0, 100)]
    [0.0, 0.037]
    """
    share, pull = float(count / trials), Z_95**2 / trials
    centre = (share + pull / 2) / (1 + pull)
    spread = (pull * share * (1 - share) + pull**2 / 4) ** 0.5 / (1 + pull)
    return centre - spread if count else 0.0, centre + spread if count < trials else 1.0


def _shape(values: Sequence[float] | Floats) -> tuple[float, float]:
    """The sample's standard deviation and skewness."""
    centred = np.array(values, dtype=np.float64)
    centred -= centred[0]  # so that equal values give exactly 0
    centred -= centred.mean()
    variance = float(np.mean(centred * centred))
    if variance < 1e-200:
        return 0.0, 0.0
    skewness = float(np.mean(centred * centred * centred)) / variance**1.5
    return (variance * len(centred) / (len(centred) - 1)) ** 0.5, skewness


def _student(degrees: int) -> float:
    """Student's 97.5 % point, by Fisher's series: importing scipy would slow every command."""
    if degrees <= len(_FEW_DEGREES):
        return _FEW_DEGREES[degrees - 1]
    z = Z_95
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / degrees**power for power, term in enumerate(terms, start=1))
