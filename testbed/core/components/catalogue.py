"""The registry described for people: `testbed list` and the manual's page of components."""

from typing import Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from testbed.core.components.aliases import NAMES, usual_keys, usual_values
from testbed.core.components.registry import component_class, names
from testbed.core.components.spec import format_value


class Key(NamedTuple):
    name: str
    default: str
    meaning: str
    spellings: tuple[str, ...]
    """The accepted spellings, with the usual term first."""


class Entry(NamedTuple):
    name: str
    summary: str
    keys: list[Key]
    spellings: tuple[str, ...]


def catalogue(kind: str) -> list[Entry]:
    entries = []
    for name in names(kind):
        component = component_class(kind, name)
        summary = (component.__doc__ or "").strip().partition("\n")[0]
        keys = [_key(kind, name, key, field) for key, field in component.model_fields.items()]
        entries.append(Entry(name, summary, keys, _both(NAMES.get(kind, {}).get(name, name), name)))
    return entries


def _both(usual: str, released: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys((usual, released)))


def _key(kind: str, owner: str, name: str, field: FieldInfo) -> Key:
    if field.is_required() or field.default is None:
        default = "(required)" if field.is_required() else "(unset)"
    else:
        default = format_value(field.default)
    meaning = field.description or ""
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    if not all(f"`{choice}`" in meaning for choice in choices):
        meaning += f" ({', '.join(map(str, choices))})"
    for released, usual in usual_values(kind, owner, name).items():
        meaning = meaning.replace(f"`{released}`", f"`{usual}` or `{released}`", 1)
    return Key(name, default, meaning, _both(usual_keys(kind, owner, [name])[name], name))
