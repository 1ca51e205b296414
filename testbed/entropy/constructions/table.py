"""A fixed code from a user's file."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from testbed.core import notices
from testbed.core.bits.code import Code
from testbed.core.bits.sources import read_ranked_words
from testbed.core.errors import InputError
from testbed.core.stages import Construction


class Table(Construction):
    """Codewords from a CSV file, given to the symbols in order of probability."""

    name = "table"

    path: Path = Field(description="a CSV file with a 'codeword' column")

    def design(self, probabilities: Sequence[float]) -> Code:
        with notices.gathered():  # `remarks` reports these notes
            return Code(read_ranked_words(self.path)[: len(probabilities)])

    def remarks(self) -> list[str]:
        with notices.gathered() as notes, suppress(InputError):  # `design` refuses a bad file
            read_ranked_words(self.path)
        return notes
