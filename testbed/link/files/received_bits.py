"""Bits and soft values as other programs hand them over."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from testbed.channels.reliabilities import weaken
from testbed.channels.series import stages_of
from testbed.core.arrays import CERTAIN, Bytes, Soft
from testbed.core.bits.llr import LLR_RULE, from_llrs
from testbed.core.components.plugins import describe
from testbed.core.errors import InputError
from testbed.core.stages import Channel
from testbed.core.text.files import read_bytes

_FLOAT_BYTES = 4


def hard_reliability(channel: Channel) -> int:
    """Return the soft magnitude that a trial gives to a hard decision from this channel."""
    soft = np.full(1, CERTAIN, np.int8)
    for stage in stages_of(channel):
        weaken(soft, stage.bit_error_rate)
    return int(soft[0])


@dataclass(frozen=True, eq=False)
class ReceivedBits:
    name: str
    values: NDArray[Any]
    form: Literal["packed", "unpacked", "soft"]
    note: str = ""

    def soft(self, start: int, size: int, reliability: int) -> Soft:
        """Return soft bits. Hard bits get `reliability`; soft input uses only its sign."""
        if self.form == "packed":
            data = self.values[start // 8 : -(-(start + size) // 8)]
            part = np.unpackbits(data)[start % 8 : start % 8 + size]
        else:
            part = np.asarray(self.values[start : start + size])
        wrong = np.isnan(part) if self.form == "soft" else (part < 0) | (part > 1)
        if wrong.any():
            at = int(np.argmax(wrong))
            due = "an LLR, or 0 for an erased bit" if self.form == "soft" else "0 or 1"
            raise InputError(f"{self.name}: value {start + at:,} is {part[at]}. Expected: {due}.")
        if self.form == "soft":
            return from_llrs(part * np.float64(np.sign(reliability)))
        return np.where(part, np.int8(-reliability), np.int8(reliability))


def received_bits(source: object, bits: int) -> ReceivedBits:
    """Read a file, bytes or an array that holds `bits` bits, perhaps padded to whole bytes."""
    if isinstance(source, str | Path):
        return _from_bytes(str(source), _mapped(Path(source)), bits)
    if isinstance(source, bytes | bytearray | memoryview):
        return _from_bytes("What was received", np.frombuffer(source, np.uint8), bits)
    values = np.asarray(source) if isinstance(source, list | tuple) else source
    if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(
            f"What was received is {describe(source)}. Expected: a file, its bytes, or a flat "
            f"array of {LLR_RULE}."
        )
    if len(values) not in (bits, bits + -bits % 8):
        raise InputError(f"{len(values):,} values were received, but {bits:,} bits were sent.")
    form: Any = "soft" if values.dtype.kind == "f" else "unpacked"
    if form == "soft" and values.any() and np.isin(values[:bits], (0, 1)).all():
        raise InputError("The floats are all 0 or 1, which are no LLRs. Give bits as integers.")
    return ReceivedBits("What was received", values, form)


def _mapped(path: Path) -> Bytes:
    """Map a file into memory, since a long clip's soft values may be too large to load."""
    try:
        if path.is_file():
            return np.memmap(path, np.uint8, "r")
    except (OSError, ValueError):  # empty, or not to be mapped
        pass
    return np.frombuffer(read_bytes(path), np.uint8)


def _from_bytes(name: str, data: Bytes, bits: int) -> ReceivedBits:
    packed, size = -(-bits // 8), len(data)
    named_soft = name.lower().endswith(".f32")
    if size in (_FLOAT_BYTES * bits, _FLOAT_BYTES * 8 * packed):
        floats = data.view("<f4")
        if floats[:bits].any() and floats.min() >= 0 and np.isin(floats, (0, 1)).all():
            note = f"{name} holds only 0.0 and 1.0, so it is read as hard bits."
            return ReceivedBits(name, floats, "unpacked", note)
        note = f"{name} has four bytes for each bit, so it is read as float32 soft values."
        return ReceivedBits(name, floats, "soft", note * (not named_soft))
    if named_soft:
        held = f"{size // _FLOAT_BYTES:,} soft values" + " and a part" * bool(size % _FLOAT_BYTES)
        raise InputError(
            f"{name} holds {held} ({size:,} bytes), but {bits:,} bits were sent "
            f"({_FLOAT_BYTES * bits:,} bytes of float32). Write 0 for each bit that is missing."
        )
    if size == packed:
        return ReceivedBits(name, data, "packed")
    if size in (bits, 8 * packed):
        note = f"{name} has a byte for each bit, so it is read as unpacked bits."
        return ReceivedBits(name, data, "unpacked", note)
    raise InputError(
        f"{name} holds {size:,} bytes ({8 * size:,} bits), but {packed:,} bytes ({bits:,} bits) "
        "were sent. A lost packet must keep its place: fill it with anything, and name it as lost."
    )
