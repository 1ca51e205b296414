"""The codes for English letters in tables 4 and 5 of Jeong, Yoon and Ho, "Design of Robust
Reversible Variable-Length Codes Considering the Property of the Free Distance"."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from testbed.core.bits.code import Code
from testbed.core.stages import Construction

# The words by method and symmetry, from E to Z in order of probability.
_WORDS = {
    ("huffman", False): """
        001 110 0000 0100 0101 0110 1000 1001 1010 00010 00011 10110 10111 11100 11110 11111
        011100 011101 011110 011111 111011 1110100 11101011 111010101 1110101000 1110101001
    """,
    ("tsai-wu", False): """
        000 111 0101 1010 0010 1101 0100 1011 0110 11001 10011 01110 10001 001100 011110 100001
        1001001 0011100 1100011 0111110 1000001 00111100 11000011 100101001 0011101001
        1001011100
    """,
    ("lin-chuang-wu", False): """
        000 100 101 0010 0011 0110 0111 1110 1111 01001 01010 01011 11001 11010 11011 010001
        110001 0100001 1100001 01000001 11000001 010000001 110000001 0100000001 1100000001
        01000000001
    """,
    ("lakovic", False): """
        000 111 0101 1010 0110 1001 0011 1100 00100 11011 01110 10001 010010 101101 100001
        011110 001011 110100 0100010 1011101 0010100 1101011 10111101 010000010 0100000010
        1011111101
    """,
    ("jeong-ho", False): """
        000 011 101 110 0010 0100 1001 1111 00111 01010 10001 11100 001100 010111 100001 111010
        0011010 0101100 1000001 1110111 00110111 01011010 10000001 11101100 001101100 010110111
    """,
    ("tsai-wu", True): """
        010 101 0110 1001 0000 1111 01110 10001 00100 11011 011110 100001 001100 110011 0111110
        1000001 0010100 1101011 0011100 1100011 0001000 1110111 01111110 011111110 0111111110
        1000000001
    """,
    ("tseng-chang", True): """
        000 111 010 101 0110 1001 00100 11011 01110 10001 001100 110011 011110 100001 0010100
        1101011 0011100 1100011 0111110 1000001 00111100 11000011 01111110 10000001 011111110
        100000001
    """,
    ("lakovic", True): """
        010 101 0110 1001 0000 1111 01110 10001 00100 11011 011110 100001 001100 110011 0111110
        1000001 0011100 1100011 0001000 1110111 01111110 10000001 00111100 011111110 0111111110
        1000000001
    """,
    ("jeong-ho", True): """
        00 010 101 1111 0110 1001 11011 01110 10001 110011 011110 100001 1110111 1100011 0111110
        1000001 11100111 11000011 01111110 10000001 111000111 110000011 110101011 011111110
        100000001 1110000111
    """,
}
_ERRATA = {
    ("lakovic", False): "Q is 0100000010, where the paper repeats the word for J",
    ("tsai-wu", True): "Z is 1000000001, where the paper prints 100000001",
    ("jeong-ho", True): "G is 11000011, where the paper prints 11000111",
}


class Published(Construction):
    """A code for English as Jeong, Yoon and Ho print it: 26 words, in order of probability."""

    name = "published"

    method: Literal["huffman", "tsai-wu", "tseng-chang", "lin-chuang-wu", "lakovic", "jeong-ho"] = (
        Field(description="the authors of the code")
    )
    symmetric: bool | None = Field(
        None, description="take the method's symmetric code, as `tseng-chang` does by default"
    )

    @property
    def _entry(self) -> tuple[str, bool]:
        return (
            self.method,
            self.method == "tseng-chang" if self.symmetric is None else self.symmetric,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self._entry not in _WORDS:
            kind = "symmetric" if self.symmetric else "asymmetric"
            raise ValueError(f"the paper prints no {kind} code for '{self.method}'.")
        return self

    def remarks(self) -> list[str]:
        lines = [
            f"The code '{self}' is a fixed table for English letters, not fitted to the source."
        ]
        if erratum := _ERRATA.get(self._entry):
            lines.append(f"The code '{self}' corrects a misprint: {erratum}.")
        return lines

    def design(self, probabilities: Sequence[float]) -> Code:
        return Code(tuple(_WORDS[self._entry].split()[: len(probabilities)]))
