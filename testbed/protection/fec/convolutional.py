"""Punctured convolutional codes, and Hagenauer's rate-compatible families of them."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from testbed.core.arrays import Bits, Bytes
from testbed.core.errors import InputError

MOST_MEMORY = 8
MOST_GENERATORS = 6
LONGEST_PERIOD = 32


@dataclass(frozen=True)
class Convolutional:
    """A feed-forward code of rate 1/n, punctured. Every packet starts and ends in state 0.

    A generator's highest bit taps the newest input, so 0o133 answers a single 1 with 1011011.
    Each generator has a puncturing row of `period` bits, whose highest bit is the first step.

    >>> code = Convolutional((0o7, 0o5), rows=(0b11, 0b10), period=2)
    >>> str(code.rate), code.encode(np.array([[1, 0]], np.uint8)).tolist()
    ('2/3', [[1, 1, 1, 1, 1, 0]])
    """

    generators: tuple[int, ...]
    rows: tuple[int, ...]
    period: int = 8

    def __post_init__(self) -> None:
        count = len(self.generators)
        if not 2 <= count <= MOST_GENERATORS or min(self.generators) < 1:
            raise InputError(f"A code needs 2 to {MOST_GENERATORS} generators, none of them 0.")
        if not 1 <= self.memory <= MOST_MEMORY:
            raise InputError(
                f"The generators have memory {self.memory}; it must be 1 to {MOST_MEMORY}."
            )
        if not 1 <= self.period <= LONGEST_PERIOD:
            raise InputError(f"The puncturing period must be 1 to {LONGEST_PERIOD}.")
        if len(self.rows) > count or any(row >> self.period for row in self.rows):
            raise InputError(
                f"The puncturing pattern {self.pattern} must have at most {count} rows, one for "
                f"each generator, of {self.period} bits each."
            )
        if sum(row.bit_count() for row in self.rows) <= self.period:
            raise InputError(
                f"The puncturing pattern {self.pattern} must keep more than {self.period} bits "
                "in a period, or it adds no redundancy."
            )

    @property
    def pattern(self) -> str:
        return "-".join(f"{row:x}" for row in self.rows)

    @cached_property
    def memory(self) -> int:
        return max(self.generators).bit_length() - 1

    @cached_property
    def rate(self) -> Fraction:
        return Fraction(self.period, sum(row.bit_count() for row in self.rows))

    @cached_property
    def kept(self) -> Bytes:
        """For each step of the period, a mask of the generators whose output is sent."""
        rows = np.array(self.rows)[:, None] >> np.arange(self.period)[::-1] & 1
        return np.packbits(rows, axis=0, bitorder="little").ravel()

    @cached_property
    def labels(self) -> Bytes:
        """The bits sent, the first lowest, by step of the period and contents of the register.

        The register is the input, then the state; without its lowest bit it is the next state.
        """
        registers = np.arange(2 << self.memory)
        outputs = np.bitwise_count(registers & np.array(self.generators)[:, None]) & 1
        labels = np.zeros((self.period, len(registers)), np.uint8)
        for phase, mask in enumerate(self.kept):
            for place, sent in enumerate(g for g in range(len(outputs)) if mask >> g & 1):
                labels[phase] |= outputs[sent] << place
        return labels

    @cached_property
    def widths(self) -> Bytes:
        """How many bits each step of the period sends."""
        return np.bitwise_count(self.kept)

    def size(self, message_bits: int) -> int:
        """Bits sent for a message, its tail included."""
        periods, rest = divmod(message_bits + self.memory, self.period)
        widths = self.widths.tolist()
        return int(periods * sum(widths) + sum(widths[:rest]))

    def capacity(self, size: int) -> int:
        """The longest message that takes at most `size` bits; negative if the tail does not fit."""
        periods, rest = divmod(size, int(self.widths.sum()))
        steps = periods * self.period + int((np.cumsum(self.widths) <= rest).sum())
        return steps - self.memory

    def encode(self, messages: Bits) -> Bits:
        """Rows of `size` bits for rows of message bits."""
        count, steps = len(messages), messages.shape[1] + self.memory
        padded = np.zeros((count, steps + self.memory), np.uint8)
        padded[:, self.memory : steps] = messages
        outputs = np.empty((count, steps, len(self.rows)), np.uint8)
        for index, generator in enumerate(self.generators[: len(self.rows)]):
            output = np.zeros((count, steps), np.uint8)
            for tap in range(self.memory + 1):
                if generator >> tap & 1:
                    output ^= padded[:, tap : tap + steps]
            outputs[:, :, index] = output
        sent = self.kept[np.arange(steps) % self.period, None] >> np.arange(len(self.rows)) & 1
        return outputs.reshape(count, sent.size).take(np.flatnonzero(sent), axis=1)


Family = tuple[Convolutional, ...]
"""Puncturings of one mother code, from the weakest to the strongest."""


def parse_family(generators: str, patterns: str | None, period: int = 8) -> Family:
    """A family from octal generators such as `23-35` and hex patterns such as `ff-88/ff-ff`.

    Without patterns, it is the mother code alone.
    """
    mother = _numbers(generators, 8, "generators", "octal numbers such as 133-171-145")
    if patterns is None:
        return (Convolutional(mother, ((1 << period) - 1,) * len(mother), period),)
    example = "rows of hex digits such as ff-88/ff-aa/ff-ff"
    codes = [
        Convolutional(mother, _numbers(pattern, 16, "puncturing pattern", example), period)
        for pattern in patterns.split("/")
    ]
    if len({code.rate for code in codes}) < len(codes):
        raise InputError(f"Two of the puncturing patterns {patterns} have the same rate.")
    return tuple(sorted(codes, key=lambda code: -code.rate))


def _numbers(text: str, base: int, what: str, expected: str) -> tuple[int, ...]:
    try:
        return tuple(int(word, base) for word in text.replace("-", " ").replace(",", " ").split())
    except ValueError:
        raise InputError(f"Cannot read the {what} '{text}': give {expected}.") from None


_TO_A_THIRD = "f7-88/ff-88/ff-aa/ff-ee/ff-ff/ff-ff-88/ff-ff-cc/ff-ff-ee/ff-ff-ff"
_TO_A_QUARTER = "ff-ff-ff-88/ff-ff-ff-aa/ff-ff-ff-ee/ff-ff-ff-ff"

HAGENAUER = {
    6: parse_family("133-171-145", _TO_A_THIRD),
    4: parse_family("23-35-27-33", f"{_TO_A_THIRD}/{_TO_A_QUARTER}"),
}
"""The two published families, by memory."""
