"""Learn what transmission errors do to pictures, and what helps.

The names in `__all__` are the public API. The modules below the package are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.core.errors import InputError
    from testbed.core.media import Media
    from testbed.core.registry import register
    from testbed.link.chain import Link
    from testbed.link.compare import compare
    from testbed.link.result import Result
    from testbed.media.load import load
    from testbed.media.save import save

# Names load on first use, so that `testbed --help` does not wait for numba.
_HOMES = {
    "InputError": "core.errors",
    "Link": "link.chain",
    "Media": "core.media",
    "Result": "link.result",
    "compare": "link.compare",
    "load": "media.load",
    "register": "core.registry",
    "save": "media.save",
}

__all__ = ["InputError", "Link", "Media", "Result", "compare", "load", "register", "save"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
