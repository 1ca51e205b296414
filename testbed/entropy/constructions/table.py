"""A fixed code from a user's file."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from testbed.core.code import Code
from testbed.core.stages import Construction
from testbed.entropy.sources import read_ranked_words


class Table(Construction):
    """Codewords from a CSV file, given to the symbols in order of probability."""

    name = "table"

    path: Path = Field(description="a CSV file with a 'codeword' column")

    def design(self, probabilities: Sequence[float]) -> Code:
        return Code(read_ranked_words(self.path)[: len(probabilities)])
