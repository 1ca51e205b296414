"""An experiment file's text: TOML as people type it, and the line on which each key stands."""

import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeAlias

from testbed.core.bounds import MAX_SEED
from testbed.core.errors import InputError, shortened
from testbed.core.text.files import read_text

Place: TypeAlias = tuple[str | int, ...]
"""The path to a value, such as `("links", 0, "channel")`."""

MAX_BYTES = 4 << 20

_STRING_OR_COMMENT = re.compile(
    r'("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\''
    r"|[“„][^“”\n]*[”“]|‘[^’\n]*’|#.*)"  # noqa: RUF001
)
# Common slips that are errors in TOML but have only one reading, with their repairs.
_REPAIRS = (
    (r"[\u200b\ufeff]", ""),
    (r"[\xa0\u2009\u202f\u3000]", " "),
    ("−", "-"),
    (r"(?m)(= *-?(?:0,\d+|\d+,(?!\d{3}\b)\d+)(?:[eE][-+]?\d+)? *%? *$)", None),
    (r"(\[[^\[\]]*;[^\[\]]*\])", None),
    (r";", ","),
    (r"(?<![\w.])\.(?=\d)", "0."),
    (r"(\d[\d.]*(?:[eE][-+]?\d+)?) *%", r'"\1%"'),
    (r"\b(?:True|TRUE)\b", "true"),
    (r"\b(?:False|FALSE)\b", "false"),
)


def read_toml(path: Path, keys: Collection[str]) -> tuple[dict[str, Any], str]:
    """The file's tables, with keys in lower case, and its text. `keys` are its top-level keys."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, so it is no experiment file.")
    text = read_text(path)
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            unfenced = re.sub(r"(?m)^ *```\w* *$", "", text)
            tables = tomllib.loads(_repair(_without_heading(unfenced, keys)))
        return _lower_keys(tables, path), text
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(path, text, str(error))) from None
    except InputError:
        raise
    except ValueError:  # Python reads no integer of thousands of digits
        raise InputError(_too_long(path, text)) from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None


def _without_heading(text: str, keys: Collection[str]) -> str:
    """Make a comment of a first line of prose, unless it looks like a key that lacks its `=`."""
    heading = re.match(r"\s*(\w+)[^=\[\]{}\n]*\n", text)
    if not heading or get_close_matches(heading[1].lower(), keys, cutoff=0.8):
        return text
    return f"{text[: heading.start(1)]}# {text[heading.start(1) :]}"


def _repair(text: str) -> str:
    pieces = _STRING_OR_COMMENT.split(text)
    pieces[::2] = map(_repair_syntax, pieces[::2])
    pieces[1::2] = map(_repair_string, pieces[1::2])
    return "".join(pieces)


def _repair_syntax(text: str) -> str:
    for pattern, replacement in _REPAIRS:
        text = re.sub(pattern, _decimal_points if replacement is None else replacement, text)
    return text


def _decimal_points(match: re.Match[str]) -> str:
    return re.sub(r"(?<=\d),(?=\d)", ".", match[0])


def _repair_string(text: str) -> str:
    if text[0] not in "\"'#":
        text = f'"{text[1:-1]}"'
    is_windows_path = re.search(r'(?<!\\)\\(?![\\"bfnrt]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})', text)
    return text.replace("\\", "\\\\") if text[0] == '"' and is_windows_path else text


def _explain(path: Path, text: str, reason: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", reason)
    if not found:
        return f"{path} is not valid TOML: {reason}. Is a bracket or quotation mark left open?"
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = ""
    if re.search(r"\b0,\d|= *\d+,\d", line):
        hint = " Write numbers with a decimal point and no thousands separator, as in 0.001."
    elif re.search(r"[=\[,] *(?!true|false)[^\W\d]\S*(?: *[\],}]| *$)", line):
        hint = ' Names and paths go in quotation marks, as in "camera".'
    cause = reason.replace(found[0], "")
    shown = shortened(line) + "." * bool(hint)
    return f"{path}, line {found[1]} is not valid TOML ({cause}): {shown}{hint}"


def _too_long(path: Path, text: str) -> str:
    found = re.search(r"(?<![\w.])\d\w{256}", text)
    line = f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
    return f"{path}{line}: a number has too many digits."


def normal_key(key: object) -> str:
    return str(key).strip().lower().replace("-", "_")


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if isinstance(value, int) and abs(value) > MAX_SEED:
        raise ValueError
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if normal_key(key) in table:
            raise InputError(f"{path}: the key '{key}' is given twice, in different letter case.")
        table[normal_key(key)] = _lower_keys(item, path)
    return table


def line_of(text: str, place: Place) -> int | None:
    """The line that sets `place`, or else the nearest table or key that holds it."""
    lines: dict[Place, int] = {}
    table: Place = ()
    entries: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)\s*([A-Za-z][\w. -]*)\]", line):
            first, *rest = map(normal_key, header[2].split("."))
            if header[1] == "[[" and not rest:
                entries[first] = entries.get(first, -1) + 1
            table = (first, entries[first], *rest) if first in entries else (first, *rest)
            here = table
        elif key := re.match(r"""\s*["']?([\w. -]+?)["']?\s*=""", line):
            here = (*table, *map(normal_key, key[1].split(".")))
        else:
            continue
        for length in range(1, len(here) + 1):
            lines.setdefault(here[:length], number)
    holders = (place[:length] for length in range(len(place), 0, -1))
    return next((lines[holder] for holder in holders if holder in lines), None)
