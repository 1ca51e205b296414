"""Writing and reading a header's bit fields, most significant bit first.

Headers are short, so their bits are held as text of zeros and ones.
"""

from testbed.core.errors import InputError

_LONGEST_PREFIX = 64


class Unreadable(ValueError):
    """A field runs past the end or is out of range. The message is a clause, not a sentence."""


def unsigned(value: int, order: int = 0) -> str:
    """The exp-Golomb code of this order, whose shortest words hold 0 to 2^order − 1."""
    if value < 0:
        raise ValueError(f"{value} is negative")
    binary = f"{int(value) + (1 << order):b}"
    return "0" * (len(binary) - 1 - order) + binary


def signed(value: int) -> str:
    """0, 1, −1, 2, … as the exp-Golomb codes of 0, 1, 2, 3, …"""
    return unsigned(2 * value - 1 if value > 0 else -2 * value)


def to_bytes(bits: str) -> bytes:
    """The last byte is padded with zeros."""
    size = -(-len(bits) // 8)
    return int(bits.ljust(8 * size, "0") or "0", 2).to_bytes(size)


class FieldWriter:
    """
    >>> fields = FieldWriter()
    >>> fields.number(3), fields.number(5, order=2), fields.flag(True)
    (None, None, None)
    >>> fields.to_bytes() == bytes([0b00100_010, 0b01_1_00000])
    True
    """

    def __init__(self) -> None:
        self._parts: list[str] = []

    def word(self, bits: str) -> None:
        self._parts.append(bits)

    def fixed(self, value: int, width: int) -> None:
        if not 0 <= value < 1 << width:
            raise ValueError(f"{value} does not fit in {width} bits")
        self.word(f"{value:0{width}b}")

    def flag(self, value: object) -> None:
        self.word("1" if value else "0")

    def number(self, value: int, order: int = 0) -> None:
        self.word(unsigned(value, order))

    def signed(self, value: int) -> None:
        self.word(signed(value))

    def to_bytes(self) -> bytes:
        return to_bytes("".join(self._parts))


class FieldReader:
    """Reads untrusted fields. A fault raises `Unreadable`, or `InputError` with a `subject`."""

    def __init__(self, data: bytes, subject: str = "") -> None:
        self._bits = f"{int.from_bytes(data):b}".zfill(8 * len(data)) if data else ""
        self.at, self._subject = 0, subject

    @property
    def left(self) -> int:
        return len(self._bits) - self.at

    def word(self, length: int) -> str:
        if length > self.left:
            raise self._refusal("it is cut short", "is cut short")
        self.at += length
        return self._bits[self.at - length : self.at]

    def since(self, start: int) -> str:
        """The bits that were read since `at` was `start`."""
        return self._bits[start : self.at]

    def fixed(self, width: int) -> int:
        return int(self.word(width) or "0", 2)

    def flag(self) -> bool:
        return self.word(1) == "1"

    def number(self, order: int = 0) -> int:
        zeros = len(self._bits[self.at : self.at + _LONGEST_PREFIX].partition("1")[0])
        self.require(zeros < _LONGEST_PREFIX, "a number has no end")
        return self.fixed(2 * zeros + 1 + order) - (1 << order)

    def unsigned(self, most: int = 1 << 32) -> int:
        """Read an exp-Golomb number, as H.264's ue(v), and refuse one above `most`."""
        if (value := self.number()) > most:
            self.require(False, f"a field is {value}, and may be at most {most}")
        return value

    def signed(self) -> int:
        folded = self.number()
        return (folded + 1) // 2 if folded % 2 else -folded // 2

    def within(self, value: int, least: int, most: int, name: str) -> int:
        self.require(least <= value <= most, f"{name} is {value:,}, not {least:,} to {most:,}")
        return value

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            raise self._refusal(fault, f"is damaged: {fault}")

    def _refusal(self, clause: str, predicate: str) -> Exception:
        return InputError(f"{self._subject} {predicate}.") if self._subject else Unreadable(clause)

    def finish(self) -> None:
        """Check that nothing is left but the zeros that pad the last byte."""
        rest = self._bits[self.at :]
        self.require(len(rest) < 8 and "1" not in rest, "it goes on after its last field")
