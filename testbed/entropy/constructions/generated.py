"""Codes whose overhead, distance and detection can be set apart from each other, for studies."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from testbed.core.bits.code import Code
from testbed.core.stages import Construction
from testbed.entropy.constructions.rvlc import Rvlc

_EFFORT = 0.05
"""A low search effort, since a study designs thousands of codes and none need be the shortest."""


class Generated(Construction):
    """A reversible code for studies, made longer on purpose by `forbidden` or `flatten`."""

    name = "generated"

    forbidden: float = Field(
        0,
        ge=0,
        le=0.5,
        description="the probability given to an unused word, which helps to detect errors",
    )
    flatten: float = Field(
        0,
        ge=0,
        le=1,
        description="wastes bits by raising the probabilities to the power 1 − `flatten`",
    )
    symmetric: bool = Field(False, description="whether every word reads the same backwards")
    distance: int = Field(1, ge=1, le=3, description="the least free distance")

    def design(self, probabilities: Sequence[float]) -> Code:
        weights = np.power(probabilities, 1 - self.flatten)
        shares = (weights * (1 - self.forbidden) / weights.sum()).tolist()
        rank = sum(share > self.forbidden for share in shares)
        shares[rank:rank] = [self.forbidden] if self.forbidden else []
        search = Rvlc(symmetric=self.symmetric, distance=self.distance, effort=_EFFORT)
        words = search.design(shares).words
        return Code(words[:rank] + words[rank + bool(self.forbidden) :])
