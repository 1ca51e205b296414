"""Learn what transmission errors do to pictures, and what helps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.core.errors import InputError
    from testbed.core.registry import register

# Names load on first use, so that `testbed --help` does not wait for numba.
_HOMES = {
    "InputError": "core.errors",
    "register": "core.registry",
}

__all__ = ["InputError", "register"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
