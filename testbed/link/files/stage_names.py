"""Naming the stages in a header. A header may not name a file or make a plugin load."""

from pathlib import PurePath
from typing import Any, get_args

from testbed.core.components.builtins import BUILTINS
from testbed.core.components.component import Component, stored_spec
from testbed.core.components.registry import Spec, build, loaded_class, split
from testbed.core.components.spec import parse_spec
from testbed.core.errors import InputError
from testbed.core.stages import STAGES as BASES
from testbed.core.stages import Codec
from testbed.link.files.header_file import STAGES
from testbed.link.stages import Stages

_SENDERS = ("codec", "protection")
"""The stages that the sender fixes. Built-in ones store their settings in their own bytes."""
_WITHHELD = ":?"
"""The suffix of a stage's name whose keys the user must give when decoding."""


def name_stages(stages: Stages, room: int) -> tuple[dict[str, str], list[str]]:
    """Return the specs for a header, and a note for each one whose keys did not fit in it."""
    components = {option: stages.components[option] for option in STAGES}
    specs = {option: _spec(stage) for option, stage in components.items()}
    for option in sorted(STAGES, key=lambda option: -len(specs[option])):
        if len("\n".join(specs.values()).encode()) > room and ":" in specs[option]:
            specs[option] = components[option].name + _WITHHELD
    if len("\n".join(specs.values()).encode()) > room:
        raise InputError(f"The stages' names take over {room} bytes. Use shorter ones.")
    return specs, [
        f"The header cannot hold the keys of the {option} '{components[option].name}'. Give "
        f"decode --{option} with them."
        for option, spec in specs.items()
        if spec.endswith(_WITHHELD)
    ]


def _spec(stage: Component) -> str:
    if stage.kind in _SENDERS and stage.name in BUILTINS[stage.kind]:
        return stage.receiver_name if isinstance(stage, Codec) else stage.name
    plain = all(
        isinstance(value, str | int | float) and _is_plain(type(stage), key)
        for key, value in stage.settings(defaults=False).items()
    )
    return stored_spec(stage) if plain and str(stage).isprintable() else stage.name + _WITHHELD


def _is_plain(stage: type[Component], key: str) -> bool:
    def reaches_out(annotation: Any) -> bool:
        if isinstance(annotation, type) and issubclass(annotation, PurePath | Component):
            return True
        return any(map(reaches_out, get_args(annotation)))

    return key in stage.model_fields and not reaches_out(stage.model_fields[key].annotation)


def stage_named(option: str, stored: str, given: Spec | None) -> Component:
    """Build the stage that a header names. `given` must name the same stage, and may add keys."""
    withheld = stored.endswith(_WITHHELD)
    name, keys = parse_spec(stored.removesuffix(_WITHHELD))
    own_keys: dict[str, Any] = {}
    if given is not None:
        chosen = build(BASES[option], given) if withheld or not isinstance(given, str) else None
        own_name, own_keys = (chosen.name, {}) if chosen else split(option, str(given))
        if own_name.lower() != name.lower():
            raise InputError(f"Its {option} is '{name}', not '{own_name}'.")
        if name in BUILTINS[option] and own_keys:
            raise InputError(f"It holds all the keys of the {option} '{name}'. Give none.")
        if chosen:
            return chosen
    stage = loaded_class(option, name, or_installed=given is not None)
    if stage is None:
        other = "" if option in _SENDERS else ", or choose another"
        raise InputError(
            f"Its {option} '{name}' is not built into this release, and a header loads no plugin. "
            f"If you trust it, load it with --plugin, or name an installed one with --{option}"
            f"{other}."
        )
    if withheld:
        raise InputError(f"It lacks the keys of the {option} '{name}'. Give them with --{option}.")
    for key in keys:
        if not _is_plain(stage, key):
            raise InputError(f"It sets '{key}' of the {option} '{name}', which a header may not.")
    return stage.from_keys(keys | own_keys)
