"""Hashing a function or class with all that it uses, so that an edit invalidates cached work.

It keys the stored results of plugins, and the compiled code of kernels.
"""

import dis
import hashlib
import logging
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from testbed.core.libraries import is_installed, is_library

_BOOKKEEPING = ("_abc_impl", "model_config", "model_fields", "model_computed_fields")
"""What Python and pydantic add to a class, some of it only once the class has been used."""


def fingerprint(target: Any, covered: Iterable[object] = ()) -> str:
    """Hash `target` with the constants, helpers, base classes and modules that it refers to.

    Objects in `covered` are skipped, and a library counts by its name and version. The live objects
    are read, not their files, so a notebook's functions count and an edit made after loading does
    not.
    """
    home = str(getattr(target, "__module__", "")).partition(".")[0]
    # Holding each object keeps its id from passing to another.
    seen = {id(value): (number, value) for number, value in enumerate(covered)}
    digest, waiting = hashlib.sha256(), [target]
    while waiting:
        value = waiting.pop()
        if (content := _content(value)) is not None:
            digest.update(b"%d:%s" % (len(content), content))
        elif id(value) in seen:
            digest.update(b"@%d" % seen[id(value)][0])
        else:
            if not isinstance(value, tuple):  # whether equal tuples are one object is chance
                seen[id(value)] = len(seen), value
            parts = _parts(value, home)
            digest.update(b"(%d" % len(parts))
            waiting.extend(reversed(parts))
    return digest.hexdigest()


def _content(value: Any) -> bytes | None:
    """The bytes of a value that refers to nothing else."""
    if isinstance(value, str | bytes | bytearray | int | float | complex | Path | range | None):
        return repr(value).encode()
    if isinstance(value, set | frozenset):
        return repr(sorted(map(repr, value))).encode()
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    return None


def _parts(value: Any, home: str) -> list[Any]:
    if isinstance(value, tuple):
        return [getattr(value, "_fields", None), *value]
    if isinstance(value, list | deque):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, ModuleType):
        return _release(value.__name__) if _outside(value.__name__, home) else _members(value)
    if isinstance(value, FunctionType):
        return _function_parts(value, home)
    if isinstance(value, type):
        if _outside(value.__module__, home):
            return [*_release(value.__module__), value.__qualname__]
        return [*value.__bases__, *_members(value)]
    return _instance_parts(value, home)


def _function_parts(function: FunctionType, home: str) -> list[Any]:
    scope = function.__globals__
    if _outside(function.__module__, home):
        return [*_release(function.__module__), function.__qualname__]
    codes = list(_with_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names} & scope.keys())
    # A library's decorator takes the name of the user's function, and holds it in a closure.
    ours = not _outside(scope.get("__name__"), home)
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        *((name, scope[name]) for name in names if ours),
        *map(_held, function.__closure__ or ()),
        *(source for code in codes if ours for source in _imported_later(code)),
    ]


def _instance_parts(value: Any, home: str) -> list[Any]:
    kind = type(value)
    # A table, a picture, or a learned model's weights.
    if hasattr(kind, "__array__") or hasattr(kind, "__array_interface__"):
        array = np.asarray(value.detach().cpu().double() if hasattr(kind, "detach") else value)
        return [array.tolist() if array.dtype.hasobject else array]
    state = getattr(value, "__dict__", {})
    if "__wrapped__" in state or isinstance(value, staticmethod | classmethod):
        return [kind, value.__wrapped__]
    if isinstance(value, logging.Logger) or kind.__module__ in ("typing", "_io"):
        return [kind]
    if not _outside(kind.__module__, home):
        slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
        held = [getattr(value, name, None) for name in slots if not name.startswith("__")]
        return [kind, *_members(value), *held]
    if isinstance(value, np.ufunc):
        return [kind, value.__name__]
    text = "" if state else repr(value)
    return [kind, *_members(value), None if " at 0x" in text else text]


def _outside(module: str | None, home: str) -> bool:
    package = (module or "").partition(".")[0]
    return package != home and is_library(package)


def _release(module: str) -> list[Any]:
    members = getattr(sys.modules.get(module.partition(".")[0]), "__dict__", {})
    return [module, str(members.get("__version__"))]


def _members(holder: Any) -> list[Any]:
    members = getattr(holder, "__dict__", {}).items()
    return sorted(
        (name, value)
        for name, value in members
        if name not in _BOOKKEEPING and (isinstance(value, FunctionType) or name[:2] != "__")
    )


def _held(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _imported_later(code: CodeType) -> Iterator[bytes]:
    """The source of the user's modules that a function imports only when it runs."""
    if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:
        return
    for step in dis.get_instructions(code):
        package = str(step.argval).partition(".")[0] if step.opname == "IMPORT_NAME" else ""
        if not package or is_library(package):
            continue
        try:
            spec = find_spec(package)
        except (ImportError, ValueError):
            continue
        if spec and spec.origin and spec.has_location:
            file = Path(spec.origin)
            place = file.parent if spec.submodule_search_locations else file
            if not is_installed(place):
                files = sorted(place.rglob("*.py")) if place.is_dir() else [place]
                yield from (path.read_bytes() for path in files)
