"""What every guard does: name a plugin that fails, hash its source, and let it be pickled."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from testbed.core.components.component import Component, given_keys
from testbed.core.components.plugins import call_plugin, describe
from testbed.core.components.registry import plugin_class
from testbed.core.errors import InputError
from testbed.core.fingerprint import fingerprint

_Answer = TypeVar("_Answer")


class Guard(Component):
    """Comes before the user's class, whose methods it reaches through `super()`.

    Its own names start with `plugin_`, which leaves the plain ones to the user's keys.
    """

    plugin_source: ClassVar[Any]
    """The user's function or class."""

    def plugin_call(self, call: Callable[[], _Answer]) -> _Answer:
        return call_plugin(f"'{self.name}'", call)

    def plugin_refusal(self, returned: object, expected: str) -> InputError:
        return InputError(
            f"The {self.kind} '{self.name}' gave {describe(returned)}. Expected: {expected}."
        )

    def identity(self, defaults: bool = True) -> dict[str, Any]:
        if not defaults:
            return super().identity(defaults)
        source = fingerprint(type(self).plugin_source)
        if self.__pydantic_private__:
            source += fingerprint(self.__pydantic_private__)
        return {**super().identity(defaults), "source": source}

    def __reduce__(self) -> tuple[Any, ...]:
        # The guarded class is made on the spot, so no other process could import it.
        source, private = type(self).plugin_source, self.__pydantic_private__
        return _revive, (self.kind, self.name, source, given_keys(self), private)


def _revive(kind: str, name: str, source: Any, keys: dict[str, Any], private: Any) -> Component:
    component = plugin_class(kind, name, source).from_keys(keys)
    object.__setattr__(component, "__pydantic_private__", private)
    return component


class FunctionStage(Component):
    """A stage whose work is done by a user's function."""

    plugin_source: ClassVar[Any]
    plugin_arguments: ClassVar[tuple[str, ...]]
    """The arguments that the function is called with. Any further ones are its keys."""

    def plugin_function(self, *arguments: object) -> Any:
        return type(self).plugin_source(*arguments, **self.settings())
