"""Reading a recording's bytes, after a quick pass that refuses one past the limits."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import accumulate, chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.channels.recordings.digits import read_digits
from testbed.channels.recordings.recording import MAX_LINES
from testbed.core.errors import InputError
from testbed.core.kernels.jit import lean_kernel
from testbed.core.text.files import decode_text

MAX_BYTES, MAX_CAPTURE_BYTES = 1 << 28, 1 << 31

_CAPTURE = re.compile(
    rb"\xa1\xb2(\xc3\xd4|\x3c\x4d|\xcd\x34)|(\xd4\xc3|\x4d\x3c|\x34\xcd)\xb2\xa1|\n\r\r\n(?=.*[\0\x1a])",
    re.DOTALL,
)
_SIGNATURE_BYTES, _SAMPLE_BYTES, _CHUNK_BYTES = 12, 1 << 16, 1 << 20
_GZIP = b"\x1f\x8b"
_WIDEST_TABLE = 32
"""Lines with more numbers than this are a list, of which each number counts as a row."""
_CELLS = bytes(ord(" " if byte in b" \t\r\n,;" else "x") for byte in range(256))


def is_capture(data: bytes) -> bool:
    return bool(_CAPTURE.match(data[:_SIGNATURE_BYTES]))


def read_within_limits(path: Path, may_be_digits: bool) -> tuple[bytes, bool]:
    """Return the unzipped content, and whether it is too long for any format but 0s and 1s."""
    try:
        with path.open("rb") as file:
            start = file.read(_SIGNATURE_BYTES)
            most = MAX_CAPTURE_BYTES if is_capture(start) else MAX_BYTES
            if path.stat().st_size > most:
                raise _too_large(path, most)
            stored = file if file.seekable() else io.BytesIO(start + file.read(most))  # a pipe
            stored.seek(0)
            content = gzip.GzipFile(fileobj=stored) if start.startswith(_GZIP) else stored
            chunks = _chunks(content, most, path)
            head = next(chunks, b"")
            too_long = _has_too_many_rows(head, chain([head], chunks))
            if too_long and not (may_be_digits and _is_digits(head[:_SAMPLE_BYTES], path)):
                raise too_many_rows(path)
            for _ in chunks:  # the size of a gzip file shows only at its end
                pass
            content.seek(0)
            return content.read(), too_long
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def too_many_rows(path: Path) -> InputError:
    return InputError(
        f"{path} has more than {MAX_LINES:,} packets or rows, which is the limit. Keep a part of "
        "it, or write only a 0 or a 1 for each packet."
    )


def _too_large(path: Path, most: int) -> InputError:
    return InputError(f"The trace {path} is over the limit of {most >> 20} MB.")


def _chunks(content: io.BufferedIOBase, most: int, path: Path) -> Iterator[bytes]:
    while chunk := content.read(_CHUNK_BYTES):
        if content.tell() > most:
            raise _too_large(path, most)
        yield chunk


def _has_too_many_rows(head: bytes, chunks: Iterator[bytes]) -> bool:
    line_end = max(b"\n", b"\r", key=head.count)
    sample = head[:_SAMPLE_BYTES]
    numbers_alone = not re.search(rb"[A-DF-Za-df-z]", sample[len(sample) // 2 :])
    if is_capture(head):
        counts = _records(head, chunks)
    elif sample.count(b"{") > sample.count(line_end) + 1:  # JSON on one line
        counts = (chunk.count(b"{") for chunk in chunks)
    elif numbers_alone and _cells(sample) > _WIDEST_TABLE * (sample.count(line_end) + 1):
        counts = map(_cells, chunks)
    else:
        counts = (chunk.count(line_end) for chunk in chunks)
    return any(total > MAX_LINES for total in accumulate(counts))


def _cells(chunk: bytes) -> int:
    return chunk.translate(_CELLS, b"\0").count(b"x ")


def _records(head: bytes, chunks: Iterator[bytes]) -> Iterator[int]:
    """The records of a capture that start in each chunk, from their lengths alone."""
    if head.startswith(b"\n"):  # pcapng, whose lengths include their headers
        at, header, field, big_endian = 0, 0, 4, head[8:9] == b"\x1a"
    else:
        at, header, field, big_endian = 24, 24 if b"\xcd" in head[:4] else 16, 8, head[0] == 0xA1
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        at, count = _skip_records(np.frombuffer(data, np.uint8), at, header, field, big_endian)
        if at < 0:  # damage, which the reader reports
            return
        rest, at = data[at:], max(at - len(data), 0)
        yield count


@lean_kernel
def _skip_records(
    data: NDArray[np.uint8], at: int, header: int, field: int, big_endian: bool
) -> tuple[int, int]:
    """Where the first record starts whose length is not in `data`, and how many come before."""
    count = 0
    while at + field + 4 <= len(data):
        length = 0
        for place in range(4):
            length = length << 8 | int(data[at + field + (place if big_endian else 3 - place)])
        if header + length == 0:
            return -1, count
        at += header + length
        count += 1
    return at, count


def _is_digits(sample: bytes, path: Path) -> bool:
    """Whether a file starts as a trace of 0s and 1s does."""
    if not sample.strip(b"\0\1") or not sample.strip(b"!k "):  # bytes, or G.192
        return True
    try:
        text = decode_text(sample, path)
        whole = text.rfind("\n") if "\n" in text[-100:] else max(map(text.rfind, " \t,;"))
        read_digits(text[:whole], path, 1)
    except InputError:
        return False
    return True
