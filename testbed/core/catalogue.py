"""The registry described for people: `testbed list` and the manual's page of components."""

from typing import Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from testbed.core.registry import component_class, names
from testbed.core.spec import format_value


class Key(NamedTuple):
    name: str
    default: str
    meaning: str


class Entry(NamedTuple):
    name: str
    summary: str
    keys: list[Key]


def catalogue(kind: str) -> list[Entry]:
    entries = []
    for name in names(kind):
        component = component_class(kind, name)
        summary = (component.__doc__ or "").strip().partition("\n")[0]
        keys = [_key(key, field) for key, field in component.model_fields.items()]
        entries.append(Entry(name, summary, keys))
    return entries


def _key(name: str, field: FieldInfo) -> Key:
    if field.is_required() or field.default is None:
        default = "(required)" if field.is_required() else "(unset)"
    else:
        default = format_value(field.default)
    meaning = field.description or ""
    if get_origin(field.annotation) is Literal:
        meaning += f" ({', '.join(map(str, get_args(field.annotation)))})"
    return Key(name, default, meaning)
