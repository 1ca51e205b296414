"""A hash of a plugin's source, so that stored results never outlive an edit to it."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(function: Any) -> str:
    """Covers its code, and the constants, helpers and user's modules that it refers to.

    It reads the live objects, not a file, so that functions from a notebook count too, and an
    edit made after loading does not.
    """
    digest = hashlib.sha256()
    for text in _describe(function, set(), getattr(function, "__module__", "")):
        digest.update(text.encode() + b"\0")
    return digest.hexdigest()


def _is_library(module_name: str | None, home: str) -> bool:
    package = (module_name or "").partition(".")[0]
    if package == home.partition(".")[0]:
        return False
    if package == "testbed" or package in sys.stdlib_module_names:
        return True
    return str(getattr(sys.modules.get(package), "__file__", "")).startswith(_LIBRARIES)


def _describe(value: Any, seen: set[int], home: str) -> Iterator[str]:
    parts: list[Any] = []
    if isinstance(value, str | bytes | int | float | complex | Path | range | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield repr(value.tolist())
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple):
        parts = [len(value), *value]
    elif id(value) not in seen:
        seen.add(id(value))
        parts = _parts(value, home)
    for part in parts:
        yield from _describe(part, seen, home)


def _parts(value: Any, home: str) -> list[Any]:
    if isinstance(value, list):
        return [len(value), *value]
    if isinstance(value, dict):
        return [len(value), *value.items()]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, ModuleType):
        return [value.__name__] if _is_library(value.__name__, home) else _members(value)
    if hasattr(value, "__wrapped__") and not isinstance(value, FunctionType):
        return [value.__wrapped__]
    if hasattr(value, "__func__"):
        return [value.__func__, getattr(value, "__self__", None)]
    owner = value if isinstance(value, FunctionType | type) else type(value)
    if _is_library(owner.__module__, home):
        return [getattr(value, "__qualname__", owner.__qualname__)]
    if isinstance(value, FunctionType):
        used = [value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *used, *cells]
    return _members(value) if owner is value else [owner, *_members(value)]


def _members(holder: Any) -> list[Any]:
    members = getattr(holder, "__dict__", {}).items()
    return [item for item in members if callable(item[1]) or not item[0].startswith("__")]


def _names(code: CodeType) -> list[str]:
    nested = (name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c))
    return sorted({*code.co_names, *nested})
