"""Pickling for a worker that has neither the user's modules nor the user's files."""

import hashlib
import io
import marshal
import sys
import tempfile
import threading
from collections.abc import Collection
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from testbed.core.components.plugins import ENTRY_POINT_GROUP
from testbed.core.libraries import is_library
from testbed.core.text.files import atomic_path, read_bytes

_by_value_lock = threading.Lock()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    files: Collection[Path] = ()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Path) and value in self.files:
            return _unpack_file, (value.name, read_bytes(value))
        if isinstance(value, CodeType):  # cloudpickle may drop the file name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pack(value: object, files: Collection[Path] = ()) -> bytes:
    """Pickle `value` with the plugins' code and with the contents of `files`."""
    buffer = io.BytesIO()
    packer = _Packer(buffer)
    packer.files = files
    # cloudpickle's list is global, so leave it as it was found.
    with _by_value_lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _users_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            packer.dump(value)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


def _users_modules() -> list[ModuleType]:
    """Return the user's modules, which a worker may lack. Compiled packages are left out."""
    files = {
        name: file
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and vars(module).get("__name__") == name
        if isinstance(file := vars(module).get("__file__"), str)
    }
    by_package = [(name.partition(".")[0], name, file) for name, file in files.items()]
    compiled = {top for top, _, file in by_package if file.endswith(tuple(EXTENSION_SUFFIXES))}
    users = {top for top, name, _ in by_package if top not in compiled and _is_users(top)}
    return [sys.modules[name] for top, name, _ in by_package if top in users]


@cache
def _is_users(package: str) -> bool:
    return package != "testbed" and (package in _plugin_packages() or not is_library(package))


@cache
def _plugin_packages() -> set[str]:
    return {entry.module.partition(".")[0] for entry in entry_points(group=ENTRY_POINT_GROUP)}


@cache
def scratch() -> tempfile.TemporaryDirectory[str]:
    """Where this process keeps the files that it was sent."""
    return tempfile.TemporaryDirectory(prefix="testbed-")


def _unpack_file(name: str, data: bytes) -> Path:
    path = Path(scratch().name, hashlib.sha256(data).hexdigest()[:16], name)
    if not path.exists():
        with atomic_path(path) as part:
            part.write_bytes(data)
    return path
