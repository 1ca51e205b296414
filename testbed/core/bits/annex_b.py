"""H.264's byte stream: NAL units between start codes."""

from collections.abc import Iterable

_START_CODE = b"\0\0\1"


def split_units(stream: bytes) -> list[bytes]:
    """Split a byte stream into NAL units. Trailing zeros belong to the next start code."""
    return [unit for part in stream.split(_START_CODE)[1:] if (unit := part.rstrip(b"\0"))]


def join_units(units: Iterable[bytes]) -> bytes:
    return b"".join(_START_CODE + unit for unit in units)
