"""Loading users' files, and turning their functions into components."""

import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, cast

from pydantic import Field, StrictBool, create_model

from testbed.core.code import Code
from testbed.core.component import Component
from testbed.core.errors import InputError, PluginError
from testbed.core.files import read_text
from testbed.core.fingerprint import fingerprint
from testbed.core.stages import Construction, PowerPolicy

ENTRY_POINT_GROUP = "testbed.plugins"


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


def call_plugin(name: str, call: Callable[[], Any]) -> Any:
    """Run users' code. What it raises becomes one message, with the place."""
    try:
        # What a plugin prints must not end up in the JSON on standard output.
        with redirect_stdout(sys.stderr):
            return call()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        place = "" if where.filename == __file__ else f" at {where.filename}, line {where.lineno}"
        raise PluginError(
            f"The plugin {name} raised {type(error).__name__}{place}: {error}"
        ) from error


class FunctionPlugin(Component):
    """A component whose work is done by a user's function."""

    function: ClassVar[Callable[..., Any]]

    def call(self, argument: object) -> Any:
        function = type(self).function
        return call_plugin(f"'{self.name}'", lambda: function(argument, **self.settings()))

    def identity(self, defaults: bool = True) -> dict[str, Any]:
        return {**super().identity(defaults), "source": fingerprint(type(self).function)}

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.kind, self.name, type(self).function, self.settings())


def _revive(kind: str, name: str, function: Callable[..., Any], keys: dict[str, Any]) -> Component:
    return as_component(kind, name, function).from_keys(keys)


class _FunctionCode(FunctionPlugin, Construction):
    def design(self, probabilities: Sequence[float]) -> Code:
        returned = self.call([float(p) for p in probabilities])
        if isinstance(returned, Code):
            returned = returned.words
        if isinstance(returned, str | dict | set) or not hasattr(returned, "__iter__"):
            raise InputError(
                f"The code '{self.name}' returned {type(returned).__name__}, not a list of words."
            )
        words = tuple(call_plugin(f"'{self.name}'", lambda: list(returned)))
        if len(words) != len(probabilities):
            raise InputError(
                f"The code '{self.name}' gave {len(words)} words for {len(probabilities)} symbols."
            )
        try:
            return Code(words)
        except InputError as error:
            raise InputError(f"code '{self.name}': {error}") from None


class _FunctionPolicy(FunctionPlugin, PowerPolicy):
    def decide(self, group: Any) -> tuple[float, float]:
        returned = self.call(group)
        try:
            qp, watts = returned
            return float(qp), float(watts)
        except (TypeError, ValueError):
            raise InputError(
                f"The power policy '{self.name}' returned {returned!r}, not (QP, watts)."
            ) from None


_FUNCTION_BASES: dict[str, type[FunctionPlugin]] = {"code": _FunctionCode, "power": _FunctionPolicy}


def as_component(kind: str, name: str, target: Any) -> type[Component]:
    """The component class of a function, whose arguments after the first are its keys."""
    if kind not in _FUNCTION_BASES or not callable(target):
        kinds = " or ".join(f"'{known}'" for known in _FUNCTION_BASES)
        raise InputError(
            f"'{name}' cannot be a {kind}: a plugin is a function of the kind {kinds}."
        )
    keys: dict[str, Any] = {
        parameter.name: _key_of(parameter)
        for parameter in list(inspect.signature(target).parameters.values())[1:]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }
    if taken := [key for key in keys if key in ("kind", "name") or hasattr(FunctionPlugin, key)]:
        raise InputError(f"The plugin '{name}' cannot call an argument '{taken[0]}'. Rename it.")
    summary = inspect.getdoc(target) or "A plugin."
    base = _FUNCTION_BASES[kind]
    model = cast(
        type[FunctionPlugin], create_model("Plugin", __base__=base, __doc__=summary, **keys)
    )
    model.name, model.function = name, cast(Any, staticmethod(target))
    return model


def _key_of(parameter: inspect.Parameter) -> tuple[Any, Any]:
    default = ... if parameter.default is parameter.empty else parameter.default
    for simple in (bool, int, float, str):
        if parameter.annotation in (simple, simple.__name__):
            return simple, default
    if isinstance(default, bool | str):
        return type(default), default
    number_or_text = Annotated[
        StrictBool | int | float | str | None, Field(union_mode="left_to_right")
    ]
    return number_or_text, default


def redefines(earlier: type[Component], target: Any) -> bool:
    """Whether `target` is the definition behind `earlier`, run again."""
    function = getattr(earlier, "function", None)
    return all(
        getattr(function, attribute, 0) == getattr(target, attribute, 1)
        for attribute in ("__module__", "__qualname__")
    )
