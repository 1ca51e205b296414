"""The base of everything that users choose by name."""

import hashlib
import re
from collections.abc import Mapping
from copy import deepcopy
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from testbed.core.bounds import MAX_SEED, whole
from testbed.core.components.aliases import as_released, as_usual, terms_in, usual_keys
from testbed.core.components.spec import format_spec
from testbed.core.errors import InputError, excerpt, unknown
from testbed.core.pictures.media import Media
from testbed.core.text.files import read_bytes

_TYPED = "_typed_aliases"
"""The attribute for the aliases that were typed. It affects text, but not equality or identity."""
_VAST_EXPONENT = re.compile(r"[eE][-+]?[0_]*[^\D0][\d_]{4}")


def _from_ratio(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        text = value.strip()
        if _VAST_EXPONENT.search(text):  # a fraction would write out all its digits
            return float(text.removesuffix("%"))
        return float(Fraction(text[:-1].strip()) / 100 if text.endswith("%") else Fraction(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        return value


Ratio = Annotated[float, BeforeValidator(_from_ratio)]
"""A number that may also be written `2/3` or `5%`."""

Probability = Annotated[Ratio, Field(ge=0, le=1)]

_Stage = TypeVar("_Stage", bound="Component")


class Component(BaseModel):
    """A named, immutable set of keys. The docstring's first line is what `testbed list` shows.

    Give each key a `Field(description=...)`, and each file key the type `Path`: experiment
    files resolve such keys against their own folder, and stores key them by content.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, populate_by_name=True
    )

    kind: ClassVar[str]
    name: ClassVar[str]
    for_clips: ClassVar[tuple[str, ...]] = ()
    for_colour: ClassVar[tuple[str, ...]] = ()
    """The keys that apply only to a clip, and only to a colour picture."""

    @classmethod
    def from_keys(cls, keys: Mapping[str, object]) -> Self:
        """Validate users' keys, with an error that names the key at fault."""
        typed, keys = keys, released_keys(cls, keys)
        for key in keys:
            if key not in cls.model_fields:
                known = usual_keys(cls.kind, cls.name, cls.model_fields).values()
                raise unknown(f"key of {cls.kind} '{cls.name}':", key, known)
        spelled = dict(zip(keys, typed, strict=True))
        try:
            component = cls.model_validate(dict(keys))
        except ValidationError as error:
            raise InputError(f"{cls.kind} '{cls.name}': {cls._explain(error, spelled)}") from None
        for key, value in keys.items():
            if isinstance(value, bool) and not isinstance(getattr(component, key), bool):
                raise InputError(
                    f"{cls.kind} '{cls.name}': {spelled[key]} takes a number, not {value}."
                )
            if type(number := getattr(component, key)) is int:  # a plugin may set no bounds
                whole(f"{cls.kind} '{cls.name}': {spelled[key]}", number, -MAX_SEED, MAX_SEED)
        values = [value for value in typed.values() if isinstance(value, str)]
        if terms := terms_in(" ".join([*typed, *values])):
            vars(component)[_TYPED] = terms
        return component

    @classmethod
    def _explain(cls, error: ValidationError, spelled: Mapping[str, str]) -> str:
        problems = error.errors()
        first = problems[0]
        reasons = [p["msg"] for p in problems if p["loc"][:1] == first["loc"][:1]]
        reason = ", or ".join(dict.fromkeys(reasons))
        reason = reason.replace("Value error, ", "").replace("Input should", "it should")
        if not first["loc"]:
            return reason
        key = str(first["loc"][0])
        meaning = cls.model_fields[key].description if key in cls.model_fields else None
        about = f" ({meaning})" if meaning else ""
        if first["type"] == "missing":
            return f"the key '{key}'{about} is required."
        given = first["input"]
        shown = excerpt(given).strip("'") if isinstance(given, str) else excerpt(given)
        return f"{spelled.get(key, key)}={shown}{about} is refused: {reason.rstrip('.')}."

    def settings(self, defaults: bool = True) -> dict[str, Any]:
        """The keys and their values, with or without those left at their default."""
        return {
            key: getattr(self, key)
            for key, field in type(self).model_fields.items()
            if defaults or getattr(self, key) != field.default
        }

    def remarks(self) -> list[str]:
        """Return notes for a reader of the results, such as that a key has no effect."""
        nested = (value for value in self.settings().values() if isinstance(value, Component))
        return [line for component in nested for line in component.remarks()]

    def remarks_on(self, media: Media) -> list[str]:
        """Return the notes that depend on the source, such as a key that only clips use."""
        idle = {
            "a still": self.for_clips * (len(media) == 1),
            "grey": self.for_colour * (media.format.chroma == "mono"),
        }
        return [
            f"The key '{typed}' of {self.kind} '{self.name}' has no effect on {source}."
            for key, typed in zip(self.settings(defaults=False), _as_typed(self), strict=True)
            for source in [name for name, keys in idle.items() if key in keys][:1]
        ]

    def keys_in_force(self) -> dict[str, Any]:
        """The settings, less any default that another key overrides."""
        return self.settings()

    def identity(self, defaults: bool = True) -> dict[str, Any]:
        """Return all that affects this component, as JSON values. Files count by content.

        Without `defaults` it is what the user wrote, which leaves out a plugin's source too.
        """
        keys = {key: _identify(value, defaults) for key, value in self.settings(defaults).items()}
        return {"name": self.name, **keys}

    def __str__(self) -> str:
        return format_spec(self.name, _as_typed(self))


def _as_typed(component: Component) -> dict[str, Any]:
    given = component.settings(defaults=False)
    return as_usual(component.kind, component.name, given, vars(component).get(_TYPED, ()))


def stored_spec(component: Component) -> str:
    """Return a component's spec in the released spelling, however it was typed."""
    return format_spec(component.name, component.settings(defaults=False))


def released_keys(stage: type[Component], keys: Mapping[str, Any]) -> dict[str, Any]:
    return as_released(stage.kind, stage.name, stage.model_fields, keys)


def given_keys(component: Component) -> dict[str, Any]:
    return {key: getattr(component, key) for key in sorted(component.model_fields_set)}


def with_keys(component: _Stage, **keys: object) -> _Stage:
    changed = component.from_keys({**given_keys(component), **released_keys(type(component), keys)})
    object.__setattr__(changed, "__pydantic_private__", deepcopy(component.__pydantic_private__))
    if _TYPED in vars(component):
        vars(changed)[_TYPED] = vars(component)[_TYPED]
    return changed


def fresh_copy(component: _Stage) -> _Stage:
    """Return a copy that shares no state, so that the receiver cannot see the sender's."""
    return with_keys(component)


def _identify(value: object, defaults: bool) -> object:
    if isinstance(value, Component):
        return value.identity(defaults)
    if isinstance(value, Path):
        return "sha256:" + hashlib.sha256(read_bytes(value)).hexdigest()
    if isinstance(value, tuple | list):
        return [_identify(item, defaults) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)
