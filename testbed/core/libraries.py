"""Telling the user's own modules from installed libraries, which their versions identify."""

import site
import sys
import sysconfig
from functools import cache
from pathlib import Path


def is_library(package: str) -> bool:
    """Whether an installer put this top-level package in place, wherever that is."""
    if package == "testbed" or package in sys.stdlib_module_names:
        return True
    members = getattr(sys.modules.get(package), "__dict__", {})
    if folders := list(members.get("__path__") or ()):
        return is_installed(Path(folders[0]))
    return isinstance(file := members.get("__file__"), str) and is_installed(Path(file))


@cache
def is_installed(place: Path) -> bool:
    """Return whether this top-level package folder or module file was put there by an installer."""
    usual = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    return any(map(place.is_relative_to, usual)) or place.name in _recorded(place.parent)


@cache
def _recorded(folder: Path) -> set[str]:
    """Return the top-level names that the installers' RECORD files list in this folder."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return names
