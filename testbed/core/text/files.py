"""Reading users' files as they saved them, and writing ours whole or not at all."""

import codecs
import os
import re
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.core.errors import InputError
from testbed.core.notices import note_on

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WINDOWS_1252 = re.compile(
    rb"[\x01-\x08\x0e-\x19\x81\x8d\x8f\x90\x9d]"  # not text, or not in that code page
    rb"|[\xc0-\xd6\xd8-\xff]{4}|[\xc0-\xff][\xa1-\xff]{3}[\xc0-\xff]"  # a word in another script
    rb"|(?:([\x80-\x9f\xa1-\xff])(?!\1)){5}|[\x82\x83][\x40-\xff][\x82\x83]"  # Korean; kana
    rb"|\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]"  # UTF-8 in part
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def decode_text(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and turn all line ends into `\\n`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) * 4 > len(data):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and not _NOT_WINDOWS_1252.search(data):
            note_on(path, "It is not UTF-8, so it is read as Windows-1252.")
            return _plain_lines(data.decode("cp1252"))
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02x} is not {encoding.upper()} "
            "text, and the file does not say which code page it uses. Save it as UTF-8."
        ) from None
    return _plain_lines(text)


def _plain_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path) -> str:
    return decode_text(read_bytes(path), path)


def cache_folder() -> Path | None:
    """Return the folder for cached work, or None for a user who has no home folder."""
    if chosen := os.environ.get("TESTBED_CACHE"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    try:
        return Path(os.environ.get(variable) or Path.home() / ".cache", "media-testbed")
    except RuntimeError:
        return None


def refuse_overwrite(output: Path, inputs: Iterable[Path]) -> None:
    """Stop before an output replaces one of the inputs, under any of its names."""
    for source in inputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"The output {output} is also an input. Choose another name.")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if all goes well."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    scratch = path.with_name(f".{secrets.token_hex(6)}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
