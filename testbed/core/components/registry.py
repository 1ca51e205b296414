"""The registry of built-in components and plugins, which builds components from specs."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from importlib import import_module
from typing import Any, TypeAlias, TypeVar, cast

from testbed.core.bits.code import Code
from testbed.core.components import plugins
from testbed.core.components.aliases import released_name
from testbed.core.components.builtins import (
    BUILTINS,
    CHANNELS_IN_SERIES,
    GIVEN_CODE,
    PLUGIN_ADOPTION,
)
from testbed.core.components.component import Component
from testbed.core.components.spec import parse_spec
from testbed.core.errors import InputError, excerpt, unknown

Spec: TypeAlias = str | Mapping[str, Any] | Component | Callable[..., Any] | Code
"""`"name:key=value"`, `{"name": ..., "key": value}`, a component, a plugin itself, or a `Code`."""

_Target = TypeVar("_Target")
_Stage = TypeVar("_Stage", bound=Component)

_CHAIN_SIGN = " + "

_registered: dict[tuple[str, str], type[Component]] = {}


def register(kind: str, name: str) -> Callable[[_Target], _Target]:
    """Give a plugin a name, for use wherever a built-in's name serves.

    A plugin is a subclass of its kind's base class in `testbed.stages`. These kinds may be plain
    functions instead, whose further arguments become keys:

        code(probabilities)             -> codewords
        conceal(plane, lost, previous)  -> plane
        channel(bits, rng)              -> bits or LLRs
        metric(reference, received)     -> a number
        power(group)                    -> (QP, watts)
        feedback(report, sender)        -> None

    A name that is taken is refused, unless the same definition is run again, as in a notebook.

    >>> @register("code", "unary")
    ... def unary(probabilities):
    ...     return ["1" * i + "0" for i in range(len(probabilities))]
    """
    if kind not in BUILTINS:
        raise unknown("kind of component", kind, BUILTINS)
    if not re.fullmatch(r"[^\s:,]([^:,]*[^\s:,])?", name):
        raise InputError(
            f"{excerpt(name)} cannot be a name: it may not be empty or hold ':' or ','."
        )

    def add(target: _Target) -> _Target:
        earlier = _registered.get((kind, name))
        if name.lower() in BUILTINS[kind] or (earlier and not _redefines(earlier, target)):
            raise InputError(f"The {kind} name '{name}' is already taken.")
        _registered[kind, name] = plugin_class(kind, name, target)
        return target

    return add


def _redefines(earlier: type[Component], target: Any) -> bool:
    """Whether `target` is the definition behind `earlier`, run again."""
    source = getattr(earlier, "plugin_source", None)
    return all(
        getattr(source, attribute, 0) == getattr(target, attribute, 1)
        for attribute in ("__module__", "__qualname__")
    )


def plugin_class(kind: str, name: str, source: Any) -> type[Component]:
    """The guarded component class of a user's function or class."""
    return cast(type[Component], find(PLUGIN_ADOPTION)(kind, name, source))


def _unregistered(kind: str, source: Any) -> type[Component]:
    if not isinstance(source, type):
        return plugin_class(kind, getattr(source, "__name__", "function"), source)
    for (of_kind, _), known in _registered.items():
        if of_kind == kind and getattr(known, "plugin_source", None) is source:
            return known
    # An inherited name would pass a subclass off as the built-in.
    return plugin_class(kind, vars(source).get("name", source.__name__.lower()), source)


def _guarded(component: _Stage) -> _Stage:
    """Wrap an instance of a user's class in a guard. Return any other component unchanged."""
    if type(component).__module__.startswith("testbed."):
        return component
    guarded = copy(component)
    object.__setattr__(guarded, "__class__", _unregistered(component.kind, type(component)))
    return guarded


def names(kind: str) -> list[str]:
    """The built-ins of a kind, then the plugins."""
    plugins.load_entry_points()
    return [*BUILTINS[kind], *(name for of_kind, name in _registered if of_kind == kind)]


def find(home: str) -> Any:
    """Import and return the object at `module:attribute`, as `builtins.py` writes it."""
    module, _, attribute = home.partition(":")
    return getattr(import_module(f"testbed.{module}"), attribute)


def component_class(kind: str, name: str) -> type[Component]:
    if home := BUILTINS[kind].get(name.lower()):
        return cast(type[Component], find(home))
    if (kind, name) not in _registered and name not in names(kind):
        # After the plugins, since one may have had the name before it became an alias.
        if (released := released_name(kind, name)) != name:
            return component_class(kind, released)
        raise unknown(kind, name, names(kind))
    return _registered[kind, name]


def loaded_class(kind: str, name: str, or_installed: bool = False) -> type[Component] | None:
    """Look up a name from a file, loading an installed plugin only if `or_installed` is set."""
    if name.lower() in BUILTINS[kind] or (kind, name) in _registered:
        return component_class(kind, name)
    return component_class(kind, name) if or_installed and name in names(kind) else None


def split(kind: str, spec: str | Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and keys of a spec in text or table form."""
    if isinstance(spec, str):
        return parse_spec(spec)
    keys = {str(key).lower().replace("-", "_"): value for key, value in spec.items()}
    if "name" not in keys:
        raise InputError(f"The {kind} {excerpt(dict(spec))} needs a 'name'.")
    name, inline_keys = parse_spec(str(keys.pop("name")))
    return name, {**inline_keys, **keys}


def build(stage: type[_Stage], spec: Spec | Sequence[Spec]) -> _Stage:
    """The component that `spec` describes, as in `build(Channel, "bsc:ber=1e-3")`.

    Channels in a list, or joined by ` + `, are put in series.
    """
    if isinstance(spec, stage):
        return _guarded(spec)
    if isinstance(spec, Code) and stage.kind == "code":
        return cast(_Stage, find(GIVEN_CODE).of(spec))
    links = spec.split(_CHAIN_SIGN) if isinstance(spec, str) and _CHAIN_SIGN in spec else spec
    if stage.kind == "channel" and isinstance(links, list | tuple):
        channels = [build(stage, link) for link in links or ["clean"]]
        return cast(_Stage, find(CHANNELS_IN_SERIES)(channels))
    if isinstance(spec, str | Mapping):
        name, keys = split(stage.kind, spec)
        return cast(_Stage, component_class(stage.kind, name).from_keys(keys))
    if callable(spec):
        return cast(_Stage, _unregistered(stage.kind, spec).from_keys({}))
    raise InputError(
        f"{excerpt(spec)} is not a {stage.kind}: give a name, such as 'name:key=value'."
    )
