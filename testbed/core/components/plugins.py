"""Loading users' files, and running their code."""

import hashlib
import sys
import traceback
import types
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import TypeVar

from testbed.core.errors import InputError, PluginError, excerpt
from testbed.core.libraries import is_library
from testbed.core.text.files import read_text

ENTRY_POINT_GROUP = "testbed.plugins"

_Answer = TypeVar("_Answer")


def load_file(path: Path) -> None:
    """Run a plugin file, whose `register` calls do the rest."""
    source = read_text(path)
    place = hashlib.sha256(str(path.resolve()).encode()).hexdigest()[:12]
    module = types.ModuleType(f"_testbed_plugin_{place}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    call_plugin(str(path), lambda: exec(compile(source, str(path), "exec"), module.__dict__))


@cache
def load_entry_points() -> None:
    """Import the installed packages that announce plugins."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        call_plugin(entry.value, entry.load)


def call_plugin(name: str, call: Callable[[], _Answer]) -> _Answer:
    """Run a user's code, and turn any exception into a `PluginError` that names the line."""
    try:
        # What a plugin prints must not end up in the JSON on standard output.
        with redirect_stdout(sys.stderr):
            return call()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"The plugin {name} raised {type(error).__name__}{_place(error)}: {error}"
        ) from error


def _place(error: BaseException) -> str:
    """Return the traceback's last line in the user's code, or else its last in a library."""
    steps = [
        (not is_library(package), depth, f" at {frame.f_code.co_filename}, line {line}")
        for depth, (frame, line) in enumerate(traceback.walk_tb(error.__traceback__))
        if (package := str(frame.f_globals.get("__name__")).partition(".")[0]) != "testbed"
    ]
    return max(steps)[2] if steps else ""


def describe(value: object) -> str:
    """What a plugin returned, in a few words."""
    import numpy as np

    if isinstance(value, np.ndarray):
        text = f"an array of {value.dtype} with the shape {value.shape}"
        if value.dtype.kind == "f" and np.isnan(value).any():
            return f"{text} that holds NaN"
        ranged = value.dtype.kind in "iuf" and value.size
        return f"{text}, from {value.min():g} to {value.max():g}" if ranged else text
    text = excerpt(value)
    return f"a {type(value).__name__}" if "..." in text else text
